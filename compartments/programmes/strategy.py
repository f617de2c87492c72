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

    `pool_size` is a number, one for each period, or `Adaptive(max_pool_size)`. With a policy, that
    only gives the largest pool.
    """

    protocol: Protocol = eqx.field(default_factory=Dorfman)
    pool_size: Any = eqx.field(default_factory=Adaptive)
    rounds: Rounds | None = None
    policy: Any = eqx.field(default=None, converter=Policy.of)
    on_whole_days: bool = eqx.field(static=True, default=False, kw_only=True)
    """A promise that periods begin on whole days, so that no step need be cut at them."""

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
        """The same strategy, with an adaptive or tabled pool size worked out for this curve."""
        rule = self.pool_size
        if isinstance(rule, Adaptive) and self.policy is None:
            rule = rule.table(curve)
        if isinstance(rule, RuleTable) and rule.jumps is None:
            rule = rule.linked(curve)
        return dataclasses.replace(self, pool_size=rule)

    def prepare(
        self, curve: Curve, people: Real, groups: Collection[str], sizes: Real
    ) -> Programme:
        """Do once what would otherwise be redone at every step. `sizes` are the groups' shares."""
        rule = self.with_table(curve).pool_size
        follows = isinstance(rule, PoolRule | Adaptive)
        if not follows and jnp.ndim(rule) == 0:
            curve = curve.fixed_at(rule)
        given = self.people_per_day if self.tests_per_day is None else self.tests_per_day
        edges, shares = self.edges(), sizes
        if self.shares is not None:
            shares = jnp.asarray([self.shares.get(name, 0.0) for name in groups])
            shares = shares / shares.sum()
        return Programme(
            curve=curve,
            rule=rule if follows else None,
            policy=self.policy,
            rounds=self.rounds,
            edges=edges,
            capacity=jnp.broadcast_to(
                _UNLIMITED if given is None else given / people, edges[1:].shape
            ),
            pool_sizes=jnp.broadcast_to(0.0 if follows else rule, edges[1:].shape),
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
        """The days on which periods begin, and the day on which the last ends."""
        periods = max(map(len, self.scheduled.values()), default=1)
        length = OPEN_ENDED if self.period_days is None else self.period_days
        end: Any = self.end_day
        edges = self.start_day + length * jnp.arange(periods + 1.0)
        return jnp.where(edges < end, edges, end)

    def wait_days(self) -> Array | None:
        """From a sample to its last result."""
        if self.result_days is None:
            return None
        size = self.pool_size
        alone = not isinstance(size, PoolRule | Adaptive) and jnp.max(size) < 1.5
        return jnp.where(alone, *self.protocol.waits(self.result_days))
