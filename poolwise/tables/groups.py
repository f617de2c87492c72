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
_WITHIN_A_YEAR = r"week|\b(wk|kw|woy|month|semana|woche)\b"


def _holds_dates(column: Column) -> bool:
    return (
        not column.is_whole
        and column.share(lambda own: np.array([kind_of(t) == "date" for t in own.texts])) > 0.8
    )


def _date_columns(sheet: Sheet) -> list[int]:
    usual = [i for i, own in sheet.others().items() if own.key in DATE_NAMES]
    usual = [i for i in usual if not sheet[i].has_numbers or np.nanmax(sheet[i].values) > 1e4]
    return usual or [index for index, column in sheet.others().items() if _holds_dates(column)]


@dataclass(frozen=True)
class Grouping:
    columns: list[int]
    periods: list[str]
    date: int | None
    weeks: str

    @staticmethod
    def of(sheet: Sheet, by: Sequence[str], date: str | None, weeks: str | None) -> "Grouping":
        """A column with a period's name is used as it is, unless weeks are asked of the dates."""
        own = {column.key for column in sheet.columns}
        if date or (weeks and _date_columns(sheet)):
            own -= {"week"}
        periods = [key for key in PERIODS if key in map(plain_name, by) and key not in own]
        columns = [sheet.column(name) for name in by if plain_name(name) not in periods]
        periods = periods or ["week"] * bool(date)
        dates = None
        if periods:
            found = sheet.column(date) if date else sheet.one_of(_date_columns(sheet), "date")
            dates = sheet.require(found, "the dates", "date")
        if weeks and "week" not in periods:
            sheet.notes.append("--weeks has no effect: no weeks are taken from dates.")
        if sheet.said.date_order and not periods:
            sheet.notes.append("--date-order has no effect: no period is taken from dates.")
        return Grouping(list(dict.fromkeys(columns)), periods, dates, weeks or "iso")

    def roles(self) -> dict[int, str]:
        return dict.fromkeys(self.columns, "group") | (
            {} if self.date is None else {self.date: "date"}
        )

    def labels(self, sheet: Sheet, said: RowOptions) -> tuple[dict[str, Column], dict[str, Column]]:
        """The table's own by their names, and those that come from its dates."""
        own = {sheet[index].name: as_labels(sheet, said, index) for index in self.columns}
        if not said.exact_labels and "year" not in self.periods:
            own = _years(sheet, self.columns, own) | own
        return own, {} if self.date is None else self._periods(sheet, self.date)

    def _periods(self, sheet: Sheet, index: int) -> dict[str, Column]:
        first_rows = np.unique(sheet[index].codes, return_index=True)[1]
        dates = read_dates(sheet, index, self.weeks)[first_rows].astype("datetime64[D]")
        days, place = np.unique(dates, return_inverse=True)
        texts = {"year": [f"{day:%Y}" for day in days.tolist()]}
        texts["month"] = [f"{day:%Y-%m}" for day in days.tolist()]
        if "week" in self.periods:
            weeks = [week_of(day, self.weeks) for day in days.tolist()]
            texts["year"] = [str(week.year) for week in weeks]
            texts["week"] = [str(week.startdate()) for week in weeks]
        return {
            key: sheet[index].recoded(np.array(texts[key], object)[place]) for key in self.periods
        }


def _year_of(sheet: Sheet, numbered: Column) -> tuple[str, Column] | None:
    """The table's own column of years, or else the years to which its dates put each number."""
    for column in sheet.columns:
        if column is not numbered and holds_years(column):
            return column.name, column.filled_down()
    if not (found := _date_columns(sheet)) or sheet[found[0]].blank.any():
        return None
    dates, number = pd.DatetimeIndex(read_dates(sheet, found[0])), numbered.by_row
    # The days around New Year can be in a week of the other year.
    years = (
        dates.year + ((dates.month == 12) & (number == 1)) - ((dates.month == 1) & (number > 51))
    )
    return "year", Column.of(years.astype(str))


def _years(sheet: Sheet, columns: list[int], labels: dict[str, Column]) -> dict[str, Column]:
    """The year as one more label, where a week's or a month's number would mix two years."""
    for column in (sheet[index] for index in columns):
        numbered = (
            column.is_named(_WITHIN_A_YEAR) and not column.matching(r".*\d{4}.*|\d+[-/.].*").any()
        )
        if not numbered or any(holds_years(sheet[index]) for index in columns):
            continue
        if (year := _year_of(sheet, column)) is not None:
            groups = joint_codes((own.codes for own in labels.values()), len(sheet.rows))
            if joint_codes([groups, year[1].codes], len(groups)).max() > groups.max():
                sheet.notes.append(
                    f"{column.name!r} repeats from year to year, so the years were kept apart. "
                    "--exact-labels joins them."
                )
                return dict([year])
    return {}


def groups_of(labels: dict[str, Column], rows: NDArray) -> tuple[NDArray, pd.DataFrame]:
    """Each of these rows' group, and the groups' labels, with numbers in numerical order."""
    if not labels:
        return np.zeros(len(rows), int), pd.DataFrame(index=[0])
    codes = joint_codes((column.codes[rows] for column in labels.values()), len(rows))
    if codes.max() >= MAX_GROUPS:
        raise InputError(
            f"{codes.max() + 1:,} groups are more than the limit of {MAX_GROUPS:,}. Group by less."
        )

    def natural(column: pd.Series) -> pd.Series:
        numbers = column.map(lambda text: parse_number(text, "."))
        return numbers if numbers.notna().all() else column

    first = rows[np.unique(codes, return_index=True)[1]]
    table = pd.DataFrame({name: own.texts[own.codes[first]] for name, own in labels.items()})
    ordered = table.sort_values(list(table), key=natural)
    return np.argsort(ordered.index)[codes], ordered.reset_index(drop=True)
