"""Delays that vary with the time or the state, whose breaks can only be found while stepping.

A delay τ(t, y) reads the time α = t − τ. When α crosses a *corner*, a time at which the solution is
not smooth, a new corner arises that is one degree smoother. Within a step each delay is kept on its
side of every corner, so that the field is smooth. The crossing is then located on the step's dense
output, and the step ends there (Guglielmi and Hairer 2008, Adv Comput Math 29:229).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.breaks import held
from compartments.delay.derivatives import any_in_batch
from compartments.delay.problem import Problem, Step
from testing_terms.ranges import Real

_SAMPLES = np.linspace(0, 1, 9)
"""The shares of a step at which the delays are looked at."""

_ROOM = 256
"""For corners that are found. Any more are left to the step size."""

_SMOOTH_ENOUGH = 5
"""A jump in this derivative, or a higher one, does not disturb a step."""

_CLEARLY = 1000
"""In units of the rounding margin."""


class Crossing(NamedTuple):
    """The first in a step."""

    happens: Array
    share: Array
    """Of the step, with its derivative; 1 if none happens."""
    delay: Array
    corner: Array
    """Indices."""


class Corners(NamedTuple):
    times: Array
    """(corners,), in no order; infinite in the unused places."""
    orders: Array
    """(corners,): the lowest derivative of y that may jump at each."""
    behind: Array
    """(delays, corners): whether the delay reads from after the corner."""
    used: Array
    """How many places."""
    read_ahead: Array
    """Whether a delay has been negative."""
    earliest_read: Array
    """In the last try, if it was kept."""

    @staticmethod
    def first(problem: Problem) -> Corners:
        """The start, the jumps and the impulses."""
        sources = jnp.hstack([problem.t0, problem.jumps, problem.impulse_times])
        times = jnp.full(len(sources) + _ROOM, jnp.inf, problem.delays.dtype)
        times = times.at[: len(sources)].set(sources)
        orders = jnp.zeros(len(times), int).at[0].set(int(not problem.state_jumps))
        behind = times < (problem.t0 - problem.delays)[:, None]
        return Corners(
            times, orders, behind, jnp.asarray(len(sources)), jnp.array(False), times[-1]
        )

    def seen_from(self, read: Array, margin: Array) -> Corners:
        """After an impulse or a jump, a delay may have leapt over corners without crossing them."""
        gaps = read[:, None] - self.times
        return self._replace(behind=jnp.where(abs(gaps) > _CLEARLY * margin, gaps > 0, self.behind))

    def bounds(self) -> tuple[Array, Array]:
        """For each delay, the corners between which it reads."""
        times = lax.stop_gradient(self.times)
        return (
            jnp.where(self.behind, times, -jnp.inf).max(axis=1),
            jnp.where(self.behind, jnp.inf, times).min(axis=1),
        )

    def crossing(self, read_at: Callable[[Real], Array], margin: Array) -> Crossing:
        """`read_at` gives α for each delay, at a share of the step."""
        low, high = self.bounds()

        def overshoot(share: Real) -> Array:
            """Shape (2, delays): above 0 past the next corner, or back before the last."""
            read = lax.stop_gradient(read_at(share))
            return jnp.stack([read - high, low - read]) - 2 * margin

        shares = _SAMPLES.astype(self.times.dtype)
        is_over = jax.vmap(overshoot)(shares).max(axis=(1, 2)) > 0
        happens, first = is_over.any(), jnp.argmax(is_over)

        def is_wide(ends: Array) -> Array:
            return any_in_batch(ends[1] - ends[0] > 4 * jnp.finfo(ends.dtype).eps)

        def halved(ends: Array) -> Array:
            middle = ends.mean()
            return ends.at[(overshoot(middle).max() > 0).astype(int)].set(middle)

        bracket = jnp.asarray(shares)[jnp.stack([jnp.maximum(first - 1, 0), first])]
        share = lax.while_loop(is_wide, halved, bracket)[1]
        backwards, delay = jnp.divmod(jnp.argmax(overshoot(share)), len(low))
        corner = jnp.argmax(
            (self.times == jnp.where(backwards, low[delay], high[delay]))
            & (self.behind[delay] == (backwards > 0))
        )

        # Newton's steps on α = corner give the root its first and second derivatives.
        root = share
        for _ in range(2):
            read, slope = jax.jvp(lambda at: read_at(at)[delay], (root,), (jnp.ones_like(root),))
            is_simple = happens & (abs(slope) > _CLEARLY * margin)  # else it only grazes
            gap = jnp.where(is_simple, read - self.times[corner], 0)
            root = root - held(gap, 0.0) / jnp.where(is_simple, slope, 1)
        return Crossing(happens, jnp.where(happens, root, 1), delay, corner)

    def after(self, reads: Reads, keep: Array, time: Array, margin: Array) -> Corners:
        """After a step that ends at `time`, if it is kept. A crossing makes a new corner there."""
        crossing = reads.crossing._replace(happens=reads.crossing.happens & keep)
        place, order = (crossing.delay, crossing.corner), self.orders[crossing.corner] + 1
        is_known = ((abs(self.times - time) < 8 * margin) & (self.orders <= order)).any()
        is_new = crossing.happens & (order < _SMOOTH_ENOUGH) & ~is_known
        slot = jnp.where(is_new, self.used, len(self.times))
        return Corners(
            self.times.at[slot].set(time, mode="drop"),
            self.orders.at[slot].set(order, mode="drop"),
            self.behind.at[place].set(self.behind[place] ^ crossing.happens),
            self.used + is_new,
            self.read_ahead | (keep & reads.reads_ahead),
            jnp.where(keep, reads.earliest_read, jnp.inf),
        )


class Reads(NamedTuple):
    """What the delays read in the course of one step."""

    crossing: Crossing
    reads_itself: Array
    reads_ahead: Array
    """Whether a delay is negative, by more than the solver's own error explains."""
    earliest_read: Array
    """After the start."""

    @staticmethod
    def of(
        problem: Problem,
        corners: Corners,
        step: Step,
        delays_at: Callable[[Real], Array],
        margin: Array,
        rtol: Real,
    ) -> Reads:
        """`delays_at` goes by the share of the step."""
        span = jnp.stack(step[:2])
        shares = _SAMPLES.astype(span.dtype)
        delays = lax.stop_gradient(jax.vmap(delays_at)(shares))
        read = lax.stop_gradient(span[0] + shares[:, None] * span[1]) - delays
        return Reads(
            corners.crossing(lambda share: span[0] + share * span[1] - delays_at(share), margin),
            (read > span[0] + 2 * margin).any(),
            delays.min() < -margin - rtol * (problem.t1 - problem.t0),
            jnp.where(read > problem.t0, read, jnp.inf).min(),
        )
