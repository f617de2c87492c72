"""Small dense problems that run on any device, in a batch, and under any derivative.

JAX's own would call LAPACK once for each run of a sweep, have eigenvalues only on a CPU, and take
seconds to compile each exponential.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

product = partial(jnp.matmul, precision="highest")

_TERMS = 14
_MOST_HALVINGS = 42
"""Enough for the fastest stage and the longest isolation that a scenario allows."""


def applied(matrix: Any, vector: Any) -> Array:
    return jnp.sum(matrix * vector[..., None, :], axis=-1)


def solved(matrix: Any, right: Any) -> Array:
    """Gauss-Jordan elimination. A matrix of rates needs no pivoting."""
    size, lanes = matrix.shape[-1], jnp.broadcast_shapes(matrix.shape[:-2], right.shape[:-2])
    table = jnp.concatenate(
        [jnp.broadcast_to(x, lanes + x.shape[-2:]) for x in (matrix, right)], -1
    )

    def eliminate(index: Any, table: Array) -> Array:
        column = lax.dynamic_index_in_dim(table, index, -1)
        row = lax.dynamic_index_in_dim(table, index, -2) / lax.dynamic_index_in_dim(
            column, index, -2
        )
        return jnp.where(jnp.arange(size)[:, None] == index, row, table - column * row)

    return lax.fori_loop(0, size, eliminate, table)[..., size:]


def solved_for(matrix: Any, vector: Any) -> Array:
    return solved(matrix, vector[..., None])[..., 0]


def after(rates: Array, days: Any) -> Array:
    """e^(rates × days): the share in each compartment after so long, by the compartment before."""
    change, one = rates * days, jnp.eye(rates.shape[-1])
    halvings = jnp.ceil(jnp.log2(jnp.maximum(4 * lax.stop_gradient(abs(change).max()), 1)))
    small = change / 2**halvings

    def term(index: Array, series: Array) -> Array:
        return one + product(small, series) / (_TERMS - index)

    def doubled(index: Array, power: Array) -> Array:
        return jnp.where(index < halvings, product(power, power), power)

    return lax.fori_loop(
        0, _MOST_HALVINGS, doubled, lax.fori_loop(0, _TERMS, term, one + 0 * small)
    )


def spectral_radius(matrix: Array) -> Array:
    """Of a matrix with no negative entry, by a power so high that one eigenvalue is left."""

    def squared(_: int, power: Array) -> Array:
        power = product(power, power)
        return power / power.max()

    # The shift breaks the tie with a negative eigenvalue, as when two groups infect each other.
    scale = lax.stop_gradient(matrix.max())
    shifted = matrix / jnp.where(scale > 0, scale, 1) + jnp.eye(len(matrix)) / 2
    power = lax.fori_loop(0, 32, squared, shifted)
    return jnp.sum(matrix * power.T) / jnp.trace(power)
