"""One strategy of a scenario: a protocol, its pool sizes, its capacity and its calendar."""

import itertools
from typing import Annotated, Any, Self

from pydantic import model_validator

from compartments.keys import MAX_PERIODS, CalendarKeys
from poolwise.scenario.lab import OPTIONS, LabProtocol, LargestPool
from poolwise.scenario.schema import (
    Section,
)
from testing_terms.keys import POOL_SIZE
from testing_terms.ranges import Key, ListOf, Range

CAPACITIES = ("tests_per_day", "people_per_day")
MAX_RULE_ROWS = 200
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


class Strategy(CalendarKeys, _Pooling):
    @property
    def stated_sizes(self) -> tuple[float, ...]:
        """Every pool size that is written down; an adaptive strategy has none."""
        if isinstance(self.pool_size, PoolTable):
            return self.pool_size.sizes
        if self.pool_size == "adaptive":
            return ()
        return self.pool_size if isinstance(self.pool_size, tuple) else (self.pool_size,)

    @property
    def largest_pool(self) -> float:
        return max(self.stated_sizes, default=self.max_pool_size)

    @property
    def scheduled(self) -> dict[str, tuple[float, ...]]:
        """The keys that have a value per period."""
        values = {key: getattr(self, key) for key in (*CAPACITIES, "pool_size")}
        return {key: value for key, value in values.items() if isinstance(value, tuple)}

    @property
    def last_day(self) -> float:
        """When testing stops; infinite if it never does."""
        ends = [float("inf") if self.end_day is None else self.end_day]
        ends += [self.start_day + len(v) * (self.period_days or 0) for v in self.scheduled.values()]
        return float(min(ends))

    def takes(self, option: str) -> bool:
        """Whether a whole-number option has any effect on this strategy."""
        if option == "max_pool_size":
            return self.pool_size == "adaptive" and self.protocol not in ("none", "individual")
        return self.protocol in OPTIONS[option]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [name for name in CAPACITIES if getattr(self, name) is not None]
        if len(given) == 2:
            raise ValueError("has both tests_per_day and people_per_day. Keep only one.")
        if not given and self.protocol != "none":
            raise ValueError("has no capacity. Add tests_per_day or people_per_day.")
        if self.end_day is not None and self.end_day < self.start_day:
            raise ValueError(
                f"end_day = {self.end_day:g} is before start_day = {self.start_day:g}. "
                "Swap them, or leave end_day out."
            )
        if "pool_size" in self.model_fields_set:
            for size in self.stated_sizes or ("adaptive",):
                self.check_pool_size(size)
        if "max_pool_size" in self.model_fields_set and self.largest_pool > self.max_pool_size:
            raise ValueError(
                f"pool_size = {self.largest_pool:g} is above max_pool_size = {self.max_pool_size}. "
                "Lower the first or raise the second."
            )
        return self

    @model_validator(mode="after")
    def _one_calendar(self) -> Self:
        lengths = {key: len(values) for key, values in self.scheduled.items()}
        if lengths and self.period_days is None:
            raise ValueError(
                f"{next(iter(lengths))} is a list, with a value per period. Add period_days."
            )
        if self.period_days is not None and not lengths:
            raise ValueError("period_days needs a list for the capacity or pool_size. Add one.")
        if len(set(lengths.values())) > 1:
            counts = " and ".join(f"{key} has {length}" for key, length in lengths.items())
            raise ValueError(f"{counts} entries. Give both a value for every period.")
        return self
