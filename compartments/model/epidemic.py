"""An outbreak under a programme: all the flows, and their routes, ready for an engine."""

from __future__ import annotations

import dataclasses

import equinox as eqx
from jax import Array

from compartments.delay.breaks import held
from compartments.model import equations
from compartments.model.algebra import not_negative
from compartments.model.course import Course
from compartments.model.flow import Delay, Flow, Timing
from compartments.model.layout import Layout
from compartments.model.outbreak import Outbreak
from compartments.model.routes import Route, routes_of
from compartments.programmes.one_of import OneOf
from compartments.programmes.programme import Programme
from testing_terms.ranges import Real

ISOLATED_AT_ONCE = 0
"""The index of the route that isolates without a wait, which every model has."""


class Model(eqx.Module):
    outbreak: Outbreak
    programme: Programme | OneOf
    programme_flows: tuple[Flow, ...]
    isolation_days: Array
    wait_days: Array | None
    routes: tuple[Route, ...]

    @staticmethod
    def of(outbreak: Outbreak, programme: Programme | OneOf) -> Model:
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
    def flows(self) -> tuple[Flow, ...]:
        """All but those of the course."""
        return self.outbreak.flows + self.programme_flows

    def removals(self, timing: Timing) -> list[Flow]:
        """The flows with this timing, other than infection."""
        return [flow for flow in self.flows if flow.timing == timing and not flow.infects]

    def route_index(self, flow: Flow) -> int:
        """Which of `routes` a flow's people take."""
        return [(route.delay, route.target) for route in self.routes].index(self._way_of(flow))
