"""The model's flows among whole people, by binomial tau-leaping, with many runs side by side.

In a leap of τ days, a flow with the hazard h moves Binomial(n, 1 − e^(−h·τ)) of n people. The
flows are taken in turn, in a symmetric order (Strang splitting), so the error is of second order:

1. infection, for the first half of the leap;
2. arrivals from delays, and then every other continuous flow and any round, as competing risks;
3. infection, for the second half;
4. the course and its onsets up to the next leap, drawn exactly from e^(M·τ).

Queues hold people for the delays. Those who await a result transmit as they would on average,
given the stage that they were found in. On a rota the wait is not fixed, and `lab.py` holds them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.chance.batch_hazards import Batch, BatchHazards
from compartments.chance.lab import Lab, LabState
from compartments.chance.leap_grid import Leap, LeapGrid, Queue
from compartments.chance.sampler import MeanField, sum_rows
from compartments.chance.transition_chances import TransitionChances
from compartments.model.epidemic import ISOLATED_AT_ONCE, Model
from compartments.model.flow import Timing
from compartments.people.layout import FIRST
from compartments.people.shapes import Counts
from compartments.programmes.programme import Programme, Programmes

_MEAN = MeanField()


class Tally(NamedTuple):
    """Each of shape (run,). The first five are the outcomes of the same name."""

    infections: Any
    isolation_person_days: Any
    tests_used: Any
    people_screened: Any
    peak_isolated: Any
    most_tests: Any
    """In a day, with a round spread over its cycle."""
    misused: Any
    """Above 0 if a user's policy gave something impossible."""
    late_retests: Any
    """On a rota, those that had to wait for a later day."""

    def with_work(self, tests: Any, people: Any, tests_a_day: Any, misused: Any) -> Tally:
        """After a leap that took so many tests, and screened so many people."""
        return self._replace(
            tests_used=self.tests_used + tests,
            people_screened=self.people_screened + people,
            most_tests=jnp.maximum(self.most_tests, tests_a_day),
            misused=self.misused + misused,
        )


class _State(NamedTuple):
    """The dictionaries are by the index of a route, and hold only the routes that need them."""

    free: Counts
    in_isolation: dict[int, Counts]
    """All on a route that isolates. Its stages are right only where some can become absent."""
    awaiting: dict[int, Counts]
    """The mean of those who await a result at large."""
    arrivals: dict[int, Queue]
    results: dict[int, Queue]
    onsets: dict[str, Queue]
    """Those isolated on symptoms, by what brought these on: the "course", or "infection"."""
    initially_isolated: Counts
    last_departures: Counts
    """The chance that a free person stopped being at large in the last leap, outside a round."""
    lab: LabState | None
    tally: Tally

    @property
    def waiting_at_large(self) -> list[Counts]:
        """The means of all who await a result at large."""
        return [*self.awaiting.values(), *([] if self.lab is None else [self.lab.held.at_large])]


def _cycle_days(programme: Programme) -> Any:
    """The days between regular rounds, over which their work is spread; else 1."""
    rounds = programme.calendar.rounds
    return 1.0 if rounds is None or rounds.every_days is None else rounds.every_days


class _TauLeaping:
    def __init__(self, model: Model, grid: LeapGrid, batch: Batch) -> None:
        self.model, self.grid = model, grid
        self.chances = TransitionChances(model, grid)
        self.hazards = BatchHazards(model, batch, self.chances)
        self.is_daily, self.cycle_days = self.hazards.by_group(
            lambda member: (member.calendar.is_daily, _cycle_days(member))
        )
        """Each of shape (group, run)."""
        self.sources: dict[int, set[str]] = {}
        """For each route that the removals take, the stages that they leave."""
        for flow in self.hazards.removals:
            self.sources.setdefault(model.route_index(flow), set()).update(flow.sources)
        self.lab, self.routes_in_use = None, list(self.sources)
        if model.programme.has_rota:
            routes = set(map(model.route_index_after_result, model.removals(Timing.ROUND)))
            if len(routes) > 1:
                raise ValueError("On a rota, the flows of a round must all take the same route.")
            self.lab, self.route_from_lab = Lab(self.hazards, grid), routes.pop()
            self.routes_in_use = list(dict.fromkeys([*self.sources, self.route_from_lab]))

    def round_days(self, programme: Programmes) -> Array:
        """Shape (leap, group): the day of the round that is nearest to each leap, or −1."""
        grid, group_shape = self.grid, self.model.strata.group_shape
        past_the_end = grid.last_leap + 1

        def by_leap(member: Programme) -> Array:
            days = member.calendar.round_days(grid.days)
            leaps = jnp.where(days < grid.days, jnp.round(days * grid.leaps_per_day), past_the_end)
            table = jnp.full(past_the_end, -1.0).at[leaps.astype(int)].set(days, mode="drop")
            return table[:, None] * np.ones(group_shape)

        return programme.each(by_leap)

    def initial_state(self, sampler: MeanField) -> _State:
        routes, runs = self.model.routes, self.is_daily.shape[-1]
        free, isolated = self.chances.start(runs, sampler)
        nobody = jnp.zeros_like(free)
        empty = Queue.empty(self.grid, nobody)
        waiting = [index for index in self.sources if routes[index].wait is not None]
        onsets = {}
        if self.grid.isolates_on_symptoms:
            onsets["course"] = empty
            if self.model.course.starts_with_symptoms:
                onsets["infection"] = empty
        in_isolation = {index: nobody for index in self.routes_in_use if routes[index].isolates}
        if onsets or self.grid.starts_with_isolated:
            in_isolation[ISOLATED_AT_ONCE] = isolated
        return _State(
            free,
            in_isolation,
            awaiting=dict.fromkeys(waiting, nobody),
            arrivals={index: empty for index in self.routes_in_use if routes[index].delay},
            results=dict.fromkeys(waiting, empty),
            onsets=onsets,
            initially_isolated=isolated,
            last_departures=nobody,
            lab=None if self.lab is None else self.lab.initial_state(nobody),
            tally=Tally(*[jnp.zeros(runs)] * len(Tally._fields)),
        )

    def _isolated(self, state: _State) -> Array:
        """Q, of shape (run,)."""
        isolated = jnp.zeros(self.is_daily.shape[-1])
        if state.lab is not None:
            ill = (state.lab.held.everyone - state.lab.held.at_large) * self.chances.present
            isolated += sum_rows(sum_rows(ill))
        for index, on_route in state.in_isolation.items():
            people = on_route - state.awaiting[index] if index in state.awaiting else on_route
            if self.model.routes[index].target is None:
                people *= self.chances.present
            isolated += sum_rows(sum_rows(people))
        return isolated

    def _infect(
        self, state: _State, day: Array, days: Array, sampler: MeanField
    ) -> tuple[_State, Counts]:
        """The state after so many days around `day`, and the new cases who isolate at once."""
        chances, graph, first = self.chances, self.model.layout.graph, self.chances.first_stage
        free, at_large = state.free, sum(state.waiting_at_large, state.free)
        isolating = chances.onset_isolation[FIRST]
        forces = self.hazards.of_infection(day, free, at_large)
        if graph.names[0] in graph.infectious:
            # New cases raise the force at once, so it is taken again at the midpoint.
            for source, force in forces:
                expected = free[source] * -jnp.expm1(-force * days / 2)
                at_large += expected * ((1 - isolating) * first - chances.only(source))
            forces = self.hazards.of_infection(day, free, at_large)
        cases: Any = 0
        for source, force in forces:
            infected = sampler.share(free[source], 1 - jnp.exp(-force * days))
            free, cases = free + (first - chances.only(source)) * infected, cases + infected

        isolated, in_isolation, ill = self._isolated(state), dict(state.in_isolation), 0 * free
        if "infection" in state.onsets:
            ill = first * sampler.share(cases, isolating)
            free, in_isolation[ISOLATED_AT_ONCE] = free - ill, in_isolation[ISOLATED_AT_ONCE] + ill
            isolated += sum_rows(sum_rows(ill)) / 2
        tally = state.tally._replace(
            infections=state.tally.infections + sum_rows(cases),
            isolation_person_days=state.tally.isolation_person_days + days * isolated,
        )
        return state._replace(free=free, in_isolation=in_isolation, tally=tally), ill

    def _split(
        self, people: Counts, weights: dict[int, Counts], sampler: MeanField
    ) -> dict[int, Counts]:
        """These people by route, in proportion to the weights, as for competing risks."""
        by_route, later = {}, [index for index in self.sources if index in weights]
        while later:
            index, *later = later
            if not later:
                taken = people
            elif all(self.sources[index].isdisjoint(self.sources[rival]) for rival in later):
                taken = people * self.chances.within(self.sources[index])
            else:
                total = sum((weights[rival] for rival in later), weights[index])
                taken = sampler.share(people, weights[index] / jnp.maximum(total, 1e-30))
            by_route[index], people = taken, people - taken
        return by_route

    def _arrive(self, state: _State, leap: Leap) -> _State:
        """With all whose wait or isolation is over."""
        arriving, initially_isolated = {}, state.initially_isolated
        if self.grid.starts_with_isolated:  # they come out at an even pace
            days_left = jnp.maximum(self.model.isolation_days - leap.start, leap.length)
            released = leap.sampler.share(initially_isolated, leap.length / days_left)
            arriving[ISOLATED_AT_ONCE], initially_isolated = released, initially_isolated - released
        for index, queue in state.arrivals.items():
            people = self.chances.on_arrival(index, queue.due, leap.sampler)
            arriving[index] = arriving.get(index, 0) + people
        over_wait: Any = self.chances.over_wait
        return state._replace(
            free=sum(arriving.values(), state.free),
            in_isolation={
                index: on_route - arriving.get(index, 0)
                for index, on_route in state.in_isolation.items()
            },
            awaiting={
                index: awaiting - _MEAN.moved(state.results[index].due, over_wait)
                for index, awaiting in state.awaiting.items()
            },
            initially_isolated=initially_isolated,
        )

    def _depart(self, state: _State, leap: Leap, index: int, people: Counts) -> _State:
        """With these people, who are no longer among the free, set out on a route."""
        route, chances, grid = self.model.routes[index], self.chances, self.grid
        arrived = chances.booked(route, people)
        if route.delay:
            queue, arrived = state.arrivals[index].joined(
                arrived, route.days, leap.number, grid, leap.sampler
            )
            state = state._replace(arrivals=state.arrivals | {index: queue})
        if route.wait is not None:
            queue = state.results[index]
            queue = queue._replace(late=_MEAN.moved(queue.late, chances.at_large))
            queue, without_wait = queue.joined(people, route.wait.days, leap.number, grid, _MEAN)
            awaiting = jnp.maximum(state.awaiting[index] + people - without_wait, 0)
            state = state._replace(
                results=state.results | {index: queue}, awaiting=state.awaiting | {index: awaiting}
            )
        if route.isolates:
            state = state._replace(
                in_isolation=state.in_isolation
                | {index: state.in_isolation[index] + people - arrived}
            )
        return state._replace(free=state.free + arrived)

    def _share_gone_in_leap(self, index: int) -> Any:
        """Of those who set out on a route, the share who are no longer at large a leap later."""
        wait = self.model.routes[index].wait
        return 1.0 if wait is None else jnp.maximum(1 - wait.days * self.grid.leaps_per_day, 0)

    def _by_flows(
        self, before: _State, state: _State, leap: Leap
    ) -> tuple[_State, dict[int, Counts]]:
        """Without those whom the flows move, apart from infection and a rota; and they by route.

        `before` is the state before the leap's arrivals.
        """
        # A round sees everyone who is due. A continuous flow sees the middle of its leap, which
        # has half of the arrivals and, going by the last leap, half of the departures.
        seen = jnp.repeat(jnp.where(leap.round_days >= 0, 1.0, 0.5), self.model.strata.parts, 0)
        exposed, waiting = jax.tree.map(
            lambda old, new: old + seen * (new - old),
            (before.free, before.waiting_at_large),
            (state.free, state.waiting_at_large),
        )
        midway = exposed * (1 - (1 - seen) * before.last_departures)
        screenings, daily, in_round = self.hazards.of_removal(leap, midway, sum(waiting, midway))

        daily_chance = 1 - jnp.exp(-sum(daily.values()) * leap.length)
        chance = daily_chance + (1 - daily_chance) * sum(in_round.values())
        moved = leap.sampler.share(state.free, chance * exposed / jnp.maximum(state.free, 1e-30))
        weights = {i: daily.get(i, 0) * leap.length + in_round.get(i, 0) for i in self.sources}
        by_route = self._split(moved, weights, leap.sampler)

        departures, tally = 0 * moved, state.tally
        for index, route_chance in self._split(daily_chance, daily, _MEAN).items():
            departures += route_chance * self._share_gone_in_leap(index)
        if screenings:
            size, (a_day, a_round) = self.model.outbreak.size, screenings
            tally = tally.with_work(
                size * sum_rows(a_day.tests * leap.length + a_round.tests),
                size * sum_rows(a_day.people * leap.length + a_round.people),
                size * sum_rows(a_day.tests + a_round.tests / self.cycle_days),
                sum_rows(a_day.misused + a_round.misused),
            )
        state = state._replace(free=state.free - moved, last_departures=departures, tally=tally)
        return state, by_route

    def _by_lab(self, state: _State, leap: Leap) -> tuple[_State, Counts]:
        """With the lab's work in this leap done; and those who now isolate for it."""
        assert self.lab is not None and state.lab is not None
        at_large = sum(state.waiting_at_large, state.free)
        lab, found, isolating, work, misused = self.lab.step(state.lab, leap, state.free, at_large)
        tests, swabs, late, tests_today = map(sum_rows, (*work, lab.today.tests))
        tally = state.tally.with_work(tests, swabs, tests_today, misused)
        tally = tally._replace(late_retests=tally.late_retests + late)
        return state._replace(free=state.free - found, lab=lab, tally=tally), isolating

    def _remove(self, before: _State, leap: Leap) -> _State:
        """The middle of a leap: the arrivals, and then the flows other than infection."""
        state, by_route = self._arrive(before, leap), dict[int, Any]()
        if self.sources:
            state, by_route = self._by_flows(before, state, leap)
        if self.lab is not None:
            state, isolating = self._by_lab(state, leap)
            by_route[self.route_from_lab] = by_route.get(self.route_from_lab, 0) + isolating
        for index, people in by_route.items():
            state = self._depart(state, leap, index, people)
        # Under daily screening, Q is known only as its mean over the leap.
        weight = jnp.where(self.is_daily.all(axis=0), 0.5, 1.0)
        isolated = weight * self._isolated(state) + (1 - weight) * self._isolated(before)
        peak = jnp.maximum(state.tally.peak_isolated, isolated)
        return state._replace(tally=state.tally._replace(peak_isolated=peak))

    def _progress(self, state: _State, leap: Leap, ill_at_once: Counts) -> _State:
        """The course up to the next leap, with isolation on symptoms and its end."""
        model, chances, sampler = self.model, self.chances, leap.sampler
        route, size = model.routes[ISOLATED_AT_ONCE], len(state.free)
        moved = sampler.moved(state.free, chances.at_large_or_isolating)
        free, ill = moved[:size], moved[size:]
        awaiting = {i: _MEAN.moved(mean, chances.at_large) for i, mean in state.awaiting.items()}
        in_isolation, initially_isolated = dict(state.in_isolation), state.initially_isolated
        for index in in_isolation:
            if model.routes[index].target is None and model.layout.absent:
                in_isolation[index] = _MEAN.moved(in_isolation[index], chances.anywhere)
        if route.target is None and self.grid.starts_with_isolated:
            initially_isolated = sampler.moved(initially_isolated, chances.anywhere)

        # New cases fall ill half a leap later, on average, than those who move on.
        shorter = jnp.maximum(route.days - self.grid.leap_days / 2, 0)
        isolating, onsets = {"course": (ill, route.days), "infection": (ill_at_once, shorter)}, {}
        for cause, queue in state.onsets.items():
            released = chances.on_arrival(ISOLATED_AT_ONCE, queue.due, sampler)
            people, days = isolating[cause]
            onsets[cause], at_once = queue.joined(
                chances.booked(route, people), days, leap.number, self.grid, sampler
            )
            free += released + at_once
            in_isolation[ISOLATED_AT_ONCE] -= released + at_once
        if onsets:
            in_isolation[ISOLATED_AT_ONCE] += ill
        return state._replace(
            free=free,
            in_isolation=in_isolation,
            awaiting=awaiting,
            onsets=onsets,
            initially_isolated=initially_isolated,
            lab=self.lab.after_course(state.lab) if self.lab and state.lab else None,
        )

    def advance(self, state: _State, index: Array, round_days: Array, sampler: MeanField) -> _State:
        """One leap, which is centred on its day."""
        day, half = index * self.grid.leap_days, self.grid.leap_days / 2
        before, after = half * (index > 0), half * (index < self.grid.last_leap)
        leap = Leap(index, day, day - before, before + after, round_days, sampler)
        state, ill_before = self._infect(state, day - half / 2, before, sampler)
        state = self._remove(state, leap)
        state, ill_after = self._infect(state, day + half / 2, after, sampler)
        return self._progress(state, leap, ill_before + ill_after)


def tau_leap(model: Model, grid: LeapGrid, batch: Batch, sampler: MeanField) -> tuple[Tally, Array]:
    """The totals at the horizon, and the infections so far, of shape (days + 1, run)."""
    engine = _TauLeaping(model, grid, batch)

    def advance(state: _State, step: tuple[Array, Array]) -> tuple[_State, Array]:
        index, round_days = step
        later = engine.advance(state, index, round_days, sampler.for_leap(index))
        return later, (state.tally.infections + later.tally.infections) / 2

    steps = jnp.arange(grid.last_leap + 1), batch.map(engine.round_days)
    last, infections = lax.scan(advance, engine.initial_state(sampler), steps)
    daily = infections[:: grid.leaps_per_day].at[0].set(0).at[-1].set(last.tally.infections)
    return last.tally, daily
