"""Prevalence from pools of mixed sizes: estimates and intervals, for many groups at once.

The likelihood is Bergel's (8) with test errors added. Firth's estimate follows Hepworth and
Biggerstaff, and the skew correction Gart, as in CDC's PooledInfRate.
"""

from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, expit, ndtri

from optimize.bisection import last_holding
from optimize.estimation.few_pools import FEW, exact_limits
from optimize.estimation.pool_counts import LOGITS, Moments, PoolCounts
from testing_terms.pool_likelihood import ConstantPools

Interval = tuple[NDArray, NDArray]

_FLAT = 1e-9
_TIE = 1e-300
_CONTINUITY = 0.2
"""In pools. Results are whole numbers, so that coverage dips without it; a half is too wide."""


def _inside(logits: NDArray) -> NDArray:
    return np.clip(logits, LOGITS[0], LOGITS[-1])


def _standard_score(moments: Moments, skew: NDArray, steps: float) -> NDArray:
    """The score in standard errors, less `skew` times its skewness, and moved by some `steps`."""
    information = np.maximum(moments.information, 1e-200)
    shift = (steps * moments.step - skew * moments.third) / information
    return (moments.score + shift) / np.sqrt(information)


class Estimator:
    """Everything is found as a logit, and given out as a prevalence."""

    def __init__(self, counts: PoolCounts, level: float) -> None:
        self.counts, self.tail = counts, (1 - level) / 2
        self.z = -ndtri(self.tail)
        self.positives = counts.total(counts.positive)
        self.pools = counts.total(counts.positive + counts.negative)
        self.samples = counts.total(counts.size * (counts.positive + counts.negative))

    @cached_property
    def _peaks(self) -> NDArray:
        """Which grid points are local maxima of the likelihood."""
        heights = np.pad(
            self.counts.on_grid.log_likelihood, ((0, 0), (1, 1)), constant_values=-np.inf
        )
        return (heights[:, 1:-1] >= heights[:, :-2]) & (heights[:, 1:-1] >= heights[:, 2:])

    @cached_property
    def _top(self) -> tuple[NDArray, NDArray]:
        """The global maximum's logit and height. The two best on the grid are both climbed."""
        counts, heights = self.counts, self.counts.on_grid.log_likelihood
        candidates = np.argpartition(np.where(self._peaks, -heights, np.inf), 1, axis=1)[:, :2]
        best, height = np.full(counts.groups, -np.inf), heights[:, 0]
        for index in candidates.T[: self._peaks.sum(axis=1).max()]:
            bracket = (_inside(LOGITS[index] + step) for step in (-0.1, 0.1))
            peak = counts.boundary(lambda moments: moments.score, *bracket)
            there = counts.at(expit(peak)).log_likelihood
            better = there > height + np.where(np.isinf(best), _FLAT, 0)
            best, height = np.where(better, peak, best), np.where(better, there, height)
        at_one = (heights[:, -1] >= height - _FLAT) & (self.positives > 0)
        return np.where(at_one, np.inf, best), np.maximum(height, heights[:, -1])

    @cached_property
    def _firth(self) -> NDArray:
        def falling(moments: Moments) -> NDArray:
            return -2 * moments.score * moments.information - moments.curvature + _TIE

        top = self._top[0]
        below = self.counts.first_failure(falling, top, -1)
        if np.isposinf(top).any():
            # Near 1 there is too little information to compute with, so come from below.
            rising = self.counts.first_failure(lambda m: -falling(m), np.full_like(top, -np.inf), 1)
            return np.where(np.isposinf(top), rising, below)
        return below

    def mle(self) -> NDArray:
        return expit(self._top[0])

    def firth(self) -> NDArray:
        return expit(self._firth)

    def mir(self) -> NDArray:
        """The minimum infection rate: one positive sample for each positive pool."""
        return self.positives / self.samples

    def _plausible(self, moments: Moments) -> NDArray:
        return (moments.log_likelihood.T - self._top[1] + self.z**2 / 2).T

    @cached_property
    def several_peaks(self) -> NDArray:
        """Whether a valley parts two plausible peaks."""
        heights = self.counts.on_grid.log_likelihood
        left = np.maximum.accumulate(heights, axis=1)
        right = np.maximum.accumulate(heights[:, ::-1], axis=1)[:, ::-1]
        lower = np.minimum(left, right)
        plausible = lower >= (self._top[1] - self.z**2 / 2)[:, None]
        return (plausible & (lower - heights > 0.01)).any(axis=1)

    def lrt(self) -> Interval:
        """From the lowest plausible prevalence to the highest, over all peaks."""
        plausible, top = self._plausible(self.counts.on_grid) > 0, _inside(self._top[0])
        lowest = np.minimum(top, np.where(plausible, LOGITS, np.inf).min(axis=1))
        highest = np.maximum(top, np.where(plausible, LOGITS, -np.inf).max(axis=1))
        lower = self.counts.first_failure(self._plausible, lowest, -1)
        return expit(lower), expit(self.counts.first_failure(self._plausible, highest, 1))

    def _scored(self, correction: NDArray, continuity: float = 0) -> Interval:
        def within(side: int, moments: Moments) -> NDArray:
            shaped = correction if moments.score.ndim == 1 else correction[:, None]
            return side * _standard_score(moments, shaped, side * continuity) + self.z

        top = self._top[0]
        start = _inside(np.where(np.isposinf(top), self._firth, top))
        lower, upper = (
            expit(self.counts.first_failure(partial(within, side), start, side)) for side in (-1, 1)
        )
        there = self.counts.at(expit(start))
        sound = (within(1, there) > 0) & (within(-1, there) > 0) & ~self.several_peaks
        lower, upper = np.where(np.isneginf(top), 0, lower), np.where(np.isposinf(top), 1, upper)
        return self._or_lrt(sound, (lower, upper))

    def _or_lrt(self, sound: NDArray, interval: Interval) -> Interval:
        self.replaced = ~sound
        if sound.all():
            return interval
        lower, upper = self.lrt()
        return np.where(sound, interval[0], lower), np.where(sound, interval[1], upper)

    def score(self) -> Interval:
        return self._scored(np.zeros(self.counts.groups))

    def skew_score(self, continuity: float = 0) -> Interval:
        # The correction has no limit at either end, so there the plain score is used.
        interior = np.isfinite(self._top[0])
        lower, upper = self._scored(interior * (self.z**2 - 1) / 6, continuity)
        if isinstance(self.counts.curve, ConstantPools) and self.counts.curve == ConstantPools():
            wilson = self.z**2 / (self.samples + self.z**2)
            upper = np.where(self.positives == 0, wilson, upper)
        return lower, upper

    def corrected(self) -> Interval:
        return self._exact_if_few(self.skew_score(_CONTINUITY))

    def _exact_if_few(self, interval: Interval) -> Interval:
        if not (few := self.pools <= FEW).any():
            return interval
        (lower, upper), estimate = interval, self.mle()[few]
        low, high = exact_limits(self.counts, few, self.tail)
        # An imperfect assay can make a result unlikely at every prevalence.
        sound = (low < expit(LOGITS[-2])) & (high > expit(LOGITS[1]))
        lower[few] = np.where(sound, np.minimum(low, estimate), lower[few])
        upper[few] = np.where(sound, np.maximum(high, estimate), upper[few])
        self.replaced[few] &= ~sound
        return lower, upper

    def exact(self) -> Interval:
        """Clopper and Pearson's interval, for groups whose pools are few, or all one size."""
        positives, negatives = self.positives, self.pools - self.positives
        low = np.where(positives > 0, betaincinv(positives, negatives + 1, self.tail), 0)
        high = np.where(negatives > 0, betaincinv(positives + 1, negatives, 1 - self.tail), 1)
        sizes = self.samples / self.pools

        def invert(share: NDArray) -> NDArray:
            found = last_holding(
                lambda at: self.counts.curve(sizes, at).positive < share, 0 * share, 1, 52
            )
            return np.where((found + 2.0**-52 == 1) | (share == 1), 1, found)

        lower, upper = invert(low), invert(high)
        return self._exact_if_few(self._or_lrt((lower < 1) & (upper > 0), (lower, upper)))

    def _normal(self, centre: NDArray, variance: NDArray) -> Interval:
        half = self.z * np.sqrt(variance)
        interval = np.maximum(centre - half, 0), np.minimum(centre + half, 1)
        return self._or_lrt((centre > 0) & (centre < 1), interval)

    def wald(self) -> Interval:
        information = self.counts.at(expit(_inside(self._top[0]))).information
        return self._normal(self.mle(), 1 / np.maximum(information, 1e-200))

    def mir_interval(self) -> Interval:
        return self._normal(self.mir(), self.mir() * (1 - self.mir()) / self.samples)

    def misfit(self) -> tuple[NDArray, NDArray]:
        """The positive pools to expect if nobody were infected, and if everybody were."""
        counts, pools = self.counts, self.counts.positive + self.counts.negative
        ends = (counts.curve(counts.size, expit(LOGITS[[end]])).positive for end in (0, -1))
        nobody, everybody = (counts.total(pools * chance) for chance in ends)
        return nobody, everybody

    def estimate(self, estimator: str, interval: str) -> dict[str, NDArray]:
        points = {"mle": self.mle(), "firth": self.firth(), "mir": self.mir()}
        self.replaced = np.zeros(self.counts.groups, bool)
        method = {"mir": "mir_interval"}.get(interval, interval.replace("-", "_"))
        lower, upper = getattr(self, method)()
        nobody, everybody = self.misfit()
        return {
            "estimate": points[estimator],
            "lower": lower,
            "upper": upper,
            "pools": self.pools,
            "positive_pools": self.positives,
            "samples": self.samples,
            **points,
            "several_peaks": self.several_peaks,
            "too_few": self.positives < nobody - 1e-6 * self.pools,
            "too_many": self.positives > everybody + 1e-6 * self.pools,
            "replaced": self.replaced,
        }
