"""What becomes of a flow's people on their way: the wait for a result, isolation, and release.

Both last a fixed time, so what the course does meanwhile is a matrix exponential: people x who set
out a time d ago are now e^(M·d)·x. Flows with the same delay and target share a `Route`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.model.algebra import matrix_product, transition_matrix
from compartments.model.course import Course
from compartments.model.flow import Delay
from compartments.people.blocks import Block, BlockMatrix, People
from compartments.people.layout import Layout
from compartments.people.shapes import CompartmentMatrix, Mask
from testing_terms.ranges import Real


def delays_of(isolation_days: Any, wait_days: Any) -> list[Any]:
    """How far back the model looks: one isolation; and with a wait, one wait and then both."""
    if wait_days is None:
        return [isolation_days]
    return [isolation_days, wait_days, wait_days + isolation_days]


class Passage(eqx.Module):
    """e^(M·d) for a fixed time d: as a matrix, and ready to apply to `People`."""

    matrix: CompartmentMatrix
    apply: BlockMatrix

    @staticmethod
    def of(layout: Layout, matrix: CompartmentMatrix, pattern: Mask) -> Passage:
        return Passage(matrix, layout.block_matrix(matrix, pattern))

    @staticmethod
    def over(layout: Layout, generator: CompartmentMatrix, days: Real, pattern: Mask) -> Passage:
        """Among the compartments that `pattern` joins; whoever leaves them drops out."""
        return Passage.of(layout, transition_matrix(generator * pattern, days) * pattern, pattern)


class Wait(eqx.Module):
    """The time between a positive sample and its result, which people spend at large."""

    days: Array
    followed: tuple[Block, ...] = eqx.field(static=True)
    """The blocks in which those who wait are followed by stage, as they may transmit."""
    progress: BlockMatrix
    """M within those blocks, for people who have not isolated on symptoms."""
    at_large: Passage
    """What that makes of them over the whole wait."""
    anywhere: Passage | None
    """The same for all who wait, in every block. None on a route with a target."""

    @staticmethod
    def of(course: Course, days: Array, has_target: bool) -> Wait:
        layout, graph, generator = course.layout, course.layout.graph, course.at_large_generator
        stages = set(graph.infected)
        if has_target:  # the route itself then knows only where they will end up
            stages |= set(graph.names) - {graph.recovered, *graph.absent}
        among = np.outer(layout.within(stages), layout.within(stages))
        return Wait(
            days,
            tuple(layout.blocks_of(stages)),
            layout.block_matrix(generator, layout.generator_pattern & among),
            Passage.over(layout, generator, days, layout.reachable & among),
            None if has_target else Passage.over(layout, course.generator, days, layout.reachable),
        )


class Route(eqx.Module):
    """The way from a flow's source to its target.

    With a target, people are booked under that stage as they set out. Without one, their course
    goes on all the way.
    """

    layout: Layout = eqx.field(static=True)
    delay: Delay = eqx.field(static=True)
    target: str | None = eqx.field(static=True)
    days: Array
    """From setting out to arriving."""
    wait: Wait | None
    until_release: Passage | None
    """The course over those days. None on a route with a target."""

    @property
    def isolates(self) -> bool:
        return Delay.ISOLATION in self.delay

    @property
    def unchanged(self) -> list[Block]:
        """The blocks whose people do not go to the target: isolation makes nobody immune."""
        return self.layout.blocks_of(self.layout.graph.spared) if self.isolates else []

    def booked(self, people: People) -> People:
        """The compartments under which the route holds these people."""
        unchanged = people.only(self.unchanged)
        moved = people.without(unchanged)
        if self.target is None or not moved:
            return people
        return unchanged + self.layout.entering(self.target, moved.total())

    def at_result(self, booked: People) -> People:
        """Where people are when their result comes, from how they were booked."""
        passage = None if self.wait is None else self.wait.anywhere
        return booked if passage is None else passage.apply(booked)

    def on_arrival(self, booked: People) -> People:
        """Where people are when they arrive, from how they were booked."""
        return booked if self.until_release is None else self.until_release.apply(booked)


def routes_of(
    course: Course,
    ways: Iterable[tuple[Delay, str | None]],
    isolation_days: Array,
    wait_days: Array | None,
) -> tuple[Route, ...]:
    """A route for each distinct pair of a delay and a target."""
    layout, ways, routes = course.layout, list(dict.fromkeys(ways)), []
    over_isolation = None
    if any(target is None for _, target in ways):
        over_isolation = Passage.over(layout, course.generator, isolation_days, layout.reachable)
    for delay, target in ways:
        days = isolation_days if Delay.ISOLATION in delay else jnp.zeros(())
        wait, until_release = None, over_isolation if target is None else None
        if Delay.RESULT in delay:
            assert wait_days is not None
            wait, days = Wait.of(course, wait_days, target is not None), days + wait_days
            if until_release is not None and wait.anywhere is not None:
                matrix = matrix_product(until_release.matrix, wait.anywhere.matrix)
                until_release = Passage.of(layout, matrix, layout.reachable)
        routes.append(Route(layout, delay, target, days, wait, until_release))
    return tuple(routes)
