"""Protocols: how samples are pooled and retested, and what that finds, misses and costs."""

from __future__ import annotations

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from testing_terms.assays import INDIVIDUAL_STAGE, Assay, Chance, Real


class Performance(NamedTuple):
    """The three numbers through which any protocol enters the epidemic model."""

    sensitivity: Real
    """The chance that a screened infected person is isolated."""
    false_positive_rate: Real
    """The chance that a screened healthy person is isolated."""
    tests_per_person: Real

    @property
    def found_per_test(self) -> Array:
        """Infected people found per test, per unit of prevalence."""
        return self.sensitivity / self.tests_per_person


class Protocol(eqx.Module):
    """A way to screen people. A subclass supplies `pooled`."""

    confirmations: int = eqx.field(static=True, default=0, kw_only=True)
    """Further individual tests, in turn, that a positive person must also fail."""

    @abc.abstractmethod
    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        """Performance with pools of `pool_size`, a real number from 2."""

    def performance(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        """Performance at any pool size, where a size of 1 is individual testing."""
        alone = pool_size < 1.5
        return jax.tree.map(
            lambda single, pooled: jnp.where(alone, single, pooled),
            self.individual(assay, prevalence),
            self.pooled(assay, prevalence, jnp.where(alone, 2.0, pool_size)),
        )

    def individual(self, assay: Assay, prevalence: Real) -> Performance:
        return self.retest(assay, prevalence, Chance(1.0, 1.0), pool_tests=0.0)

    def retest(
        self, assay: Assay, prevalence: Real, suspect: Chance, pool_tests: Real
    ) -> Performance:
        """Finish by testing each suspect alone. `pool_tests` is what was spent per person."""
        tests = pool_tests
        for _ in range(1 + self.confirmations):
            tests = tests + assay.overall(suspect, prevalence)
            suspect = suspect * assay.positive(1.0, INDIVIDUAL_STAGE)
        return Performance(assay.among_infected(suspect), suspect.healthy, tests)


class Individual(Protocol):
    """One test a person, whatever the pool size."""

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        return self.individual(assay, prevalence)


class Regular(Protocol):
    """Everyone in a positive pool is isolated, with no retest."""

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        pool = assay.with_others(assay.positive(pool_size, 0), pool_size - 1, prevalence)
        return Performance(assay.among_infected(pool), pool.healthy, 1 / pool_size)


class Dorfman(Protocol):
    """Each pool is tested `repeats` times; if any is positive, its members are tested alone."""

    repeats: int = eqx.field(static=True, default=1)

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        any_positive = ~((~assay.positive(pool_size, 0)) ** self.repeats)
        pool = assay.with_others(any_positive, pool_size - 1, prevalence)
        return self.retest(assay, prevalence, pool, self.repeats / pool_size)
