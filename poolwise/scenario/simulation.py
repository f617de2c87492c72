"""One strategy of a scenario as a JAX function of its parameters."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.delay.derivatives import raise_on_failure, scaled, shielded
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.delay.solve import as_solver
from compartments.keys import STEPS_PER_DAY
from compartments.model import reproduction
from compartments.model.experiment import Experiment, as_floats
from compartments.outcomes import FAILURES, largest_change
from compartments.solving.second_order import guard_inputs, guard_results
from compartments.solving.solution import Solution, solve
from compartments.status import Status
from poolwise.errors import InputError
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.document import ScenarioLike, as_scenario
from poolwise.scenario.parameters import (
    RANGES,
    allowed,
    check_keys,
    continuous_keys,
    range_of,
)
from poolwise.scenario.schema import is_traced
from testing_terms.ranges import SHARE, Range

_FIXED_STEP_ERROR = 0.01


def checked_numbers(name: str, value: Any, bounds: Range) -> Any:
    """A number or array whose entries are in range. A traced one cannot be checked yet."""
    if any(map(is_traced, jax.tree.leaves(value))):
        return jnp.asarray(value)
    entries = np.asarray(value, object)
    return np.array([bounds.check(name, entry) for entry in entries.flat]).reshape(entries.shape)


def experiment_with(
    scenario: ScenarioLike, strategy: str | None, parameters: Mapping[str, Any] | None
) -> Experiment:
    """The strategy's experiment with some values changed, each checked unless it is traced."""
    scenario = as_scenario(scenario)
    name, parameters = scenario.one_strategy(strategy), dict(parameters or {})
    experiment = experiment_of(scenario, name, parameters)
    check_keys(parameters, continuous_keys(scenario, name), name)
    current = experiment.parameters()
    for key, value in parameters.items():
        bounds = range_of(key)
        assert bounds is not None
        parameters[key] = value = checked_numbers(key, value, bounds)
        if value.shape != current[key].shape:
            raise InputError(
                f"{key} has shape {value.shape}, and must have shape {current[key].shape}. "
                "Use jax.vmap for a batch of values."
            )
    plain = {key: value for key, value in parameters.items() if key in RANGES}
    if plain and all(isinstance(value, np.ndarray) for value in parameters.values()):
        # The rules between keys, with their messages.
        prefix = {key: "" if "." in key else f"strategies.{name}." for key in plain}
        scenario.replace({prefix[key] + key: value.tolist() for key, value in plain.items()})
    return experiment.replace(as_floats(parameters))


@eqx.filter_jit
def _solve(experiment: Experiment, days: int, solver: Solver, throw: bool) -> Solution:
    def run(inputs: tuple[Experiment, Solver]) -> Solution:
        return solve(inputs[0], days, inputs[1], allowed(inputs[0].parameters()))

    inputs = guard_inputs(experiment, solver), solver
    return guard_results(run(inputs) if throw else shielded(run, inputs), experiment, days)


def _confirmed(
    solution: Solution, experiment: Experiment, days: int, solver: FixedStep
) -> Solution:
    """Flag a doubtful solve if shorter steps change its outcomes. A traced one cannot be told."""
    steps, doubt = 4 * solver.steps_per_day, solution._doubt
    if any(map(is_traced, jax.tree.leaves(solution))) or not STEPS_PER_DAY.holds(steps):
        return solution
    if doubt is None or solution.status or doubt.others <= _FIXED_STEP_ERROR:
        return solution
    fine = _solve(experiment, days, FixedStep(steps), True).outcomes
    if largest_change(solution.outcomes._asdict(), fine._asdict()) <= _FIXED_STEP_ERROR:
        return solution
    return dataclasses.replace(
        scaled(solution, jnp.array(jnp.nan)), status=jnp.array(int(Status.INACCURATE))
    )


def simulate(
    scenario: ScenarioLike,
    strategy: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    solver: Solver | str | None = None,
    throw: bool = True,
) -> Solution:
    """Solve one strategy, under `jit`, `vmap`, `grad` or `jacfwd` if you like.

    `parameters` replaces continuous keys, such as `disease.r0` or the strategy's own
    `tests_per_day`. `solver` is an object or a name: "error-controlled" or "fixed-step".
    With `throw=False` a failed solve gives NaN and a status instead of an error.
    The precision is JAX's: float32 until `setup()` is called.
    """
    scenario = as_scenario(scenario)
    experiment = experiment_with(scenario, strategy, parameters)
    solver = as_floats(as_solver(solver))
    solution = _solve(experiment, scenario.days, solver, throw)
    if isinstance(solver, FixedStep) and not solver.estimate_error:
        solution = _confirmed(solution, experiment, scenario.days, solver)
    return raise_on_failure(solution, solution.status, FAILURES) if throw else solution


@eqx.filter_jit
def control_numbers(experiment: Experiment, prevalence: Any) -> tuple[Array, Array]:
    model = experiment.model()
    number = jnp.vectorize(lambda at: reproduction.control_reproduction_number(model, at))
    valid = allowed(experiment.parameters()) & SHARE.holds(prevalence).all()
    return number(prevalence), jnp.where(valid, Status.OK, Status.INVALID_INPUT)


def control_reproduction_number(
    scenario: ScenarioLike,
    strategy: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    prevalence: Any = 0.0,
) -> Array:
    """Rc while the programme runs, in a susceptible population, at one prevalence or many."""
    prevalence = checked_numbers("prevalence", prevalence, SHARE)
    experiment = experiment_with(scenario, strategy, parameters)
    number, status = control_numbers(experiment, as_floats(prevalence))
    return raise_on_failure(number, status, FAILURES)


@eqx.filter_jit
def _tipping(experiment: Experiment) -> tuple[Array, Array]:
    status = jnp.where(allowed(experiment.parameters()), Status.OK, Status.INVALID_INPUT)
    return reproduction.tipping_prevalence(experiment.model()), status


def tipping_prevalence(
    scenario: ScenarioLike, strategy: str | None = None, parameters: Mapping[str, Any] | None = None
) -> Array:
    """The prevalence at which Rc rises through 1, or NaN where it never does."""
    prevalence, status = _tipping(experiment_with(scenario, strategy, parameters))
    return raise_on_failure(prevalence, status, FAILURES)
