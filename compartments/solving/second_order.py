"""Where differentiating a solve twice would miss a term: at a jump or a corner that moves."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from compartments.delay.derivatives import first_order_only
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.model.experiment import Experiment
from compartments.programmes.pool_rules import Adaptive, RuleTable
from compartments.solving.results import Solution

_CALENDAR = ("start_day", "end_day", "period_days", "isolation_days", "result_days")


def guard_inputs(experiment: Experiment, solver: Solver) -> Experiment:
    if not isinstance(solver, FixedStep):
        return experiment
    dates = {k: v for k, v in experiment.parameters().items() if k.startswith(_CALENDAR)}
    reason = "the fixed step does not land on the programme's dates, as ErrorControlled does"
    return experiment.replace(first_order_only(dates, reason))


def _guarded(solution: Solution, when: Any) -> Solution:
    outcomes, groups = solution.outcomes, solution._by_group
    dates = {name: getattr(outcomes, name) for name in outcomes._fields if name.endswith("_day")}
    outcomes = outcomes._replace(**first_order_only(dates, "a peak's day is read off a parabola"))
    parts = {"outcomes": outcomes, "trajectory": solution.trajectory, "stages": solution.stages}
    reason = (
        "the pool size follows a rule, samples are capped, or screening reaches everyone on some "
        "days only"
    )
    return dataclasses.replace(
        solution,
        **first_order_only(parts, reason, when),
        _by_group=None if groups is None else _guarded(groups, when),
    )


def guard_results(solution: Solution, experiment: Experiment, days: int) -> Solution:
    strategy, capped = experiment.strategy, (solution._by_group or solution).capped_days
    edges = jnp.minimum(strategy.edges(), days)
    # A fixed step counts its very first stage as uncapped.
    crosses = jnp.any((capped > 0) & (capped < edges[-1] - edges[0] - 0.2))
    switches = isinstance(strategy.pool_size, Adaptive | RuleTable)
    return _guarded(solution, crosses | (switches or strategy.max_people_per_day is not None))
