"""Keep the compiler from doing the same work many times."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from testing_terms.ranges import Real


def computed_once(values: Any, like: Real) -> Any:
    """The same values, behind a division that XLA cannot see through and LLVM can.

    XLA copies a chain of cheap operations into each of its users, which can triple the time of a
    solve. It never copies a division, and it ignores `optimization_barrier` on a CPU. LLVM then
    finds that the divisor made from `like` is constant, so the division costs nothing.

    Args:
        values: A PyTree of arrays.
        like: Any array that is only known at run time, and whose shape broadcasts to theirs.
    """
    like = jnp.asarray(lax.stop_gradient(like), float)
    bits = lax.bitcast_convert_type(like, jnp.dtype(f"int{8 * like.dtype.itemsize}"))
    minus_one = -((bits | 1) & 1).astype(like.dtype)
    # The signs keep XLA from merging this division with one that follows.
    return jax.tree.map(lambda value: -(value / minus_one), values)
