"""The `[plan]` table: what a programme has, and what it may do."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from compartments.inputs.keys import CalendarKeys
from compartments.inputs.weekdays import WEEK, weekday, weekdays
from poolwise.errors import OneOf
from poolwise.scenario.lab_tables import WITHOUT_RETESTS, LargestPool
from poolwise.scenario.schema import Section
from testing_terms import protocols
from testing_terms.assay_keys import Staged
from testing_terms.ranges import COUNT, Key, Range, keys_of

PROTOCOLS = tuple(name for name in protocols.NAMES if name != "mixed-array")
"""A mixed array needs the size of a lab's batches."""

USUAL_PROTOCOLS = tuple(name for name in PROTOCOLS if name not in WITHOUT_RETESTS)
"""Those without retests isolate many who are healthy, so they must be asked for."""

OF_THE_PLACE = ("result_days", "isolation_days", "adherence", "participation", "open_days")
"""The keys that every strategy of a plan has as they are given."""

_STRATEGY_KEYS = keys_of(CalendarKeys)
_CYCLE = Range(0, 60, "Give days, or 0 for a rota within each day's capacity.", whole=True)


def _entries(value: Any) -> list[Any]:
    """From a list, or from text with commas."""
    listed = value if isinstance(value, list | tuple) else [value]
    return [
        part.strip() if isinstance(part, str) else part
        for entry in listed
        for part in (entry.split(",") if isinstance(entry, str) else [entry])
    ]


def _open_days(value: Any) -> tuple[str, ...]:
    """It takes spans too, such as "mon-fri" or "sun to thu"."""
    days: list[str] = []
    for entry in _entries(value):
        if not isinstance(entry, str):
            raise ValueError('must list weekdays, as in ["mon", "thu"], or be like "mon-fri".')
        span = "mon-fri" if entry.lower() == "weekdays" else entry
        first, *last = (
            WEEK.index(weekday(end)) for end in re.split(r"-|–|\sto\s", span, maxsplit=1)
        )
        days += (WEEK * 2)[first : first + ((last or [first])[0] - first) % 7 + 1]
    return weekdays(days)


def _protocols(value: Any) -> tuple[str, ...]:
    chosen = [OneOf(*PROTOCOLS)(name) for name in _entries(value) if name != "none"]
    if not chosen:
        raise ValueError(f"must list some of {', '.join(PROTOCOLS)}.")
    return tuple(dict.fromkeys(chosen))


class Limits(Section):
    """The `[plan]` table."""

    tests_per_day: Annotated[float | None, Key("The tests that the lab can run.", COUNT)] = None
    max_people_per_day: Annotated[float | None, _STRATEGY_KEYS["max_people_per_day"]] = None
    result_days: Annotated[Staged | None, _STRATEGY_KEYS["result_days"]] = None
    isolation_days: Annotated[float, _STRATEGY_KEYS["isolation_days"]] = float(
        CalendarKeys.isolation_days
    )
    adherence: Annotated[float, _STRATEGY_KEYS["adherence"]] = float(CalendarKeys.adherence)
    max_pool_size: LargestPool = 32
    protocols: Annotated[Sequence[str], Key("One that may be used.", _protocols)] = USUAL_PROTOCOLS
    max_isolated: Annotated[
        float | None, Key("The most people isolated at once; under 1, a share.", COUNT)
    ] = None
    max_round_days: Annotated[
        int, Key("Allow rounds that use up to so many days' capacity at once.", _CYCLE)
    ] = 0
    open_days: Annotated[
        Sequence[str] | None, Key("On which the lab works, such as mon-fri.", _open_days)
    ] = None
    participation: Annotated[float | None, _STRATEGY_KEYS["participation"]] = None
    rapid_tests_per_day: Annotated[
        float | None, Key("The rapid tests that could be used in place of the lab.", COUNT)
    ] = None

    def why_unused(self, key: str) -> str | None:
        if key == "max_pool_size" and tuple(self.protocols) == ("individual",):
            return "only individual tests are allowed."
        return None

    @property
    def of_the_place(self) -> dict[str, Any]:
        """The keys that the setting fixes for every strategy, with their values."""
        return {key: value for key in OF_THE_PLACE if (value := getattr(self, key)) is not None}

    def most_isolated(self, people: float) -> float:
        """`max_isolated` as a count, in a population of so many `people`."""
        if self.max_isolated is None:
            return float("inf")
        is_share = self.max_isolated < 1
        return self.max_isolated * people if is_share else self.max_isolated
