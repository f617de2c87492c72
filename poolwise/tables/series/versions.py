"""Tables that give each date's count again and again, as it was known at later times.

Such a *reporting triangle*, or a file of revisions, must not be summed: only each date's latest
version is its count.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.dates import parse_date
from poolwise.tables.reading_options import SeriesOptions
from poolwise.tables.series.calendar import holds_dates
from poolwise.tables.sheet import Sheet

_NAMED_VERSION = r"version|revis|vintage|\b(issue|as of|asof|lag|delay|release|snapshot)\b"
_FEWEST_STEPS = 8
_MOST_COLUMNS = 30


class Versions(NamedTuple):
    """A sheet without its earlier versions, and two of its columns."""

    sheet: Sheet
    date: int
    column: int
    """That tells the versions apart."""


def _order_of(sheet: Sheet, index: int) -> NDArray:
    """By row: its place in time. Words count in the order in which they first appear."""
    column = sheet[index]
    if holds_dates(column) and not column.blank.any():
        # Doubts about these dates are raised if they are used; here either order will do.
        by_order = ([parse_date(text, order) for text in column.texts] for order in ("dmy", "mdy"))
        days = min(
            map(np.array, by_order), key=lambda d: (np.isnat(d).sum(), np.ptp(d.astype(int)))
        )
        return days.astype(float)[column.codes]
    return column.row_values if column.has_numbers else column.codes.astype(float)


def _are_versions(keys: NDArray, order: NDArray, counts: NDArray, is_likely: bool) -> bool:
    """Whether, within each key, a count is much like the one before it or has grown."""
    table = pd.DataFrame({"key": keys, "order": order, "count": counts}).dropna()
    if table.duplicated(["key", "order"]).mean() > 0.02:
        return False
    table = table.sort_values(["key", "order"])
    steps = table.assign(before=table.groupby("key")["count"].shift()).query("before > 0")
    if len(steps) < _FEWEST_STEPS or (steps["count"] >= 0.9 * steps.before).mean() < 0.95:
        return False
    # Regions can rank alike from day to day, but do not keep having the very same count.
    large = steps[steps.before >= 10]
    repeats = len(large) >= _FEWEST_STEPS and (large["count"] == large.before).mean() > 0.4
    return bool(repeats or (is_likely and (steps["count"] > 1).mean() > 0.5))


def _could_be_versions(column: Column) -> bool:
    return column.is_named(_NAMED_VERSION) or holds_dates(column)


def latest_versions(sheet: Sheet, options: SeriesOptions, cases: int) -> Versions | None:
    """None unless the counts in the column `cases` come in versions."""
    if not sheet[cases].is_whole or len(sheet.columns) > _MOST_COLUMNS:
        return None
    free = {
        i: column for i, column in sheet.columns_except([cases]).items() if len(column.texts) > 1
    }
    dates = (
        [sheet.column(options.date)] if options.date else [i for i in free if holds_dates(free[i])]
    )
    for date in dates:
        if sheet[date].counts.mean() < 1.5:
            continue
        for index, column in free.items():
            if index == date or not (_could_be_versions(column) or len(column.texts) <= 50):
                continue
            order = _order_of(sheet, index)
            if holds_dates(column) and np.mean(order < _order_of(sheet, date)) > 0.02:
                continue  # a count is not known before its date
            parts = [
                other.codes
                for i, other in free.items()
                if i != index
                and (i == date or not (other.has_numbers or _could_be_versions(other)))
            ]
            keys = joint_codes(parts, len(order))
            if not _are_versions(keys, order, sheet[cases].row_values, _could_be_versions(column)):
                continue
            is_earlier = order < pd.Series(order).groupby(keys).transform("max").to_numpy()
            sheet.notes.append(
                f"{column.name!r} gives successive versions of each count, so only the latest was "
                "used, and they were not added up. The last dates may still grow; if so, add "
                "--incomplete-days."
            )
            return Versions(sheet.without(is_earlier, "an earlier version"), date, index)
    return None
