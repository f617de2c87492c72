"""What the solvers carry, and the head count that follows from it. All in shares of everyone."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp

from compartments.people.blocks import People
from compartments.people.shapes import ByGroup, ByStratum
from compartments.solving.running_totals import CumulativeIsolated

ByRoute: TypeAlias = dict[int, CumulativeIsolated]
"""By the index of each route that has a delay."""

Delayed: TypeAlias = tuple[ByRoute, ...]
"""What is read of the past, at each of `delays_of`."""


class Totals(NamedTuple):
    """Since day 0. Each has the shape (*group,), or is None where the model has no use for it."""

    infections: Any = 0.0
    tests: Any = 0.0
    screened: Any = 0.0
    isolation_days: Any = 0.0
    healthy_isolation_days: Any = 0.0
    capped_days: Any = 0.0
    round_positives: Any = None
    misused_days: Any = None
    """On which a user's policy gave something impossible."""


class State(NamedTuple):
    """The state of the delay equation, or its rate of change."""

    free_less_arrived: People
    """The free, less all who have come back from a delay. Their return is then no flow here."""
    routes: ByRoute
    initially_isolated: People
    """Those isolated on day 0, moved on as if for ever. Empty if they never move."""
    entries: People
    """All who have entered each stage, under its first compartment."""
    totals: Totals

    def shaped_like(self, template: State) -> State:
        """With zeros for all that is missing, and without what the template does not hold."""
        return _shaped_like(self, template)  # type: ignore[no-any-return]


def _shaped_like(value: Any, template: Any) -> Any:
    if template is None:
        return None
    if isinstance(template, People):
        return value.shaped_like(template)
    if isinstance(template, dict):
        return {key: _shaped_like(value[key], part) for key, part in template.items()}
    if isinstance(template, tuple):
        return type(template)(*map(_shaped_like, value, template))
    return jnp.broadcast_to(
        jnp.asarray(0 if value is None else value, template.dtype), template.shape
    )


class Census(NamedTuple):
    """Where everyone is. The vectors include absent stages, and the totals do not."""

    free: People
    """Not isolated, and not awaiting a positive result."""
    at_large: People
    """The free, and those who await a result."""
    isolated: People
    arrived_at_targets: People
    """All who have come back by a route with a target, as they were booked."""
    on_route_in_course: People
    """Those on a route without a target, whose course goes on."""
    awaiting_in_course: People
    """Those who await a result on a route with a target, whose course goes on until it comes."""
    infected: ByGroup
    """At large."""
    total_isolated: ByGroup
    """Q."""
    healthy_isolated: ByGroup
    active: ByStratum
    """N."""
