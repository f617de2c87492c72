"""Counts that the outbreak cannot explain: backlogs, and last days that are incomplete.

Each day is compared with the same weekday of other weeks, so that a weekly rhythm is no fault.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.special import gammainc

from .gaps import lengths_of, step_of

_LEAST_BACKLOG = np.log(1.8)
_LEAST_NOISE = 0.03
_STEEPEST = 1.55
"""Over the days of incubation: how fast onsets fade, even when transmission stops altogether."""

_BENDS = 0.002, 0.006, 0.015
"""By how much a day's growth rate may differ from the day before's."""

_CLEARLY = 5
"""Twice the log likelihood ratio at which a fall is put down to late reports."""

_COMPLETE = 0.97


class _Series(NamedTuple):
    """By day, or by week where counts are weekly."""

    counts: pd.Series
    place: NDArray
    """Of each row's last day."""
    lag: int
    """From one count to the last that is like it."""

    @staticmethod
    def of(table: pd.DataFrame) -> "_Series":
        lengths = lengths_of(table)
        step = step_of(lengths)
        counts = np.full(table["last"].max() // step + 1, np.nan)
        for row, length in zip(table.itertuples(), lengths, strict=True):
            counts[row.first // step : row.last // step + 1] = row.count * step / length
        return _Series(pd.Series(counts), table["last"].to_numpy() // step, 7 // step)

    @property
    def logs(self) -> pd.Series:
        return np.log(self.counts + 0.5)

    def surprises(self, weeks: int) -> pd.Series:
        """Each count's logarithm, less what so many weeks before and the growth around it imply."""
        growth = self.logs.diff(weeks * self.lag)
        return (
            growth - growth.rolling(9 if self.lag > 1 else 5, center=True, min_periods=3).median()
        )

    def noise(self, expected: NDArray) -> NDArray:
        """The standard deviation of a count's logarithm, going by the last two months."""
        surprises = self.surprises(1).dropna().iloc[-56:]
        surprises = surprises[surprises != 0]  # the middle of its own window
        spread = 1.48 * surprises.abs().median() / 2**0.5 if len(surprises) > 3 else 0.3
        chance = (1 / (self.counts[surprises.index] + 0.5)).median() if len(surprises) else 0
        return np.sqrt(max(spread**2 - chance, _LEAST_NOISE**2) + 1 / (expected + 0.5))


def backlogs(table: pd.DataFrame) -> NDArray:
    """The rows that stand far above every like day and above their neighbours."""
    series = _Series.of(table)
    like = pd.concat([series.surprises(weeks) for weeks in (1, -1, 2, -2)], axis=1)
    # The second lowest of four, as one of the others may be a backlog too.
    ordered = np.sort(like.to_numpy(), axis=1)
    excess = np.where(like.count(axis=1) > 2, ordered[:, 1], ordered[:, 0])
    around = (
        series.logs
        - series.logs.rolling(7 if series.lag > 1 else 3, center=True, min_periods=2).median()
    )
    expected = series.counts.to_numpy() * np.exp(-excess)
    high = (excess > np.maximum(_LEAST_BACKLOG, 4.5 * series.noise(expected))) & (
        around > _LEAST_BACKLOG * 0.7
    )
    return high.to_numpy()[series.place] & (table["count"].to_numpy() >= 15)


def _true_falls(ago: NDArray, steepest: float, weekly: bool) -> Iterator[NDArray]:
    """What a drop in transmission could leave of each day's cases."""
    for days in range(1, 22):
        since = np.maximum(days - ago, 0)
        # A fall that has held steady for long is believed even if it is steep.
        most = steepest * (2 if days > 7 + 4 * weekly else 0.55 if weekly else 1)
        for rate, ramp in itertools.product(np.linspace(0, most, 9), (1e-9, 2)):
            yield np.exp(-rate * (since + ramp * np.expm1(-since / ramp)))


def _lags(ago: NDArray) -> Iterator[NDArray]:
    """What late reports could leave of each day's cases."""
    for shape, mean, head in itertools.product((1, 2, 4, 8), np.geomspace(0.7, 8, 14), (0.5, 1, 2)):
        yield np.maximum(gammainc(shape, (ago + head) * shape / mean), 1e-3)
    for days, share in itertools.product(range(1, 6), np.geomspace(0.02, 0.7, 24)):
        yield np.where(ago < days, share, 1)
        yield np.minimum(share + (1 - share) * ago / days, 1)


def _misfits(rows: pd.DataFrame, shares: NDArray, noise: float) -> NDArray:
    """For each row of `shares`, the deviance of a trend that bends at random."""
    lengths, counts = lengths_of(rows), rows["count"].to_numpy()
    time = (rows["first"] + lengths / 2 - rows["first"].iloc[0]).to_numpy()
    early, apart = np.minimum.outer(time, time), np.abs(np.subtract.outer(time, time))
    alike = (apart % 7 == 0) * (step_of(lengths) == 1)
    plain = 100 + np.outer(time, time) + alike * (0.2 + noise**2 * np.exp(-apart / 21))
    plain += np.diag(noise**2 + 1 / (counts + 0.5))
    residuals, misfits = np.log((counts + 0.5) / lengths / shares).T, []
    for bend in _BENDS:
        root = np.linalg.cholesky(plain + bend**2 * early**2 * (early / 3 + apart / 2))
        scores = solve_triangular(root, residuals, lower=True)
        misfits.append((scores**2).sum(axis=0) + 2 * np.log(np.diag(root)).sum())
    return np.min(misfits, axis=0)


def incomplete(table: pd.DataFrame, incubation: float) -> tuple[NDArray, bool]:
    """The last rows that fall short, and whether late reports explain that best."""
    weekly, end = step_of(lengths_of(table)) > 1, table["last"].max()
    rows = table[table["first"] > end - (20 if weekly else 8) * 7]
    if len(rows) < (5 if weekly else 14):
        return np.zeros(len(table), bool), False
    ago = end - np.arange(rows["first"].iloc[0], end + 1)
    within = (end - ago >= rows[["first"]].to_numpy()) & (end - ago <= rows[["last"]].to_numpy())
    falls, lags = (
        np.array(list(own)) @ within.T / lengths_of(rows)
        for own in (_true_falls(ago, min(_STEEPEST / incubation, 1), weekly), _lags(ago))
    )
    series = _Series.of(table)
    misfits = _misfits(rows, np.vstack([falls, lags]), float(series.noise(np.array(np.inf))))
    steady, fallen, late = misfits[0], misfits[: len(falls)].min(), misfits[len(falls) :].min()
    shares = lags[misfits[len(falls) :].argmin()]
    short = np.pad(shares < (0.85 if weekly else _COMPLETE), (len(table) - len(rows), 0))
    # Odd days further back can fool the fit, so the last must also be low in plain sight.
    growth, first = series.logs.diff(series.lag), series.place[short.argmax()]
    seen = growth.iloc[-1] - growth.iloc[max(first - 7, 0) : first].median()
    is_low = shares[-1] < 0.7 and seen < min(np.log(0.75), np.log(shares[-1]) / 2)
    if not is_low or late > min(steady - 2 * _CLEARLY, fallen + _CLEARLY):
        return np.zeros(len(table), bool), False
    return short, late < fallen - _CLEARLY
