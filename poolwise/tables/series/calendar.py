"""When each row is: by a date, by a year and a week, or by a number with no calendar."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import Column, joint_codes
from poolwise.tables.dates import (
    DATE_NAMES,
    days_after,
    holds_years,
    looks_like_a_date,
    parse_date,
    read_dates,
    week_start,
)
from poolwise.tables.numbers import MISSING, looks_numeric
from poolwise.tables.reading import some
from poolwise.tables.reading_options import SeriesOptions
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import Range

_ORIGIN = np.datetime64("2000-01-03")
"""Stands in for day 0, or the start of week 0, of a table without dates."""

_WEEK = r"week|\b(wk|kw|semana|woche|semaine)\b"
_DAY = r"^(t|time|tag|dia|día|jour)$|\bdays?\b"
_NUMBER = Range(-9999, 9999, "Give a date, or the number of a day or a week.", whole=True)
_YEARS = Range(1900, 2200, "Write the year in full.", whole=True)


class Calendar(NamedTuple):
    unit: str = "date"
    """Or `day` or `week`, where the table only numbers them."""

    @property
    def step(self) -> int:
        return 7 if self.unit == "week" else 1

    def shown(self, dates: Any) -> Any:
        """As the table has them."""
        if self.unit == "date":
            return dates
        return (np.asarray(dates, "datetime64[D]") - _ORIGIN).astype(int) // self.step

    def name(self, date: Any) -> str:
        return str(date)[:10] if self.unit == "date" else f"{self.unit} {self.shown(date)}"

    def some(self, dates: Any, total: int | None = None) -> str:
        return some([self.name(date) for date in list(dates)[:3]], total or len(dates))

    def bound(self, option: str, given: Any) -> np.datetime64:
        """The first day that `start` takes in, or the last that `end` does."""
        text = str(given).strip()
        if self.unit != "date":
            if not re.fullmatch(r"-?\d{1,4}", text):
                raise InputError(
                    f"{option} = {given!r}: the table has no dates. Give a {self.unit}."
                )
            return days_after(
                _ORIGIN, (int(text) + (option == "end")) * self.step - (option == "end")
            )
        if not (text[:4].isdigit() and len(text) > 7) or np.isnat(date := parse_date(text, "ymd")):
            raise InputError(f"{option} = {given!r} is not a date. Write it like 2020-09-30.")
        return date


class Times(NamedTuple):
    sheet: Sheet
    """Without the rows that have no date."""
    dates: NDArray
    calendar: Calendar
    roles: dict[int, str]


def _is_year_and_week(column: Column) -> bool:
    return (
        column.is_named(_WEEK) and column.share(lambda c: c.matching(r"\d{4}[-_/ .]?\d\d?")) > 0.9
    )


def time_column(sheet: Sheet, said: SeriesOptions, of_cases: bool = False) -> int:
    """Of several dates of a case, the model counts the onset of symptoms."""
    if said.date:
        return sheet.column(said.date)
    dated = {
        index: column
        for index, column in sheet.others().items()
        if column.share(lambda own: np.array([looks_like_a_date(text) for text in own.texts])) > 0.5
        and (column.key in DATE_NAMES or not column.has_numbers or column.is_named(r"date|onset"))
    }
    counted = {
        i: own for i, own in sheet.others().items() if own.is_whole or _is_year_and_week(own)
    }
    tiers = (
        [
            i
            for i, own in dated.items()
            if of_cases and own.is_named("onset|symptom") and own.blank.mean() < 0.3
        ],
        [index for index, own in dated.items() if own.key == "date"],
        [index for index, own in dated.items() if own.key in DATE_NAMES],
        list(dated),
        [
            index
            for index, own in counted.items()
            if own.is_named(_DAY) and not own.is_named("case|per|week")
        ],
        [
            index
            for index, own in counted.items()
            if own.is_named(_WEEK) and not own.is_named("case|weekly")
        ],
    )
    found = sheet.one_of(next(filter(None, tiers), []), "date")
    rising = [index for index, own in counted.items() if own.numbers_the_rows]
    return sheet.require(found, "the dates, or the numbers of days", "date", rising)


def _week_starts(
    sheet: Sheet, index: int, years: NDArray, weeks: NDArray, system: str | None
) -> NDArray:
    codes = joint_codes([years.astype(int), weeks.astype(int)], len(years))
    first = np.unique(codes, return_index=True)[1]

    def start(year: float, week: float, system: str) -> np.datetime64:
        try:
            return np.datetime64(week_start(int(year), int(week), system), "D")
        except ValueError:
            return np.datetime64("NaT", "D")

    starts = {
        each: np.array([start(years[row], weeks[row], each) for row in first])
        for each in ([system] if system else ["iso", "mmwr"])
    }

    def faults(each: str) -> tuple[int, int]:
        known = np.sort(starts[each][~np.isnat(starts[each])])
        return len(first) - len(known), int((np.diff(known).astype(int) > 7).sum())

    best = min(starts, key=faults)
    if (impossible := np.isnat(starts[best])[codes]).any():
        sheet.refuse(index, impossible, f"is no {best.upper()} week of its year. Check --weeks.")
    if not system:
        why = (
            ", as only those fit its week 53"
            if best == "mmwr"
            else "; for the CDC's, add --weeks mmwr"
        )
        sheet.notes.append(f"Weeks were taken as {best.upper()} weeks{why}.")
    return starts[best][codes]


def _numbered(sheet: Sheet, said: SeriesOptions, index: int) -> Times:
    column, numbers = sheet[index], sheet.numbers(index, _NUMBER)
    whole = {
        i: own for i, own in sheet.others([index]).items() if own.is_whole and not own.blank[0]
    }
    year = next((i for i, own in whole.items() if holds_years(own)), None)
    month = next((i for i, own in whole.items() if own.key == "month"), None)
    unit = "week" if column.is_named(_WEEK) else "day"
    if year is not None and (unit == "week" or month is not None):
        sheet = sheet.with_column(year, sheet[year].filled_down())
        years = sheet.numbers(year, _YEARS)
        if month is None or unit == "week":
            dates = _week_starts(sheet, index, years, numbers, said.weeks)
            return Times(sheet, dates, Calendar(), {year: "year", index: "week"})
        parts = {"year": years, "month": sheet.numbers(month, _NUMBER), "day": numbers}
        dates = pd.to_datetime(parts, errors="coerce").to_numpy("datetime64[D]")
        if np.isnat(dates).any():
            sheet.refuse(index, np.isnat(dates), "is no day of its month.")
        return Times(sheet, dates, Calendar(), {year: "year", month: "month", index: "day"})
    if unit == "week":  # a season's weeks start again at New Year
        before = np.append(0, numbers[:-1])
        restarts = (numbers == 1) & np.isin(before, (52, 53))
        is_season = restarts.sum() and (np.diff(numbers)[~restarts[1:]] >= 0).all()
        numbers = numbers + is_season * np.cumsum(restarts * before)
    calendar = Calendar(unit)
    dates = days_after(_ORIGIN, numbers.astype(int) * calendar.step)
    return Times(sheet, dates, calendar, {index: f"{unit} numbers"})


def _times(sheet: Sheet, said: SeriesOptions, index: int) -> Times:
    column = sheet[index]
    undated = column.among(MISSING | {"unknown", "unk"})[column.codes]
    if undated.mean() > 0.3:
        sheet.refuse(index, undated, "is no date. Choose another column with --date.")
    sheet = sheet.without(undated, "no date")
    column = sheet[index]
    if _is_year_and_week(column):
        parts = column.words.str.extract(r"^(\d{4})\D?(\d\d?)$").to_numpy(float)[column.codes]
        years, weeks = np.nan_to_num(parts).T
        dates = _week_starts(sheet, index, years, weeks, said.weeks)
        return Times(sheet, dates, Calendar(), {index: "week"})
    numbers = [looks_numeric(text) and not looks_like_a_date(text) for text in column.texts[:50]]
    if np.mean(numbers) > 0.5:
        return _numbered(sheet, said, index)
    role = "week" if "w" in column.words[0] and "wed" not in column.words[0] else "date"
    return Times(sheet, read_dates(sheet, index, said.weeks or "iso"), Calendar(), {index: role})


def times_of(sheet: Sheet, said: SeriesOptions, index: int) -> Times:
    times = _times(sheet, said, index)
    roles = times.roles.values()
    if said.weeks and "week" not in roles:
        sheet.notes.append("--weeks has no effect: the table has no weeks of a year.")
    if said.date_order and "date" not in roles:
        sheet.notes.append("--date-order has no effect: the table has no dates.")
    return times
