"""Where differentiating a solve twice would miss a term: at a jump or a corner that moves.

`under_jit` is what `is_under_jit` gave where the user called.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp

from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.delay.second_derivatives import first_order_only
from compartments.inputs.parameters import without_group
from compartments.model.experiment import Experiment
from compartments.programmes.pool_rules import Adaptive, RuleTable
from compartments.solving.results import Solution

_CALENDAR = ("start_day", "end_day", "period_days", "isolation_days", "result_days")


def _is_a_date(key: str) -> bool:
    return without_group(key).startswith(_CALENDAR) or key.endswith((".start_day", ".end_day"))


def guard_inputs(experiment: Experiment, solver: Solver, under_jit: Any) -> Experiment:
    """The same. Under a fixed step or with a rota, a second derivative by a date is refused."""
    reason = "the fixed step does not land on the programme's dates, as ErrorControlled does"
    if any(strategy.rota for strategy in experiment.strategies):
        reason = "with a rota, steps do not land on every echo of its swab days"
    elif not isinstance(solver, FixedStep):
        return experiment
    dates = {k: v for k, v in experiment.parameters().items() if _is_a_date(k)}
    return experiment.replace(first_order_only(dates, reason, under_jit))


def _guarded(solution: Solution, has_corners: Any, under_jit: Any) -> Solution:
    outcomes, groups = solution.outcomes, solution._by_group
    dates = {name: getattr(outcomes, name) for name in outcomes._fields if name.endswith("_day")}
    dates = first_order_only(dates, "a peak's day is read off a parabola", under_jit)
    parts = {
        "outcomes": outcomes._replace(**dates),
        "trajectory": solution.trajectory,
        "stages": solution.stages,
    }
    reason = (
        "the pool size follows a rule, samples are capped, or screening reaches everyone on some "
        "days only"
    )
    return dataclasses.replace(
        solution,
        **first_order_only(parts, reason, under_jit, when=has_corners),
        _by_group=None if groups is None else _guarded(groups, has_corners, under_jit),
    )


def guard_results(
    solution: Solution, experiment: Experiment, days: int, under_jit: Any
) -> Solution:
    """The same solution, which refuses a second derivative of a peak's day, and of anything if the
    rate of screening has a corner or a switch."""
    capped_days, has_corners = (solution._by_group or solution).capped_days, jnp.array(False)
    for strategy in experiment.strategies:
        edges = jnp.minimum(strategy.edges(), days)
        # A fixed step counts its very first stage as uncapped.
        has_corners |= jnp.any((capped_days > 0) & (capped_days < edges[-1] - edges[0] - 0.2))
        has_corners |= isinstance(strategy.pool_size, Adaptive | RuleTable)
        has_corners |= strategy.max_people_per_day is not None or bool(strategy.levels)
    return _guarded(solution, has_corners, under_jit)
