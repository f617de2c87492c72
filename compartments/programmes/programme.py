"""A programme made ready for the solvers: who is screened, when, and how many are isolated."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.delay.breaks import held
from compartments.inputs.keys import RoundsKeys
from compartments.programmes.policy import Policy
from testing_terms.curves import Curve
from testing_terms.protocol import Performance
from testing_terms.ranges import Real

OPEN_ENDED = 1e7
"""A day past any horizon."""


class Setting(NamedTuple):
    """What the calendar fixes for a stretch of time."""

    running: Array
    """The share of the stretch in which the programme runs."""
    capacity: Array
    pool_size: Array


class Screening(NamedTuple):
    """What a programme does to each group in a day, or in a round."""

    infected_rate: Array
    """This and the next are of isolation, per active person."""
    healthy_rate: Array
    people: Array
    tests: Array
    positives: Array
    capped: Array
    """1 while the capacity exceeds the active population."""
    misused: Array
    """1 while a policy gives something impossible."""
    pool_size: Array

    def times(self, factor: Any) -> Screening:
        return Screening(*(factor * value for value in self[:-1]), self.pool_size)  # type: ignore[call-arg]


class Rounds(RoundsKeys, eqx.Module):
    """Screening of different people at one instant: `every_days`, or on the listed `days`."""

    shortest: int = eqx.field(static=True, default=1, kw_only=True)
    """A promise that `every_days` is no less, which bounds the number of rounds."""


class Programme(eqx.Module):
    curve: Curve
    rule: Any
    policy: Policy | None
    rounds: Rounds | None
    edges: Array
    capacity: Array
    """A share of the population a day, for each period."""
    pool_sizes: Array
    most_people: Real | None
    shares: Real
    """Of the capacity, by group."""
    people: Real
    adherence: Real
    isolation_days: Array
    wait_days: Array | None
    """From a person's sample to their last result."""
    changes_within_days: bool = eqx.field(static=True)
    """Whether a step may span two periods, whose mean setting would not have their mean effect."""
    counts_tests: bool = eqx.field(static=True)

    @property
    def has_rounds(self) -> bool:
        return self.rounds is not None

    @property
    def has_daily(self) -> bool:
        return self.rounds is None

    is_daily = has_daily

    @property
    def has_policy(self) -> bool:
        return self.policy is not None

    @property
    def cycle_days(self) -> Array:
        """Between regular rounds, or 0."""
        every = None if self.rounds is None else self.rounds.every_days
        return jnp.asarray(0.0 if every is None else every, float)

    def round_days(self, horizon: int) -> Array:
        """Those outside the programme's dates are put past the horizon."""
        rounds = self.rounds
        if rounds is None:
            return jnp.zeros(0)
        if rounds.every_days is None:
            days = jnp.asarray(rounds.days)
        else:
            days = self.edges[0] + rounds.every_days * jnp.arange(
                math.ceil(horizon / rounds.shortest)
            )
        # Rounding must not move a round to the other side of a trajectory's row.
        whole = jnp.round(days)
        days = held(
            days, jnp.where(abs(days - whole) <= 4 * jnp.finfo(days.dtype).eps * whole, whole, days)
        )
        return jnp.where((days >= self.edges[0]) & (days < self.edges[-1]), days, OPEN_ENDED)

    def daily(self, screening: Screening) -> Screening:
        """The part of it that goes on between rounds."""
        return screening if self.has_daily else screening.times(0)

    def setting_at(self, day: Real) -> Setting:
        return self._blend((self.edges <= day).astype(float))

    def setting_over(self, first_day: Real, length: float) -> Setting:
        """The mean over a fixed step, so that a start or end inside it counts in part."""
        begun = (first_day + length - self.edges) / length
        # A tie shares its derivative between two steps, but day 0 has no step before it.
        upper = jnp.where(first_day == 0, 2.0, 1.0)
        return self._blend(jnp.minimum(jnp.maximum(begun, 0.0), upper))

    def busiest_setting(self) -> Setting:
        index = jnp.argmax(jnp.where(jnp.diff(self.edges) > 0, self.capacity, -1))
        runs = self.edges[-1] > self.edges[0]
        return Setting(runs.astype(float), self.capacity[index], self.pool_sizes[index])

    def _blend(self, begun: Array) -> Setting:
        if len(self.capacity) == 1:
            return Setting(begun[0] - begun[1], self.capacity[0], self.pool_sizes[0])
        shares = begun[:-1] - begun[1:]
        running = shares.sum()
        nearest = jax.nn.one_hot(jnp.where(begun[0] > 0.5, len(shares) - 1, 0), len(shares))
        weights = jnp.where(running > 0, shares / jnp.where(running > 0, running, 1), nearest)
        return Setting(
            running, jnp.sum(weights * self.capacity), jnp.sum(weights * self.pool_sizes)
        )

    def _pooling(self, prevalence: Array, stated_size: Array) -> tuple[Array, Performance]:
        """Of one group."""
        if self.rule is None or self.has_policy:
            return stated_size, self.curve(prevalence, stated_size)
        return self.rule.size(prevalence), self.rule.performance(self.curve, prevalence)

    def screening(self, day: Real, setting: Setting, prevalence: Array, active: Array) -> Screening:
        """`active` is each group's share of the population that can be screened."""
        (running, capacity, size), misused = setting, jnp.array(False)
        if self.policy is not None:
            overall = jnp.sum(prevalence * active) / active.sum()
            size, tests, misused = self.policy(day, overall, self.rule.max_pool_size)
            capacity = tests / self.people
        pooling = jax.vmap(self._pooling, (0, None)) if prevalence.ndim else self._pooling
        size, (sensitivity, false_rate, cost) = pooling(prevalence, size)
        wanted = self.shares * capacity / (active * cost if self.counts_tests else active)
        if self.most_people is not None:
            wanted = jnp.minimum(wanted, self.shares * self.most_people / active)
        most: Real = 1.0
        if self.rounds is not None:
            wanted, most = wanted * jnp.maximum(self.cycle_days, 1), self.rounds.coverage
        capped = wanted > most
        rate = running * jnp.where(capped, most, wanted)
        isolating, people = rate * self.adherence, rate * active
        screening = Screening(
            infected_rate=isolating * sensitivity,
            healthy_rate=isolating * false_rate,
            people=people,
            tests=people * cost,
            positives=people * (false_rate + prevalence * (sensitivity - false_rate)),
            capped=running * capped,
            misused=running * misused,
            pool_size=size,
        )
        return Screening._make(jnp.broadcast_arrays(*screening))
