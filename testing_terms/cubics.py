"""A curve as a lookup table, where a batch's runs each need it at their own whole pool size."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import chebpts2

from testing_terms.curves import Curve
from testing_terms.fusion import computed_once
from testing_terms.programs import program
from testing_terms.protocol import Performance
from testing_terms.ranges import Real
from testing_terms.stretch import Stretch

_CELLS = 256
_SCALE = Stretch(_CELLS, knee=0.1)
_NODES = (chebpts2(4) + 1) / 2


class Cubics(Curve):
    """For each whole pool size, a piecewise cubic in stretched prevalence."""

    table: Any
    """Shape (3 terms of `Performance`, 4 powers, sizes * cells)."""

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        place = jnp.asarray(_SCALE.place(prevalence))
        cell = jnp.clip(jnp.floor(lax.stop_gradient(place)), 0, _CELLS - 1)
        row = computed_once(cell + (lax.stop_gradient(pool_size) - 1) * _CELLS, place).astype(
            jnp.int32
        )

        def term(coefficients: Array) -> Array:
            a, b, c, d = (
                jnp.asarray(by_row)
                .at[row]
                .get(mode="promise_in_bounds", wrap_negative_indices=False)
                for by_row in coefficients
            )
            along = place - cell
            return computed_once(a + along * (b + along * (c + along * d)), place)

        return Performance(*map(term, self.table))


@program
def cubics_of(curve: Curve, largest_pool: int) -> Cubics:
    """Interpolate `curve` at four Chebyshev points in each cell, for sizes 1 to `largest_pool`."""
    prevalence = _SCALE.prevalence(np.arange(_CELLS)[:, None] + _NODES)
    values_to_powers = np.linalg.inv(np.vander(_NODES, increasing=True))

    def of_size(size: Array) -> Array:
        values = jax.vmap(curve, (0, None))(prevalence.ravel(), size)
        by_node = jnp.reshape(jnp.stack(values), (3, _CELLS, -1))  # (terms, cells, nodes)
        return jnp.einsum("pn,tcn->tpc", values_to_powers, by_node)

    tables = lax.map(of_size, jnp.arange(1.0, largest_pool + 1))
    return Cubics(jnp.moveaxis(tables, 0, 2).reshape(3, len(_NODES), -1))
