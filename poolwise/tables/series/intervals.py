"""The days that each count covers, from new counts or running totals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import Column
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from poolwise.tables.series.calendar import Times
from poolwise.tables.series.counts import WIDE_COUNTS
from poolwise.tables.sheet import Sheet

_RISES_OF_SURE_TOTALS = 20
"""A series that rises this often, and hardly falls, is taken for running totals under any name."""
_DAY = np.timedelta64(1, "D")


def ends_weeks(column: Column) -> bool:
    """Whether a column of dates is named like "week ending"."""
    return column.is_named(r"\bend(s|ed|ing)?\b|week ?end|enddate")


def _varies_too_little(counts: NDArray) -> bool:
    """Whether it is smoother than new counts can be, or has the plateaus of a running total.

    The second differences of Poisson counts with the mean m have the variance 6·m.
    """
    large = counts[1:-1] >= 30
    if large.sum() < 5:
        return False
    dispersion = np.median((np.diff(counts, 2) ** 2 / (6 * np.maximum(counts[1:-1], 1)))[large])
    # The median of χ² on one degree of freedom is 0.455, and that of a few values may stray far.
    is_smooth = dispersion < (0.15 if large.sum() >= 30 else 0.05)
    return bool(is_smooth or np.mean(np.diff(counts)[1:][large] == 0) > 0.15)


def _falls_by_little(counts: NDArray) -> bool:
    """Whether its usual fall is a correction's few per cent, where new counts would swing more."""
    factors = counts[1:] / np.maximum(counts[:-1], 1)
    return bool(np.median(factors[np.diff(counts) < 0]) > 0.975)


def is_cumulative(sheet: Sheet, column: Column, counts: pd.Series) -> bool:
    """Whether the `counts` by date, which come from `column`, are running totals. It may ask."""
    values = counts.dropna().to_numpy()
    changes = np.diff(values)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if rises < 3 or column.is_named("new|daily|weekly|incidence"):
        return False
    is_named_total = column.is_named(f"cum|total|sum$|{WIDE_COUNTS}")
    problem = f"{column.name!r} almost never falls, so it could be new counts or running totals."
    choices = [Choice({"cumulative": False}), Choice({"cumulative": True})]
    if falls <= max(0.05 * rises, 1 if rises > 8 else 0):
        if not is_named_total and rises < _RISES_OF_SURE_TOTALS:
            sheet.ask(problem, choices)
        return True
    # Totals that are corrected now and then fall more often, but by little.
    if falls > 0.3 * rises or -changes[changes < 0].sum() > 0.2 * changes[changes > 0].sum():
        return False
    if column.is_named("cum"):
        return True
    if is_named_total or _varies_too_little(values) or _falls_by_little(values):
        sheet.ask(problem, choices[::-1])
    sheet.doubts.append(
        f"{column.name!r} nearly always rises, and was taken as new counts. If it holds running "
        "totals, add --cumulative; if not, --new."
    )
    return False


def _table(first: pd.Index, last: pd.Index, counts: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"first": first, "last": last, "count": counts.to_numpy()})


def _since_the_last_report(counts: pd.Series) -> pd.DataFrame:
    """Each count but the first, which has no report before it, over the days since that one."""
    return _table(counts.index[:-1] + _DAY, counts.index[1:], counts.iloc[1:])


def _with_mended_weeks(times: Times, counts: pd.Series) -> pd.Series:
    """Weekly counts, where a date that breaks the run of its rows takes the week that is empty."""
    listed = pd.DatetimeIndex(pd.unique(times.dates))
    steps, mended = (listed[2:] - listed[:-2]).days, {}
    if len(steps) < 3 or abs(week := np.median(steps) / 2) != 7:
        return counts
    for before, date, step in zip(listed, listed[1:], steps, strict=False):
        right = before + int(week) * _DAY
        if step == 2 * week and right not in counts.index:
            mended[date] = right
    if 0 < len(mended) <= max(0.2 * len(listed), 1):
        name = times.calendar.name
        moves = [f"{name(date)} as {name(mended[date])}" for date in mended if date in counts]
        if moves:
            note = (
                f"Dates that break the run of weeks were read by their place: {first_few(moves)}."
            )
            times.sheet.notes.append(note)
        return counts.rename(mended).sort_index()
    return counts


def _on_one_weekday(times: Times, counts: pd.Series) -> pd.Series:
    """Weekly counts without the odd date that lies under a week from another."""
    dates, weekday = counts.index, counts.index.dayofweek
    odd = weekday != np.bincount(weekday).argmax()
    listed = times.calendar.first_few(dates[odd])
    if odd.sum() > max(0.1 * len(dates), 1):
        near = dates[1:][np.diff(dates) < 7 * _DAY]
        raise InputError(
            f"{times.sheet.source}: the counts are weekly in part, but these dates come under a "
            f"week after another: {times.calendar.first_few(near)}. Correct them, keep one part "
            "with --start or --end, or give running totals."
        )
    times.sheet.notes.append(
        f"Dates that are no whole weeks from the rest were left out: {listed}."
    )
    return counts[~odd]


class Covering(NamedTuple):
    """What the user says about the days that a count covers."""

    week_ending: bool
    """Whether a weekly count's date is its last day, and not its first."""
    gaps: str
    """The option of that name."""
    period: slice
    """Of the dates that are wanted. Faults outside it do not matter."""


def from_totals(totals: pd.Series) -> pd.DataFrame:
    """New counts with the `first` and `last` date of each, from running totals by date."""
    new = totals.dropna().diff()
    # The count after a fall may only undo a slip, so it is marked negative, as unusable too.
    return _since_the_last_report(new.mask((new >= 0) & (new.shift() < 0), -1))


def from_new_counts(times: Times, counts: pd.Series, said: Covering) -> tuple[pd.DataFrame, str]:
    """The same from new counts by date; and in words how they were read."""
    counts = _with_mended_weeks(times, counts)
    if len(wanted := counts.loc[said.period]) > 2 and _spacing(wanted).median() >= 7:
        counts = wanted
    dates, spacing = counts.index, _spacing(counts)
    is_sparse = spacing.min() > 7 or 1 < spacing.median() < 7
    if is_sparse and said.gaps == "fold":
        layout = "the new counts since the report before, and so without the first"
        return _since_the_last_report(counts.dropna()), layout
    if is_sparse and spacing.min() > 1 and said.gaps == "auto":
        times.sheet.ask(
            f"the dates are {spacing.median():g} days apart, so what a count covers is unclear.",
            [
                Choice({"gaps": "fold"}, "if all since the report before"),
                Choice({"gaps": "missing"}, "if its own day"),
            ],
            "For running totals, add --cumulative.",
        )
    if is_sparse or not spacing.median() >= 7:
        return _table(dates, dates, counts), "new daily counts"
    if spacing.min() < 7:
        dates = (counts := _on_one_weekday(times, counts)).index
    if said.week_ending:
        return _table(dates - 6 * _DAY, dates, counts), "weekly counts that end on their date"
    return _table(dates, dates + 6 * _DAY, counts), "weekly counts that start on their date"


def _spacing(counts: pd.Series) -> pd.Series:
    return pd.Series(counts.index).diff().dt.days
