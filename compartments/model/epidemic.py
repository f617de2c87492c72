"""An outbreak under a programme: all the flows, and their routes, ready for an engine."""

from __future__ import annotations

import dataclasses
from typing import Any

import equinox as eqx
import jax
from jax import Array

from compartments.delay.breaks import held
from compartments.model import equations
from compartments.model.algebra import not_negative
from compartments.model.course import Course
from compartments.model.flow import Delay, Flow, Timing
from compartments.model.outbreak import Outbreak
from compartments.model.routes import Route, routes_of
from compartments.people.layout import Layout
from compartments.people.shapes import ByStratum
from compartments.people.strata import Strata
from compartments.programmes.programme import Programmes
from compartments.programmes.screening import Eligible
from testing_terms.ranges import Real

ISOLATED_AT_ONCE = 0
"""The index of the route that isolates without a wait, which every model has."""


class Model(eqx.Module):
    outbreak: Outbreak
    programme: Programmes
    programme_flows: tuple[Flow, ...]
    isolation_days: Array
    wait_days: Array | None
    routes: tuple[Route, ...]

    @staticmethod
    def of(outbreak: Outbreak, programme: Programmes) -> Model:
        graph, released_to = outbreak.course.layout.graph, outbreak.release_target
        flows = [
            flow
            for kind in equations.PROGRAMME_FLOWS
            for flow in kind(graph, programme, released_to)
        ]
        delays = programme.isolation_days, programme.wait_days
        return Model(outbreak, programme, tuple(flows), *delays, ())._with_routes()

    def _way_of(self, flow: Flow) -> tuple[Delay, str | None]:
        has_wait = self.wait_days is not None
        return flow.delay if has_wait else flow.delay & ~Delay.RESULT, flow.target

    def _with_routes(self) -> Model:
        ways = [(Delay.ISOLATION, self.outbreak.release_target), *map(self._way_of, self.flows)]
        if self.programme.has_rota:  # a real lab does the waiting itself
            ways += [(delay & ~Delay.RESULT, target) for delay, target in ways]
        routes = routes_of(self.course, ways, self.isolation_days, self.wait_days)
        return dataclasses.replace(self, routes=routes)

    def model(self) -> Model:
        """Itself, so that `solve` takes a model as it takes anything that builds one."""
        return self

    def with_shorter_delays(self, days: Real) -> Model:
        """With the wait and the isolation each this much shorter."""

        def shortened(delay: Array) -> Array:
            """A delay of 0 cannot be shorter, but keeps its derivative."""
            return held(delay, not_negative(delay - days))

        isolation_days = shortened(self.isolation_days)
        wait_days = None if self.wait_days is None else shortened(self.wait_days)
        shorter = dataclasses.replace(self, isolation_days=isolation_days, wait_days=wait_days)
        return shorter._with_routes()

    @property
    def course(self) -> Course:
        return self.outbreak.course

    @property
    def layout(self) -> Layout:
        return self.course.layout

    @property
    def strata(self) -> Strata:
        return self.layout.strata

    @property
    def flows(self) -> tuple[Flow, ...]:
        """All but those of the course."""
        return self.outbreak.flows + self.programme_flows

    def removals(self, timing: Timing) -> list[Flow]:
        """The flows with this timing, other than infection."""
        return [flow for flow in self.flows if flow.timing == timing and not flow.infects]

    def route_index(self, flow: Flow) -> int:
        """Which of `routes` a flow's people take."""
        return [(route.delay, route.target) for route in self.routes].index(self._way_of(flow))

    def route_index_after_result(self, flow: Flow) -> int:
        """The same for those of them whose result a rota's lab has given."""
        way = flow.delay & ~Delay.RESULT, flow.target
        return [(route.delay, route.target) for route in self.routes].index(way)

    def eligible(
        self, detectable: ByStratum, active: ByStratum, weights: Any, by_compartment: Array | None
    ) -> Eligible:
        """What the programme sees of the strata, each of which counts by its weight.

        `by_compartment` has the `detectable` again, as (compartment, *stratum), for viral loads.
        """
        counts = detectable, active, by_compartment
        if self.strata.parts > 1:
            counts = self.strata.summed(jax.tree.map(lambda people: people * weights, counts))
        detectable, active, by_compartment = counts
        shares = None if by_compartment is None else by_compartment / active
        return Eligible(active, detectable / active, shares)
