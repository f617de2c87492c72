"""The times at which steps must end, and which side of them a step is on.

The solution of a delay equation is not smooth at its *sources*: the start, each jump of the field
and each impulse. A delay τ carries a source at s on to an *echo* at s + τ, and so on. Together they
are the breaks (in the literature, breaking points or propagated discontinuities).

Where two breaks coincide, comparing times cannot tell which side of each a step is on, and the
derivative by either's time depends on it. So every break gets a step, if need be of no length, and
the side follows from how many breaks have been passed. Ties are put in the order that they would
have if each had been moved a little the way that it is allowed to: the start comes first, then
jumps, then impulses, and an echo after the source that it ties with.
"""

import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.problem import Problem
from testing_terms.ranges import Real

_MOST_SELECTIONS = 6
"""A table up to this long is searched by selections."""

_MOST_ECHOES = 4000
"""Past this many, the faintest are left to the step size."""

_SMOOTH, _SOURCE, _FIRST_ECHO = -1, 0, 1
"""Kinds of break. A corner counts as a source. An echo by delay i is `_FIRST_ECHO` + i."""


def held(time: Real, near: Real) -> Array:
    """The value of `near` with the derivative of `time`."""
    return lax.stop_gradient(jnp.asarray(near)) + (time - lax.stop_gradient(time))


def rounding_margin(t0: Real, t1: Real, dtype: Any) -> Array:
    """More than rounding can move a time between `t0` and `t1`."""
    return lax.stop_gradient(16 * jnp.finfo(dtype).eps * jnp.maximum(jnp.abs(t0), jnp.abs(t1)))


def entry(table: Array, index: Array) -> Array:
    """`table[index]`. Over a batch, a few selections run on the vector units, and a lookup not."""
    if len(table) > _MOST_SELECTIONS:
        return table[index]
    chosen = table[0]
    for place in range(1, len(table)):
        chosen = jnp.where(index >= place, table[place], chosen)
    return chosen


class TiedReads(NamedTuple):
    """Where a delay reads the instant between two sources that coincide, which no time picks out.

    Both arrays have the shape (breaks + 1, delays), and go by the number of breaks passed.
    """

    is_tied: Array
    after: Array
    """The state to read is the one just after this many breaks: at the start, or an impulse."""


class Breaks(NamedTuple):
    """Each array goes by the number of breaks passed, and so has breaks + 1 rows."""

    times: Array
    """Of the next break; after the last, the end."""
    impulses: Array
    """The index of the impulse at the next break, or -1."""
    jumps_passed: Array
    low: Array
    high: Array
    """(breaks + 1, 1 + delays): bounds on the time itself, and then on the time that each delay
    reads, which keep it on the right side of every source."""
    margin: Array
    tied_reads: TiedReads | None

    def near(self, passed: Array, times: Real, column: int | slice) -> Array:
        """The nearest times within the bounds of that column, after `passed` breaks."""
        low, high = (entry(bounds[:, column], passed) for bounds in (self.low, self.high))
        return lax.stop_gradient(jnp.clip(times, low, high))

    def passed_by(self, times: Array) -> Array:
        """How many breaks lie before each of the times."""
        if len(self.times) > _MOST_SELECTIONS:
            return jnp.searchsorted(self.times[:-1], times, method="scan_unrolled")
        return sum(((time < times).astype(jnp.int32) for time in self.times[:-1]), jnp.int32(0))


class _Family(NamedTuple):
    """Breaks of one kind."""

    times: Any
    causes: Any
    """The source of each."""
    kind: int
    changes_state: Any = False
    """Whether that source is the start or an impulse."""


def _families(problem: Problem) -> list[_Family]:
    """Jumps and impulses first, in that order."""
    delays = problem.delays
    events = jnp.concatenate([problem.jumps, problem.impulse_times]).astype(delays.dtype)
    sources = jnp.append(problem.t0, events)
    changes_state = np.repeat(
        [True, False, True], [1, len(problem.jumps), len(problem.impulse_times)]
    )
    families = [
        _Family(events, events, _SOURCE),
        # The field's slope in time differs on the two sides of a corner, and derivatives use it.
        _Family(problem.corners, problem.corners, _SOURCE),
    ]
    if problem.lattice:
        count = float(problem.t1 - problem.t0) * problem.lattice
        points = problem.t0 + np.arange(1.0, count) / problem.lattice
        points = jnp.where(jnp.isin(points, problem.impulse_times), problem.t1, points)
        families.append(_Family(points, points, _SMOOTH))
    if not len(delays) or not problem.echoes:
        return families
    for index, delay in enumerate(delays):
        families.append(_Family(sources + delay, sources, _FIRST_ECHO + index, changes_state))
    for depth in range(2, problem.echoes + 1):
        if math.comb(len(delays) + depth, depth) * len(sources) <= _MOST_ECHOES:
            chosen = list(itertools.combinations_with_replacement(range(len(delays)), depth))
            echoes = (sources[:, None] + delays[np.array(chosen)].sum(axis=1)).ravel()
            families.append(_Family(echoes, echoes, _SMOOTH))
    return families


def _latest(values: Array, applies: Array, otherwise: Any) -> Array:
    """By the number of breaks passed, the largest value among those of them to which it applies."""
    values = jnp.where(applies, values, otherwise)
    return lax.cummax(jnp.pad(values, ((1, 0), (0, 0)), constant_values=otherwise))


def _tied_reads(
    problem: Problem, order: Array, causes: Array, counted: Array, high: Array, margin: Array
) -> TiedReads:
    """`counted` marks, for each delay, the first echoes of the start and of impulses that act."""
    events = len(problem.jumps) + len(problem.impulse_times)
    # Each family of first echoes lists the start and then the events, after events and corners.
    source = (order - events - len(problem.corners)) % (1 + events)
    passed_after = jnp.append(0, jnp.argsort(order)[:events] + 1)[source, None]
    is_tied = _latest(causes, counted, -jnp.inf) + margin > high
    return TiedReads(is_tied, _latest(passed_after, counted, 0))


def breaks_of(problem: Problem) -> Breaks:
    """The problem's sources, corners and echoes, in order."""
    t0, t1, families = problem.t0, problem.t1, _families(problem)
    jumps, impulses = len(problem.jumps), len(problem.impulse_times)
    times = jnp.concatenate([family.times for family in families])
    causes = jnp.concatenate([family.causes for family in families])
    kinds = np.concatenate([np.full(len(family.times), family.kind) for family in families])
    order = jnp.argsort(lax.stop_gradient(times), stable=True)
    times, causes = times[order], lax.stop_gradient(causes)[order, None]
    # (breaks, 1 + delays): whether the break bounds the time itself, or what a delay reads.
    bounds = jnp.asarray(kinds)[order, None] == np.arange(1 + len(problem.delays))
    begun, unfinished = times >= t0, times < t1
    is_jump = unfinished & (order < jumps)
    is_impulse = begun & unfinished & (order >= jumps) & (order < jumps + impulses)
    margin = rounding_margin(t0, t1, problem.delays.dtype)
    low = _latest(causes, bounds & unfinished[:, None], -jnp.inf) + margin
    high = jnp.where(bounds & begun[:, None], causes, jnp.inf)
    high = lax.cummin(jnp.pad(high, ((0, 1), (0, 0)), constant_values=jnp.inf), reverse=True)
    high, tied_reads = high - margin, None
    if problem.sources_can_tie:
        # Between a jump and an impulse at the same time, the field has already jumped.
        after_jumps = _latest(causes, is_jump[:, None], -jnp.inf)[:, 0] + margin
        high = high.at[:, 0].max(after_jumps)
        changes_state = np.concatenate(
            [np.broadcast_to(family.changes_state, len(family.times)) for family in families]
        )
        acts = (jnp.asarray(changes_state)[order] & unfinished)[:, None] & (causes >= t0)
        tied_reads = _tied_reads(problem, order, causes, bounds[:, 1:] & acts, high[:, 1:], margin)
    return Breaks(
        times=jnp.append(jnp.where(unfinished, jnp.where(begun, times, t0), t1), t1),
        impulses=jnp.append(jnp.where(is_impulse, order - jumps, -1), -1),
        jumps_passed=jnp.append(0, jnp.cumsum(is_jump)).astype(jnp.int32),
        low=low,
        high=high,
        margin=margin,
        tied_reads=tied_reads,
    )
