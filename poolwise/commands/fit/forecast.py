"""From the model's paths to the counts that will be reported.

Two things are added to the model, as they forecast real series better: growth fades, and the week
has the shape that it has had of late.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

QUANTILES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
"""Those that forecast hubs take."""

_WIDENING = 1.45
"""Of the paths' spread. Real outbreaks turn more abruptly than a random walk does."""

_EXTRA_NOISE = 1.1
"""A factor on the overdispersion, as the weekday factors are themselves uncertain."""

_MOST_FADING = 0.08
_LASTING_DRIFT = 0.1
"""Growth fades each day by (daily drift / this)^2, so a steady outbreak keeps its growth."""

_PROFILE_HALF_LIFE = 21
"""Days after which a week counts half as much towards the weekday factors."""

_SAMPLES = 8000


class Past(NamedTuple):
    """What is known on the eve of a forecast."""

    table: pd.DataFrame
    """The counts that were fitted."""
    days: int
    trend: NDArray
    """The fit's expected cases by day, without weekdays."""
    weekday_factors: NDArray | None
    """The fit's, from day 0, of shape (7,); None unless counts are daily."""
    overdispersion: float
    daily_drift: float

    def reports(self) -> NDArray:
        """By day: 0 where a later report took its cases, and NaN where nothing is known."""
        counts = np.full(self.days, np.nan)
        for row in self.table.itertuples():
            counts[row.first : row.last] = 0
            counts[row.last] = row.count
        return counts


def _recent_weekday_factors(past: Past, fitted_factors: NDArray) -> NDArray:
    """Each weekday's factor, from day 0, going by the recent weeks that are alike. Shape (7,).

    It is a weighted mean of the ratios of count to trend, winsorised around their weighted median
    and shrunk towards the `fitted_factors` of the whole series.
    """
    padding = -past.days % 7

    def by_week(values: NDArray) -> NDArray:
        """Shape (weeks, 7), ending on the last day."""
        return np.pad(values[: past.days], (padding, 0), constant_values=np.nan).reshape(-1, 7)

    folded = np.zeros(past.days)
    for row in past.table.itertuples():
        folded[row.first : row.last] = 1
    counts, trend, silent = by_week(past.reports()), by_week(past.trend), by_week(folded) == 1
    known = ~np.isnan(counts)
    # A weekday has no reports if it had none the last two times.
    usually_silent = np.array([silent[known[:, day], day][-2:].sum() == 2 for day in range(7)])
    is_unusual_week = ((silent != usually_silent) & known).any(axis=1)
    weeks_ago = np.arange(len(counts))[::-1]
    week_weights = 0.5 ** (7 * weeks_ago / _PROFILE_HALF_LIFE) * np.where(is_unusual_week, 0.02, 1)
    weights = known * week_weights[:, None]
    trend = np.where(known, trend, 1)
    ratios = np.nan_to_num(counts) / trend
    # NumPy refuses a weekday that has no weight at all. Its median is not used, so any will do.
    median_weights = np.where(known.any(axis=0), weights, 1)
    medians = np.quantile(ratios, 0.5, axis=0, weights=median_weights, method="inverted_cdf")
    tolerance = 0.15 * np.maximum(medians, 0.3) + 2 / np.sqrt(trend)
    winsorised = np.clip(ratios, medians - tolerance, medians + tolerance)
    weights = weights / (1 / trend + max(past.overdispersion, 0.1) ** 2)
    # Where cases are few, the whole series knows better.
    prior, prior_weight = np.roll(fitted_factors, padding), np.where(usually_silent, 0, 5) + 1e-9
    sums = (weights * winsorised).sum(axis=0) + prior_weight * prior
    factors = np.where(usually_silent, 0, sums / (weights.sum(axis=0) + prior_weight))
    return np.roll(factors / factors.mean(), -padding) if factors.any() else fitted_factors


def recentred_and_widened(best_path: NDArray, paths: NDArray) -> NDArray:
    """The paths' spread, widened, about the best path, which a few draws would place only roughly.

    `best_path` has the shape (horizon,), and `paths` and the result (paths, horizon).
    """
    logs = np.log(paths + 1e-12)
    return best_path * np.exp(_WIDENING * (logs - np.median(logs, axis=0)))


def expected_reports(past: Past, paths: NDArray) -> NDArray:
    """The model's paths with a damped trend, and the recent weekday factors.

    `paths` has the shape (..., horizon), from day 0, and the result (..., horizon - past.days).
    """
    logs = np.log(paths[..., past.days - 1 :] + 1e-12)
    days_ahead = np.arange(1, logs.shape[-1])
    fading = min((past.daily_drift / _LASTING_DRIFT) ** 2, _MOST_FADING)
    damped_growth = np.diff(logs) * np.exp(-fading * (days_ahead + 1))
    expected = np.exp(logs[..., :1] + damped_growth.cumsum(axis=-1))
    if past.weekday_factors is None:
        return expected
    factors = _recent_weekday_factors(past, past.weekday_factors)
    return expected * factors[(past.days - 1 + days_ahead) % 7]


def simulated_reports(expected: NDArray, overdispersions: NDArray, unit: int, seed: int) -> NDArray:
    """Negative binomial counts of `unit` days each, of shape (samples, days / unit).

    `expected` has the shape (paths, days), and `overdispersions` (paths,).
    """
    paths = np.arange(max(_SAMPLES, len(expected))) % len(expected)
    means = expected.reshape(len(expected), -1, unit).sum(axis=2)[paths]
    shape = (_EXTRA_NOISE * overdispersions[paths, None]) ** -2
    return np.random.default_rng(seed).negative_binomial(shape, shape / (shape + means))
