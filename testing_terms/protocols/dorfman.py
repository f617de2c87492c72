import equinox as eqx

from testing_terms.assays import Assay
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import Real


class Dorfman(Protocol):
    """Each pool is tested `repeats` times; if any is positive, its members are tested alone."""

    repeats: int = eqx.field(static=True, default=1)
    series_terms = 20

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        any_positive = ~((~assay.positive(pool_size, 0)) ** self.repeats)
        pool = assay.with_others(any_positive, pool_size - 1, prevalence)
        return self.retest(assay, prevalence, pool, self.repeats / pool_size)
