"""The times at which steps must end, and which side of them a step is on.

Rounding cannot tell that where breaks coincide, and a derivative by a delay depends on it. So each
break gets a step, if need be of no length, and the side follows from how many have been passed.
"""

import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.problem import Problem
from testing_terms.ranges import Real

_FEW = 6
_MOST_ECHOES = 4000
"""Past this many, the faintest are left to the step size."""


def held(time: Real, near: Real) -> Array:
    """The value of `near` with the derivative of `time`."""
    return lax.stop_gradient(jnp.asarray(near)) + (time - lax.stop_gradient(time))


def rounding_margin(t0: Real, t1: Real, dtype: Any) -> Array:
    """More than rounding can move a time."""
    return lax.stop_gradient(16 * jnp.finfo(dtype).eps * jnp.maximum(jnp.abs(t0), jnp.abs(t1)))


def entry(table: Array, index: Array) -> Array:
    """`table[index]`. Over a batch, a few selections run on the vector units, and a lookup not."""
    if len(table) > _FEW:
        return table[index]
    chosen = table[0]
    for place in range(1, len(table)):
        chosen = jnp.where(index >= place, table[place], chosen)
    return chosen


class Breaks(NamedTuple):
    times: Array
    """In order, with the end after them."""
    impulses: Array
    """The impulse at each, or -1."""
    low: Array
    high: Array
    """By the breaks passed: bounds on the time itself, and then on the time read at each delay."""
    margin: Array

    def near(self, passed: Array, times: Real, group: int | slice) -> Array:
        """The nearest times on the right side."""
        low, high = (entry(bounds[:, group], passed) for bounds in (self.low, self.high))
        return lax.stop_gradient(jnp.clip(times, low, high))

    def passed_by(self, times: Array) -> Array:
        if len(self.times) > _FEW:
            return jnp.searchsorted(self.times[:-1], times, method="scan_unrolled")
        return sum(((time < times).astype(jnp.int32) for time in self.times[:-1]), jnp.int32(0))


def breaks_of(problem: Problem) -> Breaks:
    t0, t1, delays = problem.t0, problem.t1, problem.delays
    own = jnp.concatenate([problem.jumps, problem.impulse_times]).astype(delays.dtype)
    sources = jnp.append(own, t0)
    parts = [(own, own, 0), (problem.corners, problem.corners, -1)]
    for depth in range(1, problem.echoes + 1 if len(delays) else 0):
        if depth == 1:
            parts += [(sources + delay, sources, 1 + index) for index, delay in enumerate(delays)]
        elif math.comb(len(delays) + depth, depth) * len(sources) <= _MOST_ECHOES:
            chosen = list(itertools.combinations_with_replacement(range(len(delays)), depth))
            echoes = (sources[:, None] + delays[np.array(chosen)].sum(axis=1)).ravel()
            parts.append((echoes, echoes, -1))
    times, causes = (jnp.concatenate([part[column] for part in parts]) for column in (0, 1))
    groups = np.concatenate([np.full(len(part[0]), part[2]) for part in parts])
    order = jnp.argsort(lax.stop_gradient(times), stable=True)
    times, causes = times[order], lax.stop_gradient(causes)[order, None]
    belongs = jnp.asarray(groups)[order, None] == np.arange(1 + len(delays))
    begun, unfinished = times >= t0, times < t1
    low = jnp.where(belongs & unfinished[:, None], causes, -jnp.inf)
    high = jnp.where(belongs & begun[:, None], causes, jnp.inf)
    impulse = order - len(problem.jumps)
    acts = begun & unfinished & (impulse >= 0) & (order < len(own))
    margin = rounding_margin(t0, t1, delays.dtype)
    return Breaks(
        jnp.append(jnp.where(unfinished, jnp.where(begun, times, t0), t1), t1),
        jnp.append(jnp.where(acts, impulse, -1), -1),
        lax.cummax(jnp.pad(low, ((1, 0), (0, 0)), constant_values=-jnp.inf)) + margin,
        lax.cummin(jnp.pad(high, ((0, 1), (0, 0)), constant_values=jnp.inf), reverse=True) - margin,
        margin,
    )
