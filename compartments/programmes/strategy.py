"""A testing programme as a planner states it."""

from __future__ import annotations

import dataclasses
from collections import OrderedDict
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.inputs.group_keys import not_inherited
from compartments.inputs.keys import CAPACITIES, CalendarKeys
from compartments.inputs.moves import OPEN_ENDED
from compartments.programmes.calendar import Rota, Rounds, as_weekdays
from compartments.programmes.levels import Level
from compartments.programmes.policy import Policy
from compartments.programmes.pool_rules import Adaptive, PoolRule, RuleTable
from testing_terms.curves import Curve
from testing_terms.protocol import Protocol
from testing_terms.protocols.dorfman import Dorfman
from testing_terms.ranges import Real, is_traced

_SCHEDULABLE = (*CAPACITIES, "pool_size")
_STATIC_KEYS = ("assay", "open_days", "window_days")


class _Static(eqx.Module):
    """A name or a count among a group's keys, which must not become a leaf."""

    value: Any = eqx.field(static=True, converter=as_weekdays)


def _as_stored(key: str, value: Any) -> Any:
    """The value of a strategy's key, in the form that a PyTree can hold."""
    if key in _SCHEDULABLE and isinstance(value, list | tuple):
        return (jnp if is_traced(value) else np).asarray(value)
    if key == "levels" and isinstance(value, list):
        return tuple(value)
    return Policy.of(value) if key == "policy" else value


def _stored_groups(groups: Mapping[str, Any] | None) -> OrderedDict[str, Any]:
    def stored(key: str, value: Any) -> Any:
        is_plain_static = key in _STATIC_KEYS and not isinstance(value, _Static)
        return _Static(value) if is_plain_static else _as_stored(key, value)

    return OrderedDict(
        (name, {key: stored(key, value) for key, value in keys.items()})
        if isinstance(keys, Mapping)
        else (name, keys)  # for the checks to refuse
        for name, keys in (groups or {}).items()
    )


class Strategy(CalendarKeys, eqx.Module):
    """The keys of a scenario's strategy, with objects for its protocol, rounds, rota and levels.

    Args:
        protocol: How pools are tested and split; by default, `Dorfman()`.
        pool_size: A number, a number for each period, or `Adaptive(max_pool_size)`. With a policy,
            that only gives the largest pool.
        rounds: When people are screened at once. Without it or a rota, screening goes on every day.
        policy: A function from the day and the prevalence to the pool size and the tests a day.
        rota: Cohorts that take the swab days in turn.
        levels: `Level`s by rising positivity, in place of `pool_size`.
        window_days: The days over which a lab measures that positivity.
        assay: The name of one of the experiment's `assays`; by default, its `assay`.
        groups: By the name of a group, a dictionary of the keys that differ for it. The wait and
            the isolation are common to all.
        participation: The share of people who ever come to be screened; by default, all.
        open_days: The weekdays on which the lab works, such as ["mon", "tue"]; by default, all.
        tests_per_day: The capacity, or a capacity for each period.
        people_per_day: Or the capacity in people.
        max_people_per_day: The most samples that can be taken in a day.
        shares: Of the capacity, by the name of the group; by default, as the groups' sizes.
        adherence: The share of positives who isolate.
        result_days: The wait for a result, or a wait for each stage of the protocol.
        isolation_days: How long a positive person isolates.
        treated_to: The stage that a positive goes to, in place of isolation.
        start_day: When testing starts.
        end_day: When it ends, if ever.
        period_days: The length of a period, counted from `start_day`.
        on_whole_days: A promise that periods begin on whole days, so that no step need be cut at
            them. `Experiment.open_to` makes it.
        lattice: Unless 0, a promise that everyone is on a rota, and that the wait and the isolation
            are multiples of 1 / this of a day. `Experiment.open_to` makes it too.
    """

    protocol: Protocol = eqx.field(default_factory=Dorfman)
    pool_size: Any = eqx.field(default_factory=Adaptive)
    rounds: Rounds | None = None
    policy: Any = None
    rota: Rota | None = eqx.field(default=None, kw_only=True)
    levels: tuple[Level, ...] | None = eqx.field(default=None, kw_only=True)
    groups: Mapping[str, Any] = eqx.field(default=None, converter=_stored_groups, kw_only=True)
    assay: str | None = eqx.field(static=True, default=None, kw_only=True)
    treated_to: str | None = eqx.field(static=True, default=None, kw_only=True)
    open_days: Any = eqx.field(static=True, default=None, converter=as_weekdays, kw_only=True)
    window_days: int = eqx.field(static=True, default=CalendarKeys.window_days, kw_only=True)
    on_whole_days: bool = eqx.field(static=True, default=False, kw_only=True)
    lattice: int = eqx.field(static=True, default=0, kw_only=True)

    screens = True
    """A scenario's table may say that it screens nobody. Here, that is a capacity of 0."""

    def __post_init__(self) -> None:
        for key in (*_SCHEDULABLE, "levels", "policy"):
            setattr(self, key, _as_stored(key, getattr(self, key)))
        if self.levels and isinstance(self.pool_size, Adaptive):
            self.pool_size = None
        if self.end_day is None:
            self.end_day = OPEN_ENDED  # a number, so that it is a parameter

    @property
    def scheduled(self) -> dict[str, Any]:
        """The keys that have a value per period."""
        values = {key: getattr(self, key) for key in _SCHEDULABLE}
        return {key: value for key, value in values.items() if eqx.is_array(value) and value.ndim}

    def group_has(self, group: str, keys: Collection[str]) -> bool:
        """Whether a group has any of these keys of its own.

        Args:
            group: Its name.
            keys: Their names.
        """
        return not set(keys).isdisjoint(self.groups.get(group, ()))

    def for_group(self, group: str | None) -> Strategy:
        """The strategy as it holds in one group.

        Args:
            group: Its name; None for the groups that have no keys of their own.
        """
        if not self.groups:
            return self
        stated = {
            key: value.value if isinstance(value, _Static) else value
            for key, value in self.groups.get(group, {}).items()  # type: ignore[arg-type]
        }
        inherited = {field.name for field in dataclasses.fields(self)} - not_inherited(stated)
        strategy = Strategy(**{key: getattr(self, key) for key in inherited}, **stated)
        if self.scheduled and not strategy.scheduled and "period_days" not in stated:
            return dataclasses.replace(strategy, period_days=None)
        return strategy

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

    @property
    def stated_sizes(self) -> Real | None:
        """The one pool size, or an array with each level's; None if it varies in another way."""
        size = self.pool_size
        if self.levels:
            return jnp.stack([jnp.asarray(level.pool_size, float) for level in self.levels])
        return None if isinstance(size, eqx.Module) or np.ndim(size) else size

    def at_stated_sizes(self, curve: Curve) -> Curve:
        """The curve, made cheaper where only the `stated_sizes` will be asked for.

        Args:
            curve: The protocol's performance, by prevalence and pool size.
        """
        if (sizes := self.stated_sizes) is None:
            return curve
        return curve.fixed_at_each(jnp.asarray(sizes)) if self.levels else curve.fixed_at(sizes)

    def edges(self) -> Array:
        """(periods + 1,): the days on which periods begin, and the day on which the last ends."""
        periods = max(map(len, self.scheduled.values()), default=1)
        length = OPEN_ENDED if self.period_days is None else self.period_days
        end: Any = self.end_day
        edges = self.start_day + length * jnp.arange(periods + 1.0)
        # The first stays the start even on end_day, so that each has its own derivative there.
        is_before_end = jnp.where(np.arange(periods + 1) == 0, edges <= end, edges < end)
        return jnp.where(is_before_end, edges, end)

    @property
    def may_test_alone(self) -> bool:
        """False if it is known to pool, and so to have the wait of pooled tests."""
        sizes = [level.pool_size for level in self.levels] if self.levels else self.pool_size
        if isinstance(sizes, PoolRule | Adaptive):
            return False
        return is_traced(sizes) or bool(np.asarray(sizes).max() < 1.5)

    def wait_days(self) -> Array | None:
        """The days from a sample to its last result, or None if results come at once."""
        if self.result_days is None:
            return None
        size = self.stated_sizes if self.levels else self.pool_size
        is_individual = not isinstance(size, PoolRule | Adaptive) and jnp.max(size) < 1.5  # type: ignore[arg-type]
        return jnp.where(is_individual, *self.protocol.waits(self.result_days))
