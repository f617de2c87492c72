"""The model's flows as a delay differential equation, written once for both solvers.

Each continuous flow moves hazard × free people a day, and each flow of a round that share of them
at its instant. `running_totals.py` explains how the delays are held.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from compartments.model.algebra import not_negative
from compartments.model.epidemic import ISOLATED_AT_ONCE, Model
from compartments.model.flow import Conditions, Flow, Timing
from compartments.model.routes import Route, delays_of
from compartments.model.timetable import InForce
from compartments.people.blocks import People
from compartments.people.layout import S
from compartments.people.shapes import ByGroup, ByStratum
from compartments.programmes.screening import Screening
from compartments.solving.running_totals import CumulativeIsolated, Whereabouts
from compartments.solving.state import ByRoute, Census, Delayed, State, Totals
from testing_terms.fusion import computed_once
from testing_terms.ranges import Real

_ISOLATION_AGO, _WAIT_AGO, _BOTH_AGO = range(3)
"""The places of the delays in `delays_of`."""

Moves = Sequence[tuple[Flow, People]]
"""Flows, each with the people whom it moves."""


class Hazards(NamedTuple):
    """Per person and day. A fixed step judges its own error by them."""

    detection: ByGroup
    """Of an infected person."""
    removal: Array
    """The highest at which anyone is moved, other than by infection or the course."""
    fastest: Array
    """Of all; it bounds a usable step."""


def _sum(parts: Sequence[People]) -> People:
    return sum(parts, People())


def _with_work(totals: Totals, screening: Screening) -> Totals:
    return totals._replace(
        tests=screening.tests, screened=screening.people, misused_days=screening.misused
    )


class DelayEquation:
    def __init__(self, model: Model) -> None:
        self.model, self.outbreak, self.programme = model, model.outbreak, model.programme
        self.course, self.layout, self.strata = model.course, model.layout, model.strata
        self._delayed_routes = {i: route for i, route in enumerate(model.routes) if route.delay}

    def delays(self) -> list[Array]:
        return delays_of(self.model.isolation_days, self.model.wait_days)

    def initial_state(self) -> State:
        outbreak, programme = self.outbreak, self.programme
        nobody, zero = outbreak.nobody(), jnp.zeros(self.strata.group_shape)
        sources = self._by_route(
            [(flow, self.layout.select(nobody, flow.sources)) for flow in self.model.flows]
        )
        isolated = outbreak.initially_isolated
        they_move = outbreak.release_target is None and bool(self.course.progress(isolated))
        return State(
            free_less_arrived=outbreak.initially_at_large.shaped_like(nobody),
            routes={
                index: CumulativeIsolated.empty(route, sources[index], nobody)
                for index, route in self._delayed_routes.items()
            },
            initially_isolated=isolated.shaped_like(nobody) if they_move else People(),
            entries=nobody.without([S]),
            totals=Totals(*[zero] * 6)._replace(
                round_positives=zero if programme.has_rounds else None,
                misused_days=zero if programme.has_policy else None,
            ),
        )

    def remembered(self, state: State) -> tuple[ByRoute, ByRoute]:
        """All that is stored of a state: Z of the routes without a wait, and of those with one."""
        isolated_at_once, awaiting_result = {}, {}
        for index, total in state.routes.items():
            if total.batches is None:
                isolated_at_once[index] = total
            else:
                batches = total.batches._replace(previous=People())
                awaiting_result[index] = total._replace(batches=batches)
        return isolated_at_once, awaiting_result

    def read_at(self, delay: int, remembered: tuple[ByRoute, ByRoute]) -> ByRoute:
        """The part of what is remembered that is read at one of the delays."""
        if delay != _BOTH_AGO:
            return remembered[delay]
        return {
            index: total._replace(batches=None)
            for index, total in remembered[_WAIT_AGO].items()
            if self.model.routes[index].isolates
        }

    def _whereabouts(self, index: int, route: Route, state: State, past: Delayed) -> Whereabouts:
        if route.wait is None:
            return Whereabouts.of(route, state.routes[index], None, past[_ISOLATION_AGO][index])
        set_out = past[_BOTH_AGO if route.isolates else _WAIT_AGO][index]
        return Whereabouts.of(route, state.routes[index], past[_WAIT_AGO][index], set_out)

    def _initial_whereabouts(self, day: Real, state: State) -> Whereabouts:
        """Those isolated on day 0 are released at an even pace over one isolation."""
        route, at_first = self.model.routes[ISOLATED_AT_ONCE], self.outbreak.initially_isolated
        people, days = state.initially_isolated or route.booked(at_first), route.days
        remaining = jnp.where(day < days, 1 - day * (1 / jnp.where(days > 0, days, 1)), 0)
        healthy = at_first.only([S]) * remaining
        return Whereabouts(
            people * (1 - remaining), people * remaining, People(), People(), healthy
        )

    def census(self, day: Real, state: State, past: Delayed) -> Census:
        layout, shares = self.layout, self.outbreak.shares
        by_route = [
            (route, self._whereabouts(index, route, state, past))
            for index, route in self._delayed_routes.items()
        ]
        by_route.append(
            (self.model.routes[ISOLATED_AT_ONCE], self._initial_whereabouts(day, state))
        )
        with_target = [where for route, where in by_route if route.target is not None]
        in_course = [where for route, where in by_route if route.target is None]
        everyone = Whereabouts(*map(_sum, zip(*with_target, *in_course, strict=True)))

        free = state.free_less_arrived + everyone.arrived
        at_large, isolated = free + everyone.awaiting_result, everyone.isolated
        active = shares - isolated.total() - at_large.only(layout.absent).total()
        # An empty stratum keeps its derivative, as by a participation of 1.
        fewest = self.strata.spread(self.outbreak.group_shares) * jnp.finfo(active.dtype).eps
        in_groups = self.strata.summed
        return Census(
            free,
            at_large,
            isolated,
            arrived_at_targets=_sum([where.arrived for where in with_target]),
            on_route_in_course=_sum(
                [where.isolated + where.awaiting_result for where in in_course]
            ),
            awaiting_in_course=_sum([where.followed for where in with_target]),
            infected=in_groups(at_large.only(layout.infected).without(layout.absent).total()),
            total_isolated=in_groups(isolated.without(layout.absent).total()),
            healthy_isolated=in_groups(everyone.healthy_isolated.without(layout.absent).total()),
            active=jnp.maximum(active, fewest)
            if self.strata.parts == 1
            else not_negative(active) + fewest,
        )

    def detectable(self, census: Census) -> People:
        """Those at large whose sample would hold virus."""
        return census.at_large * self.course.detectable_shares

    def screening(self, day: Real, census: Census, settings: Any, weights: Any) -> Screening:
        """Of the strata that have these weights, by group."""
        detectable, by_compartment = self.detectable(census), None
        if self.outbreak.has_viral_loads:
            by_compartment = detectable.filled(len(self.layout.stages), census.active)
        eligible = self.model.eligible(detectable.total(), census.active, weights, by_compartment)
        return self.programme.screening(day, settings, eligible)

    def conditions(
        self, day: Real, census: Census, screening: Screening | None, in_force: InForce
    ) -> Conditions:
        infectious = (census.at_large * self.course.infectious_weights).total()
        dated, people = self.outbreak.dated(day, in_force), (census.free, census.active)
        return Conditions(self.layout, self.strata, *dated, *people, infectious, screening)

    def onsets(self, people: People, incidence: ByStratum) -> People:
        """Those a day whose symptoms begin, among these people and the newly infected."""
        onsets = self.course.onsets(people)
        if self.course.starts_with_symptoms:
            onsets += self.layout.entering(self.layout.graph.names[0], incidence)
        return onsets

    def undetected(self, state: State) -> ByStratum:
        """About how many are infected and free, from the state alone."""
        return jax.tree.map(jnp.abs, state.free_less_arrived.only(self.layout.infected)).total()

    def _by_route(self, moves: Moves) -> list[People]:
        entering = [People() for _ in self.model.routes]
        for flow, people in moves:
            entering[self.model.route_index(flow)] += people
        return entering

    def _departures(self, entering: Sequence[People]) -> tuple[People, People]:
        """The change among the free when people take these routes, and the entries to stages."""
        change, entries = People(), People()
        for route, people in zip(self.model.routes, entering, strict=True):
            change -= people
            if not route.delay:
                change += route.booked(people)
            if route.target is not None:
                elsewhere = set(self.layout.stages) - {route.target}
                entries += route.booked(
                    self.layout.select(people.without(route.unchanged), elsewhere)
                )
        return change, entries

    def _entries_by_course(self, census: Census) -> People:
        entries = self.course.entries(census.free + census.on_route_in_course)
        # Those who wait were counted into their target as they set out.
        waiting = census.awaiting_in_course
        return entries + self.course.entries(waiting).only(waiting)

    def _computed_once(self, values: Any, state: State) -> Any:
        """In all but a small model, repeated work costs more than the divisions that stop it."""
        cures = self.outbreak.release_target is not None
        if cures and not self.outbreak.groups and len(self.layout.stages) <= 5:
            return values
        like = state.totals.infections
        # Some values are by group and some by stratum, and only a number broadcasts to both.
        is_mixed = self.outbreak.groups and self.strata.parts > 1
        return computed_once(values, like[0] if is_mixed else like)

    def derivative(
        self, day: Real, state: State, past: Delayed, settings: Any, in_force: InForce, inside: Real
    ) -> tuple[State, Hazards]:
        """The right-hand side of the equation, in a step that has the time `inside` in it."""
        model, course, strata = self.model, self.course, self.strata
        census = self._computed_once(self.census(day, state, past), state)
        totals = Totals(
            isolation_days=census.total_isolated, healthy_isolation_days=census.healthy_isolated
        )
        screening, detection = None, jnp.zeros(())
        if self.programme.has_daily:
            screening = self.screening(day, census, settings, strata.takes_part)
            screening = self.programme.daily(screening, inside)
            detection, false_detection = computed_once(screening[:2], census.infected)
            screening = screening._replace(infected_rate=detection, healthy_rate=false_detection)
            totals = _with_work(totals, screening)._replace(capped_days=screening.capped)
            screening = screening.in_strata(strata, strata.takes_part)

        now = self.conditions(day, census, screening, in_force)
        flows = [flow for flow in model.flows if flow.timing == Timing.CONTINUOUS]
        hazards = [course.hazards(flow, now) for flow in flows]
        moved = self._computed_once([census.free * hazard for hazard in hazards], state)
        moves = list(zip(flows, moved, strict=True))
        incidence = _sum([people for flow, people in moves if flow.infects]).total()
        onsets = self.onsets(census.free, incidence)
        for flow in model.removals(Timing.ONSET):
            moves.append((flow, self.layout.select(onsets, flow.sources) * flow.hazard))

        entering = self._by_route(moves)
        change, entries = self._departures(entering)
        # Those who came back by a route without a target go on moving inside its Z.
        change += course.progress(state.free_less_arrived + census.arrived_at_targets)
        slope = State(
            change,
            {
                index: total.derivative(model.routes[index], course, entering[index])
                for index, total in state.routes.items()
            },
            course.progress(state.initially_isolated),
            entries + self._entries_by_course(census),
            totals._replace(infections=strata.summed(incidence)),
        )

        removals = _sum([h for flow, h in zip(flows, hazards, strict=True) if not flow.infects])
        highest = functools.reduce(jnp.maximum, map(jnp.max, removals.values()), jnp.zeros(()))
        fastest = self.outbreak.fastest_rate(now.transmission_rate, in_force) + highest
        return slope.shaped_like(state), Hazards(detection, highest, fastest)

    def after_round(self, day: Real, groups: ByGroup, state: State, past: Delayed) -> State:
        """The state just after the jump that a round makes, in the groups that are marked 1."""
        programme, strata = self.programme, self.strata
        census = computed_once(self.census(day, state, past), day)
        eligible = programme.eligible_on(day, strata)
        settings = programme.settings(lambda calendar: calendar.setting_in_round(day))
        screening = computed_once(
            self.screening(day, census, settings, eligible).times(groups), day
        )
        in_force = self.outbreak.timetable.on(day)
        now = self.conditions(day, census, screening.in_strata(strata, eligible), in_force)
        flows = self.model.removals(Timing.ROUND)
        moved = computed_once([census.free * self.course.hazards(flow, now) for flow in flows], day)
        entering = self._by_route(list(zip(flows, moved, strict=True)))
        change, entries = self._departures(entering)
        jump = State(
            change,
            {
                index: CumulativeIsolated.of(route, entering[index])
                for index, route in self._delayed_routes.items()
            },
            People(),
            entries,
            _with_work(Totals(round_positives=screening.positives), screening),
        )
        return jax.tree.map(jnp.add, state, jump.shaped_like(state))  # type: ignore[no-any-return]

    def with_new_batches(self, state: State, past: Delayed) -> State:
        """The same people, with a new batch of awaited results wherever one is due."""
        routes = dict(state.routes)
        for index, total in state.routes.items():
            if total.batches is not None:
                wait_ago: Any = past[_WAIT_AGO][index].batches
                batches = total.batches.renewed(
                    wait_ago, self.layout.infected, self.undetected(state)
                )
                routes[index] = total._replace(batches=batches)
        return state._replace(routes=routes)
