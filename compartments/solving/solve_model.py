"""Solve a model, and turn the result into people, days and tests."""

import dataclasses
from collections import OrderedDict
from collections.abc import Collection
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.delay.derivatives import scaled
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Path, Solver
from compartments.delay.solve import step_error
from compartments.model.algebra import not_negative
from compartments.model.epidemic import Model
from compartments.model.next_generation import NextGeneration
from compartments.outcomes import Outcomes, StageOutcomes, counts_people
from compartments.people.blocks import People
from compartments.solving.daily_values import daily_values
from compartments.solving.delay_problem import LONGEST_STEP, problem_for
from compartments.solving.peaks import Curves
from compartments.solving.results import Solution
from compartments.solving.state import Totals
from compartments.status import Status
from testing_terms.ranges import Real

_NEGATIVE_SLACK = 1e-5
"""A compartment this far below zero, as a share of the population, is an error and not noise."""


class Buildable(Protocol):
    def model(self) -> Model: ...


def solve(
    inputs: Buildable,
    days: int,
    solver: Solver,
    valid: Any = True,
    entries_to: Collection[str] = (),
) -> Solution:
    """Solve `inputs.model()` to the horizon, without raising: look at the status.

    The model is built in here so that derivatives are taken by the few inputs, not by the many
    numbers in a prepared programme. Where `valid` is false, the status is `INVALID_INPUT`.
    The entries to the stages `entries_to` are kept by day.
    """

    def run(arguments: tuple[Buildable, Solver, Array]) -> Solution:
        inputs, solver, valid = arguments
        return _solution(inputs.model(), days, solver, valid, entries_to)

    def counts(solution: Solution) -> list[Array]:
        columns = solution.trajectory._asdict()
        return [column for name, column in columns.items() if counts_people(name)]

    solution = solver.differentiably(run, (inputs, solver, jnp.asarray(valid)))
    if (finer := solver.finer()) is None:
        return solution
    fine = run((inputs, finer, jnp.asarray(valid)))
    return dataclasses.replace(solution, error_estimate=step_error(counts(solution), counts(fine)))


def _outcomes(size: Real, share: Real, totals: Totals, peaks: Curves, control: Array) -> Outcomes:
    """For this `share` of a population of this `size`, whose Rc is `control`."""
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
        control_reproduction_number=control,
    )


def _by_group(model: Model, people: People) -> Array:
    """As an array of shape (compartment, *group)."""
    return model.strata.summed(people.shaped_like(model.outbreak.nobody()).stacked())  # type: ignore[no-any-return]


def _status(valid: Array, solver: Solver, path: Path) -> Array:
    totals, status = path.final[0].totals, path.status
    if totals.misused_days is not None:
        valid &= ~jnp.any(totals.misused_days > 0)
    if isinstance(solver, FixedStep):
        is_short = path.notes.fastest / solver.steps_per_day <= LONGEST_STEP
        status = jnp.where(is_short, status, Status.STEP_TOO_LONG)
    physical = (path.notes.lowest > -_NEGATIVE_SLACK) & jnp.isfinite(totals.infections).all()
    return jnp.select(
        [~valid, status != Status.OK, ~physical],
        [int(Status.INVALID_INPUT), status, int(Status.NOT_PHYSICAL)],
        int(Status.OK),
    )


def _solution(
    model: Model, days: int, solver: Solver, valid: Array, entries_to: Collection[str]
) -> Solution:
    problem = problem_for(model, days, solver)
    model, path = problem.model, solver.integrate(problem)
    outbreak, layout, final, notes = model.outbreak, model.layout, path.final[0], path.notes
    states, pasts = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], rest]),
        (problem.y0, problem.first_past()),
        (path.ys, path.pasts),
    )
    next_generation = NextGeneration.of(model)
    daily = daily_values(problem.equation, next_generation, states, pasts)
    status, control = _status(valid, solver, path), next_generation.under_control(0.0)
    entries = layout.by_stage(_by_group(model, final.entries))[1:]
    by_day = None
    if entries_to:
        by_stage = jax.vmap(lambda people: layout.by_stage(_by_group(model, people)))(
            states.entries
        )
        names = layout.graph.compartments
        by_day = {name: outbreak.size * by_stage[:, names.index(name)] for name in entries_to}

    def summarised(by_group: bool) -> Solution:
        totals, entered, so_far = final.totals, entries, by_day
        if outbreak.groups and not by_group:
            totals, entered, so_far = jax.tree.map(
                lambda x: x.sum(axis=-1), (totals, entered, so_far)
            )
        if by_group:
            peaks, share, number = notes.peaks[1], outbreak.group_shares, control.by_group
        else:
            peaks, share, number = notes.peaks[0], 1.0, control.overall
        stages = map(
            StageOutcomes,
            outbreak.size * not_negative(entered),
            outbreak.size * peaks.stages.height,
        )
        return Solution(
            _outcomes(outbreak.size, share, totals, peaks, number),
            daily.trajectory(model, by_group),
            final.totals.capped_days if by_group else final.totals.capped_days.max(),
            jnp.broadcast_to(status, jnp.shape(share)),
            stages=OrderedDict(zip(layout.graph.names, stages, strict=True)),
            _entries=so_far,
        )

    solution = summarised(by_group=False)
    if outbreak.groups:
        solution = dataclasses.replace(
            solution, _by_group=summarised(by_group=True), _group_names=outbreak.groups
        )
    solution = scaled(solution, jnp.where(status == Status.OK, 1.0, jnp.nan))
    if not isinstance(solver, FixedStep):
        return solution
    doubt = notes.roughness.doubt(problem, 1 / solver.steps_per_day, final.totals, notes.peaks[0])
    return dataclasses.replace(solution, _doubt=lax.stop_gradient(doubt))


def final_counts(model: Model, days: int, solver: Solver) -> tuple[Array, Array]:
    """The people at large, and those isolated, on the last day: shape (compartment, *group)."""
    problem, outbreak = problem_for(model, days, solver), model.outbreak
    census = problem.equation.census(problem.t1, *solver.integrate(problem).final)
    at_large, isolated = (
        outbreak.size * not_negative(_by_group(model, people))
        for people in (census.at_large, census.isolated)
    )
    return at_large, isolated
