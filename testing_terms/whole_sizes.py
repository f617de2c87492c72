"""Smooth values between whole pool sizes, for formulas that only exist at whole ones."""

import jax.numpy as jnp
from jax import Array, lax

from testing_terms.ranges import Real


def neighbours(size: Real) -> tuple[Array, Array]:
    """Four whole sizes around a scalar `size`, and their weights, both of shape (4,).

    The weights are those of a Catmull-Rom spline, which is exact at a whole size.
    """
    below = jnp.floor(lax.stop_gradient(jnp.asarray(size, float)))
    x = size - below
    weights = [
        x * (x * (2 - x) - 1),
        x * x * (3 * x - 5) + 2,
        x * (x * (4 - 3 * x) + 1),
        x * x * (x - 1),
    ]
    return below + jnp.arange(-1.0, 3.0), jnp.stack(weights) / 2
