from testing_terms.assays import Assay
from testing_terms.protocol import Performance, PoolBatch, Protocol
from testing_terms.protocols.square_array import SquareArray
from testing_terms.ranges import Real


class RegularArray(Protocol):
    """A square array without retests: whoever is in a positive row and column is isolated.

    Args:
        confirmations: As for any protocol, but they apply only at a pool size of 1.
    """

    retests = False

    def batch(self, pool_size: Real) -> PoolBatch:
        return SquareArray().batch(pool_size)

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        line = assay.with_others(assay.positive(pool_size, 0), pool_size - 1, prevalence)
        crossing = line * line
        return Performance(assay.among_infected(crossing), crossing.healthy, 2 / pool_size)
