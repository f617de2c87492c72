"""The days that each count covers, from new counts or running totals."""

import numpy as np
import pandas as pd

from poolwise.errors import InputError
from poolwise.tables.column import Column
from poolwise.tables.questions import Choice
from poolwise.tables.series.counts import WIDE
from poolwise.tables.sheet import Sheet

_SURELY_TOTALS = 20
_DAY = np.timedelta64(1, "D")


def ends_weeks(column: Column) -> bool:
    return column.is_named(r"\bend(s|ed|ing)?\b|week ?end|enddate")


def is_cumulative(sheet: Sheet, column: Column, counts: pd.Series) -> bool:
    changes = counts.dropna().diff()
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if (
        rises < 3
        or falls > max(0.05 * rises, rises > 8)
        or column.is_named("new|daily|weekly|incidence")
    ):
        return False
    if not column.is_named(f"cum|total|sum$|{WIDE}") and rises < _SURELY_TOTALS:
        sheet.ask(
            f"{column.name!r} almost never falls, so it could be new counts or running totals.",
            [Choice({"cumulative": False}), Choice({"cumulative": True})],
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
