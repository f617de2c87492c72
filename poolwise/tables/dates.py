"""Dates as people write them. A column is read one way throughout, or refused."""

import datetime
import re
from typing import Any

import numpy as np
from epiweeks import Week
from numpy.typing import NDArray

from poolwise.tables.column import Column
from poolwise.tables.questions import Choice
from poolwise.tables.sheet import Sheet

DATE_NAMES = (
    *("date", "datum", "fecha", "data", "day", "time", "timestamp", "datetime", "week"),
    *("testdate", "datetested", "sampledate", "collectiondate", "colldate", "datecollected"),
    *("reportdate", "datereported", "daterep", "specimendate", "weekending", "weekstarting"),
)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
_SYSTEMS: dict[str, Any] = {"iso": "iso", "mmwr": "cdc"}
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def week_start(year: int, week: int, weeks: str) -> datetime.date:
    return Week(year, week, _SYSTEMS[weeks]).startdate()


def week_of(date: datetime.date, weeks: str) -> Week:
    return Week.fromdate(date, _SYSTEMS[weeks])


def _month(word: str) -> int:
    return next(i + 1 for i, name in enumerate(_MONTHS) if len(word) > 2 and name.startswith(word))


def _parse(text: str, order: str, weeks: str) -> datetime.date:
    text = _WEEKDAY.sub("", _TIME.sub("", text.casefold().removeprefix("'")))
    if week := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):
        return week_start(int(week[1]), int(week[2]), weeks)
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(text[:5]))
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?", text):
        return datetime.date(*map(int, compact.groups()))
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    field = dict(zip(order, parts, strict=True))
    if len(field["y"]) not in (2, 4):
        raise ValueError(text)
    month = _month(field["m"]) if field["m"].isalpha() else int(field["m"])
    year = int(field["y"])
    if len(field["y"]) == 2:
        year += 2000 if 2000 + year <= datetime.date.today().year else 1900
    if not 1900 <= year <= 2200:
        raise ValueError(text)
    return datetime.date(year, month, int(field["d"]))


def parse_date(text: str, order: str, weeks: str = "iso") -> np.datetime64:
    """The date, or NaT if the text is none in that order."""
    try:
        return np.datetime64(_parse(text, order, weeks), "D")
    except (ValueError, IndexError, StopIteration, OverflowError):
        return np.datetime64("NaT", "D")


def looks_like_a_date(text: str) -> bool:
    return any(not np.isnat(parse_date(text, order)) for order in _ORDERS)


def _is_regular(dates: NDArray) -> bool:
    steps = set(np.diff(np.unique(dates)).astype(int))
    return len(np.unique(dates)) > 2 and steps in ({1}, {7})


def read_dates(sheet: Sheet, column: int, weeks: str = "iso") -> NDArray:
    """A date for each row. The sheet's notes say how an open order was settled."""
    codes, texts = sheet[column].codes, sheet[column].texts
    orders = [sheet.said.date_order] if sheet.said.date_order else ["dmy", "mdy"]
    readings = {order: np.array([parse_date(t, order, weeks) for t in texts]) for order in orders}
    whole = [order for order in orders if not np.isnat(readings[order]).any()]
    if not whole:
        failed = min((np.isnat(dates) for dates in readings.values()), key=np.sum)
        mixed = looks_like_a_date(texts[codes[np.argmax(failed[codes])]])
        problem = "has day and month in another order than other rows" if mixed else "is no date"
        sheet.refuse(column, failed[codes], f"{problem}. Write dates like 2020-09-30.")
    if len(orders) == 2 and (unclear := readings["dmy"] != readings["mdy"]).any():
        reason = "the other order gives impossible dates"
        if len(whole) == 2:
            whole = [order for order in whole if _is_regular(readings[order])]
            reason = "only that gives evenly spaced days or weeks"
        if len(whole) != 1:
            sheet.ask(
                f"{sheet.cell(column, unclear[codes])} could be day first or month first.",
                (Choice({"date_order": order}, _ORDERS[order]) for order in orders),
            )
        sheet.notes.append(f"Dates were read {_ORDERS[whole[0]]}, as {reason}.")
    return readings[whole[0]][codes]


def days_after(date: Any, days: Any) -> Any:
    return date + days * np.timedelta64(1, "D")


def weekdays(dates: Any) -> NDArray:
    """Monday is 0."""
    return (dates.astype("datetime64[D]").astype(int) + 3) % 7


def holds_years(column: Column) -> bool:
    named = column.is_named(r"year|\b(yr|jahr|season|año|année|anno)\b")
    return named and not column.is_named("birth|age")
