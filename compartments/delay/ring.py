"""The past of an error-controlled solve: a ring buffer of its latest steps, each a polynomial."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from compartments.delay.grids import share_of
from testing_terms.ranges import Real


def polynomial_at(span: Array, coefficients: Array, time: Real) -> Array:
    """A step's polynomial at a time. `span` is the step's start and length."""
    return jnp.polyval(coefficients, share_of(time - span[0], span[1]), unroll=len(coefficients))


class Ring(NamedTuple):
    """Steps are numbered from 0, in the order in which they were kept."""

    spans: Array
    """(history_steps, 2): the start and the length of each."""
    coefficients: Array
    """(history_steps, powers, remembered numbers): its polynomial, highest power first."""
    written: Array

    @staticmethod
    def empty(size: int, polynomial: Array) -> "Ring":
        """With room for so many steps, whose polynomials are shaped like this one."""
        return Ring(jnp.zeros((size, 2)), jnp.zeros((size, *polynomial.shape)), jnp.zeros((), int))

    def _row(self, table: Array, step: Array) -> Array:
        slot = lax.rem(step, jnp.asarray(len(table), step.dtype))
        return lax.dynamic_index_in_dim(table, slot, keepdims=False, allow_negative_indices=False)

    def _start(self, step: Array) -> Array:
        return lax.stop_gradient(self._row(self.spans, step)[0])

    @property
    def _oldest(self) -> Array:
        return jnp.maximum(self.written - len(self.spans) + 1, 0)

    def write(self, keep: Array, span: Array, coefficients: Array) -> "Ring":
        """With one more step, if it is to be kept."""
        # A rejected step lands in the free slot, where no lookup goes.
        slot = self.written % len(self.spans)
        # Unless the span waits for the verdict, XLA copies all spans for the trial to go on
        # reading.
        span = jnp.where(keep, span, 0)
        return Ring(
            self.spans.at[slot].set(span),
            self.coefficients.at[slot].set(coefficients),
            self.written + keep,
        )

    def has_lost(self, time: Array) -> Array:
        """Whether the step that covers this time has been written over."""
        return (self._oldest > 0) & (self._start(self._oldest) > time)

    def step_at(self, time: Array, nearby: Array) -> Array:
        """The step that covers a time, or else the first or the last.

        It walks from the step `nearby`. A delay reads on from where it last did, so that takes
        a move or two, where a binary search takes a dozen.
        """

        def move_from(step: Array) -> Array:
            is_later = (step + 1 < self.written) & (self._start(step + 1) <= time)
            is_earlier = (step > self._oldest) & (self._start(step) > time)
            return is_later.astype(step.dtype) - is_earlier

        def walk(state: tuple[Array, Array]) -> tuple[Array, Array]:
            step = state[0] + state[1]
            return step, move_from(step)

        start = jnp.maximum(nearby, self._oldest)
        return lax.while_loop(lambda state: state[1] != 0, walk, (start, move_from(start)))[0]

    def read(self, time: Array, step: Array) -> Array:
        """The value of that step's polynomial at a time."""
        return polynomial_at(self._row(self.spans, step), self._row(self.coefficients, step), time)
