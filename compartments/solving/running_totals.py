"""Fixed delays as running totals, which is how the delay equation holds a route's people.

A flow f(t) into a delay of d days comes out as f(t − d). But f jumps, and reading it back would
lose or gain people by the solver's error. So the state holds Z, everyone who ever set out, moved on
by the course as if they never arrived:

    Z' = M·Z + f                 (M = 0 on a route with a target)

With the wait w and the whole delay d, all else follows from Z's past:

    arrived  = e^(M·d) Z(t − d)
    awaiting = Z(t) − e^(M·w) Z(t − w)
    isolated = Z(t) − arrived − awaiting

Z is continuous where f jumps, and these add up to Z whatever the error, so people are conserved.

Those who await a result still transmit. In a dying epidemic they are the small difference of two
large numbers, whose error could seed a second wave. `ResultBatches` holds them a second time, in a
form whose error shrinks with the epidemic.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from compartments.model.algebra import not_negative
from compartments.model.course import Course
from compartments.model.routes import Route, Wait
from compartments.people.blocks import Block, People
from compartments.people.shapes import ByStratum
from testing_terms.fusion import computed_once

_LARGEST_BATCH = 3
"""In units of the infected who are not yet found. Each new batch costs a fixed step a little
smoothness, so most epidemics are left to one."""


class ResultBatches(NamedTuple):
    """Z for those who await a result at large, started afresh from time to time.

    A new batch begins only when all of the previous one have their result, so that

        awaiting = current(t) + [previous(t), if it was current at t − w] − e^(M·w) current(t − w).
    """

    current: People
    previous: People
    number: ByStratum
    """How many batches came before the current one."""

    def previous_is_done(self, wait_ago: ResultBatches) -> Array:
        """Whether the current batch was already being filled one wait ago."""
        return wait_ago.number > self.number - 0.5

    def awaiting(self, wait_ago: ResultBatches, wait: Wait) -> People:
        sampled = self.current + self.previous * ~self.previous_is_done(wait_ago)
        return not_negative(sampled - wait.at_large.apply(wait_ago.current))

    def renewed(
        self, wait_ago: ResultBatches, infected: Collection[Block], undetected: ByStratum
    ) -> ResultBatches:
        """The same people, with a new batch begun if this one has outgrown the `undetected`."""
        is_large = self.current.only(infected).total() > _LARGEST_BATCH * undetected
        begun = ResultBatches(People().shaped_like(self.current), self.current, self.number + 1)
        is_due = jnp.where(self.previous_is_done(wait_ago) & is_large, 1.0, 0.0)
        is_due = computed_once(is_due, undetected) > 0
        return jax.tree.map(lambda new, old: jnp.where(is_due, new, old), begun, self)


class CumulativeIsolated(NamedTuple):
    """Z of one route, or its rate of change."""

    everyone: People
    healthy: People
    """The part that was not infected when it set out."""
    batches: ResultBatches | None
    """None on a route without a wait."""

    @staticmethod
    def of(route: Route, entering: People) -> CumulativeIsolated:
        """What these people add to Z as they set out."""
        healthy = entering.without(route.layout.infected) if route.isolates else People()
        batches = None
        if route.wait is not None:
            batches = ResultBatches(entering.only(route.wait.followed), People(), jnp.zeros(()))
        return CumulativeIsolated(route.booked(entering), route.booked(healthy), batches)

    @staticmethod
    def empty(route: Route, sources: People, nobody: People) -> CumulativeIsolated:
        """Zeros in just the blocks that people from these sources can reach."""
        first, batches = CumulativeIsolated.of(route, sources), None
        if route.wait is not None:
            followed = nobody.only(route.wait.followed)
            batches = ResultBatches(followed, followed, jnp.zeros_like(nobody.total()))
        reached = (nobody.only(booked | route.on_arrival(booked)) for booked in first[:2])
        return CumulativeIsolated(next(reached), next(reached), batches)

    def derivative(self, route: Route, course: Course, inflow: People) -> CumulativeIsolated:
        """Z' = M·Z + f."""
        everyone, healthy, batches = CumulativeIsolated.of(route, inflow)
        if route.target is None:
            everyone = course.progress(self.everyone) + everyone
            healthy = course.progress(self.healthy) + healthy
        if route.wait is not None and batches is not None and self.batches is not None:
            batches = batches._replace(
                current=batches.current + route.wait.progress(self.batches.current),
                previous=route.wait.progress(self.batches.previous),
            )
        return CumulativeIsolated(everyone, healthy, batches)


class Whereabouts(NamedTuple):
    """Where all who ever took a route are now. The first three add up to Z."""

    arrived: People
    isolated: People
    awaiting_result: People
    """At large."""
    followed: People
    """The part of them that the batches hold."""
    healthy_isolated: People
    """The part of `isolated` that was not infected when it set out."""

    @staticmethod
    def of(
        route: Route,
        now: CumulativeIsolated,
        wait_ago: CumulativeIsolated | None,
        delay_ago: CumulativeIsolated,
    ) -> Whereabouts:
        """From Z(t), Z(t − w) if the route has a wait, and Z(t − d)."""
        arrived = route.on_arrival(delay_ago.everyone)
        # Z(t) less those who await a result.
        past_result, healthy_past_result = now.everyone, now.healthy
        if wait_ago is not None:
            past_result, healthy_past_result = map(route.at_result, wait_ago[:2])
        isolated = past_result - arrived if route.isolates else People()
        healthy = healthy_past_result - route.on_arrival(delay_ago.healthy)
        if route.wait is None:
            return Whereabouts(arrived, isolated, People(), People(), healthy)

        assert now.batches is not None and wait_ago is not None and wait_ago.batches is not None
        followed = now.batches.awaiting(wait_ago.batches, route.wait)
        not_followed = now.everyone - past_result - route.booked(followed)
        if route.target is None:
            # Whoever has dropped out of a followed block has isolated on symptoms.
            isolated += not_followed.only(route.wait.followed)
            not_followed = not_followed.without(route.wait.followed)
        return Whereabouts(arrived, isolated, followed + not_followed, followed, healthy)
