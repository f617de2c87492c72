"""Days without a report. A table has a row per count, with its `first` and `last` day."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_NEVER_ZERO = 8
"""Cases a day at which a zero is no longer chance."""

_RARE = 2.5
"""Cases a day up to which a table may just leave out its zeros."""


class Decision(NamedTuple):
    """How the count of the days from `first` to `last` was treated."""

    kind: str
    """`folded`, `zero`, `missing`, `backlog`, `incomplete` or `doubtful`."""
    first: int
    last: int
    count: float  # type: ignore[assignment]


def days_covered(table: pd.DataFrame) -> NDArray:
    """The number of days in each row."""
    return (table["last"] + 1 - table["first"]).to_numpy()


def unit_days(lengths: NDArray) -> int:
    """The days in a unit of the series: 7 where no count covers less than a week, and else 1."""
    return 7 if lengths.min() >= 7 else 1


def decisions_of(kind: str, rows: pd.DataFrame) -> list[Decision]:
    """A decision of the same kind for each row."""
    return [
        Decision(kind, int(first), int(last), float(count))
        for first, last, count in rows[["first", "last", "count"]].to_numpy()
    ]


def _usual_rate(table: pd.DataFrame, first: int, last: int) -> float:
    """The usual cases a day around some days: the lower of the week before and the week after."""
    lengths = days_covered(table)
    rates = (table["count"] / lengths).to_numpy()
    before = rates[(table["last"] < first) & (table["last"] >= first - 7 * lengths)]
    after = rates[(table["first"] > last) & (table["first"] <= last + 7 * lengths)]
    # A zero that stands for no report is made up for, and a backlog must not count.
    capped_means = [
        np.minimum(side, 4 * np.median(side[side > 0])).mean() if side.any() else 0
        for side in (before, after)
        if len(side)
    ]
    return float(min(capped_means, default=0))


def _false_zeros(table: pd.DataFrame) -> NDArray:
    """Which rows are zeros among too many cases to be chance, and so stand for no report."""
    is_false = np.array(table["count"] == 0)
    runs = np.flatnonzero(np.diff(np.concatenate([[False], is_false, [False]]))).reshape(-1, 2)
    for start, end in runs:
        first, last = table["first"].iloc[start], table["last"].iloc[end - 1]
        rate, length = _usual_rate(table, first, last), days_covered(table)[start]
        is_long = rate > _RARE and rate * (last + 1 - first) > 3 * _NEVER_ZERO
        before_outbreak = start == 0 and last - first >= 6
        is_false[start:end] = (rate * length >= _NEVER_ZERO or is_long) and not before_outbreak
    return is_false


def _meaning_of_gaps(table: pd.DataFrame, skipped_days: NDArray) -> str:
    """Whether days without a row are `zero`, `missing`, or to `fold` into the next report.

    `skipped_days` has the number of such days before each row. They are folded if the counts after
    them are, on the log scale, over half way to what they would be if they held those days too.
    """
    after_gap, lengths = skipped_days > 0, days_covered(table)
    rates = table["count"] / lengths
    usual_rates = rates.mask(after_gap).rolling(9, center=True, min_periods=1).median()
    usual_counts = (usual_rates.fillna(rates) * lengths)[after_gap]
    if not (table["count"] == 0).any() and np.median(usual_counts) <= _RARE:
        return "zero"
    log_excess = np.log((table["count"][after_gap] + 0.5) / (usual_counts + 0.5))
    log_excess_if_folded = np.log1p((skipped_days / lengths)[after_gap])
    return "fold" if log_excess.mean() > log_excess_if_folded.mean() / 2 else "missing"


def with_gaps_settled(
    table: pd.DataFrame, faulty_days: NDArray, treatment: str
) -> tuple[pd.DataFrame, list[Decision]]:
    """The table with its days without a report folded, filled with zeros or left out.

    Zeros at the end that no report follows are dropped.

    Args:
        table: The counts.
        faulty_days: The days whose count could not be used, and that stay unknown.
        treatment: The option `gaps`: `auto`, `fold`, `zero` or `missing`.
    """
    reported = table
    if treatment == "fold":
        reported = table[table["count"] != 0]
    elif treatment == "auto":
        reported = table[~_false_zeros(table)]
    if reported.empty:
        return table, []

    days = table["last"].max() + 1
    has_false_zero, has_no_row = np.zeros(days, bool), np.ones(days, bool)
    for row in table.itertuples():
        has_no_row[row.first : row.last + 1] = False
        has_false_zero[row.first : row.last + 1] = row.Index not in reported.index
    has_no_row[faulty_days[faulty_days < days]] = False
    # The gap before a report runs from the day after the report before it.
    firsts = reported["first"].to_numpy()
    gap_starts = np.append(0, reported["last"].to_numpy()[:-1] + 1)
    gaps = list(zip(gap_starts, firsts, strict=True))
    skipped_days = np.array([has_no_row[start:first].sum() for start, first in gaps])
    if treatment == "auto" and skipped_days.any():
        treatment = _meaning_of_gaps(reported, skipped_days)

    is_folded = has_false_zero | has_no_row if treatment == "fold" else has_false_zero
    folded_firsts = gap_starts.copy()
    for index, (start, first) in enumerate(gaps):
        if len(unfolded := np.flatnonzero(~is_folded[start:first])):
            folded_firsts[index] = start + unfolded[-1] + 1
    reported = reported.assign(first=folded_firsts)
    decisions = decisions_of("folded", reported[folded_firsts < firsts])

    usual_length = int(np.median(days_covered(table)))
    empty_firsts = np.flatnonzero(has_no_row & ~is_folded)[::usual_length]
    empty = pd.DataFrame({"first": empty_firsts, "count": 0.0})
    empty["last"] = empty["first"] + usual_length - 1
    decisions += decisions_of("zero" if treatment == "zero" else "missing", empty)
    if treatment == "zero":
        reported = pd.concat([reported, empty]).sort_values("first", ignore_index=True)
    return reported, decisions
