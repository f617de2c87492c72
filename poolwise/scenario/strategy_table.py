"""One strategy of a scenario: a protocol, its pool sizes, its capacity and its calendar."""

import itertools
from typing import Annotated, Any, Self

from pydantic import model_validator

from compartments.inputs.keys import CAPACITIES, MAX_PERIODS, CalendarKeys, RoundsKeys
from poolwise.scenario.lab_tables import OPTIONS, LabProtocol, LargestPool
from poolwise.scenario.schema import Section
from testing_terms.assay_keys import POOL_SIZE
from testing_terms.ranges import Key, ListOf, Range

AS_NOW = "carry-on-as-now"
"""The name that a fit gives to the testing of its last days."""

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


class Rounds(Section, RoundsKeys):
    """A strategy's `rounds`: screening at set instants, in place of every day."""


def _policy(value: Any) -> Any:
    if isinstance(value, type) or not callable(value):
        raise ValueError(
            "must be an instance of a Python class that is called with the day and the "
            "prevalence. In a file, use a schedule or a rule table."
        )
    return value


class Strategy(CalendarKeys, _Pooling):
    """One `[strategies.NAME]` table."""

    rounds: Rounds | None = None
    policy: Annotated[Any, Key("From day and prevalence to pool size and tests.", _policy)] = None

    @property
    def tests(self) -> bool:
        """Whether it has a protocol."""
        return bool(self.protocol != "none")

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
        if self.rounds and self.rounds.days:
            ends.append(self.rounds.days[-1])
        for schedule in self.scheduled.values():
            ends.append(self.start_day + len(schedule) * (self.period_days or 0))
        return float(min(ends))

    def takes(self, option: str) -> bool:
        """Whether this kind of strategy has the option: `max_pool_size`, or one of `OPTIONS`."""
        if option == "max_pool_size":
            return self.pool_size == "adaptive" and self.protocol not in ("none", "individual")
        return self.protocol in OPTIONS[option]

    def why_unused(self, key: str) -> str | None:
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
                "tests_per_day or people_per_day, with rounds.every_days."
            )
        return None

    def _has_nothing_to_share(self) -> bool:
        """Shares that go to one group still have their full effect: they keep the others out."""
        limits = (*CAPACITIES, "max_people_per_day", "policy")
        screened = [group for group, share in (self.shares or {}).items() if share]
        return len(screened) != 1 and all(getattr(self, key) is None for key in limits)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.policy is not None and "pool_size" in self.model_fields_set:
            raise ValueError("has both a policy and pool_size. The policy sets it; remove one.")
        if "pool_size" in self.model_fields_set:
            for size in self.stated_sizes or ("adaptive",):
                self.check_pool_size(size)
        if "max_pool_size" in self.model_fields_set and self.largest_pool > self.max_pool_size:
            raise ValueError(
                f"pool_size = {self.largest_pool:g} is above max_pool_size = {self.max_pool_size}. "
                "Lower the first or raise the second."
            )
        return self
