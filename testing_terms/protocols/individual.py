from testing_terms.assays import Assay
from testing_terms.protocol import Performance, PoolBatch, Protocol
from testing_terms.ranges import Real


class Individual(Protocol):
    """One test a person, whatever the pool size.

    Args:
        confirmations: Further individual tests, in turn, that a positive person must also fail.
    """

    pool_stages = 0
    series_terms = 20

    def batch(self, pool_size: Real) -> PoolBatch:
        return PoolBatch(1.0, 1.0, 1.0, 1.0)

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        return self.individual(assay, prevalence)
