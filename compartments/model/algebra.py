"""Small dense linear algebra that runs on any device, in a batch, and under any derivative.

JAX's own would call LAPACK once for each run of a sweep, have eigenvalues only on a CPU, and take
seconds to compile each exponential. Leading axes broadcast, except in `spectral_radius`.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

matrix_product = partial(jnp.matmul, precision="highest")

_SMALL_SYSTEM = 30
_TAYLOR_TERMS = 14
_MOST_SQUARINGS = 42
"""Enough for the fastest stage and the longest isolation that a scenario allows."""


def not_negative(tree: Any) -> Any:
    """Remove rounding noise below zero, and leave the derivative as it is."""
    return jax.tree.map(lambda value: value - lax.stop_gradient(jnp.minimum(value, 0)), tree)


def matrix_vector(matrix: Any, vector: Any) -> Array:
    """A·x, for shapes (..., n, n) and (..., n). Written as a sum, it fuses with its neighbours."""
    return jnp.sum(matrix * vector[..., None, :], axis=-1)


def linear_solve(matrix: Any, right_side: Any) -> Array:
    """X with A·X = B, by Gauss-Jordan elimination, for shapes (..., n, n) and (..., n, m).

    It does not pivot, as a matrix of rates is diagonally dominant.
    """
    size = matrix.shape[-1]
    leading = jnp.broadcast_shapes(matrix.shape[:-2], right_side.shape[:-2])
    augmented = jnp.concatenate(
        [jnp.broadcast_to(part, leading + part.shape[-2:]) for part in (matrix, right_side)], -1
    )

    def eliminate(index: Any, augmented: Array) -> Array:
        column = lax.dynamic_index_in_dim(augmented, index, -1)
        pivot = lax.dynamic_index_in_dim(column, index, -2)
        row = lax.dynamic_index_in_dim(augmented, index, -2) / pivot
        return jnp.where(jnp.arange(size)[:, None] == index, row, augmented - column * row)

    return lax.fori_loop(0, size, eliminate, augmented)[..., size:]


def linear_solve_by_blocks(matrix: Array, right_side: Any, size: int) -> Array:
    """`linear_solve`, with pivots that are square blocks of this size.

    Most of the work is then in matrix products, which are many times faster on a large system.
    """
    count = matrix.shape[-1]
    if count <= max(size, _SMALL_SYSTEM):
        return linear_solve(matrix, right_side)
    right_side = jnp.broadcast_to(right_side, matrix.shape[:-1] + right_side.shape[-1:])

    def eliminate(index: Any, augmented: Array) -> Array:
        columns = lax.dynamic_slice_in_dim(augmented, index * size, size, -1)
        pivot = lax.dynamic_slice_in_dim(columns, index * size, size, -2)
        rows = lax.dynamic_slice_in_dim(augmented, index * size, size, -2)
        rows = matrix_product(linear_solve(pivot, jnp.eye(size)), rows)
        others = augmented - matrix_product(columns, rows)
        return lax.dynamic_update_slice_in_dim(others, rows, index * size, -2)

    augmented = jnp.concatenate([matrix, right_side], -1)
    return lax.fori_loop(0, count // size, eliminate, augmented)[..., count:]


def linear_solve_vector(matrix: Any, vector: Any) -> Array:
    """x with A·x = b, for shapes (..., n, n) and (..., n)."""
    return linear_solve(matrix, vector[..., None])[..., 0]


def transition_matrix(generator: Array, days: Any) -> Array:
    """e^(M·t): entry (i, j) is the chance of being in i, `days` after being in j.

    The method is scaling and squaring: e^A = (e^(A / 2ⁿ))^(2ⁿ), with a Taylor series inside.
    """
    exponent, identity = generator * days, jnp.eye(generator.shape[-1])
    squarings = jnp.ceil(jnp.log2(jnp.maximum(4 * lax.stop_gradient(abs(exponent).max()), 1)))
    scaled = exponent / 2**squarings

    def add_term(index: Array, series: Array) -> Array:
        return identity + matrix_product(scaled, series) / (_TAYLOR_TERMS - index)

    def square(index: Array, power: Array) -> Array:
        return jnp.where(index < squarings, matrix_product(power, power), power)

    series = lax.fori_loop(0, _TAYLOR_TERMS, add_term, identity + 0 * scaled)
    return lax.fori_loop(0, _MOST_SQUARINGS, square, series)


def spectral_radius(matrix: Array) -> Array:
    """ρ(A) of a matrix with no negative entry, or of a scalar.

    The method is power iteration by repeated squaring. In a high power P only the Perron root is
    left, so that ρ = trace(A·P) / trace(P).
    """
    if not matrix.ndim:
        return matrix

    def square(_: int, power: Array) -> Array:
        power = matrix_product(power, power)
        return power / power.max()

    # The shift breaks the tie with a negative eigenvalue, as when two groups infect each other.
    scale = lax.stop_gradient(matrix.max())
    shifted = matrix / jnp.where(scale > 0, scale, 1) + jnp.eye(len(matrix)) / 2
    power = lax.fori_loop(0, 32, square, shifted)
    return jnp.sum(matrix * power.T) / jnp.trace(power)
