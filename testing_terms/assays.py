"""Assays: the chance that one test reads positive, given what is in the tube."""

from __future__ import annotations

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from testing_terms.assay_keys import AssayKeys, Staged
from testing_terms.powers import safe_power
from testing_terms.ranges import Real

INDIVIDUAL_STAGE = -1


class Chance(eqx.Module):
    """The chance of an event as one person sees it, by that person's own state.

    `infected` has an entry per viral load where the assay tells loads apart. Tests of one person
    are independent given the load, so `*` means "and" and `~` means "not".
    """

    healthy: Real
    infected: Real

    def __mul__(self, other: Chance) -> Chance:
        return Chance(self.healthy * other.healthy, self.infected * other.infected)

    def __add__(self, other: Chance) -> Chance:
        """Either of two events that exclude each other."""
        return Chance(self.healthy + other.healthy, self.infected + other.infected)

    def __invert__(self) -> Chance:
        return Chance(1 - self.healthy, 1 - self.infected)

    def __pow__(self, times: int) -> Chance:
        return Chance(self.healthy**times, self.infected**times)


class Assay(AssayKeys, eqx.Module):
    """The three operations from which every protocol is written."""

    is_costly: ClassVar[bool] = False
    """Whether solvers should tabulate protocols on this assay instead of calling it each step."""

    @abc.abstractmethod
    def positive(self, pool_size: Real, stage: int) -> Chance:
        """A positive test of a pool that holds this person's sample and otherwise no virus."""

    @abc.abstractmethod
    def with_others(
        self, event: Chance, others: Real, prevalence: Real, each: Chance | None = None
    ) -> Chance:
        """The event after `others` random samples join the tube.

        With `each`, the chance that this happens and every one of the others meets `each`.
        """

    @abc.abstractmethod
    def among_infected(self, event: Chance) -> Array:
        """The event's chance for an infected person, averaged over viral loads."""

    def pool_positive(self, pool_size: Real, prevalence: Real) -> Array:
        """The chance that the first test of a random pool is positive."""
        pool = self.with_others(self.positive(pool_size, 0), pool_size - 1, prevalence)
        return self.overall(pool, prevalence)

    def up_to(self, largest_pool: int) -> Assay:
        """An assay that need only be right up to this pool size, and may be cheaper for it."""
        return self

    def overall(self, event: Chance, prevalence: Real) -> Array:
        """The event's chance for a person drawn at random."""
        return prevalence * self.among_infected(event) + (1 - prevalence) * event.healthy


def at_stage(values: Staged, stage: int) -> Real:
    """Pick from one value or a value per stage, of which the last is for individual tests."""
    if not isinstance(values, tuple):
        return values
    return values[min(stage, max(len(values) - 2, 0))]


class ConstantAssay(Assay):
    """Sensitivity and specificity that do not depend on the pool."""

    def positive(self, pool_size: Real, stage: int) -> Chance:
        return Chance(1 - at_stage(self.specificity, stage), at_stage(self.sensitivity, stage))

    def with_others(
        self, event: Chance, others: Real, prevalence: Real, each: Chance | None = None
    ) -> Chance:
        met: Real = 1.0
        if each is None:
            clean = safe_power(1 - prevalence, others)
        else:
            clean = safe_power((1 - prevalence) * each.healthy, others)
            met = safe_power(self.overall(each, prevalence), others)
        return Chance(clean * event.healthy + (met - clean) * event.infected, met * event.infected)

    def among_infected(self, event: Chance) -> Array:
        return jnp.asarray(event.infected, float)
