"""Days of the week, as keys name them."""

from collections.abc import Collection
from typing import Any

from testing_terms.spelling import suggestion

WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_IN_FULL = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def weekday(value: Any) -> str:
    """The rule for one weekday. It takes "Monday" and "Tues" too."""
    typed = value.strip().lower() if isinstance(value, str) else ""
    for short, full in zip(WEEK, _IN_FULL, strict=True):
        if typed.startswith(short) and full.startswith(typed):
            return short
    hint = suggestion(typed, WEEK) if typed else f"Choose from: {', '.join(WEEK)}."
    raise ValueError(f"{value!r:.60} is no weekday. {hint}")


def weekdays(value: Any) -> tuple[str, ...]:
    """The rule for a list of weekdays. They come back in the week's order."""
    if not isinstance(value, list | tuple) or not value:
        raise ValueError('must list one or more weekdays, as in ["mon", "thu"].')
    days = list(map(weekday, value))
    if repeated := [day for day in WEEK if days.count(day) > 1]:
        raise ValueError(f"lists {repeated[0]} twice. List each weekday once.")
    return tuple(day for day in WEEK if day in days)


def in_first_week(days: Collection[str] | None, start_weekday: str) -> tuple[int, ...]:
    """Which of the days 0 to 6 fall on these weekdays; all of them for None."""
    first = WEEK.index(start_weekday)
    return tuple(day for day in range(7) if days is None or WEEK[(first + day) % 7] in days)
