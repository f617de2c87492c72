"""The days that each count covers, from new counts or running totals."""

import numpy as np
import pandas as pd

from poolwise.errors import InputError
from poolwise.tables.column import Column
from poolwise.tables.questions import Choice
from poolwise.tables.series.counts import WIDE_COUNTS
from poolwise.tables.sheet import Sheet

_RISES_OF_SURE_TOTALS = 20
"""A series that rises this often, and hardly falls, is taken for running totals under any name."""
_DAY = np.timedelta64(1, "D")


def ends_weeks(column: Column) -> bool:
    """Whether a column of dates is named like "week ending"."""
    return column.is_named(r"\bend(s|ed|ing)?\b|week ?end|enddate")


def is_cumulative(sheet: Sheet, column: Column, counts: pd.Series) -> bool:
    """Whether the `counts` by date, which come from `column`, are running totals. It may ask."""
    changes = counts.dropna().diff()
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    most_corrections = max(0.05 * rises, 1 if rises > 8 else 0)
    if rises < 3 or falls > most_corrections or column.is_named("new|daily|weekly|incidence"):
        return False
    if not column.is_named(f"cum|total|sum$|{WIDE_COUNTS}") and rises < _RISES_OF_SURE_TOTALS:
        sheet.ask(
            f"{column.name!r} almost never falls, so it could be new counts or running totals.",
            [Choice({"cumulative": False}), Choice({"cumulative": True})],
        )
    return True


def _table(first: pd.Index, last: pd.Index, counts: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"first": first, "last": last, "count": counts.to_numpy()})


def intervals(counts: pd.Series, cumulative: bool, week_ending: bool) -> tuple[pd.DataFrame, str]:
    """New counts with the `first` and `last` date of each, and in words how they were read.

    Args:
        counts: By date, in order.
        cumulative: Whether they are running totals.
        week_ending: Whether a weekly count's date is its last day, and not its first.
    """
    dates = counts.index
    spacing = pd.Series(dates).diff().dt.days
    if spacing.min() > 7:
        raise InputError(
            f"The dates are at least {spacing.min():g} days apart. Give daily or weekly counts."
        )
    if cumulative:
        totals = counts.dropna()
        new = totals.diff().iloc[1:]
        # The count after a fall may only undo a slip, so it is marked negative, as unusable too.
        new = new.mask((new >= 0) & (new.shift() < 0), -1)
        return _table(totals.index[:-1] + _DAY, new.index, new), "running totals"
    if 1 < spacing.min() < 7 and spacing.median() > 1:
        raise InputError(
            f"The dates are {spacing.median():g} days apart, so it is unclear what each count "
            "covers. Give daily or weekly counts, or running totals."
        )
    is_weekly = spacing.median() >= 7
    if not is_weekly:
        return _table(dates, dates, counts), "new daily counts"
    if spacing.min() < 7:
        raise InputError(
            "The counts are daily in part and weekly in part. Keep one part, or give running "
            "totals."
        )
    if week_ending:
        return _table(dates - 6 * _DAY, dates, counts), "weekly counts that end on their date"
    return _table(dates, dates + 6 * _DAY, counts), "weekly counts that start on their date"
