"""Counts over time, from a long table or one with a column per date."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import Column, plain_name
from poolwise.tables.dates import DATE_NAMES, looks_like_a_date, read_dates
from poolwise.tables.numbers import MISSING, looks_numeric
from poolwise.tables.questions import Choice
from poolwise.tables.reading import some
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import Range

COUNT = Range(-1e12, 1e12, "Give raw counts, not averages or rates.", whole=True)
CASE_NAMES = (
    ("newcases", "dailycases", "newconfirmed", "incidence", "anzahlfaelle", "newpositives"),
    ("cases", "reportedcases", "confirmed", "confirmedcases", "positives", "totalpositives"),
    ("totalcases", "cumulativecases", "cumcases", "cumulative", "count", "positive"),
)
"""Usual names of the counts, best first."""

_WIDE = "the counts by date"
_TOTAL_NAME = re.compile(rf"cum|total|sum$|{plain_name(_WIDE)}")
_NEW_NAME = re.compile("new|daily|weekly|incidence")
_SURELY_TOTALS = 20
_DAY = np.timedelta64(1, "D")


def _refuse_mixed(sheet: Sheet, rows: NDArray, skip: set[int], problem: str) -> None:
    """Name the column that tells several series apart, if there is one."""
    texts = {i: list(column.only(rows).texts) for i, column in sheet.others(skip).items()}
    for column, values in sorted(texts.items(), key=lambda pair: looks_numeric(pair[1][-1])):
        if len(values) > 1:
            name = sheet[column].name
            raise InputError(
                f"{sheet.source}: {problem}, as {name!r} has {some(values, most=12)}. Choose one "
                f"with {Choice({'where': {name: values[-1:]}}).flags}"
            )
    raise InputError(f"{sheet.source}: {problem}. Keep one row for each date.")


def as_long(sheet: Sheet) -> Sheet:
    """A table with a column per date, turned so that it has a row per date."""
    dated = [i for i, column in sheet.others().items() if looks_like_a_date(column.title)]
    if len(dated) < 5:
        return sheet
    if len(sheet.rows) > 1:
        _refuse_mixed(sheet, np.ones(len(sheet.rows), bool), set(dated), "there are several rows")
    turned = {"date": [sheet[i].title for i in dated], _WIDE: [sheet[i].at(0) for i in dated]}
    columns = [dataclasses.replace(Column.of(own), name=n, title=n) for n, own in turned.items()]
    again = np.zeros(len(dated), int)
    columns += [column.only(again) for column in sheet.others(dated).values()]
    return dataclasses.replace(sheet, columns=columns, rows=sheet.rows[again])


def date_column(sheet: Sheet, name: str | None) -> int:
    if name:
        return sheet.column(name)
    dated = [own for own in sheet.columns if any(map(looks_like_a_date, own.texts[:3]))]
    named = [own.key for own in dated if own.key in DATE_NAMES]
    worded = [own.key for own in dated if not looks_numeric(own.at(0))]
    choices = ["date"] if "date" in named else named or worded
    return sheet.require(sheet.guess(choices, "date"), "calendar dates", "date")


def count_column(sheet: Sheet, name: str | None, taken: list[int | None]) -> int:
    if name:
        return sheet.column(name)
    rest = [column.key for column in sheet.others(taken).values()]
    tiers = [[plain_name(_WIDE)], *CASE_NAMES, rest * (len(rest) == 1)]
    guesses = (sheet.guess(tier, "cases", taken) for tier in tiers)
    return sheet.require(next((g for g in guesses if g is not None), None), "the cases", "cases")


def by_date(sheet: Sheet, date: int, columns: list[int], weeks: str) -> pd.DataFrame:
    """The columns' numbers, with one row for each date, in order."""
    dates = read_dates(sheet, date, weeks)
    values: dict[Any, Any] = {
        column: sheet.numbers(column, COUNT, sheet[column].among(MISSING | {"suppressed"}))
        for column in columns
    }
    table = pd.DataFrame({"date": dates, **values})
    distinct = table.drop_duplicates()
    clashes = distinct.date[distinct.date.duplicated()].unique()
    if len(clashes) > max(1, 0.05 * table.date.nunique()):
        rows = (table.date == clashes[0]).to_numpy()
        _refuse_mixed(sheet, rows, {date, *columns}, f"{len(clashes):,} dates have several counts")
    if len(distinct) < len(table):
        first = table.date[table.duplicated()].iloc[0]
        sheet.notes.append(
            "Rows that repeat a date and its counts were taken once: "
            f"{some_dates([first], len(table) - len(distinct))}."
        )
    if len(clashes):
        sheet.notes.append(f"Dates with two different counts were left out: {some_dates(clashes)}.")
    single = distinct.drop_duplicates("date").set_index("date").sort_index()
    single.loc[clashes] = np.nan
    return single


def some_dates(dates: Any, total: int | None = None) -> str:
    return some([str(date)[:10] for date in list(dates)[:3]], total or len(dates))


def is_cumulative(sheet: Sheet, column: int, counts: pd.Series) -> bool:
    changes, name = counts.dropna().diff(), plain_name(sheet.names[column])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if rises < 3 or falls > max(0.05 * rises, rises > 8) or _NEW_NAME.search(name):
        return False
    if not _TOTAL_NAME.search(name) and rises < _SURELY_TOTALS:
        raise InputError(
            f"{sheet.source}: {sheet.names[column]!r} almost never falls, so it could be new "
            "counts or running totals. Say which with --new or --cumulative."
        )
    return True


def intervals(counts: pd.Series, cumulative: bool, week_ending: bool) -> tuple[pd.DataFrame, str]:
    """New counts with the first and last date of each, and how they were read."""
    dates = counts.index
    spacing = pd.Series(dates).diff().dt.days
    if spacing.min() > 7:
        raise InputError(
            f"The dates are at least {spacing.min():g} days apart. Give daily or weekly counts."
        )
    if cumulative:
        totals = counts.dropna()
        new = totals.diff().iloc[1:]
        # After a fall, the next count may only undo a slip.
        new = new.mask((new >= 0) & (new.shift() < 0), -1)
        table = {"first": totals.index[:-1] + _DAY, "last": new.index, "count": new.to_numpy()}
        return pd.DataFrame(table), "running totals"
    if 1 < spacing.min() < 7 and spacing.median() > 1:
        raise InputError(
            f"The dates are {spacing.median():g} days apart, so it is unclear what each count "
            "covers. Give daily or weekly counts, or running totals."
        )
    weekly = spacing.median() >= 7
    if weekly and spacing.min() < 7:
        raise InputError(
            "The counts are daily in part and weekly in part. Keep one part, or give running "
            "totals."
        )
    first = dates - 6 * _DAY * (weekly and week_ending)
    table = {"first": first, "last": first + 6 * _DAY * weekly, "count": counts.to_numpy()}
    span = f"weekly counts that {'end' if week_ending else 'start'} on their date"
    return pd.DataFrame(table), span if weekly else "new daily counts"
