import jax
import jax.numpy as jnp
from jax import Array, lax

from testing_terms.assay_keys import usual_subpool_size
from testing_terms.assays import Assay, Chance
from testing_terms.protocol import Performance, PoolBatch, WholeSizeProtocol, blend
from testing_terms.ranges import Real


class Hierarchical(WholeSizeProtocol):
    """Three stages: a positive pool is split into subpools, and a positive subpool into people.

    Args:
        subpool_size: By default the square root of the pool size, rounded. The last subpool takes
            what is left over.
        confirmations: Further individual tests, in turn, that a positive person must also fail.
    """

    subpool_size: Real | None = None
    pool_stages = 2
    series_terms = 24

    def _subpool_size(self, pool_size: Real) -> Real:
        if self.subpool_size is None:
            return lax.stop_gradient(jnp.round(usual_subpool_size(pool_size)))
        return lax.stop_gradient(self.subpool_size)

    def batch(self, pool_size: Real) -> PoolBatch:
        subpool_size = self._subpool_size(pool_size)
        return PoolBatch(pool_size, 1.0, 1.0, jnp.ceil(pool_size / subpool_size) + subpool_size)

    def at_whole_size(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        subpool_size = self._subpool_size(pool_size)
        left_over = pool_size % subpool_size
        alone = assay.positive(pool_size, 0)
        pool = assay.with_others(alone, pool_size - 1, prevalence)

        def in_subpool(size: Array) -> Performance:
            # The subpool's members are in both tests, so they join last, after the rest.
            pool_positive = assay.with_others(alone, pool_size - size, prevalence)
            # A subpool of one person, or of the whole pool, would only repeat a test.
            is_tested = 1.0 * ((size > 1) & (size < pool_size))
            not_cleared = ~(~assay.positive(size, 1) * Chance(is_tested, is_tested))
            suspect = assay.with_others(pool_positive * not_cleared, size - 1, prevalence)
            tests = 1 / pool_size + is_tested * assay.overall(pool, prevalence) / size
            return self.retest(assay, prevalence, suspect, tests)

        sizes = jnp.stack([jnp.minimum(subpool_size, pool_size), jnp.maximum(left_over, 1)])
        shares = jnp.stack([pool_size - left_over, left_over]) / pool_size
        return blend(shares, jax.vmap(in_subpool)(sizes))
