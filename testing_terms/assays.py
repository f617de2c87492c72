"""Assays: the chance that one test reads positive, given what is in the tube."""

from __future__ import annotations

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from testing_terms.assay_keys import AssayKeys, StageDetectionKeys, at_stage
from testing_terms.fingerprints import Fingerprint
from testing_terms.powers import safe_power
from testing_terms.ranges import Real, check_kind


class Chance(eqx.Module):
    """The chance of an event as one person sees it, by that person's own state.

    `infected` has an entry per viral load where the assay tells loads apart. Tests of one person
    are independent given the load, so `*` means "and" and `~` means "not".

    Args:
        healthy: The chance for a person without virus.
        infected: The chance for a person with it: a scalar, or of shape (loads,).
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


class Assay(StageDetectionKeys, AssayKeys, eqx.Module):
    """The three operations from which every protocol is written."""

    is_costly: ClassVar[bool] = False
    """Whether solvers should tabulate protocols on this assay instead of calling it each step."""

    _fingerprint: Fingerprint | None = eqx.field(static=True, default=None, init=False, repr=False)
    """Of a user's subclass, as it stood at this call: see `subclasses.py`."""

    @abc.abstractmethod
    def positive(self, pool_size: Real, stage: int) -> Chance:
        """A positive test of a pool that holds this person's sample and otherwise no virus.

        Args:
            pool_size: The samples in the tube, which dilute this person's.
            stage: 0 for pools, 1 for subpools, or -1 for a person's own test.
        """

    @abc.abstractmethod
    def with_others(
        self, event: Chance, others: Real, prevalence: Real, each: Chance | None = None
    ) -> Chance:
        """The event after `others` random samples join the tube.

        Args:
            event: An outcome of tests of the tube, while it holds no virus but this person's.
            others: How many samples join: a real number.
            prevalence: The chance that each of them is infected, independently.
            each: If set, the result is the chance that `event` happens and that this event
                also happens to every person who joined.
        """

    @abc.abstractmethod
    def among_infected(self, event: Chance) -> Array:
        """The event's chance for an infected person, averaged over viral loads.

        Args:
            event: The chance by the person's state.
        """

    def pool_positive(self, pool_size: Real, prevalence: Real) -> Array:
        """The chance that the first test of a random pool is positive.

        Args:
            pool_size: The samples in the pool.
            prevalence: The chance that a sample is infected.
        """
        pool = self.with_others(self.positive(pool_size, 0), pool_size - 1, prevalence)
        return self.overall(pool, prevalence)

    def up_to(self, largest_pool: int) -> Assay:
        """The same assay for smaller pools only, which may be cheaper.

        Args:
            largest_pool: The size up to which it must be right.
        """
        return self

    def overall(self, event: Chance, prevalence: Real) -> Array:
        """The event's chance for a person drawn at random.

        Args:
            event: The chance by the person's state.
            prevalence: The chance that the person is infected.
        """
        return prevalence * self.among_infected(event) + (1 - prevalence) * event.healthy


def check_assay(name: str, value: object) -> None:
    """Refuse the argument `name` unless it is an assay."""
    check_kind(name, value, Assay, "Give ConstantAssay(...) or DilutionAssay(...).")


class ConstantAssay(Assay):
    """Sensitivity and specificity that do not depend on the pool.

    Args:
        sensitivity: The chance that a tube with virus tests positive. A tuple gives it by stage:
            (pools, individuals), or (pools, subpools, individuals).
        specificity: The chance that a tube without virus tests negative, in the same form.
        detectability: By the name of a stage of infection, the share of its people that this
            assay can find, in place of the stage's own.
    """

    def positive(self, pool_size: Real, stage: int) -> Chance:
        return Chance(1 - at_stage(self.specificity, stage), at_stage(self.sensitivity, stage))

    def with_others(
        self, event: Chance, others: Real, prevalence: Real, each: Chance | None = None
    ) -> Chance:
        # The chances that all who join meet `each`, and that they do so and are all healthy.
        all_meet: Real = 1.0
        if each is None:
            all_healthy = safe_power(1 - prevalence, others)
        else:
            all_healthy = safe_power((1 - prevalence) * each.healthy, others)
            all_meet = safe_power(self.overall(each, prevalence), others)
        return Chance(
            healthy=all_healthy * event.healthy + (all_meet - all_healthy) * event.infected,
            infected=all_meet * event.infected,
        )

    def among_infected(self, event: Chance) -> Array:
        return jnp.asarray(event.infected, float)
