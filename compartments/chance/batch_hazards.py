"""The hazards of the model's flows, for each of many runs of whole people."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.chance.leap_grid import Leap
from compartments.chance.transition_chances import HeadCount, TransitionChances
from compartments.model.epidemic import Model
from compartments.model.flow import Conditions, Flow, Timing
from compartments.people.shapes import Counts
from compartments.programmes import bench
from compartments.programmes.calendar import Calendar, Setting
from compartments.programmes.programme import Programme, Programmes
from compartments.programmes.screening import LabMorning, Screening


class Batch(NamedTuple):
    """Runs side by side. Each may have a programme to itself, though all share their delays."""

    values: Any
    """Arrays whose last axis is over the runs."""
    programme: Callable[[Any], Programmes]
    """From one run's values to its programme."""

    def map(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """`function(programme, *arrays)` for each run. All arrays have the runs last."""

        def of_run(values: Any, *arrays: Array) -> Any:
            return function(self.programme(values), *arrays)

        return jax.vmap(of_run, -1, -1)(self.values, *arrays)


def _kinds_of_screening(programme: Programmes) -> tuple[bool, ...]:
    """A model has only the flows that its programme needs, so its runs must need the same."""
    return programme.has_daily, programme.has_rounds, programme.has_rota


class BatchHazards:
    """What it gives by group has the shape (group, run), with a group axis even without groups."""

    def __init__(self, model: Model, batch: Batch, chances: TransitionChances) -> None:
        self.model, self.batch, self.chances = model, batch, chances
        self.screens_directly = not all(c.swab_days for c in model.programme.calendars)
        """Whether anyone is screened other than by a rota, whose swabs go through a `Lab`."""
        self.removals = model.removals(Timing.CONTINUOUS)
        if any(calendar.rounds is not None for calendar in model.programme.calendars):
            self.removals += model.removals(Timing.ROUND)

    def _flat(self, by_group: Any) -> Any:
        shape = self.model.strata.group_shape
        return jax.tree.map(lambda values: jnp.broadcast_to(values, shape).ravel(), by_group)

    def by_group(self, read: Callable[[Programme], Any]) -> Any:
        """What each group's programme gives, in each run."""

        def of_run(programme: Programmes) -> Any:
            if _kinds_of_screening(programme) != _kinds_of_screening(self.model.programme):
                raise ValueError("The model must be built from a programme like the batch's.")
            return self._flat(programme.each(read))

        return self.batch.map(of_run)

    def _hazard(self, flow: Flow, now: Conditions) -> Array:
        """Of one run: shape (compartment, stratum)."""
        whole = self.model.layout.whole
        return self.model.course.hazards(flow, now, [whole])[whole].reshape(len(whole), -1)  # type: ignore[no-any-return]

    def of_infection(self, day: Array, free: Counts, at_large: Counts) -> list[tuple[int, Array]]:
        """Each compartment that can be infected, with its hazard of shape (stratum, run)."""
        course, layout = self.model.course, self.model.layout
        exposed = [
            (flow, compartment)
            for flow in self.model.outbreak.infection_flows
            for compartment in layout.whole
            if layout.stages[compartment] in flow.sources
        ]

        def of_run(people: HeadCount) -> list[Array]:
            now = self.chances.conditions(day, people)
            return [course.hazards(flow, now, [(c,)])[c,].reshape(-1) for flow, c in exposed]

        hazards = jax.vmap(of_run, -1, -1)(self.chances.head_count(free, at_large))
        return [(c, hazard) for (_, c), hazard in zip(exposed, hazards, strict=True)]

    def of_removal(
        self, leap: Leap, free: Counts, at_large: Counts
    ) -> tuple[list[Screening], dict[int, Counts], dict[int, Counts]]:
        """All but a rota's.

        Returns:
            The screening a day and that of the leap's round, by group; and by route, the hazards a
            day and the chances in that round.
        """
        model, chances, strata = self.model, self.chances, self.model.strata
        middle = leap.start + leap.length / 2
        halves = leap.start + leap.length * np.array([0.25, 0.75])

        def of_run(programme: Programmes, round_days: Array, people: HeadCount) -> Any:
            round_day, screenings = round_days.max(), []

            def setting_of(calendar: Calendar) -> Setting:
                if calendar.is_daily:
                    return calendar.setting_over(leap.start, leap.length)
                return calendar.setting_at(round_day)

            if self.screens_directly:
                screening = programme.screening(
                    jnp.where(round_day < 0, middle, round_day),
                    programme.settings(setting_of),
                    chances.eligible(people, strata.takes_part),
                )
                has_round = round_days.reshape(strata.group_shape) >= 0
                screenings = [programme.daily(screening, halves), screening.times(has_round)]
            by_route: list[dict[int, Any]] = [{}, {}]
            for flow in self.removals:
                kind, index = int(flow.timing == Timing.ROUND), model.route_index(flow)
                seen = screenings[kind].in_strata(strata, strata.takes_part) if screenings else None
                now = chances.conditions((middle, round_day)[kind], people, seen, leap.length)
                hazard = self._hazard(flow, now)
                if flow.timing == Timing.ROUND:
                    hazard *= jnp.repeat(round_days >= 0, strata.parts)
                by_route[kind][index] = by_route[kind].get(index, 0) + hazard
            return self._flat([s._replace(rates_by_compartment=None) for s in screenings]), by_route

        people = chances.head_count(free, at_large)
        screenings, by_route = self.batch.map(of_run, leap.round_days, people)
        # `vmap` worked with the runs first. XLA would keep that order, and so not vectorise.
        daily, in_round = lax.optimization_barrier(by_route)
        return screenings, daily, in_round

    def tests_on(self, day: Array, free: Counts, at_large: Counts) -> Array:
        """By group, the tests that a rota's lab can run on a day."""

        def of_run(programme: Programmes, people: HeadCount) -> Any:
            eligible = self.chances.eligible(people, programme.eligible_on(day, self.model.strata))
            return self._flat(programme.each(lambda member: bench.tests_on(member, day, eligible)))

        return self.batch.map(of_run, self.chances.head_count(free, at_large))  # type: ignore[no-any-return]

    def of_swabs(
        self, day: Array, free: Counts, at_large: Counts, tests_left: Array, positivity: Array
    ) -> tuple[Screening, bench.FirstStage, Counts]:
        """A rota's swabs on a day, in people and tests by group; and the chance of being found."""
        model, chances, strata = self.model, self.chances, self.model.strata
        size = model.outbreak.size

        def of_run(programme: Programmes, people: HeadCount, *seen: Array) -> Any:
            tests_left, positivity = (values.reshape(strata.group_shape) for values in seen)
            cohort = programme.eligible_on(day, strata)
            screening = programme.screening(
                day,
                programme.settings(lambda calendar: calendar.setting_in_round(day)),
                chances.eligible(people, cohort),
                LabMorning(tests_left / size, positivity),
            ).times(programme.each(lambda member: bool(member.calendar.swab_days)))
            now = chances.conditions(day, people, screening.in_strata(strata, cohort))
            chance = sum(self._hazard(flow, now) for flow in model.removals(Timing.ROUND))
            work = screening._replace(rates_by_compartment=None).times(size)
            # Those who await a result are counted by their mean, which leaves rounding errors.
            swabs = jnp.round(work.people, 4)
            first = programme.each(
                lambda member: bench.FirstStage.of(member, swabs, work.pool_size)
            )
            return *self._flat((work._replace(people=swabs), first)), chance

        people = chances.head_count(free, at_large)
        return lax.optimization_barrier(self.batch.map(of_run, people, tests_left, positivity))  # type: ignore[no-any-return]
