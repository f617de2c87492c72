"""The groups that rows fall into: by labels, and by the week, month or year of a date."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import Column, joint_codes, plain_name
from poolwise.tables.dates import DATE_NAMES, holds_years, read_dates, week_of
from poolwise.tables.numbers import parse_number
from poolwise.tables.reading_options import RowOptions
from poolwise.tables.rows import as_labels
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import kind_of

MAX_GROUPS = 200_000
PERIODS = ("year", "month", "week")
_WEEK_OR_MONTH = r"week|\b(wk|kw|woy|month|semana|woche)\b"


def _holds_dates(column: Column) -> bool:
    def is_date(sample: Column) -> NDArray:
        return np.array([kind_of(text) == "date" for text in sample.texts])

    return not column.is_whole and column.share_of_cells(is_date) > 0.8


def _date_columns(sheet: Sheet) -> list[int]:
    """Those named like dates, unless they hold small numbers; or else those that hold dates."""
    named = [
        index
        for index, column in enumerate(sheet.columns)
        if column.key in DATE_NAMES and (not column.has_numbers or np.nanmax(column.values) > 1e4)
    ]
    return named or [index for index, column in enumerate(sheet.columns) if _holds_dates(column)]


def date_column(sheet: Sheet, stated: str | None) -> int:
    """The column that periods are taken from."""
    if stated:
        return sheet.column(stated)
    return sheet.require(sheet.only_candidate(_date_columns(sheet), "date"), "the dates", "date")


@dataclass(frozen=True)
class Grouping:
    """What a table's rows are grouped by."""

    columns: list[int]
    """Whose cells are labels as they stand."""
    periods: list[str]
    """Those of `PERIODS` that are taken from dates."""
    date: int | None
    """The column of those dates."""
    weeks: str
    """The system of weeks: `iso` or `mmwr`."""

    @staticmethod
    def of(sheet: Sheet, by: Sequence[str], date: str | None, weeks: str | None) -> "Grouping":
        """The grouping that the options `--by`, `--date` and `--weeks` ask for.

        A column named like a period is used as it stands. Only a column "week" gives way to weeks
        from the dates, if `date` or `weeks` is set. `date` with no period groups by week.
        """
        column_keys = {column.key for column in sheet.columns}
        if date or (weeks and _date_columns(sheet)):
            column_keys -= {"week"}
        periods = [key for key in PERIODS if key in map(plain_name, by) and key not in column_keys]
        columns = [sheet.column(name) for name in by if plain_name(name) not in periods]
        if date:
            periods = periods or ["week"]
        dates = date_column(sheet, date) if periods else None
        if weeks and "week" not in periods:
            sheet.notes.append("--weeks has no effect: no weeks are taken from dates.")
        if sheet.options.date_order and not (periods or getattr(sheet.options, "regress", [])):
            sheet.notes.append("--date-order has no effect: no period is taken from dates.")
        return Grouping(list(dict.fromkeys(columns)), periods, dates, weeks or "iso")

    def roles(self) -> dict[int, str]:
        """The role of each column that it uses, for the `Reading`."""
        roles = dict.fromkeys(self.columns, "group")
        if self.date is not None:
            roles[self.date] = "date"
        return roles

    def labels(
        self, sheet: Sheet, options: RowOptions
    ) -> tuple[dict[str, Column], dict[str, Column]]:
        """The labels from the table's columns by their names, and those from dates by period."""
        labels = {sheet[index].name: as_labels(sheet, options, index) for index in self.columns}
        if not options.exact_labels and "year" not in self.periods:
            labels = _year_label(sheet, self.columns, labels) | labels
        return labels, {} if self.date is None else self._period_labels(sheet, self.date)

    def _period_labels(self, sheet: Sheet, index: int) -> dict[str, Column]:
        first_rows = np.unique(sheet[index].codes, return_index=True)[1]
        date_of_text = read_dates(sheet, index, self.weeks)[first_rows].astype("datetime64[D]")
        days, day_of_text = np.unique(date_of_text, return_inverse=True)
        labels = {
            "year": [f"{day:%Y}" for day in days.tolist()],
            "month": [f"{day:%Y-%m}" for day in days.tolist()],
        }
        if "week" in self.periods:
            weeks = [week_of(day, self.weeks) for day in days.tolist()]
            labels["year"] = [str(week.year) for week in weeks]  # so that no week is split
            labels["week"] = [str(week.startdate()) for week in weeks]
        return {
            period: sheet[index].recoded(np.array(labels[period], object)[day_of_text])
            for period in self.periods
        }


def _years_of(sheet: Sheet, numbered: Column) -> tuple[str, Column] | None:
    """The years of a column of week or month numbers, and a name for them.

    They are the table's column of years, or else they come from its dates.
    """
    for column in sheet.columns:
        if column is not numbered and holds_years(column):
            return column.name, column.filled_down()
    date_columns = _date_columns(sheet)
    if not date_columns or sheet[date_columns[0]].blank.any():
        return None
    dates, number = pd.DatetimeIndex(read_dates(sheet, date_columns[0])), numbered.row_values
    # The days around New Year can be in a week of the other year.
    in_next_year = (dates.month == 12) & (number == 1)
    in_last_year = (dates.month == 1) & (number > 51)
    return "year", Column.from_cells((dates.year + in_next_year - in_last_year).astype(str))


def _year_label(sheet: Sheet, columns: list[int], labels: dict[str, Column]) -> dict[str, Column]:
    """The year as a further label, where a week's or a month's number would mix two years."""
    if any(holds_years(sheet[index]) for index in columns):
        return {}
    for column in (sheet[index] for index in columns):
        if not column.is_named(_WEEK_OR_MONTH) or column.matching(r".*\d{4}.*|\d+[-/.].*").any():
            continue
        if (found := _years_of(sheet, column)) is None:
            continue
        name, years = found
        groups = joint_codes((label.codes for label in labels.values()), len(sheet.rows))
        if joint_codes([groups, years.codes], len(groups)).max() > groups.max():
            sheet.notes.append(
                f"{column.name!r} repeats from year to year, so the years were kept apart. "
                "--exact-labels joins them."
            )
            return {name: years}
    return {}


def _sort_key(labels: pd.Series) -> pd.Series:
    """Labels that are all numbers sort as numbers."""
    numbers = labels.map(lambda text: parse_number(text, "."))
    return numbers if numbers.notna().all() else labels


def in_order(labels: pd.Series) -> list[str]:
    """Sorted as groups are."""
    return list(labels.sort_values(key=_sort_key))


def groups_of(labels: dict[str, Column], rows: NDArray) -> tuple[NDArray, pd.DataFrame]:
    """Group the rows at these positions by their labels.

    Returns:
        Each row's group, and a table with each group's labels, in sorted order.
    """
    if not labels:
        return np.zeros(len(rows), int), pd.DataFrame(index=[0])
    codes = joint_codes((column.codes[rows] for column in labels.values()), len(rows))
    if codes.max() >= MAX_GROUPS:
        raise InputError(
            f"{codes.max() + 1:,} groups are more than the limit of {MAX_GROUPS:,}. Group by less."
        )
    first_rows = rows[np.unique(codes, return_index=True)[1]]
    table = pd.DataFrame(
        {name: column.texts[column.codes[first_rows]] for name, column in labels.items()}
    )
    ordered = table.sort_values(list(table), key=_sort_key)
    return np.argsort(ordered.index)[codes], ordered.reset_index(drop=True)
