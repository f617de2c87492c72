from testing_terms.assays import Assay
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import Real


class Regular(Protocol):
    """Everyone in a positive pool is isolated, with no retest.

    Args:
        confirmations: As for any protocol, but they apply only at a pool size of 1.
    """

    retests = False
    series_terms = 20

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        pool = assay.with_others(assay.positive(pool_size, 0), pool_size - 1, prevalence)
        return Performance(assay.among_infected(pool), pool.healthy, 1 / pool_size)
