"""An experiment as a JAX function of its parameters, which raises where it cannot be trusted."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.delay.derivatives import Diagnosis, raise_on_failure, scaled, shielded
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.delay.solve import as_solver
from compartments.inputs.jumps import jumps_left_out
from compartments.inputs.keys import HORIZON, STEPS_PER_DAY
from compartments.inputs.parameters import CURED_BY_ISOLATION
from compartments.model import next_generation
from compartments.model.checking import checked_experiment, why_invalid, with_parameters
from compartments.model.experiment import Experiment
from compartments.outcomes import largest_change
from compartments.solving.results import Solution
from compartments.solving.second_order import guard_inputs, guard_results
from compartments.solving.solve_model import solve
from compartments.status import FAILURES, Status
from testing_terms.arrays import as_floats, checked_numbers
from testing_terms.programs import is_under_jit, program
from testing_terms.ranges import SHARE, InputError, is_traced

_FIXED_STEP_ERROR = 0.01


@program
def _solve(
    experiment: Experiment, days: int, solver: Solver, throw: bool, under_jit: Any
) -> Solution:
    def run(inputs: tuple[Experiment, Solver]) -> Solution:
        experiment, solver = inputs
        return solve(experiment, days, solver, experiment.is_valid())

    inputs = guard_inputs(experiment, solver, under_jit), solver
    solution = run(inputs) if throw else shielded(run, inputs)
    return guard_results(solution, experiment, days, under_jit)


def _why_invalid(experiment: Experiment, changed: list[str], prevalence: Any = 0.0) -> str:
    try:
        checked_numbers("prevalence", prevalence, SHARE)
    except InputError as error:
        return str(error)
    return why_invalid(experiment, suspects=changed)


def _confirmed(
    solution: Solution, experiment: Experiment, days: int, solver: FixedStep
) -> Solution:
    """Flag a doubtful solve if shorter steps change its outcomes. A traced solve is left alone."""
    steps, doubt = 4 * solver.steps_per_day, solution._doubt
    if is_traced(solution) or not STEPS_PER_DAY.holds(steps):
        return solution
    if doubt is None or solution.status or doubt.others <= _FIXED_STEP_ERROR:
        return solution
    fine = _solve(experiment, days, FixedStep(steps), True, np.False_).outcomes
    if largest_change(solution.outcomes._asdict(), fine._asdict()) <= _FIXED_STEP_ERROR:
        return solution
    return dataclasses.replace(
        scaled(solution, jnp.array(jnp.nan)), status=jnp.array(int(Status.INACCURATE))
    )


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _warning_if_differentiated(value: Array, note: str) -> Array:
    """The same value. Only JAX knows whether a tracer will be differentiated, so its rule warns."""
    return value


@_warning_if_differentiated.defjvp
def _(note: str, primals: Any, tangents: Any) -> Any:
    warnings.warn(note, stacklevel=1)
    return primals[0], tangents[0]


def _with_jump_warnings(experiment: Experiment, changed: list[str]) -> Experiment:
    """The same experiment, which warns of a derivative that leaves out jumps."""
    values, watched = experiment.parameters(), {}
    for key in changed:
        if is_traced(values[key]):
            for note in jumps_left_out(experiment.strategy, [key]):
                watched[key] = _warning_if_differentiated(values[key], note)
    return experiment.replace(watched) if watched else experiment


def run(
    experiment: Experiment, days: int, changed: Iterable[str], solver: Any, throw: bool
) -> Solution:
    """`simulate`, for an experiment that is checked and has its `changed` keys."""
    changed = list(changed)
    if "isolation_days" in changed and experiment.disease.isolation_cures:
        warnings.warn(CURED_BY_ISOLATION, stacklevel=3)
    solver = as_floats(as_solver(solver))
    experiment = _with_jump_warnings(experiment, changed)
    solution = _solve(experiment, days, solver, throw, np.bool_(is_under_jit()))
    if isinstance(solver, FixedStep) and not solver.estimate_error:
        solution = _confirmed(solution, experiment, days, solver)
    if not throw:
        return solution
    diagnosis = Diagnosis(_why_invalid, (experiment, changed))
    return raise_on_failure(solution, solution.status, FAILURES, diagnosis=diagnosis)  # type: ignore[no-any-return]


def simulate(
    experiment: Experiment,
    days: int,
    parameters: Mapping[str, Any] | None = None,
    *,
    solver: Solver | str | None = None,
    throw: bool = True,
) -> Solution:
    """Solve an experiment to the horizon, under `jit`, `vmap`, `grad` or `jacfwd` if you like.

    A derivative is the slope between jumps, and leaves the jumps out. Outcomes jump in these ways:

    - A round crosses `start_day`, `end_day`, the edge of a period or the horizon. So with rounds,
      the derivative by `rounds.every_days`, `rounds.days`, `start_day`, `end_day` or `period_days`
      can have the opposite sign to the trend.
    - A release or a result moves past a later round, by `isolation_days` or `result_days`.
    - `pool_size` goes from 1 to 2.
    - A policy, or a protocol of yours, has a step in it, such as `prevalence > 0.01`.

    The first two warn when they are differentiated by. For any of them, compare runs at several
    values. Derivatives do allow for the switches of an adaptive or tabled pool size.

    Args:
        experiment: The population, the disease, the assay and the strategy.
        days: The horizon.
        parameters: Numbers to replace, by their paths, such as `disease.stages.A.days`. They may
            be traced.
        solver: `ErrorControlled()`, the default, or `FixedStep(steps_per_day)`, or the name
            "error-controlled" or "fixed-step".
        throw: If false, a failed solve gives NaN and a status instead of an error.
    """
    experiment = with_parameters(checked_experiment(experiment), parameters or {})
    return run(experiment, HORIZON.check("days", days), parameters or {}, solver, throw)


@program
def control_numbers(experiment: Experiment, prevalence: Any) -> tuple[Array, Array]:
    """Rc at each prevalence, and the status, without raising."""
    valid = experiment.is_valid() & SHARE.holds(prevalence).all()
    number = next_generation.control_reproduction_number(experiment.model(), prevalence)
    return number, jnp.where(valid, Status.OK, Status.INVALID_INPUT)


def control_number(experiment: Experiment, prevalence: Any) -> Array:
    """The control reproduction number, Rc, at a prevalence or at each of an array of them."""
    prevalence = as_floats(checked_numbers("prevalence", prevalence, SHARE))
    diagnosis = Diagnosis(_why_invalid, (experiment, [], prevalence))
    return raise_on_failure(*control_numbers(experiment, prevalence), FAILURES, diagnosis=diagnosis)


@program
def _tipping(experiment: Experiment) -> tuple[Array, Array]:
    status = jnp.where(experiment.is_valid(), Status.OK, Status.INVALID_INPUT)
    return next_generation.tipping_prevalence(experiment.model()), status


def tipping(experiment: Experiment) -> Array:
    """The prevalence at which Rc rises through 1, or NaN where it never does."""
    diagnosis = Diagnosis(_why_invalid, (experiment, []))
    return raise_on_failure(*_tipping(experiment), FAILURES, diagnosis=diagnosis)
