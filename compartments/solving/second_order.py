"""Where differentiating a solve twice would miss a term: at a jump or a corner that moves."""

import dataclasses

import jax.numpy as jnp

from compartments.delay.derivatives import first_order_only
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.model.experiment import Experiment
from compartments.programmes.pool_rules import Adaptive, RuleTable
from compartments.solving.solution import Solution

_CALENDAR = ("start_day", "end_day", "period_days", "isolation_days", "result_days")


def guard_inputs(experiment: Experiment, solver: Solver) -> Experiment:
    if not isinstance(solver, FixedStep):
        return experiment
    dates = {k: v for k, v in experiment.parameters().items() if k.startswith(_CALENDAR)}
    reason = "the fixed step does not land on the programme's dates, as ErrorControlled does"
    return experiment.replace(first_order_only(dates, reason))


def guard_results(solution: Solution, experiment: Experiment, days: int) -> Solution:
    strategy, outcomes = experiment.strategy, solution.outcomes
    dates = {name: getattr(outcomes, name) for name in outcomes._fields if name.endswith("_day")}
    outcomes = outcomes._replace(**first_order_only(dates, "a peak's day is read off a parabola"))
    edges = jnp.minimum(strategy.edges(), days)
    # A fixed step counts its very first stage as uncapped.
    crosses = (solution.capped_days > 0) & (solution.capped_days < edges[-1] - edges[0] - 0.2)
    outcomes, trajectory = first_order_only(
        (outcomes, solution.trajectory),
        "the pool size follows a rule, or screening reaches everyone on some days only",
        crosses | isinstance(strategy.pool_size, Adaptive | RuleTable),
    )
    return dataclasses.replace(solution, outcomes=outcomes, trajectory=trajectory)
