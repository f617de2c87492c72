import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from testing_terms.assays import Assay
from testing_terms.protocol import Performance, PoolBatch, WholeSizeProtocol, blend
from testing_terms.protocols.dorfman import Dorfman
from testing_terms.protocols.square_array import SquareArray
from testing_terms.ranges import Real


class MixedArray(WholeSizeProtocol):
    """A batch fills as many square arrays as it can; the rest go row by row as Dorfman pools.

    Args:
        batch_size: The samples that are laid out together.
        whole_lines: Whether all of a positive line is retested when no crossing line is positive.
        confirmations: Further individual tests, in turn, that a positive person must also fail.
    """

    batch_size: Real
    whole_lines: bool = eqx.field(static=True, default=False)

    def batch(self, pool_size: Real) -> PoolBatch:
        arrays, outside_arrays = jnp.divmod(self.batch_size, pool_size**2)
        tests = 2 * pool_size * arrays + jnp.ceil(outside_arrays / pool_size)
        mostly_rows = 2 * outside_arrays > self.batch_size
        return PoolBatch(self.batch_size, tests, 0.0, jnp.where(mostly_rows, pool_size, 1.0))

    def at_whole_size(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        batch = lax.stop_gradient(self.batch_size)
        outside_arrays, last_row = batch % pool_size**2, batch % pool_size
        square = SquareArray(self.whole_lines, confirmations=self.confirmations)
        rows = Dorfman(confirmations=self.confirmations)
        parts = (
            square.pooled(assay, prevalence, pool_size),
            rows.pooled(assay, prevalence, pool_size),
            rows.performance(assay, prevalence, last_row),
        )
        shares = jnp.stack([batch - outside_arrays, outside_arrays - last_row, last_row]) / batch
        return blend(shares, jax.tree.map(lambda *terms: jnp.stack(terms), *parts))
