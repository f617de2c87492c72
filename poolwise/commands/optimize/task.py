"""What the search for any kind of policy starts from, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartments.inputs.keys import CAPACITIES
from compartments.inputs.weekdays import WEEK, in_first_week
from compartments.model.experiment import Experiment
from compartments.solving.results import Solution
from optimize.descent import Descent
from optimize.policies.objectives import PolicyProblem, WeightedSum, safe_step
from poolwise.errors import InputError, SolveError
from poolwise.scenario.document import Scenario
from poolwise.scenario.goal import Goal
from poolwise.scenario.runner import Run, Runner
from poolwise.scenario.strategy_table import Strategy
from poolwise.scenario.variable_keys import owner_of
from testing_terms.arrays import as_floats
from testing_terms.assay_keys import LARGEST_POOL

if TYPE_CHECKING:
    from compartments.programmes.pool_rules import SmoothRule

_OF_LEVELS = ("levels", "window_days")


@dataclass(frozen=True)
class Task:
    """A strategy to improve, in its scenario."""

    scenario: Scenario
    name: str
    """The strategy's."""
    progress: bool
    draws: list[dict[str, float]]
    """The draws of a fit that costs are averaged over; empty without a fit."""

    @property
    def goal(self) -> Goal:
        return self.scenario.optimize

    @property
    def strategy(self) -> Strategy:
        return self.scenario.strategies[self.name]

    @property
    def objective(self) -> Callable[[Solution], Any]:
        chosen = self.goal.objective
        return chosen if callable(chosen) else as_floats(WeightedSum(chosen))

    @property
    def pool_limits(self) -> tuple[int, int]:
        """The smallest and the largest pool that the search may choose."""
        if self.strategy.protocol == "individual":
            return 1, 1
        low = max(self.goal.min_pool_size, (self.strategy.subpool_size or 0) + 1)
        high = max(self.strategy.max_pool_size, int(min(self.strategy.largest_pool, LARGEST_POOL)))
        if low > high:
            raise InputError(
                f"No pool size lies from {low} to max_pool_size = {high}. Raise max_pool_size."
            )
        return low, high

    def working_days(self, edges: Any) -> NDArray:
        """Between each of these days and the next, those on which a day's tests can be used."""
        strategy = self.strategy
        weekdays = (strategy.rota and strategy.rota.days) or strategy.open_days
        if strategy.rounds:
            return np.diff(edges) * len(weekdays or WEEK) / 7  # type: ignore[no-any-return]
        days = np.arange(np.ceil(edges[-1]) + 1)
        works = np.isin(days % 7, in_first_week(weekdays, self.scenario.start_weekday))
        so_far: NDArray = np.cumsum(works) - works
        return np.diff(np.interp(np.ceil(edges) if strategy.rota else edges, days, so_far))

    def strategy_keys(self, **changes: Any) -> dict[str, Any]:
        """The strategy's keys with some changed; None removes a key."""
        keys = self.scenario.to_dict()["strategies"][self.name]
        if "tests_per_day" in changes:
            keys = {key: value for key, value in keys.items() if key not in CAPACITIES}
        if changes.get("pool_size") is not None:
            keys = {key: value for key, value in keys.items() if key not in _OF_LEVELS}
        if "pool_size" in changes and "max_pool_size" in keys:
            keys["max_pool_size"] = self.pool_limits[1]
        keys = {key: value for key, value in (keys | changes).items() if value is not None}
        if not any(isinstance(keys.get(key), list) for key in (*CAPACITIES, "pool_size")):
            keys.pop("period_days", None)
        return keys

    def with_strategies(self, days: int | None = None, **strategies: Any) -> Scenario:
        """The scenario with these strategies in place of its own, and perhaps a new horizon."""
        changes = {"strategies": strategies, "optimize": None, "days": days or self.scenario.days}
        if stated := self.scenario.uncertain:
            # The new strategies all come from the stated strategy, and so take its ranges.
            owned = [(*owner_of(self.scenario, key), ends) for key, ends in stated.items()]
            changes["uncertain"] = {
                key: ends
                for wanted in (None, self.name)
                for owner, key, ends in owned
                if owner == wanted
            }
        return self.scenario.replace(changes)

    def runner(self, days: int | None = None, **strategies: Any) -> Runner:
        """A runner of `with_strategies`, over the draws."""
        return Runner(self.with_strategies(days, **strategies), draws=self.draws)

    def cost(self, run: Run) -> float:
        """The objective, as a mean over the run's draws."""
        solutions = run.draws or [run.solution]
        cost = np.mean([self.objective(solution) for solution in solutions], axis=0)
        if cost.shape or not np.isfinite(cost):
            raise InputError(
                f"The objective returned {cost!r:.60}. It must return one finite number."
            )
        return float(cost)

    def policy_problem(
        self, experiment: Experiment, days: int, most_tests: float, typical_cost: float
    ) -> PolicyProblem:
        """The search problem, for policies of at most `most_tests` a day."""
        by_draw = [experiment.replace(draw) for draw in self.draws] or [experiment]
        steps = [safe_step(drawn, most_tests * self.pool_limits[1]) for drawn in by_draw]
        solver = max(steps, key=lambda step: step.steps_per_day)
        draws = {key: column.to_numpy() for key, column in pd.DataFrame(self.draws).items()}
        scale = np.asarray(abs(typical_cost) or 1.0)
        return PolicyProblem(experiment, self.objective, scale, days, solver, draws)


@dataclass(frozen=True)
class FoundPolicy:
    """What the search for any kind of policy hands back."""

    scenario: Scenario
    """Has the strategies `before` and `after`, and perhaps more to set beside them."""
    runs: dict[str, Run]
    policy: pd.DataFrame
    finding: str
    notes: list[str] = field(default_factory=list)
    costs: tuple[float, float] | None = None
    """The objective before and after."""
    descent: Descent | None = None
    trade_off: pd.DataFrame | None = None
    rule: SmoothRule | None = None


def check_descent(descent: Descent) -> None:
    """Raise if every start failed."""
    if not np.isfinite(descent.losses).any():
        raise SolveError(
            "No start gave a finite objective. Check that the scenario runs in compare with "
            "--solver fixed-step, and that the objective is finite for any policy."
        )


START_WAS_KEPT = "No policy that was found beats the starting one, so that one is returned."
