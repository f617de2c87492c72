"""Dates as people write them. A column is read the same way throughout, or refused."""

import datetime
import re
from typing import Any

import numpy as np
from epiweeks import Week
from numpy.typing import NDArray

from compartments.inputs.weekdays import WEEK
from poolwise.tables.column import Column
from poolwise.tables.questions import Choice
from poolwise.tables.sheet import Sheet

DATE_NAMES = (
    *("date", "datum", "fecha", "data", "day", "time", "timestamp", "datetime", "week"),
    *("testdate", "datetested", "sampledate", "collectiondate", "colldate", "datecollected"),
    *("reportdate", "datereported", "daterep", "specimendate", "weekending", "weekstarting"),
)
"""The usual plain names of a column of dates."""

FIRST_YEAR, LAST_YEAR = 1300, 2200

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_SEASONS = ("spring", "summer", "autumn", "fall", "winter")
_ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
_EPIWEEKS_SYSTEMS: dict[str, Any] = {"iso": "iso", "mmwr": "cdc"}
_TIME_OF_DAY = re.compile(r"[t ,]+\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def week_start(year: int, week: int, weeks: str) -> datetime.date:
    """The first day of a numbered week. `weeks` is the system: `iso` or `mmwr`."""
    return Week(year, week, _EPIWEEKS_SYSTEMS[weeks]).startdate()


def week_of(date: datetime.date, weeks: str) -> Week:
    """The numbered week that holds a date. `weeks` is the system: `iso` or `mmwr`."""
    return Week.fromdate(date, _EPIWEEKS_SYSTEMS[weeks])


def _month_number(word: str) -> int:
    """Of a month's English name, or of three or more of its first letters."""
    for number, name in enumerate(_MONTHS, 1):
        if len(word) > 2 and name.startswith(word):
            return number
    raise ValueError(word)


def _parse(text: str, order: str, weeks: str) -> datetime.date:
    text = _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text.casefold().removeprefix("'")))
    if week := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):  # 2020-W37
        return week_start(int(week[1]), int(week[2]), weeks)
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):  # a spreadsheet's serial number
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(text[:5]))
    if compact := re.fullmatch(r"((?:18|19|20)\d\d)(\d\d)(\d\d)(?:\.0)?", text):  # 20200907
        return datetime.date(*map(int, compact.groups()))
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    # A full year at the start, or a month's name, leaves no doubt about the order.
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    fields = dict(zip(order, parts, strict=True))
    if len(fields["y"]) not in (2, 4):
        raise ValueError(text)
    month = _month_number(fields["m"]) if fields["m"].isalpha() else int(fields["m"])
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if 2000 + year <= datetime.date.today().year else 1900
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError(text)
    return datetime.date(year, month, int(fields["d"]))


def parse_date(text: str, order: str, weeks: str = "iso") -> np.datetime64:
    """The date, or NaT if the text is none.

    Args:
        text: A cell.
        order: `dmy`, `mdy` or `ymd`, for a text that does not show its order.
        weeks: The system of a text like 2020-W37, which gives the week's first day.
    """
    try:
        return np.datetime64(_parse(text, order, weeks), "D")
    except (ValueError, IndexError, OverflowError):
        return np.datetime64("NaT", "D")


def looks_like_a_date(text: str) -> bool:
    """Whether the text is a date in some order."""
    return any(not np.isnat(parse_date(text, order)) for order in _ORDERS)


def holds_times(column: Column) -> bool:
    """Whether its first cells are dates, or the names of months, weekdays or seasons."""

    def is_time(text: str) -> bool:
        is_name = len(text) > 2 and any(name.startswith(text) for name in (*_MONTHS, *_SEASONS))
        return is_name or bool(_WEEKDAY.fullmatch(f"{text} ")) or looks_like_a_date(text)

    texts = [text.casefold() for text in column.texts[:12] if text]
    return sum(map(is_time, texts)) > 0.7 * len(texts) and not column.is_whole


def _is_daily_or_weekly(dates: NDArray) -> bool:
    distinct = np.unique(dates)
    return len(distinct) > 2 and set(np.diff(distinct).astype(int)) in ({1}, {7})


def read_dates(sheet: Sheet, column: int, weeks: str = "iso") -> NDArray:
    """A date for each row. Where day and month could change places, a note says why they did not.

    `weeks` is the system of any cells like 2020-W37.
    """
    codes, texts = sheet[column].codes, sheet[column].texts
    orders = [sheet.options.date_order] if sheet.options.date_order else ["dmy", "mdy"]
    dates = {
        order: np.array([parse_date(text, order, weeks) for text in texts]) for order in orders
    }
    possible = [order for order in orders if not np.isnat(dates[order]).any()]
    if not possible:
        failed_rows = min((np.isnat(parsed) for parsed in dates.values()), key=np.sum)[codes]
        is_mixed = looks_like_a_date(sheet[column].text_at(np.argmax(failed_rows)))
        problem = "has day and month in another order than other rows" if is_mixed else "is no date"
        sheet.refuse(column, failed_rows, f"{problem}. Write dates like 2020-09-30.")
    if len(orders) == 2 and (unclear := dates["dmy"] != dates["mdy"]).any():
        reason = "the other order gives impossible dates"
        if len(possible) == 2:
            possible = [order for order in possible if _is_daily_or_weekly(dates[order])]
            reason = "only that gives evenly spaced days or weeks"
        if len(possible) != 1:
            sheet.ask(
                f"{sheet.describe_cell(column, unclear[codes])} could be day first or month first.",
                (Choice({"date_order": order}, _ORDERS[order]) for order in orders),
            )
        sheet.notes.append(f"Dates were read {_ORDERS[possible[0]]}, as {reason}.")
    return dates[possible[0]][codes]


def days_after(date: Any, days: Any) -> Any:
    """The date so many whole days later. Either may be an array."""
    return date + days * np.timedelta64(1, "D")


def weekdays(dates: Any) -> NDArray:
    """Each date's day of the week, with Monday as 0."""
    return (dates.astype("datetime64[D]").astype(int) + 3) % 7  # NumPy's day 0 is a Thursday


def weekday_of(date: Any) -> str:
    """One date's day of the week, as a scenario names it."""
    return WEEK[int(weekdays(np.asarray(date)))]


def holds_years(column: Column) -> bool:
    """Whether the column is named like calendar years, and not like ages or years of birth."""
    is_named_year = column.is_named(r"year|\b(yr|jahr|season|año|année|anno)\b")
    return is_named_year and not column.is_named("birth|age")


def holds_year_numbers(column: Column) -> bool:
    """Whether its cells are calendar years, under any name."""
    years = column.sample.values[~np.isnan(column.sample.values)]
    return column.is_whole and bool(years.min() >= 1850 and years.max() <= 2100)
