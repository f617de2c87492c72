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

from compartments.model.blocks import People
from compartments.model.epidemic import ISOLATED_AT_ONCE, Model
from compartments.model.flow import Conditions, Flow, Timing
from compartments.model.layout import S
from compartments.model.routes import Route, delays_of
from compartments.model.shapes import ByStratum
from compartments.programmes.programme import Screening, Setting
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

    detection: ByStratum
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
        self.course, self.layout = model.course, model.layout
        self._delayed_routes = {i: route for i, route in enumerate(model.routes) if route.delay}

    def delays(self) -> list[Array]:
        return delays_of(self.model.isolation_days, self.model.wait_days)

    def initial_state(self) -> State:
        outbreak, programme = self.outbreak, self.programme
        nobody, zero = outbreak.nobody(), jnp.zeros(jnp.shape(outbreak.shares))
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
        return Census(
            free,
            at_large,
            isolated,
            arrived_at_targets=_sum([where.arrived for where in with_target]),
            on_route_in_course=_sum(
                [where.isolated + where.awaiting_result for where in in_course]
            ),
            awaiting_in_course=_sum([where.followed for where in with_target]),
            infected=at_large.only(layout.infected).without(layout.absent).total(),
            total_isolated=isolated.without(layout.absent).total(),
            healthy_isolated=everyone.healthy_isolated.without(layout.absent).total(),
            active=jnp.maximum(active, shares * jnp.finfo(active.dtype).eps),
        )

    def detectable(self, census: Census) -> ByStratum:
        """Those at large whose sample would hold virus."""
        return (census.at_large * self.course.detectable_shares).total()

    def screening(self, day: Real, census: Census, setting: Setting) -> Screening:
        prevalence = self.detectable(census) / census.active
        return self.programme.screening(day, setting, prevalence, census.active)

    def conditions(self, day: Real, census: Census, screening: Screening | None) -> Conditions:
        infectious = (census.at_large * self.course.infectious_weights).total()
        rate = self.outbreak.transmission_rate(day)
        return Conditions(self.layout, day, rate, census.free, census.active, infectious, screening)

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
                entries += route.booked(self.layout.select(people, elsewhere))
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
        return computed_once(values, state.totals.infections)

    def derivative(
        self, day: Real, state: State, past: Delayed, setting: Setting
    ) -> tuple[State, Hazards]:
        """The right-hand side of the equation."""
        model, course = self.model, self.course
        census = self._computed_once(self.census(day, state, past), state)
        totals = Totals(
            isolation_days=census.total_isolated, healthy_isolation_days=census.healthy_isolated
        )
        screening, detection = None, jnp.zeros(())
        if self.programme.has_daily:
            screening = self.programme.daily(self.screening(day, census, setting))
            detection, false_detection = computed_once(screening[:2], census.infected)
            screening = screening._replace(infected_rate=detection, healthy_rate=false_detection)
            totals = _with_work(totals, screening)._replace(capped_days=screening.capped)

        now = self.conditions(day, census, screening)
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
            totals._replace(infections=incidence),
        )

        removals = _sum([h for flow, h in zip(flows, hazards, strict=True) if not flow.infects])
        highest = functools.reduce(jnp.maximum, map(jnp.max, removals.values()), jnp.zeros(()))
        fastest = self.outbreak.fastest_rate(now.transmission_rate) + highest
        return slope.shaped_like(state), Hazards(detection, highest, fastest)

    def after_round(self, day: Real, state: State, past: Delayed) -> State:
        """The state just after the jump that a round makes."""
        census = self.census(day, state, past)
        screening = self.screening(day, census, self.programme.setting_at(day))
        now = self.conditions(day, census, screening)
        entering = self._by_route(
            [
                (flow, census.free * self.course.hazards(flow, now))
                for flow in self.model.removals(Timing.ROUND)
            ]
        )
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
