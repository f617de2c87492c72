"""One strategy of a scenario: a protocol, its pool sizes, its capacity and its calendar."""

import itertools
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, ValidationError, model_validator

from compartments.inputs.group_keys import COMMON_KEYS, not_inherited, programme_names
from compartments.inputs.keys import (
    CAPACITIES,
    MAX_PERIODS,
    CalendarKeys,
    LevelKeys,
    RotaKeys,
    RoundsKeys,
)
from poolwise.scenario.lab_tables import OPTIONS, LabProtocol, LargestPool
from poolwise.scenario.schema import Section, stated_keys
from testing_terms.assay_keys import POOL_SIZE
from testing_terms.ranges import EntryError, Key, ListOf, Range

AS_NOW = "carry-on-as-now"
"""The name that a fit gives to the testing of its last days."""

MAX_RULE_ROWS = 200
_SCHEDULABLE = (*CAPACITIES, "pool_size")
_THRESHOLD = Range(1e-12, 1, "Give a prevalence, such as 0.01.")


class PoolTable(Section):
    """`sizes[i]` applies below the prevalence `below[i]`, and the last size above them all."""

    below: tuple[float, ...]
    sizes: tuple[float, ...]


def _pool_table(keys: dict[str, Any]) -> PoolTable:
    if set(keys) != {"below", "sizes"}:
        raise ValueError("a rule has two keys. Write { below = [0.01], sizes = [16, 4] }.")
    parsed = {}
    for key, bounds in (("below", _THRESHOLD), ("sizes", POOL_SIZE)):
        try:
            parsed[key] = ListOf(bounds, MAX_RULE_ROWS)(keys[key])
        except ValueError as error:
            raise ValueError(f"{key} = {keys[key]!r:.60}: {error}") from None
    if len(parsed["sizes"]) != len(parsed["below"]) + 1:
        raise ValueError("sizes must have one more entry than below: the size above them all.")
    for low, high in itertools.pairwise(parsed["below"]):
        if low >= high:
            raise ValueError(f"below has {high:g} after {low:g}. List prevalences in rising order.")
    return PoolTable(**parsed)


class _Sizes(ListOf):
    def __call__(self, value: Any) -> Any:
        if isinstance(value, dict):
            return _pool_table(value)
        if isinstance(value, str) and value != "adaptive":
            raise ValueError('must be "adaptive", or a number without quotes.')
        return value if isinstance(value, str) else super().__call__(value)


class _Pooling(LabProtocol):
    pool_size: Annotated[
        Any,
        Key("One size, one per period, a table or adaptive.", _Sizes(POOL_SIZE, MAX_PERIODS, True)),
    ] = "adaptive"
    max_pool_size: LargestPool = 32


class Rounds(Section, RoundsKeys):
    """A strategy's `rounds`: screening at set instants, in place of every day."""


class Rota(Section, RotaKeys):
    """A strategy's `rota`: cohorts that take the swab days in turn."""


class Level(Section, LevelKeys):
    """One of a strategy's `levels`."""


def _assay_name(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError('must be the name of an [assays.NAME] table, as in assay = "rapid".')
    return value


def _policy(value: Any) -> Any:
    if isinstance(value, type) or not callable(value):
        raise ValueError(
            "must be an instance of a Python class that is called with the day and the "
            "prevalence. In a file, use a schedule or a rule table."
        )
    return value


class _Programme(CalendarKeys, _Pooling):
    """The keys that a strategy and each of its groups can have."""

    rounds: Rounds | None = None
    policy: Annotated[Any, Key("From day and prevalence to pool size and tests.", _policy)] = None
    rota: Rota | None = None
    levels: Annotated[tuple[Level, ...], Field(min_length=1)] | None = None
    assay: Annotated[str | None, Key("Its name; [assay] if left out.", _assay_name)] = None


class GroupStrategy(_Programme):
    """One entry of a strategy's `groups`: the keys that differ for that group."""

    _is_partial: ClassVar[bool] = True

    @model_validator(mode="after")
    def _has_no_common_key(self) -> Self:
        for key in sorted(self.model_fields_set.intersection(COMMON_KEYS)):
            raise EntryError(f"{key} is common to all groups. Move it up to the strategy.")
        return self


class Strategy(_Programme):
    """One `[strategies.NAME]` table."""

    groups: dict[str, GroupStrategy] = Field(default_factory=dict)

    @property
    def screens(self) -> bool:
        """Whether its own keys, apart from those of its groups, have a protocol."""
        return bool(self.protocol != "none")

    @property
    def tests(self) -> bool:
        """Whether it has a protocol for anyone."""
        return self.screens or any(self.for_group(name).screens for name in self.groups)

    def group_has(self, group: str, keys: Collection[str]) -> bool:
        """Whether a group has any of these keys of its own. If untested, it has a capacity of 0."""
        stated = stated_keys(self.groups[group]) if group in self.groups else {}
        is_untested = stated.get("protocol", self.protocol) == "none"
        return any(key in stated or (is_untested and key in CAPACITIES) for key in keys)

    def inherited_by(self, group: str | None) -> dict[str, Any]:
        """Those of the strategy's stated keys that hold for a group, with their values."""
        own = stated_keys(self.groups[group]) if group in self.groups else {}
        dropped, protocol = not_inherited(own), own.get("protocol", self.protocol)
        dropped |= {option for option, takers in OPTIONS.items() if protocol not in takers}
        if own.get("protocol") == "individual":
            dropped |= {"pool_size", "levels"}
        if "pool_size" in dropped and own.get("pool_size") != "adaptive":
            dropped.add("max_pool_size")
        keys = {key: value for key, value in stated_keys(self).items() if key not in dropped}
        scheduled = [key for key in _SCHEDULABLE if isinstance((keys | own).get(key), list)]
        if self.scheduled and not scheduled:
            keys.pop("period_days", None)
        return keys

    def for_group(self, group: str | None) -> "Strategy":
        """The strategy as it holds in a group; for None, in those without keys of their own."""
        if not self.groups:
            return self
        own = stated_keys(self.groups[group]) if group in self.groups else {}
        return Strategy(**self.inherited_by(group), **own)

    def programmes(self, groups: Collection[str]) -> dict[str | None, "Strategy"]:
        """`for_group` of each group with keys of its own, and of None for the other `groups`."""
        return {name: self.for_group(name) for name in programme_names(self.groups, groups)}

    @property
    def stated_sizes(self) -> tuple[float, ...]:
        """Every pool size that is written down; an adaptive strategy has none."""
        if self.levels:
            return tuple(float(level.pool_size) for level in self.levels)
        if isinstance(self.pool_size, PoolTable):
            return self.pool_size.sizes
        if self.pool_size == "adaptive":
            return ()
        return self.pool_size if isinstance(self.pool_size, tuple) else (self.pool_size,)

    @property
    def is_adaptive(self) -> bool:
        """Whether nothing states its pool size."""
        return self.pool_size == "adaptive" and not self.levels

    @property
    def largest_pool(self) -> float:
        return max(self.stated_sizes, default=self.max_pool_size)

    @property
    def scheduled(self) -> dict[str, tuple[float, ...]]:
        """The keys that have a value per period."""
        values = {key: getattr(self, key) for key in _SCHEDULABLE}
        return {key: value for key, value in values.items() if isinstance(value, tuple)}

    @property
    def last_day(self) -> float:
        """When testing stops; infinite if it never does."""
        ends = [float("inf") if self.end_day is None else self.end_day]
        if self.rounds and self.rounds.days:
            ends.append(self.rounds.days[-1])
        for schedule in self.scheduled.values():
            ends.append(self.start_day + len(schedule) * (self.period_days or 0))
        return float(min(ends))

    def takes(self, option: str) -> bool:
        """Whether this kind of strategy has the option: `max_pool_size`, or one of `OPTIONS`."""
        if option == "max_pool_size":
            return self.is_adaptive and self.protocol not in ("none", "individual")
        return self.protocol in OPTIONS[option]

    def why_unused(self, key: str) -> str | None:
        if self.groups and self.tests:
            return None  # that depends on which groups there are: see `key_use.py`
        if not self.tests:
            # People may isolate without tests, which only the whole scenario can tell.
            return None if key in ("protocol", "isolation_days") else 'the protocol is "none".'
        if key == "max_pool_size" and self.policy is None and not self.takes(key):
            return "that limits only an adaptive pool size, or one that optimize chooses."
        if key in OPTIONS and not self.takes(key):
            return f"{self.protocol_name} has no such option."
        tests_alone = self.policy is None and self.largest_pool < 2
        if key in OPTIONS and key != "confirmations" and tests_alone:
            return "pools of 1 are individual tests."
        if key == "shares" and self._has_nothing_to_share():
            return (
                "rounds without a capacity sample alike every group whose share is above 0. Add "
                "tests_per_day or people_per_day, with rounds.every_days or a rota."
            )
        if key == "window_days" and not (self.rota and len(self.levels or ()) > 1):
            return "positivity is measured only on a rota, to choose among levels."
        if key == "open_days" and self.rounds and not self._has_a_limit():
            return "rounds without a capacity take no account of the lab's week."
        return None

    def _has_nothing_to_share(self) -> bool:
        """Shares that go to one group still have their full effect: they keep the others out."""
        screened = [group for group, share in (self.shares or {}).items() if share]
        return len(screened) != 1 and not self._has_a_limit()

    def _has_a_limit(self) -> bool:
        limits = [getattr(self, key) for key in (*CAPACITIES, "max_people_per_day", "policy")]
        limits += [level.swabs_per_day for level in self.levels or ()]
        return any(limit is not None for limit in limits)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.policy is not None and "pool_size" in self.model_fields_set:
            raise ValueError("has both a policy and pool_size. The policy sets it; remove one.")
        if self.levels and "pool_size" in self.model_fields_set:
            raise ValueError("has both levels and pool_size. Each level has its own; remove one.")
        for name in self.groups:
            try:
                self.for_group(name)
            except ValidationError as error:
                problem = error.errors()[0]["msg"].removeprefix("Value error, ")
                raise EntryError(f"groups.{name}: {problem}") from None
        if self.levels or "pool_size" in self.model_fields_set:
            for size in self.stated_sizes or ("adaptive",):
                self.check_pool_size(size)
        if "max_pool_size" in self.model_fields_set and self.largest_pool > self.max_pool_size:
            raise ValueError(
                f"pool_size = {self.largest_pool:g} is above max_pool_size = {self.max_pool_size}. "
                "Lower the first or raise the second."
            )
        return self
