"""What the search for any kind of policy starts from, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from compartments.inputs.keys import CAPACITIES
from compartments.model.experiment import Experiment
from compartments.solving.results import Solution
from optimize.descent import Descent
from optimize.policies.objectives import Epidemic, WeightedSum, safe_step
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


@dataclass(frozen=True)
class Task:
    scenario: Scenario
    name: str
    progress: bool
    draws: list[dict[str, float]]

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
        if self.strategy.protocol == "individual":
            return 1, 1
        low = max(self.goal.min_pool_size, (self.strategy.subpool_size or 0) + 1)
        high = max(self.strategy.max_pool_size, int(min(self.strategy.largest_pool, LARGEST_POOL)))
        if low > high:
            raise InputError(
                f"No pool size lies from {low} to max_pool_size = {high}. Raise max_pool_size."
            )
        return low, high

    def keys(self, **changes: Any) -> dict[str, Any]:
        """The strategy's keys with some changed; None removes one."""
        keys = self.scenario.to_dict()["strategies"][self.name]
        if "tests_per_day" in changes:
            keys = {key: value for key, value in keys.items() if key not in CAPACITIES}
        if "pool_size" in changes and "max_pool_size" in keys:
            keys["max_pool_size"] = self.pool_limits[1]
        keys = {key: value for key, value in (keys | changes).items() if value is not None}
        if not any(isinstance(value, list) for value in keys.values()):
            keys.pop("period_days", None)
        return keys

    def with_strategies(self, days: int | None = None, **strategies: Any) -> Scenario:
        changes = {"strategies": strategies, "optimize": None, "days": days or self.scenario.days}
        if stated := self.scenario.uncertain:
            # The new strategies all come from this one, and so take its ranges.
            owned = [(*owner_of(self.scenario, key), ends) for key, ends in stated.items()]
            changes["uncertain"] = {
                key: ends
                for wanted in (None, self.name)
                for owner, key, ends in owned
                if owner == wanted
            }
        return self.scenario.replace(changes)

    def runner(self, days: int | None = None, **strategies: Any) -> Runner:
        return Runner(self.with_strategies(days, **strategies), draws=self.draws)

    def cost(self, run: Run) -> float:
        cost = np.mean([self.objective(each) for each in run.draws or [run.solution]], axis=0)
        if cost.shape or not np.isfinite(cost):
            raise InputError(
                f"The objective returned {cost!r:.60}. It must return one finite number."
            )
        return float(cost)

    def epidemic(self, experiment: Experiment, days: int, most: float, cost: float) -> Epidemic:
        """The search problem, for policies of at most `most` tests a day and a cost near `cost`."""
        varied = [experiment.replace(draw) for draw in self.draws] or [experiment]
        steps = [safe_step(each, most * self.pool_limits[1]) for each in varied]
        solver = max(steps, key=lambda step: step.steps_per_day)
        draws = {key: column.to_numpy() for key, column in pd.DataFrame(self.draws).items()}
        return Epidemic(
            experiment, self.objective, np.asarray(abs(cost) or 1.0), days, solver, draws
        )


@dataclass(frozen=True)
class Found:
    scenario: Scenario
    """Has the strategies `before` and `after`, and perhaps others to set beside them."""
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
    if not np.isfinite(descent.losses).any():
        raise SolveError(
            "No start gave a finite objective. Check that the scenario runs in compare with "
            "--solver fixed-step, and that the objective is finite for any policy."
        )


KEPT = "No policy that was found beats the starting one, so that one is returned."
