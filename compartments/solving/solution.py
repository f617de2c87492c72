"""Solve a model, and turn the result into people, days and tests."""

from typing import Any, Protocol, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.delay.forward_mode import via_jacobian
from compartments.model.field import Delayed, Model, State, not_negative
from compartments.model.reproduction import control_reproduction_number, reproduction_number
from compartments.outcomes import Outcomes, Status, Trajectory
from compartments.programmes.programme import Screening
from compartments.solving.error_controlled import ErrorControlled
from compartments.solving.fixed_step import FixedStep
from compartments.solving.integration import Integration

Solver: TypeAlias = ErrorControlled | FixedStep

_NEGATIVE_SLACK = 1e-5
"""A compartment this far below zero, as a share of the population, is an error and not noise."""


class Solution(eqx.Module):
    """One solve. Unless `status` is `Status.OK`, every number is NaN."""

    outcomes: Outcomes
    trajectory: Trajectory
    capped_days: Array
    """Days on which the capacity exceeded the number of people who could be screened."""
    status: Array
    error_estimate: Array | None = None
    """The largest error in any trajectory column, relative to that column's peak."""


class Buildable(Protocol):
    def model(self) -> Model: ...


def solve(inputs: Buildable, days: int, solver: Solver, valid: Any = True) -> Solution:
    """Solve `inputs.model()`, without raising: look at the status.

    The model is built in here so that derivatives are taken by the few inputs, not by the many
    numbers in a prepared programme.
    """

    def run(arguments: tuple[Buildable, Solver, Array]) -> Solution:
        inputs, solver, valid = arguments
        model = inputs.model()
        return _solution(model, solver.integrate(model, days), days, valid)

    arguments = inputs, solver, jnp.asarray(valid)
    if isinstance(solver, ErrorControlled):
        return via_jacobian(run, arguments)
    solution = run(arguments)
    if not solver.estimate_error:
        return solution
    finer = run((inputs, FixedStep(2 * solver.steps_per_day), arguments[2]))
    estimate = lax.stop_gradient(_step_error(solution.trajectory, finer.trajectory))
    return eqx.tree_at(lambda s: s.error_estimate, solution, estimate, is_leaf=lambda x: x is None)


def _step_error(coarse: Trajectory, fine: Trajectory) -> Array:
    # Halving the step gains 16-fold where all is smooth, but only 2-fold across a jump.
    errors = [
        2 * jnp.abs(a - b).max() / jnp.maximum(jnp.abs(b).max(), 1e-30)
        for a, b in zip(coarse[:8], fine[:8], strict=True)
    ]
    return jnp.stack(errors).max()


def _day(model: Model, day: Array, state: State, delayed: Delayed, look_at: Array) -> Trajectory:
    size = model.population.size
    census = model.census(state, delayed)
    screening = model.screening(census, model.programme.setting_at(look_at))
    detectable = not_negative(model.detectable_prevalence(census))
    positive_rate = detectable * screening.infected_rate + (1 - detectable) * screening.healthy_rate

    def effective(screening: Screening) -> Array:
        number = reproduction_number(model, screening, model.disease.transmission_rate(day))
        return number * not_negative(census.susceptible / census.active)

    s, latent, p, i, r, q = (size * not_negative(share) for share in census[:6])
    return Trajectory(
        S=s,
        L=latent,
        P=p,
        I=i,
        R=r,
        Q=q,
        cumulative_infections=size * state.infections,
        cumulative_tests=size * state.tests,
        prevalence=not_negative(census.infected / census.active),
        pool_size=screening.pool_size,
        tests_per_day=size * screening.tests,
        people_per_day=size * screening.people,
        effective_reproduction_number=effective(screening),
        untested_reproduction_number=effective(
            screening._replace(infected_rate=0 * day, healthy_rate=0 * day)
        ),
        detectable_prevalence=detectable,
        symptom_onsets_per_day=p / model.disease.presymptomatic_days,
        positives_per_day=size * census.active * positive_rate,
    )


def _solution(model: Model, result: Integration, days: int, valid: Array) -> Solution:
    size, final, peaks = model.population.size, result.final, result.peaks
    states, delayed = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], rest]),
        (model.initial_state(), model.initial_delayed()),
        (result.states, result.delayed),
    )
    day = jnp.arange(days + 1.0)
    # Rates are those that begin on each day; the last day has only those that end on it.
    look_at = jnp.minimum(day, days - 1e-3)
    trajectory = jax.vmap(_day, (None, 0, 0, 0, 0))(model, day, states, delayed, look_at)
    outcomes = Outcomes(
        attack_rate=final.infections,
        infections=size * final.infections,
        peak_infected=size * peaks.infected.height,
        peak_infected_day=peaks.infected.day,
        peak_isolated=size * peaks.isolated.height,
        peak_isolated_day=peaks.isolated.day,
        isolation_person_days=size * not_negative(final.isolation_days),
        infected_isolation_person_days=size * not_negative(final.infected_isolation_days),
        healthy_isolation_person_days=size
        * not_negative(final.isolation_days - final.infected_isolation_days),
        tests_used=size * final.tests,
        people_screened=size * final.screened,
        control_reproduction_number=control_reproduction_number(model),
    )
    physical = (result.lowest > -_NEGATIVE_SLACK) & jnp.isfinite(final.infections)
    status = jnp.select(
        [~valid, result.status != Status.OK, ~physical],
        [int(Status.INVALID_INPUT), result.status, int(Status.NOT_PHYSICAL)],
        int(Status.OK),
    )
    # A factor, unlike a selection, spoils the derivatives of a failed solve too.
    spoil = jnp.where(status == Status.OK, 1.0, jnp.nan)
    numbers = jax.tree.map(lambda x: x * spoil, (outcomes, trajectory, final.capped_days))
    return Solution(numbers[0], numbers[1], numbers[2], status)
