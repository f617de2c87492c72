import equinox as eqx

from testing_terms.assays import Assay
from testing_terms.protocol import Performance, PoolBatch, Protocol
from testing_terms.ranges import Real


class SquareArray(Protocol):
    """Each sample joins a row pool and a column pool of `pool_size`; crossings are retested.

    Args:
        whole_lines: Whether all of a positive line is retested when no crossing line is positive.
        confirmations: Further individual tests, in turn, that a positive person must also fail.
    """

    whole_lines: bool = eqx.field(static=True, default=False)

    def batch(self, pool_size: Real) -> PoolBatch:
        return PoolBatch(pool_size**2, 2 * pool_size, pool_size, 1.0)

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        alone = assay.positive(pool_size, 0)
        line = assay.with_others(alone, pool_size - 1, prevalence)
        suspect = line * line
        if self.whole_lines:
            uncrossed = assay.with_others(alone, pool_size - 1, prevalence, each=~line) * ~line
            suspect = suspect + uncrossed + uncrossed
        return self.retest(assay, prevalence, suspect, 2 / pool_size)
