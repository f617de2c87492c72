"""Keep the compiler from doing the same work many times."""

from typing import Any

import jax
from jax import lax

from testing_terms.ranges import Real


def computed_once(values: Any, like: Real) -> Any:
    """The same values, divided by a 1 made from `like` that the compiler cannot see through.

    XLA copies a chain of cheap operations into each of its users, which can triple the time of a
    solve. It never copies a division, and it ignores `optimization_barrier` on a CPU.
    """
    one = 0 * lax.stop_gradient(like) + 1
    return jax.tree.map(lambda value: value / one, values)
