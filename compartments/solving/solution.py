"""Solve a model, and turn the result into people, days and tests."""

import dataclasses
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.delay.derivatives import scaled
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.delay.solve import step_error
from compartments.model.field import Delayed, Model, State, not_negative
from compartments.model.reproduction import control_reproduction_number, reproduction_number
from compartments.outcomes import Outcomes, Trajectory
from compartments.programmes.programme import Screening
from compartments.solving.epidemic import LONGEST_STEP, epidemic
from compartments.solving.roughness import Doubt
from compartments.status import Status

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
    _doubt: Doubt | None = None


class Buildable(Protocol):
    def model(self) -> Model: ...


def solve(inputs: Buildable, days: int, solver: Solver, valid: Any = True) -> Solution:
    """Solve `inputs.model()`, without raising: look at the status.

    The model is built in here so that derivatives are taken by the few inputs, not by the many
    numbers in a prepared programme.
    """

    def run(arguments: tuple[Buildable, Solver, Array]) -> Solution:
        inputs, solver, valid = arguments
        return _solution(inputs.model(), days, solver, valid)

    solution = solver.differentiably(run, (inputs, solver, jnp.asarray(valid)))
    if (finer := solver.finer()) is None:
        return solution
    fine = run((inputs, finer, jnp.asarray(valid))).trajectory
    estimate = step_error(solution.trajectory[:8], fine[:8])
    return dataclasses.replace(solution, error_estimate=estimate)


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


def _solution(model: Model, days: int, solver: Solver, valid: Array) -> Solution:
    problem = epidemic(model, days, solver)
    path = solver.integrate(problem)
    size, final, notes, peaks = model.population.size, path.final[0], path.notes, path.notes.peaks
    states, delayed = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], rest]),
        (problem.y0, problem.first_past()),
        (path.ys, path.pasts),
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
    physical = (notes.lowest > -_NEGATIVE_SLACK) & jnp.isfinite(final.infections)
    status, doubt = path.status, None
    if isinstance(solver, FixedStep):
        width = 1 / solver.steps_per_day
        status = jnp.where(notes.fastest * width <= LONGEST_STEP, status, Status.STEP_TOO_LONG)
        doubt = lax.stop_gradient(notes.roughness.doubt(model, width, days, final, peaks))
    status = jnp.select(
        [~valid, status != Status.OK, ~physical],
        [int(Status.INVALID_INPUT), status, int(Status.NOT_PHYSICAL)],
        int(Status.OK),
    )
    spoil = jnp.where(status == Status.OK, 1.0, jnp.nan)
    numbers = scaled((outcomes, trajectory, final.capped_days), spoil)
    return Solution(numbers[0], numbers[1], numbers[2], status, None, doubt)
