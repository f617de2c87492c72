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
    """Tests or people a day, as a share of the population."""
    pool_size: Array


class Screening(NamedTuple):
    """What a programme does in a day, or in a round. With groups, each has the shape (groups,)."""

    infected_rate: Array
    """The rate at which a detectably infected person at large is sent to isolate."""
    healthy_rate: Array
    """The same for a healthy person, by a false positive."""
    people: Array
    """Those screened. Like `tests` and `positives`, it is per head of the whole population."""
    tests: Array
    positives: Array
    capped: Array
    """1 while the capacity exceeds the active population."""
    misused: Array
    """1 while a policy gives something impossible."""
    pool_size: Array

    def times(self, factor: Any) -> Screening:
        """With everything but the pool size multiplied by the factor."""
        return Screening(*(factor * value for value in self[:-1]), self.pool_size)  # type: ignore[call-arg]


class Rounds(RoundsKeys, eqx.Module):
    """Screening in rounds, each of which samples different people at a single instant.

    Args:
        every_days: The days between rounds, the first of which is on the strategy's `start_day`.
        days: Or the day of each round.
        coverage: The share of people that a round samples.
        shortest: A promise that `every_days` is no less, which bounds the number of rounds.
            `Experiment.open_to` makes it.
    """

    shortest: int = eqx.field(static=True, default=1, kw_only=True)


class Programme(eqx.Module):
    """A `Strategy` for a population, with capacities as shares of that population."""

    curve: Curve
    rule: Any
    """Chooses the pool size from the prevalence; None where `pool_sizes` gives it."""
    policy: Policy | None
    rounds: Rounds | None
    edges: Array
    """(periods + 1,): the days on which periods begin, and the day on which the last ends."""
    capacity: Array
    """(periods,): tests a day if it `counts_tests`, and else people a day."""
    pool_sizes: Array
    """(periods,)."""
    most_people: Real | None
    """The most samples that can be taken in a day."""
    shares: Real
    """(groups,): of the capacity."""
    people: Real
    """The size of the population."""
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
        """The days between regular rounds, or 0 without them."""
        every = None if self.rounds is None else self.rounds.every_days
        return jnp.asarray(0.0 if every is None else every, float)

    def round_days(self, horizon: int) -> Array:
        """(rounds,): their days. Those outside the programme's dates are put past the horizon."""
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
        is_whole = abs(days - whole) <= 4 * jnp.finfo(days.dtype).eps * whole
        days = held(days, jnp.where(is_whole, whole, days))
        return jnp.where((days >= self.edges[0]) & (days < self.edges[-1]), days, OPEN_ENDED)

    def daily(self, screening: Screening) -> Screening:
        """The part of the screening that goes on between rounds."""
        return screening if self.has_daily else screening.times(0)

    def setting_at(self, day: Real) -> Setting:
        """What holds from this moment on."""
        return self._blend((self.edges <= day).astype(float))

    def setting_after(self, edges_passed: Array | int) -> Setting:
        """What holds once so many of the edges lie behind, even if the next is on the same day."""
        return self._blend((jnp.arange(len(self.edges)) < edges_passed).astype(float))

    def setting_over(self, first_day: Real, length: float, horizon: Real = OPEN_ENDED) -> Setting:
        """The mean over a fixed step, so that a start or end inside it counts in part."""
        passed = (first_day + length - self.edges) / length
        # An edge between two steps shares its derivative between them. On day 0 and on the horizon
        # there is only one step, so the edge takes the derivative from the right.
        passed = jnp.where(self.edges < horizon, passed, 0.0)
        upper = jnp.where(first_day == 0, 2.0, 1.0)
        # The derivative by an end that falls between two steps is that of the period that it ends.
        last_period = jnp.maximum(jnp.sum(self.edges < self.edges[-1]) - 1, 0)
        return self._blend(jnp.minimum(jnp.maximum(passed, 0.0), upper), last_period)

    def busiest_setting(self) -> Setting:
        """Of the period with the most capacity."""
        index = jnp.argmax(jnp.where(jnp.diff(self.edges) > 0, self.capacity, -1))
        runs = self.edges[-1] > self.edges[0]
        return Setting(runs.astype(float), self.capacity[index], self.pool_sizes[index])

    def _blend(self, passed: Array, last_period: Array | None = None) -> Setting:
        """The mean setting of a stretch of time.

        Args:
            passed: (periods + 1,): the share of the stretch that lies after each edge.
            last_period: The period that gives the capacity and the pool size after the end.
        """
        if len(self.capacity) == 1:
            return Setting(passed[0] - passed[1], self.capacity[0], self.pool_sizes[0])
        shares = passed[:-1] - passed[1:]
        running = shares.sum()
        after_end = len(shares) - 1 if last_period is None else last_period
        nearest = jax.nn.one_hot(jnp.where(passed[0] > 0.5, after_end, 0), len(shares))
        weights = jnp.where(running > 0, shares / jnp.where(running > 0, running, 1), nearest)
        return Setting(
            running, jnp.sum(weights * self.capacity), jnp.sum(weights * self.pool_sizes)
        )

    def _pooling(self, prevalence: Array, stated_size: Array) -> tuple[Array, Performance]:
        """The pool size in a single group, and the performance at that size."""
        if self.rule is None or self.has_policy:
            return stated_size, self.curve(prevalence, stated_size)
        return self.rule.size(prevalence), self.rule.performance(self.curve, prevalence)

    def screening(self, day: Real, setting: Setting, prevalence: Array, active: Array) -> Screening:
        """Who is screened, and who is isolated for it.

        The share of a group that is screened is min(1, capacity / (active * tests per person)) a
        day, or in a round, up to its coverage with the capacity of a whole cycle.

        Args:
            day: For a policy.
            setting: What the calendar fixes.
            prevalence: (groups,): the share of each group's active people that a test can detect.
            active: (groups,): those who can be screened, as a share of the whole population.
        """
        (running, capacity, size), misused = setting, jnp.array(False)
        if self.policy is not None:
            overall = jnp.sum(prevalence * active) / active.sum()
            size, tests, misused = self.policy(day, overall, self.rule.max_pool_size)
            capacity = tests / self.people
        pooling = jax.vmap(self._pooling, (0, None)) if prevalence.ndim else self._pooling
        size, (sensitivity, false_rate, tests_per_person) = pooling(prevalence, size)
        to_screen_all = active * tests_per_person if self.counts_tests else active
        affordable = self.shares * capacity / to_screen_all
        if self.most_people is not None:
            affordable = jnp.minimum(affordable, self.shares * self.most_people / active)
        coverage: Real = 1.0
        if self.rounds is not None:
            affordable = affordable * jnp.maximum(self.cycle_days, 1)
            coverage = self.rounds.coverage
        capped = affordable > coverage
        rate = running * jnp.where(capped, coverage, affordable)
        isolating, people = rate * self.adherence, rate * active
        screening = Screening(
            infected_rate=isolating * sensitivity,
            healthy_rate=isolating * false_rate,
            people=people,
            tests=people * tests_per_person,
            positives=people * (false_rate + prevalence * (sensitivity - false_rate)),
            capped=running * capped,
            misused=running * misused,
            pool_size=size,
        )
        return Screening._make(jnp.broadcast_arrays(*screening))
