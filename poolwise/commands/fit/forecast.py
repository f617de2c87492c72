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
"""The weekdays' parts are themselves uncertain."""

_MOST_FADING = 0.08
_LASTING_DRIFT = 0.1
"""Growth fades by the square of the daily drift over this, so a steady outbreak keeps its own."""

_PROFILE_HALF_LIFE = 21
_SAMPLES = 8000


class Past(NamedTuple):
    """What is known on the eve of a forecast."""

    table: pd.DataFrame
    """The counts that were fitted."""
    days: int
    trend: NDArray
    """The fit's expected cases by day, without weekdays."""
    weekdays: NDArray | None
    """The fit's factors, from day 0; None unless counts are daily."""
    overdispersion: float
    daily_drift: float

    def reports(self) -> NDArray:
        """By day: 0 where a later report took its cases, and NaN where nothing is known."""
        counts = np.full(self.days, np.nan)
        for row in self.table.itertuples():
            counts[row.first : row.last + 1] = [*[0] * (row.last - row.first), row.count]
        return counts


def _weighted_median(values: NDArray, weights: NDArray) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)])


def _profile(past: Past, fitted: NDArray) -> NDArray:
    """Each weekday's part of the week, from day 0, going by the recent weeks that are alike."""
    spare = -past.days % 7

    def by_week(values: NDArray) -> NDArray:
        return np.pad(values[: past.days], (spare, 0), constant_values=np.nan).reshape(-1, 7)

    folded = np.zeros(past.days)
    for row in past.table.itertuples():
        folded[row.first : row.last] = 1
    counts, trend, silent = by_week(past.reports()), by_week(past.trend), by_week(folded) == 1
    known = ~np.isnan(counts)
    # A weekday has no reports if it had none the last two times.
    usual = np.array(
        [own[seen][-2:].sum() == 2 for own, seen in zip(silent.T, known.T, strict=True)]
    )
    unlike = ((silent != usual) & known).any(axis=1)
    weeks_ago = np.arange(len(counts))[::-1]
    weights = (
        known * (0.5 ** (7 * weeks_ago / _PROFILE_HALF_LIFE) * np.where(unlike, 0.02, 1))[:, None]
    )
    trend = np.where(known, trend, 1)
    ratios = np.nan_to_num(counts) / trend
    middle = np.array([_weighted_median(*own) for own in zip(ratios.T, weights.T, strict=True)])
    reach = 0.15 * np.maximum(middle, 0.3) + 2 / np.sqrt(trend)
    weights = weights / (1 / trend + max(past.overdispersion, 0.1) ** 2)
    # Where cases are few, the whole series knows better.
    prior, trust = np.roll(fitted, spare), 5 * ~usual + 1e-9
    sums = (weights * np.clip(ratios, middle - reach, middle + reach)).sum(axis=0)
    profile = ~usual * (sums + trust * prior) / (weights.sum(axis=0) + trust)
    return np.roll(profile / profile.mean(), -spare) if profile.any() else fitted


def spread_around(best: NDArray, paths: NDArray) -> NDArray:
    """The paths' spread about the best one, which a few draws would place only roughly."""
    logs = np.log(paths + 1e-12)
    return best * np.exp(_WIDENING * (logs - np.median(logs, axis=0)))


def expected_reports(past: Past, paths: NDArray) -> NDArray:
    """For each of the model's paths, by day after the past."""
    logs = np.log(paths[..., past.days - 1 :] + 1e-12)
    ahead = np.arange(1, logs.shape[-1])
    fading = min((past.daily_drift / _LASTING_DRIFT) ** 2, _MOST_FADING)
    onward = np.exp(logs[..., :1] + (np.diff(logs) * np.exp(-fading * (ahead + 1))).cumsum(axis=-1))
    if past.weekdays is None:
        return onward
    return onward * _profile(past, past.weekdays)[(past.days - 1 + ahead) % 7]


def simulated_reports(expected: NDArray, overdispersions: NDArray, step: int, seed: int) -> NDArray:
    """Counts by sample and by day or week, with each path's own noise."""
    rows = np.arange(max(_SAMPLES, len(expected))) % len(expected)
    means = expected.reshape(len(expected), -1, step).sum(axis=2)[rows]
    shape = (_EXTRA_NOISE * overdispersions[rows, None]) ** -2
    return np.random.default_rng(seed).negative_binomial(shape, shape / (shape + means))
