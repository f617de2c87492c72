import equinox as eqx

from testing_terms.assays import Assay
from testing_terms.protocol import Performance, PoolBatch, Protocol
from testing_terms.ranges import Real


class Dorfman(Protocol):
    """Two stages: the members of a positive pool are tested alone.

    Args:
        repeats: How often each pool is tested. It is positive if any of those tests is.
        confirmations: Further individual tests, in turn, that a positive person must also fail.
    """

    repeats: int = eqx.field(static=True, default=1)
    series_terms = 20

    def batch(self, pool_size: Real) -> PoolBatch:
        return PoolBatch(pool_size, self.repeats, self.repeats, pool_size)

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        any_positive = ~((~assay.positive(pool_size, 0)) ** self.repeats)
        pool = assay.with_others(any_positive, pool_size - 1, prevalence)
        return self.retest(assay, prevalence, pool, self.repeats / pool_size)
