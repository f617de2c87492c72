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
    FIRST_YEAR,
    LAST_YEAR,
    days_after,
    holds_years,
    looks_like_a_date,
    parse_date,
    read_dates,
    week_start,
)
from poolwise.tables.numbers import MISSING, looks_numeric
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import SeriesOptions
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import Range

_ORIGIN = np.datetime64("2000-01-03")
"""Stands in for day 0, or the start of week 0, of a table without dates."""

_WEEK = r"week|\b(wk|kw|semana|woche|semaine)\b"
_DAY = r"^(t|time|tag|dia|día|jour)$|\bdays?\b"
_NUMBER = Range(-9999, 9999, "Give a date, or the number of a day or a week.", whole=True)
_YEARS = Range(FIRST_YEAR, LAST_YEAR, "Write the year in full.", whole=True)


class Calendar(NamedTuple):
    """How a table tells the time.

    Inside, every row has a date, if need be a made-up date counted from `_ORIGIN`. The calendar
    translates between those and what the user sees and types.
    """

    unit: str = "date"
    """Or `day` or `week`, where the table only numbers them."""

    @property
    def step(self) -> int:
        """The days in a unit."""
        return 7 if self.unit == "week" else 1

    def shown(self, dates: Any) -> Any:
        """The dates as the table has them: as dates, or as numbers of days or weeks."""
        if self.unit == "date":
            return dates
        return (np.asarray(dates, "datetime64[D]") - _ORIGIN).astype(int) // self.step

    def name(self, date: Any) -> str:
        """A date for a message, such as "2020-09-30" or "week 12"."""
        return str(date)[:10] if self.unit == "date" else f"{self.unit} {self.shown(date)}"

    def first_few(self, dates: Any, total: int | None = None) -> str:
        """The first few dates for a message, and how many more there are, of `total` in all."""
        return first_few([self.name(date) for date in list(dates)[:3]], total or len(dates))

    def bound(self, option: str, value: Any) -> np.datetime64:
        """The first day that the option `start` takes in, or the last that `end` does."""
        text = str(value).strip()
        if self.unit != "date":
            if not re.fullmatch(r"-?\d{1,4}", text):
                raise InputError(
                    f"{option} = {value!r}: the table has no dates. Give a {self.unit}."
                )
            first_day = int(text) * self.step
            return days_after(_ORIGIN, first_day + self.step - 1 if option == "end" else first_day)
        starts_with_year = text[:4].isdigit() and len(text) > 7
        if not starts_with_year or np.isnat(date := parse_date(text, "ymd")):
            raise InputError(f"{option} = {value!r} is not a date. Write it like 2020-09-30.")
        return date


class Times(NamedTuple):
    """When each row of a sheet is."""

    sheet: Sheet
    """Without the rows that have no date."""
    dates: NDArray
    """By row. A week has the date of its first day."""
    calendar: Calendar
    roles: dict[int, str]
    """Of the columns that were used, for the `Reading`."""


def _is_year_and_week(column: Column) -> bool:
    """Whether it holds weeks like 2020-37."""
    return (
        column.is_named(_WEEK)
        and column.share_of_cells(lambda sample: sample.matching(r"\d{4}[-_/ .]?\d\d?")) > 0.9
    )


def holds_dates(column: Column) -> bool:
    """Numbers such as 44080 count as dates only under a name that says so."""

    def is_date(sample: Column) -> NDArray:
        return np.array([looks_like_a_date(text) for text in sample.texts])

    return column.share_of_cells(is_date) > 0.5 and (
        column.key in DATE_NAMES or not column.has_numbers or column.is_named(r"date|onset")
    )


def _counts_up(column: Column) -> bool:
    """Whether its distinct numbers go up by 1, as days do even where each has several rows."""
    return len(column.texts) > 3 and bool(np.mean(np.diff(column.values) == 1) > 0.7)


def time_column(sheet: Sheet, options: SeriesOptions, of_cases: bool = False) -> int:
    """The column that says when each row is.

    `of_cases` says that a row may be a case. Of a case's several dates, the model counts the onset
    of symptoms.
    """
    if options.date:
        return sheet.column(options.date)
    dated = [index for index, column in enumerate(sheet.columns) if holds_dates(column)]
    numbered = [
        index
        for index, column in enumerate(sheet.columns)
        if column.is_whole or _is_year_and_week(column)
    ]
    onsets = [
        i for i in dated if sheet[i].is_named("onset|symptom") and sheet[i].blank.mean() < 0.3
    ]
    candidates = (
        (onsets if of_cases else [])
        or [index for index in dated if sheet[index].key == "date"]
        or [index for index in dated if sheet[index].key in DATE_NAMES]
        or dated
        or [
            i
            for i in numbered
            if sheet[i].is_named(_DAY) and not sheet[i].is_named("case|per|week")
        ]
        or [
            i for i in numbered if sheet[i].is_named(_WEEK) and not sheet[i].is_named("case|weekly")
        ]
    )
    found = sheet.only_candidate(candidates, "date")
    counting_up = [index for index in numbered if _counts_up(sheet[index])]
    like_dates = [i for i in numbered if looks_like_a_date(sheet[i].texts[0])]
    maybe = dict.fromkeys([*counting_up, *like_dates])
    return sheet.require(found, "the dates, or the numbers of days", "date", maybe)


def _week_starts(
    sheet: Sheet, index: int, years: NDArray, weeks: NDArray, stated_system: str | None
) -> NDArray:
    """By row: the first day of its numbered week, from the column at `index`.

    Unless the user states a system, it is that with the fewest impossible weeks, and then gaps.
    """
    codes = joint_codes([years.astype(int), weeks.astype(int)], len(years))
    first_rows = np.unique(codes, return_index=True)[1]

    def start(row: int, system: str) -> np.datetime64:
        try:
            return np.datetime64(week_start(int(years[row]), int(weeks[row]), system), "D")
        except ValueError:
            return np.datetime64("NaT", "D")

    systems = [stated_system] if stated_system else ["iso", "mmwr"]
    starts = {system: np.array([start(row, system) for row in first_rows]) for system in systems}

    def faults(system: str) -> tuple[int, int]:
        possible = np.sort(starts[system][~np.isnat(starts[system])])
        return len(first_rows) - len(possible), int((np.diff(possible).astype(int) > 7).sum())

    best = min(systems, key=faults)
    if (impossible := np.isnat(starts[best])[codes]).any():
        sheet.refuse(index, impossible, f"is no {best.upper()} week of its year. Check --weeks.")
    if not stated_system and best == "mmwr":
        sheet.notes.append("Weeks were taken as MMWR weeks, as only those fit its week 53.")
    elif not stated_system:
        sheet.notes.append("Weeks were taken as ISO weeks; for the CDC's, add --weeks mmwr.")
    return starts[best][codes]


def _counted_past_new_year(weeks: NDArray) -> NDArray:
    """A season's weeks 51, 52, 1, 2 become 51, 52, 53, 54, if they fall nowhere else."""
    previous = np.append(0, weeks[:-1])
    restarts = (weeks == 1) & np.isin(previous, (52, 53))
    if restarts.any() and (np.diff(weeks)[~restarts[1:]] >= 0).all():
        return weeks + np.cumsum(np.where(restarts, previous, 0))
    return weeks


def _times_from_numbers(sheet: Sheet, options: SeriesOptions, index: int) -> Times:
    """From numbered days or weeks. Columns of years and months beside them make real dates."""
    numbers = sheet.numbers(index, _NUMBER)
    unit = "week" if sheet[index].is_named(_WEEK) else "day"
    whole = [
        i
        for i, column in sheet.columns_except([index]).items()
        if column.is_whole and not column.blank[0]
    ]
    year = next((i for i in whole if holds_years(sheet[i])), None)
    month = next((i for i in whole if sheet[i].key == "month"), None)
    if year is not None and (unit == "week" or month is not None):
        sheet = sheet.with_column(year, sheet[year].filled_down())
        years = sheet.numbers(year, _YEARS)
        if month is None or unit == "week":
            dates = _week_starts(sheet, index, years, numbers, options.weeks)
            return Times(sheet, dates, Calendar(), {year: "year", index: "week"})
        parts = {"year": years, "month": sheet.numbers(month, _NUMBER), "day": numbers}
        dates = pd.to_datetime(parts, errors="coerce").to_numpy("datetime64[D]")
        if np.isnat(dates).any():
            sheet.refuse(index, np.isnat(dates), "is no day of its month.")
        return Times(sheet, dates, Calendar(), {year: "year", month: "month", index: "day"})
    if unit == "week":
        numbers = _counted_past_new_year(numbers)
    calendar = Calendar(unit)
    dates = days_after(_ORIGIN, numbers.astype(int) * calendar.step)
    return Times(sheet, dates, calendar, {index: f"{unit} numbers"})


def _read_times(sheet: Sheet, options: SeriesOptions, index: int) -> Times:
    undated = sheet[index].among(MISSING | {"unknown", "unk"})[sheet[index].codes]
    if undated.mean() > 0.3:
        sheet.refuse(index, undated, "is no date. Choose another column with --date.")
    sheet = sheet.without(undated, "no date")
    column = sheet[index]
    if _is_year_and_week(column):
        parts = column.lower_texts.str.extract(r"^(\d{4})\D?(\d\d?)$").to_numpy(float)
        years, weeks = np.nan_to_num(parts[column.codes]).T
        dates = _week_starts(sheet, index, years, weeks, options.weeks)
        return Times(sheet, dates, Calendar(), {index: "week"})
    is_number = [looks_numeric(text) and not looks_like_a_date(text) for text in column.texts[:50]]
    if np.mean(is_number) > 0.5:
        return _times_from_numbers(sheet, options, index)
    # The "w" is that of 2020-W37, unless it is a Wednesday's.
    first_text = column.lower_texts[0]
    role = "week" if "w" in first_text and "wed" not in first_text else "date"
    return Times(sheet, read_dates(sheet, index, options.weeks or "iso"), Calendar(), {index: role})


def times_of(sheet: Sheet, options: SeriesOptions, index: int) -> Times:
    """When each row is, by the column at `index`, with a note for options that had no effect."""
    times = _read_times(sheet, options, index)
    roles = times.roles.values()
    if options.weeks and "week" not in roles:
        sheet.notes.append("--weeks has no effect: the table has no weeks of a year.")
    if options.date_order and "date" not in roles:
        sheet.notes.append("--date-order has no effect: the table has no dates.")
    return times
