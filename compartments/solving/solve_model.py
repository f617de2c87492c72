"""Solve a model, and turn the result into people, days and tests."""

import dataclasses
from collections import OrderedDict
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.delay.derivatives import scaled
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.delay.solve import step_error
from compartments.model.epidemic import Model
from compartments.model.layout import S
from compartments.model.next_generation import Reproduction
from compartments.model.state import Delayed, State, Totals, not_negative
from compartments.outcomes import DAILY, Outcomes, StageOutcomes, counts_people
from compartments.solving.delay_problem import LONGEST_STEP, epidemic
from compartments.solving.peaks import Curves
from compartments.solving.results import Solution, Trajectory
from compartments.status import Status

_NEGATIVE_SLACK = 1e-5
"""A compartment this far below zero, as a share of the population, is an error and not noise."""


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

    def counts(solution: Solution) -> list[Array]:
        return [
            column for name, column in solution.trajectory._asdict().items() if counts_people(name)
        ]

    solution = solver.differentiably(run, (inputs, solver, jnp.asarray(valid)))
    if (finer := solver.finer()) is None:
        return solution
    fine = run((inputs, finer, jnp.asarray(valid)))
    return dataclasses.replace(solution, error_estimate=step_error(counts(solution), counts(fine)))


def _day(
    reproduction: Reproduction,
    day: Array,
    look_at: Array,
    state: State,
    delayed: Delayed,
    coming: Totals,
) -> tuple[dict[str, Array], dict[str, tuple[Array, Array]]]:
    """What adds up over groups; and the reproduction numbers, of everyone and by group."""
    model, layout = reproduction.model, reproduction.model.layout
    census = model.census(day, state, delayed)
    screening = model.screening(day, census, model.programme.setting_at(look_at))
    daily, infected = model.programme.daily(screening), model.infections(day, census)
    work = daily.tests, daily.people, daily.positives
    if model.programme.has_rounds:  # a row has all that the rounds of its day do
        done = coming.tests, coming.screened, coming.round_positives
        work = jax.tree.map(lambda a, b: jnp.where(model.programme.is_daily, a, b), work, done)
    counted = census.at_large + census.isolated.only(layout.absent)
    onsets = model.onsets(census.at_large, model.outbreak.newly_infected(infected))
    sums = {
        "stages": layout.by_stage(counted.stacked()),
        "Q": census.confined,
        "cumulative_infections": state.totals.infections,
        "cumulative_tests": state.totals.tests,
        **dict(zip(("tests_per_day", "people_per_day", "positives_per_day"), work, strict=True)),
        "symptom_onsets_per_day": onsets.total() + 0 * infected,
        "infected": census.infected,
        "detectable": model.detectable(census),
        "active": census.active,
    }
    at = model.outbreak.transmission_rate(day), not_negative(census.at_large[S]), census.active
    weights = screening.people + 1e-30
    others = {
        "effective_reproduction_number": reproduction.numbers(screening, *at),
        "untested_reproduction_number": reproduction.numbers(None, *at),
        "pool_size": (_mean(screening.pool_size, weights), screening.pool_size),
    }
    return not_negative(sums), others


def _mean(values: Array, weights: Array) -> Array:
    """Exact where all values are alike."""
    if not values.ndim:
        return values
    return values.min() + jnp.sum(
        (values - values.min()) * lax.stop_gradient(weights / weights.sum())
    )


def _trajectory(model: Model, sums: dict[str, Array], others: dict[str, Array]) -> Trajectory:
    people = {name: model.outbreak.size * values for name, values in sums.items()}
    stages = zip(
        model.layout.graph.compartments, jnp.unstack(people["stages"], axis=1), strict=True
    )
    columns = people | others
    columns["prevalence"] = sums["infected"] / sums["active"]
    columns["detectable_prevalence"] = sums["detectable"] / sums["active"]
    return Trajectory(dict(stages) | {name: columns[name] for name in DAILY})


def _outcomes(model: Model, totals: Totals, peaks: Curves, share: Any, number: Array) -> Outcomes:
    size = model.outbreak.size
    isolation, healthy = not_negative((totals.isolation_days, totals.healthy_isolation_days))
    return Outcomes(
        attack_rate=totals.infections / share,
        infections=size * totals.infections,
        peak_infected=size * peaks.infected.height,
        peak_infected_day=peaks.infected.day,
        peak_isolated=size * peaks.isolated.height,
        peak_isolated_day=peaks.isolated.day,
        isolation_person_days=size * isolation,
        infected_isolation_person_days=size * not_negative(isolation - healthy),
        healthy_isolation_person_days=size * healthy,
        tests_used=size * totals.tests,
        people_screened=size * totals.screened,
        control_reproduction_number=number,
    )


def _status(valid: Array, solver: Solver, path: Any) -> Array:
    totals, status = path.final[0].totals, path.status
    if totals.misused_days is not None:
        valid &= ~jnp.any(totals.misused_days > 0)
    if isinstance(solver, FixedStep):
        short = path.notes.fastest / solver.steps_per_day <= LONGEST_STEP
        status = jnp.where(short, status, Status.STEP_TOO_LONG)
    physical = (path.notes.lowest > -_NEGATIVE_SLACK) & jnp.isfinite(totals.infections).all()
    return jnp.select(
        [~valid, status != Status.OK, ~physical],
        [int(Status.INVALID_INPUT), status, int(Status.NOT_PHYSICAL)],
        int(Status.OK),
    )


def _solution(model: Model, days: int, solver: Solver, valid: Array) -> Solution:
    problem = epidemic(model, days, solver)
    model, path = problem.model, solver.integrate(problem)
    outbreak, final, notes = model.outbreak, path.final[0], path.notes
    states, delayed = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], rest]),
        (problem.y0, problem.first_past()),
        (path.ys, path.pasts),
    )
    day, reproduction = jnp.arange(days + 1.0), Reproduction.of(model)
    # Rates are those that begin on each day; the last day has only those that end on it.
    look_at = jnp.minimum(day, days - 1e-3)
    coming = jax.tree.map(lambda total: jnp.diff(total, axis=0, append=total[-1:]), states.totals)
    sums, others = jax.vmap(_day, (None, 0, 0, 0, 0, 0))(
        reproduction, day, look_at, states, delayed, coming
    )
    status, numbers = _status(valid, solver, path), reproduction.under_control(0.0)
    entries = model.layout.by_stage(final.entries.like(outbreak.nobody()).stacked())[1:]

    def part(by_group: bool) -> Solution:
        def joined(tree: Any) -> Any:
            return (
                tree if by_group or not outbreak.groups else jax.tree.map(lambda x: x.sum(-1), tree)
            )

        peaks, share = notes.peaks[by_group], outbreak.shares if by_group else 1.0
        counts = zip(
            outbreak.size * not_negative(joined(entries)),
            outbreak.size * peaks.stages.height,
            strict=True,
        )
        return Solution(
            _outcomes(model, joined(final.totals), peaks, share, numbers[by_group]),
            _trajectory(
                model, joined(sums), {name: both[by_group] for name, both in others.items()}
            ),
            final.totals.capped_days if by_group else final.totals.capped_days.max(),
            jnp.broadcast_to(status, jnp.shape(share)),
            stages=OrderedDict(
                zip(model.layout.graph.names, map(StageOutcomes._make, counts), strict=True)
            ),
        )

    solution = part(False)
    if outbreak.groups:
        solution = dataclasses.replace(solution, _by_group=part(True), _group_names=outbreak.groups)
    solution = scaled(solution, jnp.where(status == Status.OK, 1.0, jnp.nan))
    if not isinstance(solver, FixedStep):
        return solution
    doubt = notes.roughness.doubt(problem, 1 / solver.steps_per_day, final.totals, notes.peaks[0])
    return dataclasses.replace(solution, _doubt=lax.stop_gradient(doubt))


def final_counts(model: Model, days: int, solver: Solver) -> tuple[Array, Array]:
    """The people at large, and those in isolation, on the last day: by compartment and group."""
    problem = epidemic(model, days, solver)
    census = problem.model.census(problem.t1, *solver.integrate(problem).final)
    outbreak = model.outbreak
    at_large, isolated = (
        outbreak.size * not_negative(people.like(outbreak.nobody()).stacked())
        for people in (census.at_large, census.isolated)
    )
    return at_large, isolated
