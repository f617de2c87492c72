"""An experiment as a JAX function of its parameters, which raises where it cannot be trusted."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from compartments.delay.derivatives import raise_on_failure, scaled, shielded
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.delay.solve import as_solver
from compartments.inputs.keys import HORIZON, STEPS_PER_DAY
from compartments.inputs.parameters import CURED_BY_ISOLATION
from compartments.model import next_generation
from compartments.model.checking import checked_experiment, with_parameters
from compartments.model.experiment import Experiment
from compartments.outcomes import largest_change
from compartments.solving.results import Solution
from compartments.solving.second_order import guard_inputs, guard_results
from compartments.solving.solve_model import solve
from compartments.status import FAILURES, Status
from testing_terms.arrays import as_floats, checked_numbers
from testing_terms.ranges import SHARE, is_traced

_FIXED_STEP_ERROR = 0.01


@eqx.filter_jit
def _solve(experiment: Experiment, days: int, solver: Solver, throw: bool) -> Solution:
    def run(inputs: tuple[Experiment, Solver]) -> Solution:
        return solve(inputs[0], days, inputs[1], inputs[0].is_valid())

    inputs = guard_inputs(experiment, solver), solver
    return guard_results(run(inputs) if throw else shielded(run, inputs), experiment, days)


def _confirmed(
    solution: Solution, experiment: Experiment, days: int, solver: FixedStep
) -> Solution:
    """Flag a doubtful solve if shorter steps change its outcomes. A traced one cannot be told."""
    steps, doubt = 4 * solver.steps_per_day, solution._doubt
    if is_traced(solution) or not STEPS_PER_DAY.holds(steps):
        return solution
    if doubt is None or solution.status or doubt.others <= _FIXED_STEP_ERROR:
        return solution
    fine = _solve(experiment, days, FixedStep(steps), True).outcomes
    if largest_change(solution.outcomes._asdict(), fine._asdict()) <= _FIXED_STEP_ERROR:
        return solution
    return dataclasses.replace(
        scaled(solution, jnp.array(jnp.nan)), status=jnp.array(int(Status.INACCURATE))
    )


def run(
    experiment: Experiment, days: int, changed: Iterable[str], solver: Any, throw: bool
) -> Solution:
    """`simulate`, for an experiment that is checked and has its `changed` keys."""
    if "isolation_days" in changed and experiment.disease.isolation_cures:
        warnings.warn(CURED_BY_ISOLATION, stacklevel=3)
    solver = as_floats(as_solver(solver))
    solution = _solve(experiment, days, solver, throw)
    if isinstance(solver, FixedStep) and not solver.estimate_error:
        solution = _confirmed(solution, experiment, days, solver)
    return raise_on_failure(solution, solution.status, FAILURES) if throw else solution


def simulate(
    experiment: Experiment,
    days: int,
    parameters: Mapping[str, Any] | None = None,
    *,
    solver: Solver | str | None = None,
    throw: bool = True,
) -> Solution:
    """Solve an experiment to the horizon, under `jit`, `vmap`, `grad` or `jacfwd` if you like.

    `parameters` replaces numbers by their paths, such as `disease.stages.A.days`.
    With `throw=False` a failed solve gives NaN and a status instead of an error.
    """
    experiment = with_parameters(checked_experiment(experiment), parameters or {})
    return run(experiment, HORIZON.check("days", days), parameters or {}, solver, throw)


@eqx.filter_jit
def control_numbers(experiment: Experiment, prevalence: Any) -> tuple[Array, Array]:
    valid = experiment.is_valid() & SHARE.holds(prevalence).all()
    number = next_generation.control_reproduction_number(experiment.model(), prevalence)
    return number, jnp.where(valid, Status.OK, Status.INVALID_INPUT)


def control_number(experiment: Experiment, prevalence: Any) -> Array:
    prevalence = as_floats(checked_numbers("prevalence", prevalence, SHARE))
    return raise_on_failure(*control_numbers(experiment, prevalence), FAILURES)


@eqx.filter_jit
def _tipping(experiment: Experiment) -> tuple[Array, Array]:
    status = jnp.where(experiment.is_valid(), Status.OK, Status.INVALID_INPUT)
    return next_generation.tipping_prevalence(experiment.model()), status


def tipping(experiment: Experiment) -> Array:
    return raise_on_failure(*_tipping(experiment), FAILURES)
