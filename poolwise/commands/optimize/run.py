"""Find a better policy for one strategy of a scenario."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from optimize.descent import Descent
from poolwise.commands import cautions
from poolwise.commands.compare.result import Comparison
from poolwise.commands.compare.single import comparison_of
from poolwise.commands.request import command
from poolwise.report.formatting import in_words, number, percent
from poolwise.scenario.goal import FOUND_PER_TEST
from .capacity import find_capacity
from .past_horizon import about_later_infections
from .preparation import Preparation
from .request import OptimizeRequest
from .result import Optimization
from .rule import find_rule
from .schedule import find_schedule
from .task import Task
from .whom_to_test import find_shares

_FINDERS = {
    "rule": find_rule,
    "schedule": find_schedule,
    "capacity": find_capacity,
    "shares": find_shares,
}


def _convergence(descent: Descent) -> Iterator[str]:
    best = int(descent.losses.argmin())
    close = descent.losses <= descent.losses[best] + 0.01 * abs(descent.losses[best])
    yield f"{close.sum()} of {len(close)} starts ended within 1% of the best."
    if not descent.converged[best]:
        yield "The best start had not converged. Raise steps."


def _describe_objective(objective: Any) -> str:
    if objective == FOUND_PER_TEST:
        return "the mean shortfall in infected people found per test, against the best whole size"
    if callable(objective):
        return f"the function {getattr(objective, '__name__', 'given')}"
    return " + ".join(f"{number(weight)} × {in_words(name)}" for name, weight in objective.items())


def _change(comparison: Comparison, objective: Any, costs: tuple[float, float] | None) -> str:
    """Another objective may raise the attack rate, so what it gains stands beside that."""
    before, after = comparison.summary.attack_rate[["before", "after"]]
    change = f"The attack rate goes from {percent(before)} to {percent(after)}"
    if costs is None or objective in (FOUND_PER_TEST, {"infections": 1}):
        return change
    is_single_outcome = isinstance(objective, dict) and list(objective.values()) == [1]
    measured = in_words(*objective) if is_single_outcome else "your objective"
    return f"{change}, and {measured} from {number(costs[0])} to {number(costs[1])}"


@command(OptimizeRequest)
def optimize(prepared: Preparation) -> Optimization:
    """Find a pool-size rule, a schedule within a budget, the fewest tests, or whom to test.

    The options add to the scenario's `[optimize]` table. `objective` may also be a JAX function
    from a `Solution` to the number to minimise. With a `fit`, costs are means over its draws.
    """
    task = Task(prepared.scenario, prepared.name, prepared.progress, prepared.draws)
    found = _FINDERS[task.goal.kind](task)
    comparison = comparison_of(
        found.scenario, found.runs, "Tsit5 by the method of steps", picks=False
    )
    descent, assumptions = found.descent, dict(comparison.assumptions)
    weights = task.goal.objective if isinstance(task.goal.objective, dict) else {}
    isolation_notes: list[str] = []
    if any("isolat" in name for name in weights):
        isolation_notes += cautions.about_isolation(found.scenario, ["after"], True)
    if descent:
        assumptions["Minimised"] = _describe_objective(task.goal.objective)
    return Optimization(
        summary=comparison.summary,
        finding=f"{_change(comparison, task.goal.objective, found.costs)}. {found.finding}",
        notes=[
            *about_later_infections(task, comparison, found.runs["after"]),
            *isolation_notes,
            *prepared.notes,
            *found.notes,
            *(_convergence(descent) if descent else ()),
            *comparison.notes,
        ],
        assumptions=assumptions,
        _stage_diagram=comparison._stage_diagram,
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
