"""When a programme screens whom: its dates and periods, its rounds or its rota, its open days."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.delay.breaks import held
from compartments.inputs.keys import RotaKeys, RoundsKeys
from compartments.inputs.moves import OPEN_ENDED
from compartments.programmes.cycles import Cycle
from testing_terms.ranges import Real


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


def as_weekdays(days: Any) -> Any:
    """A list as a tuple, which a static field needs. Anything else is left for the checks."""
    return tuple(days) if isinstance(days, list) else days


class Rota(RotaKeys, eqx.Module):
    """Cohorts that take the swab days in turn, each within one day's capacity.

    Args:
        cohorts: Into how many equal parts those who take part are split.
        days: The weekdays on which a cohort is swabbed, such as ["mon", "thu"]; by default, every
            day on which the lab is open.
    """

    cohorts: int = eqx.field(static=True, default=1, kw_only=True)
    days: Any = eqx.field(static=True, default=None, converter=as_weekdays, kw_only=True)


class Turns(NamedTuple):
    """A rota as numbers, so that a search can try many in one compiled program."""

    cohorts: Real
    is_swab_day: Any
    """Shape (7,): 1 or 0, for the days 0 to 6."""


class AnyRota(Rota):
    """Room for any rota with up to `cohorts`, on open days. Only tau-leaping can follow it."""

    turns: Turns = eqx.field(kw_only=True)


class Setting(NamedTuple):
    """What the calendar fixes for a stretch of time."""

    running: Array
    """The share of the stretch in which the programme runs."""
    capacity: Array
    """Tests or people a day, as a share of the population."""
    pool_size: Array


def _falls_on(day: Real, days_of_first_week: tuple[int, ...]) -> Array:
    return jnp.isin(jnp.floor(day) % 7, np.array(days_of_first_week))


def days_like(days_of_first_week: Any, horizon: int) -> NDArray:
    """All the days before the horizon that fall on the same weekdays."""
    days = np.arange(float(horizon))
    return days[np.isin(days % 7, list(days_of_first_week))]


class Calendar(eqx.Module):
    """Weekdays are held as the days from 0 to 6 that fall on them."""

    edges: Array
    """(periods + 1,): the days on which periods begin, and the day on which the last ends."""
    capacity: Array
    """(periods,): tests or people a day."""
    pool_sizes: Array
    """(periods,)."""
    rounds: Rounds | None
    cohorts: int = eqx.field(static=True)
    swab_days: tuple[int, ...] = eqx.field(static=True)
    """Of a rota; empty without one."""
    open_days: tuple[int, ...] = eqx.field(static=True)
    changes_within_days: bool = eqx.field(static=True)
    """Whether a step may span two periods, whose mean setting would not have their mean effect."""
    lattice: int = eqx.field(static=True)
    """The strategy's promise of that name."""
    chosen_turns: Turns | None = None
    """Of an `AnyRota`, for which `cohorts` and `swab_days` are only the most that it can have."""

    @property
    def turns(self) -> Turns:
        return self.chosen_turns or Turns(self.cohorts, np.isin(np.arange(7), self.swab_days))

    @property
    def is_daily(self) -> bool:
        """Whether people are drawn at random at all hours, and not in rounds or by a rota."""
        return self.rounds is None and not self.swab_days

    @property
    def pauses(self) -> bool:
        """Whether daily screening stops on some weekdays."""
        return self.is_daily and len(self.open_days) < 7

    @property
    def days_a_round(self) -> Real:
        """The days of capacity that one round may use: those of its cycle, or on a rota one."""
        if self.rounds is None or self.rounds.every_days is None:
            return 1.0
        return self.rounds.every_days * (len(self.open_days) / 7)

    def is_open(self, day: Real) -> Array:
        return _falls_on(day, self.open_days)

    def daily_share(self, day: Real) -> Real:
        """1 while people are drawn at random, and 0 on a closed day or under another calendar.

        For several moments, it is the mean.
        """
        return self.is_open(day).astype(float).mean() if self.pauses else float(self.is_daily)

    def opening_and_closing(self) -> set[int]:
        """The days of the first week at whose start daily screening stops or goes on."""
        is_open = [day in self.open_days for day in range(7)]
        return {day for day in range(7) if self.pauses and is_open[day] != is_open[day - 1]}

    def _swab_days_before(self, day: Real) -> Array:
        weeks, weekday = jnp.divmod(jnp.ceil(day), 7)
        return jnp.sum(self.turns.is_swab_day * (weeks + (np.arange(7) < weekday)))

    def cohort_on(self, day: Real) -> Array:
        """Whose turn it is on this day, or next. Swab day j takes the cohort j mod `cohorts`."""
        turn = self._swab_days_before(day) - self._swab_days_before(self.edges[0])
        return turn % self.turns.cohorts

    def round_days(self, horizon: int) -> Array:
        """The days of `rounds`. Those outside the programme's dates are put past the horizon."""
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

    def cycle_of_rounds(self) -> Cycle:
        """Rounds on listed days do not last, and so have none."""
        assert self.chosen_turns is None
        if self.swab_days:
            return Cycle.of_rota(self.swab_days, self.cohorts)
        every_days = None if self.rounds is None else self.rounds.every_days
        return Cycle.none() if every_days is None else Cycle.even(every_days)

    def cycle_of_open_days(self) -> Cycle:
        return Cycle.weekly(self.open_days) if self.is_daily else Cycle.none()

    def setting_at(self, day: Real) -> Setting:
        """What holds from this moment on."""
        return self._blend((self.edges <= day).astype(float))

    def setting_in_round(self, day: Real) -> Setting:
        """At the instant of any programme's round. On a rota, it runs only on a swab day."""
        setting = self.setting_at(day)
        if not self.swab_days:
            return setting
        is_swab_day = jnp.sum(self.turns.is_swab_day * (np.arange(7) == jnp.floor(day) % 7))
        return setting._replace(running=setting.running * is_swab_day)

    def setting_after(self, edges_passed: Array | int) -> Setting:
        """What holds once so many of the edges lie behind, even if the next is on the same day."""
        return self._blend((jnp.arange(len(self.edges)) < edges_passed).astype(float))

    def setting_over(self, first_day: Real, length: Real, horizon: Real = OPEN_ENDED) -> Setting:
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
