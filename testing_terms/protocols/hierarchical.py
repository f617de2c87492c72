import jax
import jax.numpy as jnp
from jax import Array, lax

from testing_terms.assays import Assay, Chance
from testing_terms.protocol import Performance, WholeSizeProtocol, blend
from testing_terms.ranges import Real


class Hierarchical(WholeSizeProtocol):
    """Three stages: a positive pool is split into subpools, and a positive subpool into people.

    The last subpool takes what is left over. Without a `subpool_size`, it is the square root of
    the pool size, rounded.
    """

    subpool_size: Real | None = None
    pool_stages = 2
    series_terms = 24

    def at_whole_size(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        full = jnp.round(jnp.sqrt(pool_size)) if self.subpool_size is None else self.subpool_size
        full = lax.stop_gradient(full)
        rest = pool_size % full
        alone = assay.positive(pool_size, 0)
        pool = assay.with_others(alone, pool_size - 1, prevalence)

        def in_subpool(size: Array) -> Performance:
            first = assay.with_others(alone, pool_size - size, prevalence)
            # A subpool of one person, or of the whole pool, would only repeat a test.
            splits = 1.0 * ((size > 1) & (size < pool_size))
            second = ~(~assay.positive(size, 1) * Chance(splits, splits))
            suspect = assay.with_others(first * second, size - 1, prevalence)
            tests = 1 / pool_size + splits * assay.overall(pool, prevalence) / size
            return self.retest(assay, prevalence, suspect, tests)

        sizes = jnp.stack([jnp.minimum(full, pool_size), jnp.maximum(rest, 1)])
        return blend(jnp.stack([pool_size - rest, rest]) / pool_size, jax.vmap(in_subpool)(sizes))
