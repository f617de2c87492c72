"""A testing programme: who is screened, when, and at what rates they are isolated."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.keys import CalendarKeys
from compartments.programmes.pool_rules import Adaptive, PoolRule, RuleTable
from testing_terms.curves import Curve
from testing_terms.protocol import Protocol
from testing_terms.ranges import Real

OPEN_ENDED = 1e7
"""An end day past any horizon."""


class Setting(NamedTuple):
    """What the calendar fixes for a stretch of time."""

    running: Array
    """The share of the stretch in which the programme runs."""
    capacity: Array
    pool_size: Array


class Screening(NamedTuple):
    """What the programme does at one moment. Rates are per active person and day."""

    infected_rate: Array
    healthy_rate: Array
    people: Array
    tests: Array
    pool_size: Array
    capped: Array
    """1 while the capacity exceeds the active population."""


class Strategy(CalendarKeys, eqx.Module):
    """A programme as the planner states it, with one of the two capacities."""

    protocol: Protocol
    pool_size: Real | PoolRule | Adaptive

    def with_table(self, curve: Curve) -> Strategy:
        """The same strategy, with an adaptive or tabled pool size worked out for this curve."""
        rule = self.pool_size
        if isinstance(rule, Adaptive):
            rule = rule.table(curve)
        if isinstance(rule, RuleTable) and rule.jumps is None:
            rule = rule.linked(curve)
        return dataclasses.replace(self, pool_size=rule)

    def prepare(self, curve: Curve, population: Real) -> Programme:
        """Do once what would otherwise be redone at every step of a solve."""
        rule = self.with_table(curve).pool_size
        sizes = 0.0 if isinstance(rule, PoolRule | Adaptive) else rule
        if not isinstance(rule, PoolRule) and jnp.ndim(sizes) == 0:
            curve = curve.fixed_at(sizes)
        counts_tests = self.tests_per_day is not None
        capacity: Real = self.tests_per_day if counts_tests else self.people_per_day
        edges = self.edges()
        periods = (len(edges) - 1,)
        return Programme(
            curve,
            rule if isinstance(rule, PoolRule) else None,
            edges,
            jnp.broadcast_to(capacity / population, periods),
            jnp.broadcast_to(sizes, periods),
            jnp.asarray(self.isolation_days, float),
            self._wait_days(),
            counts_tests,
        )

    def edges(self) -> Array:
        """The days on which periods begin, and the day on which the last ends."""
        scheduled: Any = self.tests_per_day, self.people_per_day, self.pool_size
        periods = max([1, *(jnp.size(values) for values in scheduled if eqx.is_array(values))])
        length = OPEN_ENDED if self.period_days is None else self.period_days
        end = OPEN_ENDED if self.end_day is None else self.end_day
        edges = self.start_day + length * jnp.arange(periods + 1.0)
        return jnp.where(edges < end, edges, end)

    def _wait_days(self) -> Array | None:
        if self.result_days is None:
            return None
        size = self.pool_size
        alone = not isinstance(size, PoolRule | Adaptive) and jnp.max(size) < 1.5
        return jnp.where(alone, *self.protocol.waits(self.result_days))


class Programme(eqx.Module):
    """A strategy made ready for the solvers."""

    curve: Curve
    rule: PoolRule | None
    edges: Array
    capacity: Array
    """A share of the population a day, for each period."""
    pool_sizes: Array
    isolation_days: Array
    wait_days: Array | None
    """From a person's sample to their last result."""
    counts_tests: bool = eqx.field(static=True)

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

    def screening(self, setting: Setting, prevalence: Real, active: Real) -> Screening:
        """Screening when `active` is the share of the population that is not isolated."""
        if self.rule is None:
            size, performance = setting.pool_size, self.curve(prevalence, setting.pool_size)
        else:
            size = self.rule.size(prevalence)
            performance = self.rule.performance(self.curve, prevalence)
        needed = active * performance.tests_per_person if self.counts_tests else active
        wanted = setting.capacity / needed
        capped = wanted > 1
        rate = setting.running * jnp.where(capped, 1, wanted)
        return Screening(
            infected_rate=rate * performance.sensitivity,
            healthy_rate=rate * performance.false_positive_rate,
            people=rate * active,
            tests=rate * active * performance.tests_per_person,
            pool_size=size,
            capped=setting.running * capped,
        )


class OneOf(eqx.Module):
    """One of several unlike programmes, picked at run time so that all share one compilation."""

    options: tuple[Programme, ...]
    index: Array

    def _pick(self, read: Callable[[Programme], Any]) -> Any:
        results = [read(option) for option in self.options]
        return jax.tree.map(lambda *values: jnp.stack(values)[self.index], *results)

    @property
    def edges(self) -> Array:
        most = max(len(option.edges) for option in self.options)
        return self._pick(lambda o: jnp.pad(o.edges, (0, most - len(o.edges)), mode="edge"))

    @property
    def isolation_days(self) -> Array:
        return jnp.stack([option.isolation_days for option in self.options])[self.index]

    @property
    def wait_days(self) -> Array | None:
        if all(option.wait_days is None for option in self.options):
            return None
        return self._pick(lambda o: jnp.zeros(()) if o.wait_days is None else o.wait_days)

    def setting_at(self, day: Real) -> Setting:
        return self._pick(lambda option: option.setting_at(day))

    def setting_over(self, first_day: Real, length: float) -> Setting:
        return self._pick(lambda option: option.setting_over(first_day, length))

    def busiest_setting(self) -> Setting:
        return self._pick(Programme.busiest_setting)

    @jax.jit  # so that a solver traces the options once, not once a stage
    def screening(self, setting: Setting, prevalence: Real, active: Real) -> Screening:
        return self._pick(lambda option: option.screening(setting, prevalence, active))
