"""What every protocol shares: the retests, the waits, and the three numbers that it gives."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from testing_terms.assay_keys import INDIVIDUAL_STAGE, Staged, at_stage
from testing_terms.assays import Assay, Chance
from testing_terms.fingerprints import Fingerprint
from testing_terms.ranges import Real, check_kind
from testing_terms.whole_sizes import neighbours


class Performance(NamedTuple):
    """The three numbers through which any protocol enters the epidemic model.

    Args:
        sensitivity: The chance that a screened infected person is isolated.
        false_positive_rate: The chance that a screened healthy person is isolated.
        tests_per_person: The mean tests used for each person screened.
    """

    sensitivity: Real
    false_positive_rate: Real
    tests_per_person: Real

    @property
    def found_per_test(self) -> Real:
        """Infected people found per test, per unit of prevalence."""
        return self.sensitivity / self.tests_per_person

    def measures(self, prevalence: Real) -> dict[str, Real]:
        """What a lab quotes. A predictive value is NaN where nobody gets that result.

        Args:
            prevalence: The prevalence at which this performance was worked out.
        """
        found, missed = prevalence * self.sensitivity, prevalence * (1 - self.sensitivity)
        false_alarms = (1 - prevalence) * self.false_positive_rate
        cleared = (1 - prevalence) - false_alarms
        return {
            "tests_per_person": self.tests_per_person,
            "sensitivity": self.sensitivity,
            "specificity": 1 - self.false_positive_rate,
            "ppv": jnp.divide(found, found + false_alarms),
            "npv": jnp.divide(cleared, cleared + missed),
            "false_positives_per_person": false_alarms,
            "false_negatives_per_person": missed,
        }


def blend(shares: Real, parts: Performance) -> Performance:
    """The performance when `shares` of the people go through `parts`, all of shape (parts,)."""
    return Performance(*(jnp.sum(shares * term, axis=0) for term in parts))


class PoolBatch(NamedTuple):
    """The samples that a lab tests together: a pool, or an array of pools."""

    samples: Real
    tests: Real
    """At the first stage."""
    fewest_tests: Real
    """Of those, the ones that a batch takes even if it is nearly empty."""
    retested_together: Real
    """The further tests that one positive person brings about."""

    def first_tests(self, samples: Real) -> Real:
        """The first stage's tests for so many samples, of which the last batch may be short."""
        whole = jnp.floor(samples / self.samples + 1e-9)
        filled = samples / self.samples - whole
        short = jnp.ceil(self.fewest_tests + filled * (self.tests - self.fewest_tests) - 1e-9)
        return whole * self.tests + jnp.where(filled > 1e-9, short, 0)


class Protocol(eqx.Module):
    """A way to screen people. A subclass supplies `pooled`.

    Args:
        confirmations: Further individual tests, in turn, that a positive person must also fail.
    """

    confirmations: int = eqx.field(static=True, default=0, kw_only=True)
    _fingerprint: Fingerprint | None = eqx.field(static=True, default=None, init=False, repr=False)
    """Of a user's subclass, as it stood at this call: see `subclasses.py`."""

    @property
    def series_terms(self) -> int:
        """How many Chebyshev terms follow this protocol over prevalence on a costly assay."""
        return 40

    pool_stages: ClassVar[int] = 1
    """Rounds of pool tests, each of which waits for the one before."""
    retests: ClassVar[bool] = True
    """Whether individual tests follow the pool tests."""

    def waits(self, result_days: Staged) -> tuple[Real, Real]:
        """The days until a positive person's last result: if tested alone, and if pooled.

        Args:
            result_days: The wait for any test's result, or a tuple of waits by stage.
        """
        alone = (1 + self.confirmations) * at_stage(result_days, INDIVIDUAL_STAGE)
        pools = sum(at_stage(result_days, stage) for stage in range(self.pool_stages))
        return alone, pools + self.retests * alone

    def batch(self, pool_size: Real) -> PoolBatch:
        """How pools reach the bench, for runs with whole people. By default, one by one.

        Args:
            pool_size: A real number from 2.
        """
        return PoolBatch(pool_size, 1.0, 1.0, pool_size)

    @abc.abstractmethod
    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        """Performance with pools, for scalar arguments.

        Args:
            assay: How a single test behaves.
            prevalence: The share of those screened who are infected.
            pool_size: A real number from 2.
        """

    def at_whole_size(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        """The same as `pooled` for a whole size, where a subclass can do that more cheaply.

        Args:
            assay: How a single test behaves.
            prevalence: The share of those screened who are infected.
            pool_size: A whole number, held as a float.
        """
        return self.pooled(assay, prevalence, pool_size)

    def performance(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        """Performance at any pool size, for scalar arguments.

        Args:
            assay: How a single test behaves.
            prevalence: The share of those screened who are infected.
            pool_size: 1 for individual testing, or a real number from 2.
        """
        alone = pool_size < 1.5
        return jax.tree.map(
            lambda single, pooled: jnp.where(alone, single, pooled),
            self.individual(assay, prevalence),
            self.pooled(assay, prevalence, jnp.where(alone, 2.0, pool_size)),
        )

    def individual(self, assay: Assay, prevalence: Real) -> Performance:
        """Performance when everyone is tested alone.

        Args:
            assay: How a single test behaves.
            prevalence: The share of those screened who are infected.
        """
        return self.retest(assay, prevalence, Chance(1.0, 1.0), pool_tests=0.0)

    def retest(
        self, assay: Assay, prevalence: Real, suspect: Chance, pool_tests: Real
    ) -> Performance:
        """Finish by testing each suspect alone, with any confirmations.

        Args:
            assay: How a single test behaves.
            prevalence: The share of those screened who are infected.
            suspect: The event that the pool tests send a person on to an individual test.
            pool_tests: The tests per person that the pools used.
        """
        tests = pool_tests
        for _ in range(1 + self.confirmations):
            tests = tests + assay.overall(suspect, prevalence)
            suspect = suspect * assay.positive(1.0, INDIVIDUAL_STAGE)
        return Performance(assay.among_infected(suspect), suspect.healthy, tests)


def check_protocol(name: str, value: object) -> None:
    """Refuse the argument `name` unless it is a protocol."""
    check_kind(name, value, Protocol, "Give an instance of a Protocol, such as Dorfman().")


class WholeSizeProtocol(Protocol):
    """A protocol whose formula needs whole sizes, and is interpolated smoothly between them."""

    @abc.abstractmethod
    def at_whole_size(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance: ...

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        sizes, weights = neighbours(pool_size)
        parts = jax.vmap(lambda size: self.at_whole_size(assay, prevalence, size))(sizes)
        # Tests per pool are much closer to a polynomial than tests per person.
        tests = parts.tests_per_person * sizes / pool_size
        return blend(weights, parts._replace(tests_per_person=tests))
