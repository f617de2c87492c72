"""Find a better policy for one strategy of a scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from optimize.descent import Descent
from poolwise.commands import advice
from poolwise.commands.compare.run import Comparison, comparison_of
from poolwise.commands.optimize.capacity import find_capacity
from poolwise.commands.optimize.rule import find_rule
from poolwise.commands.optimize.schedule import find_schedule
from poolwise.commands.optimize.task import Task
from poolwise.errors import InputError
from poolwise.report.formatting import label, number, percent
from poolwise.report.result import Result, Table, write_csv
from poolwise.runtime import in_float64
from poolwise.scenario.document import Scenario, ScenarioLike, as_scenario
from poolwise.scenario.goal import FOUND_PER_TEST
from poolwise.scenario.names import check_since

if TYPE_CHECKING:
    from poolwise.commands.fit.result import Fit
    from poolwise.report.plots import Figure

_FINDERS = {"rule": find_rule, "schedule": find_schedule, "capacity": find_capacity}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Optimization(Result):
    """`summary` has the outcomes `before` and `after`, and `scenario` those two strategies."""

    title = "An optimised testing policy"

    kind: str
    scenario: Scenario
    policy: pd.DataFrame
    """What the lab is to do: a row per prevalence range, or per period."""
    comparison: Comparison
    objective: dict[str, float]
    starts: pd.DataFrame
    """Each start's final loss, relative to the starting policy, and whether it converged."""
    history: np.ndarray
    """The lowest loss so far, by step and start."""
    trade_off: pd.DataFrame
    rule: Callable[[Any], Any] | None
    """The learned real pool size as a function of prevalence, if a rule was sought."""

    @property
    def converged(self) -> bool:
        return bool(self.starts.empty or self.starts.converged[self.starts.loss.idxmin()])

    @in_float64
    def plot(self) -> Figure:
        from poolwise.commands.optimize.plot import draw

        return draw(self)

    def _tables(self) -> list[Table]:
        shown = self.policy
        if self.kind == "schedule":
            shown = shown[shown.tests_per_day > 0]
        titles = {"schedule": "Periods with testing", "rule": "Rule", "capacity": "Capacity"}
        return [*self.comparison._tables(), Table.of(shown, titles[self.kind])]

    def _document(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "days": self.scenario.days,
            **self.summary.to_dict("index"),
            "policy": self.policy.to_dict("records"),
            "objective": self.objective,
            "converged": self.converged,
            "starts": self.starts.to_dict("records"),
            "trade_off": self.trade_off.to_dict("records"),
        }

    def _write_data(self, folder: Path) -> list[Path]:
        tables = {"policy.csv": self.policy, "trade_off.csv": self.trade_off}
        tables = {name: table for name, table in tables.items() if not table.empty}
        for name, table in tables.items():
            write_csv(folder / name, table)
        self.scenario.save(folder / "scenario.toml")
        return [folder / name for name in ("scenario.toml", *tables)]


def _convergence(descent: Descent) -> Iterator[str]:
    best = int(descent.losses.argmin())
    close = descent.losses <= descent.losses[best] + 0.01 * abs(descent.losses[best])
    yield f"{close.sum()} of {len(close)} starts ended within 1% of the best."
    if not descent.converged[best]:
        yield "The best start had not converged. Raise steps."


def _postponed(comparison: Comparison) -> Iterator[str]:
    days = comparison.trajectories.query("strategy == 'after'")
    scenario = comparison.scenario
    goes_on = scenario.strategies["after"].last_day > scenario.days
    if (later := advice.infections_to_come(days, goes_on) / scenario.population.size) > 0.01:
        yield (
            f"Warning: this policy moves infections past the horizon. About {percent(later)} more "
            f"of the population would be infected after day {scenario.days}. Raise days."
        )


def _describe_objective(objective: Any) -> str:
    if objective == FOUND_PER_TEST:
        return "the mean shortfall in infected people found per test, against the best whole size"
    if callable(objective):
        return f"the function {getattr(objective, '__name__', 'given')}"
    return " + ".join(f"{number(w)} × {label(name).lower()}" for name, w in objective.items())


@in_float64
def optimize(
    scenario: ScenarioLike | None = None,
    strategy: str | None = None,
    *,
    fit: Fit | str | PathLike[str] | None = None,
    since: str = "start",
    progress: bool = True,
    **goal: Any,
) -> Optimization:
    """Find a pool-size rule, a schedule within a budget, or the fewest tests for a target.

    `goal` adds to the scenario's `[optimize]` table. Its `objective` may also be a JAX function
    from a `Solution` to the number to minimise. With a `fit`, costs are means over its draws.
    """
    check_since(fit, since)
    changes, draws, notes = {f"optimize.{key}": value for key, value in goal.items()}, [], []
    if fit is None:
        scenario = as_scenario(scenario).replace(changes)
    else:
        from poolwise.commands.fit.deciding import uncertain

        given = uncertain(fit, since, scenario)
        baseline = f"strategies.{next(iter(given.scenario.strategies))}"
        scenario = given.scenario.replace(changes | {baseline: None})
        draws = given.draws[:: -(-len(given.draws) // scenario.optimize.draws)].to_dict("records")
        notes = [
            *given.notes,
            f"Outcomes are means over {len(draws)} of the fit's draws. The scenario that is "
            "written holds the best-fitting values; compare it with --fit to use all the draws.",
        ]
    name = scenario.one_strategy(strategy or scenario.optimize.strategy)
    task = Task(scenario, name, progress, draws)
    if task.strategy.protocol == "none":
        raise InputError(f"Strategy {task.name!r} does no testing. Choose one that does.")
    found = _FINDERS[task.goal.kind](task)
    comparison = comparison_of(found.scenario, found.runs, "Tsit5 by the method of steps")
    before, after = comparison.summary.attack_rate[["before", "after"]]
    descent, assumptions = found.descent, dict(comparison.assumptions)
    if descent:
        assumptions["Minimised"] = _describe_objective(task.goal.objective)
    return Optimization(
        summary=comparison.summary,
        finding=f"The attack rate goes from {percent(before)} to {percent(after)}. {found.finding}",
        notes=[
            *_postponed(comparison),
            *notes,
            *found.notes,
            *(_convergence(descent) if descent else ()),
            *comparison.notes,
        ],
        assumptions=assumptions,
        kind=task.goal.kind,
        scenario=found.scenario,
        policy=found.policy,
        comparison=comparison,
        objective=dict(zip(("before", "after"), found.costs or (), strict=False)),
        starts=pd.DataFrame(
            {"loss": descent.losses, "converged": descent.converged} if descent else {}
        ),
        trade_off=pd.DataFrame() if found.trade_off is None else found.trade_off,
        rule=None if found.rule is None else found.rule.size,
        history=descent.history if descent else np.empty((0, 0)),
    )
