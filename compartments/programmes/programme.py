"""A programme made ready for the solvers: how many are screened, and how many are isolated."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.people.shapes import ByGroup, ByStratum
from compartments.people.strata import Strata
from compartments.programmes.calendar import Calendar, Setting, days_like
from compartments.programmes.levels import Levels
from compartments.programmes.policy import Policy
from compartments.programmes.screening import Eligible, LabMorning, Screening
from testing_terms.assay_keys import Staged
from testing_terms.curves import Curve, CurvesBySize
from testing_terms.protocol import Performance, PoolBatch, Protocol
from testing_terms.protocols.individual import Individual
from testing_terms.ranges import Real

Value = TypeVar("Value")


class RoundList(NamedTuple):
    """Every instant up to a horizon at which anyone may be screened in a round or by a rota."""

    days: Array
    """(round,)."""
    groups: Array
    """(round, *group): 1 for the groups whose round it may be."""


class Programmes(eqx.Module):
    """What the engines see of a strategy: one `Programme`, or those that `several.py` joins."""

    @property
    @abc.abstractmethod
    def members(self) -> tuple[Programme, ...]:
        """Every programme in it. What shapes the compiled program holds if it does for any."""

    @abc.abstractmethod
    def each(self, read: Callable[[Programme], Value]) -> Value:
        """For each group, what its own programme gives: arrays of shape (..., *group)."""

    @abc.abstractmethod
    def settings(self, read: Callable[[Calendar], Setting]) -> Any:
        """A setting of each calendar, to pass to `screening`."""

    @abc.abstractmethod
    def settings_after(self, edges_passed: Array | int) -> Any:
        """Those that hold once so many of the `edges` lie behind, in the order of their days."""

    @abc.abstractmethod
    def screening(
        self, day: Real, settings: Any, eligible: Eligible, lab: LabMorning | None = None
    ) -> Screening:
        """Who is screened, and who is isolated for it."""

    @abc.abstractmethod
    def rounds(self, horizon: int, group_shape: tuple[int, ...]) -> RoundList: ...

    @property
    @abc.abstractmethod
    def edges(self) -> Array:
        """The days on which screening starts, ends, or enters another period."""

    if TYPE_CHECKING:

        @property
        def isolation_days(self) -> Array: ...

        @property
        def wait_days(self) -> Array | None:
            """From a person's sample to their last result."""

    @property
    def first_and_last_day(self) -> tuple[Array, Array]:
        """Of any screening."""
        firsts, lasts = self.each(lambda member: (member.edges[0], member.edges[-1]))
        return jnp.min(firsts), jnp.max(lasts)

    @property
    def calendars(self) -> list[Calendar]:
        return [member.calendar for member in self.members]

    @property
    def has_daily(self) -> bool:
        return any(calendar.is_daily for calendar in self.calendars)

    @property
    def has_rounds(self) -> bool:
        """A rota's swab days count as rounds."""
        return not all(calendar.is_daily for calendar in self.calendars)

    @property
    def has_rota(self) -> bool:
        return any(calendar.swab_days for calendar in self.calendars)

    @property
    def has_policy(self) -> bool:
        return any(member.policy is not None for member in self.members)

    @property
    def changes_within_days(self) -> bool:
        return any(calendar.changes_within_days for calendar in self.calendars)

    @property
    def lattice(self) -> int:
        """If above 0, every change and every delay is a whole multiple of 1 / this of a day."""
        return math.lcm(*(calendar.lattice for calendar in self.calendars))

    @property
    def rounds_can_tie(self) -> bool:
        """Whether two of the `rounds` can fall on one instant."""
        return False

    @property
    def is_daily(self) -> Any:
        """By group."""
        return self.each(lambda member: member.calendar.is_daily)

    def opening_and_closing(self, horizon: int) -> Any:
        """The days at whose start any daily screening stops for a closed day, or goes on."""
        weekly = set().union(*(calendar.opening_and_closing() for calendar in self.calendars))
        return days_like(weekly, horizon)

    def daily(self, screening: Screening, day: Real | None = None) -> Screening:
        """The part of the screening that goes on between rounds: on this day, or on an open one."""
        if day is not None and any(calendar.pauses for calendar in self.calendars):
            return screening.times(self.each(lambda member: member.calendar.daily_share(day)))
        return screening.times(self.is_daily) if self.has_rounds else screening

    def strata(self, groups: tuple[str, ...]) -> Strata:
        """Enough for every member."""
        cohorts = max(calendar.cohorts for calendar in self.calendars)
        return Strata(groups, cohorts, any(m.participation is not None for m in self.members))

    def _by_part(self, strata: Strata, read: Callable[[Programme, Any], Any]) -> ByStratum:
        parts = np.arange(strata.parts).reshape(-1, *(1,) * len(strata.group_shape))
        return strata.joined(self.each(lambda member: 1.0 * read(member, parts)))

    def shares_of_groups(self, strata: Strata) -> ByStratum:
        """Each stratum's share of its group."""

        def of_parts(member: Programme, parts: Any) -> Any:
            taking_part = 1.0 if member.participation is None else member.participation
            cohorts = member.calendar.turns.cohorts
            in_cohort, never_comes = parts < cohorts, parts == strata.cohorts
            return in_cohort * taking_part / cohorts + never_comes * (1 - taking_part)

        return self._by_part(strata, of_parts)

    def eligible_on(self, day: Real, strata: Strata) -> ByStratum:
        """1 for the strata that would be screened: on a rota, only the day's cohort."""

        def of_parts(member: Programme, parts: Any) -> Any:
            calendar = member.calendar
            return parts == (calendar.cohort_on(day) if calendar.swab_days else 0)

        return self._by_part(strata, of_parts)

    def eligible_on_average(self, strata: Strata) -> ByStratum:
        """Weights that make a group's mean cohort."""
        return self._by_part(
            strata,
            lambda member, parts: (parts < member.calendar.cohorts) / member.calendar.cohorts,
        )


class Programme(Programmes):
    """One calendar, protocol and assay, with capacities as shares of the population."""

    calendar: Calendar
    protocol: Protocol
    curve: Curve
    rule: Any
    """Chooses the pool size from the prevalence; None where the calendar or `levels` gives it."""
    levels: Levels | None
    policy: Policy | None
    shares: Real
    """(*group,): of the calendar's capacity."""
    most_people: ByGroup | None
    """The most samples that can be taken in a day."""
    people: Real
    """The size of the population."""
    participation: Real | None
    adherence: Real
    detectability: dict[str, Real]
    """The assay's, for the stages that it names."""
    result_days: Staged | None
    isolation_days: Array
    wait_days: Array | None
    treated_to: str | None = eqx.field(static=True)
    window_days: int = eqx.field(static=True)
    counts_tests: bool = eqx.field(static=True)
    """Whether the capacity is of tests, or of people."""

    @property
    def members(self) -> tuple[Programme, ...]:
        return (self,)

    @property
    def edges(self) -> Array:
        return self.calendar.edges

    def each(self, read: Callable[[Programme], Value]) -> Value:
        return read(self)

    def settings(self, read: Callable[[Calendar], Setting]) -> Setting:
        return read(self.calendar)

    def settings_after(self, edges_passed: Array | int) -> Setting:
        return self.calendar.setting_after(edges_passed)

    def rounds(self, horizon: int, group_shape: tuple[int, ...]) -> RoundList:
        swab_days = days_like(self.calendar.swab_days, horizon)
        days = jnp.concatenate([swab_days, self.calendar.round_days(horizon)])
        return RoundList(days, jnp.ones((len(days), *group_shape)))

    def batch(self, pool_size: Array) -> PoolBatch:
        """The protocol's batch at any pool size, 1 included."""
        alone = pool_size < 1.5
        pooled = self.protocol.batch(jnp.where(alone, 2.0, pool_size))
        return PoolBatch(*map(jnp.where, [alone] * len(pooled), Individual().batch(1.0), pooled))

    def decided(self, day: Real, setting: Setting, eligible: Eligible) -> tuple[Setting, Array]:
        """With a policy's capacity and pool size; and whether those were impossible."""
        if self.policy is None:
            return setting, jnp.array(False)
        overall = jnp.sum(eligible.prevalence * eligible.active) / eligible.active.sum()
        size, tests, misused = self.policy(day, overall, self.rule.max_pool_size)
        return Setting(setting.running, tests / self.people, size), misused

    def _pooling(
        self, curve: Curve, prevalence: Array, stated_size: Array
    ) -> tuple[Array, Performance, Array | None]:
        """In a single group: the pool size, its performance, and any sensitivity by load."""
        if self.rule is None or self.has_policy:
            return stated_size, *curve.by_load(prevalence, stated_size)
        size, performance = self.rule.size(prevalence), self.rule.performance(curve, prevalence)
        by_load = curve.by_load(prevalence, size)[1]
        if by_load is not None:  # the same value, with the derivative of the rule's switches
            by_load += performance.sensitivity - curve(prevalence, size).sensitivity
        return size, performance, by_load

    def _screening_by(
        self,
        curve: Curve,
        setting: Setting,
        most_people: ByGroup | None,
        eligible: Eligible,
        lab: LabMorning | None,
    ) -> tuple[Screening, ByGroup]:
        """The screening, and the share of its swabs that end as positives.

        The share of the eligible who are screened is min(1, capacity / (active * tests per
        person)) a day. A round goes up to its coverage, with the capacity of its `days_a_round`.
        A real lab swabs until its first-stage tests run out, and leaves the retests for later.
        """
        active, prevalence, detectable = eligible
        pooling = self._pooling
        if prevalence.ndim:
            pooling = jax.vmap(pooling, (None, 0, None), -1)
        size, (sensitivity, false_rate, tests_per_person), by_load = pooling(
            curve, prevalence, setting.pool_size
        )
        if lab is not None and self.counts_tests:
            batch = self.batch(size)
            whole_batches = jnp.floor(lab.tests_left * self.people / batch.tests + 1e-9)
            affordable = whole_batches * batch.samples / (self.people * active)
        else:
            to_screen_all = active * tests_per_person if self.counts_tests else active
            affordable = self.shares * setting.capacity / to_screen_all
        if most_people is not None:
            affordable = jnp.minimum(affordable, most_people / active)
        coverage: Real = 1.0
        if self.calendar.rounds is not None:
            affordable = affordable * self.calendar.days_a_round
            coverage = self.calendar.rounds.coverage
        capped = affordable > coverage
        rate = setting.running * jnp.where(capped, coverage, affordable)
        isolating, people = rate * self.adherence, rate * active
        positivity = false_rate + prevalence * (sensitivity - false_rate)
        if by_load is not None and detectable is not None:
            positivity = false_rate + jnp.sum(detectable * (by_load - false_rate), axis=0)
        values = jnp.broadcast_arrays(
            isolating * sensitivity,
            isolating * false_rate,
            people,
            people * tests_per_person,
            people * positivity,
            setting.running * capped,
            0.0,
            size,
        )
        by_compartment = None if by_load is None else isolating * by_load
        return Screening._make([*values, by_compartment]), positivity

    def _screening_by_levels(
        self, levels: Levels, setting: Setting, eligible: Eligible, lab: LabMorning | None
    ) -> Screening:
        def at_level(curve: Curve, size: Array, most_people: ByGroup) -> tuple[Screening, ByGroup]:
            at_size = setting._replace(pool_size=size)
            return self._screening_by(curve, at_size, most_people, eligible, lab)

        assert isinstance(self.curve, CurvesBySize)
        by_level, positivity = jax.vmap(at_level)(
            self.curve.curves, levels.pool_sizes, levels.most_people
        )
        weights = levels.by_expected(positivity)
        if lab is not None:
            weights = levels.by_measured(lab.positivity)
        return jax.tree.map(  # type: ignore[no-any-return]
            lambda values: jax.vmap(jnp.multiply)(weights, values).sum(axis=0), by_level
        )

    def screening(
        self, day: Real, settings: Setting, eligible: Eligible, lab: LabMorning | None = None
    ) -> Screening:
        setting, misused = self.decided(day, settings, eligible)
        if self.levels is None:
            screening, _ = self._screening_by(self.curve, setting, self.most_people, eligible, lab)
        else:
            screening = self._screening_by_levels(self.levels, setting, eligible, lab)
        return screening._replace(misused=screening.misused + setting.running * misused)
