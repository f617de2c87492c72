"""A testing programme as a planner states it."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.inputs.keys import CAPACITIES, CalendarKeys
from compartments.programmes.policy import Policy
from compartments.programmes.pool_rules import Adaptive, PoolRule, RuleTable
from compartments.programmes.programme import OPEN_ENDED, Programme, Rounds
from testing_terms.curves import Curve
from testing_terms.protocol import Protocol
from testing_terms.protocols.dorfman import Dorfman
from testing_terms.ranges import Real, is_traced

_UNLIMITED = 1e9
"""A daily capacity, per head, that never binds."""


class Strategy(CalendarKeys, eqx.Module):
    """The keys of a scenario's strategy, with objects for `protocol`, `rounds` and `policy`.

    Args:
        protocol: How pools are tested and split; by default, `Dorfman()`.
        pool_size: A number, a number for each period, or `Adaptive(max_pool_size)`. With a policy,
            that only gives the largest pool.
        rounds: When people are screened at once. Without it, screening goes on every day.
        policy: A function from the day and the prevalence to the pool size and the tests a day.
        tests_per_day: The capacity, or a capacity for each period.
        people_per_day: Or the capacity in people.
        max_people_per_day: The most samples that can be taken in a day.
        shares: Of the capacity, by the name of the group; by default, as the groups' sizes.
        adherence: The share of positives who isolate.
        result_days: The wait for a result, or a wait for each stage of the protocol.
        isolation_days: How long a positive person isolates.
        start_day: When testing starts.
        end_day: When it ends, if ever.
        period_days: The length of a period, counted from `start_day`.
        on_whole_days: A promise that periods begin on whole days, so that no step need be cut at
            them. `Experiment.open_to` makes it.
    """

    protocol: Protocol = eqx.field(default_factory=Dorfman)
    pool_size: Any = eqx.field(default_factory=Adaptive)
    rounds: Rounds | None = None
    policy: Any = eqx.field(default=None, converter=Policy.of)
    on_whole_days: bool = eqx.field(static=True, default=False, kw_only=True)

    def __post_init__(self) -> None:
        for key in (*CAPACITIES, "pool_size"):
            if isinstance(values := getattr(self, key), list | tuple):
                setattr(self, key, (jnp if is_traced(values) else np).asarray(values))
        if self.end_day is None:
            self.end_day = OPEN_ENDED  # a number, so that it is a parameter

    @property
    def scheduled(self) -> dict[str, Any]:
        """The keys that have a value per period."""
        values = {key: getattr(self, key) for key in (*CAPACITIES, "pool_size")}
        return {key: value for key, value in values.items() if eqx.is_array(value) and value.ndim}

    def with_table(self, curve: Curve) -> Strategy:
        """The same strategy, with an adaptive or tabled pool size worked out.

        Args:
            curve: The protocol's performance, by prevalence and pool size.
        """
        rule = self.pool_size
        if isinstance(rule, Adaptive) and self.policy is None:
            rule = rule.table(curve)
        if isinstance(rule, RuleTable) and rule.jumps is None:
            rule = rule.with_jumps(curve)
        return dataclasses.replace(self, pool_size=rule)

    def prepare(
        self, curve: Curve, people: Real, groups: Collection[str], sizes: Real
    ) -> Programme:
        """Do once what would otherwise be redone at every step.

        Args:
            curve: The protocol's performance, by prevalence and pool size.
            people: The size of the population.
            groups: The names of its groups, if it has any.
            sizes: (groups,): each group's share of the population; without groups, 1.
        """
        rule = self.with_table(curve).pool_size
        follows_rule = isinstance(rule, PoolRule | Adaptive)
        if not follows_rule and jnp.ndim(rule) == 0:
            curve = curve.fixed_at(rule)
        capacity = self.people_per_day if self.tests_per_day is None else self.tests_per_day
        edges, shares = self.edges(), sizes
        if self.shares is not None:
            shares = jnp.asarray([self.shares.get(name, 0.0) for name in groups])
            shares = shares / shares.sum()
        return Programme(
            curve=curve,
            rule=rule if follows_rule else None,
            policy=self.policy,
            rounds=self.rounds,
            edges=edges,
            capacity=jnp.broadcast_to(
                _UNLIMITED if capacity is None else capacity / people, edges[1:].shape
            ),
            pool_sizes=jnp.broadcast_to(0.0 if follows_rule else rule, edges[1:].shape),
            most_people=None
            if self.max_people_per_day is None
            else self.max_people_per_day / people,
            shares=shares,
            people=people,
            adherence=self.adherence,
            isolation_days=jnp.asarray(self.isolation_days, float),
            wait_days=self.wait_days(),
            changes_within_days=bool(self.scheduled) and not self.on_whole_days,
            counts_tests=self.tests_per_day is not None or self.policy is not None,
        )

    def edges(self) -> Array:
        """(periods + 1,): the days on which periods begin, and the day on which the last ends."""
        periods = max(map(len, self.scheduled.values()), default=1)
        length = OPEN_ENDED if self.period_days is None else self.period_days
        end: Any = self.end_day
        edges = self.start_day + length * jnp.arange(periods + 1.0)
        # The first stays the start even on end_day, so that each has its own derivative there.
        is_before_end = jnp.where(np.arange(periods + 1) == 0, edges <= end, edges < end)
        return jnp.where(is_before_end, edges, end)

    def wait_days(self) -> Array | None:
        """The days from a sample to its last result, or None if results come at once."""
        if self.result_days is None:
            return None
        size = self.pool_size
        is_individual = not isinstance(size, PoolRule | Adaptive) and jnp.max(size) < 1.5
        return jnp.where(is_individual, *self.protocol.waits(self.result_days))
