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

from .gaps import days_covered, unit_days

_LEAST_BACKLOG = np.log(1.8)
_LEAST_NOISE = 0.03
_STEEPEST = 1.55
"""Over the days of incubation: how fast onsets fade, even when transmission stops altogether."""

_GROWTH_CHANGE_SDS = 0.002, 0.006, 0.015
"""Standard deviations of the change in the growth rate from a day to the next."""

_CLEARLY = 5
"""Twice the log likelihood ratio at which a fall is put down to late reports."""

_COMPLETE = 0.97
"""A day counts as complete when this share of its cases is reported."""


class _Series(NamedTuple):
    """By day, or by week where counts are weekly."""

    counts: pd.Series
    positions: NDArray
    """Where in `counts` each row of the table ends."""
    lag: int
    """The positions in a week: from a count to the last that is like it."""

    @staticmethod
    def of(table: pd.DataFrame) -> "_Series":
        lengths = days_covered(table)
        unit = unit_days(lengths)
        counts = np.full(table["last"].max() // unit + 1, np.nan)
        for row, length in zip(table.itertuples(), lengths, strict=True):
            counts[row.first // unit : row.last // unit + 1] = row.count * unit / length
        return _Series(pd.Series(counts), table["last"].to_numpy() // unit, 7 // unit)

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
        """The standard deviation of a count's logarithm, going by the last two months.

        It is Poisson noise at the `expected` counts, plus whatever the median absolute deviation
        of the surprises shows beyond Poisson noise.
        """
        surprises = self.surprises(1).dropna().iloc[-56:]
        surprises = surprises[surprises != 0]  # the middle of its own window
        robust_sd = 1.48 * surprises.abs().median() / 2**0.5 if len(surprises) > 3 else 0.3
        poisson = (1 / (self.counts[surprises.index] + 0.5)).median() if len(surprises) else 0
        return np.sqrt(max(robust_sd**2 - poisson, _LEAST_NOISE**2) + 1 / (expected + 0.5))


def backlogs(table: pd.DataFrame) -> NDArray:
    """Which rows stand far above every like day and above their neighbours. Shape (rows,)."""
    series = _Series.of(table)
    surprises = pd.concat([series.surprises(weeks) for weeks in (1, -1, 2, -2)], axis=1)
    # The second lowest of four, as one of the others may be a backlog too.
    ordered = np.sort(surprises.to_numpy(), axis=1)
    excess = np.where(surprises.count(axis=1) > 2, ordered[:, 1], ordered[:, 0])
    expected = series.counts.to_numpy() * np.exp(-excess)
    above_like_days = excess > np.maximum(_LEAST_BACKLOG, 4.5 * series.noise(expected))
    neighbours = series.logs.rolling(7 if series.lag > 1 else 3, center=True, min_periods=2)
    above_neighbours = series.logs - neighbours.median() > _LEAST_BACKLOG * 0.7
    is_high = (above_like_days & above_neighbours).to_numpy()
    return is_high[series.positions] & (table["count"].to_numpy() >= 15)


def _shares_after_a_fall(days_ago: NDArray, steepest: float, weekly: bool) -> Iterator[NDArray]:
    """What each possible drop in transmission would leave of each day's cases. The first is none.

    `steepest` is the fastest daily rate at which onsets can fall.
    """
    for fall_days in range(1, 22):
        elapsed = np.maximum(fall_days - days_ago, 0)
        if fall_days > (11 if weekly else 7):
            # A fall that has held steady for long is believed even if it is steep.
            fastest = 2 * steepest
        else:
            fastest = 0.55 * steepest if weekly else steepest
        for rate, ramp_days in itertools.product(np.linspace(0, fastest, 9), (1e-9, 2)):
            yield np.exp(-rate * (elapsed + ramp_days * np.expm1(-elapsed / ramp_days)))


def _shares_reported_so_far(days_ago: NDArray) -> Iterator[NDArray]:
    """What each pattern of late reports would leave of each day's cases: gamma, step or ramp."""
    gamma_delays = itertools.product((1, 2, 4, 8), np.geomspace(0.7, 8, 14), (0.5, 1, 2))
    for shape, mean, head_start in gamma_delays:
        yield np.maximum(gammainc(shape, (days_ago + head_start) * shape / mean), 1e-3)
    for days, share in itertools.product(range(1, 6), np.geomspace(0.02, 0.7, 24)):
        yield np.where(days_ago < days, share, 1)
        yield np.minimum(share + (1 - share) * days_ago / days, 1)


def _deviances(rows: pd.DataFrame, shares: NDArray, noise: float) -> NDArray:
    """How badly a smooth trend fits the counts, once they are divided by each pattern of shares.

    The log counts are a Gaussian process: a straight line, weekday effects that change slowly,
    `noise`, and an integrated random walk. With K its covariance, the deviance of log counts y is
    y' K^-1 y + log det K. `shares` has the shape (patterns, rows), and the result (patterns,).
    """
    lengths, counts = days_covered(rows), rows["count"].to_numpy()
    time = (rows["first"] + lengths / 2 - rows["first"].iloc[0]).to_numpy()
    earlier, apart = np.minimum.outer(time, time), np.abs(np.subtract.outer(time, time))
    covariance = 100 + np.outer(time, time)
    if unit_days(lengths) == 1:
        covariance += np.where(apart % 7 == 0, 0.2 + noise**2 * np.exp(-apart / 21), 0)
    covariance += np.diag(noise**2 + 1 / (counts + 0.5))
    log_rates, deviances = np.log((counts + 0.5) / lengths / shares).T, []
    for sd in _GROWTH_CHANGE_SDS:
        integrated_walk = sd**2 * earlier**2 * (earlier / 3 + apart / 2)
        cholesky = np.linalg.cholesky(covariance + integrated_walk)
        whitened = solve_triangular(cholesky, log_rates, lower=True)
        deviances.append((whitened**2).sum(axis=0) + 2 * np.log(np.diag(cholesky)).sum())
    return np.min(deviances, axis=0)


def incomplete(table: pd.DataFrame, incubation_days: float) -> tuple[NDArray, bool]:
    """Which of the last rows fall short, and whether late reports explain that best.

    Likelihood ratios compare three accounts of the last weeks: a steady trend, a true fall that
    the incubation period allows, and late reports.
    """
    weekly, end = unit_days(days_covered(table)) > 1, table["last"].max()
    rows = table[table["first"] > end - (20 if weekly else 8) * 7]
    if len(rows) < (5 if weekly else 14):
        return np.zeros(len(table), bool), False
    days = np.arange(rows["first"].iloc[0], end + 1)
    in_row = (days >= rows[["first"]].to_numpy()) & (days <= rows[["last"]].to_numpy())

    def by_row(patterns: Iterator[NDArray]) -> NDArray:
        return np.array(list(patterns)) @ in_row.T / days_covered(rows)

    falls = by_row(_shares_after_a_fall(end - days, min(_STEEPEST / incubation_days, 1), weekly))
    delays = by_row(_shares_reported_so_far(end - days))
    series = _Series.of(table)
    noise_beyond_poisson = float(series.noise(np.array(np.inf)))
    deviances = _deviances(rows, np.vstack([falls, delays]), noise_beyond_poisson)
    fall_deviances, delay_deviances = np.split(deviances, [len(falls)])
    steady, best_fall, best_delay = fall_deviances[0], fall_deviances.min(), delay_deviances.min()
    shares = delays[delay_deviances.argmin()]
    falls_short = np.pad(shares < (0.85 if weekly else _COMPLETE), (len(table) - len(rows), 0))
    # Odd days further back can fool the fit, so the last must also be low in plain sight.
    growth, first_short = series.logs.diff(series.lag), series.positions[falls_short.argmax()]
    slowdown = growth.iloc[-1] - growth.iloc[max(first_short - 7, 0) : first_short].median()
    is_low = shares[-1] < 0.7 and slowdown < min(np.log(0.75), np.log(shares[-1]) / 2)
    if not is_low or best_delay > min(steady - 2 * _CLEARLY, best_fall + _CLEARLY):
        return np.zeros(len(table), bool), False
    return falls_short, best_delay < best_fall - _CLEARLY
