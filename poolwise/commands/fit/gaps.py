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
    kind: str
    """`folded`, `zero`, `missing`, `backlog`, `incomplete` or `doubtful`."""
    first: int
    last: int
    count: float  # type: ignore[assignment]


def lengths_of(table: pd.DataFrame) -> NDArray:
    return (table["last"] + 1 - table["first"]).to_numpy()


def decisions_of(kind: str, rows: pd.DataFrame) -> list[Decision]:
    return [
        Decision(kind, int(a), int(b), float(n))
        for a, b, n in rows[["first", "last", "count"]].to_numpy()
    ]


def _level(table: pd.DataFrame, first: int, last: int) -> float:
    """The usual cases a day around some days: the lower of the week before and the week after."""
    rates = (table["count"] / lengths_of(table)).to_numpy()
    before = rates[(table["last"] < first) & (table["last"] >= first - 7 * lengths_of(table))]
    after = rates[(table["first"] > last) & (table["first"] <= last + 7 * lengths_of(table))]
    # A zero that stands for no report is made up for, and a backlog must not count.
    sides = [
        np.minimum(own, 4 * np.median(own[own > 0])).mean() if own.any() else 0
        for own in (before, after)
        if len(own)
    ]
    return float(min(sides, default=0))


def _without_false_zeros(table: pd.DataFrame, always: bool) -> pd.DataFrame:
    zero = np.array(table["count"] == 0)
    runs = np.flatnonzero(np.diff(np.concatenate([[False], zero, [False]]))).reshape(-1, 2)
    for start, end in () if always else runs:
        first, last = table["first"].iloc[start], table["last"].iloc[end - 1]
        level, length = _level(table, first, last), lengths_of(table)[start]
        is_long = level > _RARE and level * (last + 1 - first) > 3 * _NEVER_ZERO
        not_begun = start == 0 and last - first >= 6
        zero[start:end] = (level * length >= _NEVER_ZERO or is_long) and not not_begun
    return table[~zero]


def _gaps_hold(table: pd.DataFrame, after: NDArray, gaps: NDArray) -> str:
    """What days without a row are, going by the counts that come `after` them."""
    rates = table["count"] / lengths_of(table)
    levels = rates.mask(after).rolling(9, center=True, min_periods=1).median().fillna(rates)[after]
    if not (table["count"] == 0).any() and np.median(levels * lengths_of(table)[after]) <= _RARE:
        return "zero"
    own = np.log((table["count"][after] + 0.5) / (levels * lengths_of(table)[after] + 0.5))
    return (
        "fold" if own.mean() > np.log1p(gaps / lengths_of(table)[after]).mean() / 2 else "missing"
    )


def with_gaps_settled(
    table: pd.DataFrame, faulty: NDArray, how: str
) -> tuple[pd.DataFrame, list[Decision]]:
    """`faulty` has the days whose count could not be used, and that stay unknown.

    Zeros at the end that no report follows are dropped.
    """
    reported = _without_false_zeros(table, how == "fold") if how in ("auto", "fold") else table
    if reported.empty:
        return table, []
    silent, absent = (np.full(table["last"].max() + 1, each) for each in (False, True))
    for row in table.itertuples():
        absent[row.first : row.last + 1] = False
        silent[row.first : row.last + 1] = row.Index not in reported.index
    absent[faulty[faulty < len(absent)]] = False
    firsts, starts = (
        reported["first"].to_numpy(),
        np.append(0, reported["last"].to_numpy()[:-1] + 1),
    )
    skipped = np.array([absent[a:b].sum() for a, b in zip(starts, firsts, strict=True)])
    if how == "auto" and skipped.any():
        how = _gaps_hold(reported, skipped > 0, skipped[skipped > 0])
    folds = silent | absent * (how == "fold")
    for row, (start, first) in enumerate(zip(starts, firsts, strict=True)):
        unfolded = np.flatnonzero(~folds[start:first])
        starts[row] = start + unfolded[-1] + 1 if len(unfolded) else start
    reported = reported.assign(first=starts)
    decisions = decisions_of("folded", reported[starts < firsts])
    step = int(np.median(lengths_of(table)))
    empty = pd.DataFrame({"first": np.flatnonzero(absent & ~folds)[::step], "count": 0.0})
    empty["last"] = empty["first"] + step - 1
    decisions += decisions_of("zero" if how == "zero" else "missing", empty)
    if how == "zero":
        reported = pd.concat([reported, empty]).sort_values("first", ignore_index=True)
    return reported, decisions


def step_of(lengths: NDArray) -> int:
    """The days in a unit of the series: 7 where no count covers less than a week."""
    return 7 if lengths.min() >= 7 else 1
