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
"""Log likelihoods that differ by less than this are equal."""

_TIE = 1e-300
"""Makes a margin of exactly 0 count as positive."""

_CONTINUITY = 0.2
"""In pools. Results are whole numbers, so that coverage dips without it; a half is too wide."""


def _within_grid(logits: NDArray) -> NDArray:
    return np.clip(logits, LOGITS[0], LOGITS[-1])


def _standard_score(moments: Moments, skew: NDArray, steps: float) -> NDArray:
    """The score test's statistic, corrected for skewness and continuity.

    With U the score and I the information, it is U / sqrt(I), less `skew` times the skewness of U,
    after U is moved by as much as `steps` positive pools would move it.
    """
    information = np.maximum(moments.information, 1e-200)
    shift = (steps * moments.score_step - skew * moments.third_moment) / information
    return (moments.score + shift) / np.sqrt(information)


class Estimator:
    """Estimates and intervals at a confidence `level`, as arrays of shape (groups,).

    The searches run over logits, and the public methods return prevalences.
    """

    def __init__(self, counts: PoolCounts, level: float) -> None:
        self.counts, self.tail = counts, (1 - level) / 2
        self.z = -ndtri(self.tail)
        self.positives = counts.total(counts.positive)
        self.pools = counts.total(counts.positive + counts.negative)
        self.samples = counts.total(counts.size * (counts.positive + counts.negative))

    @cached_property
    def _peaks(self) -> NDArray:
        """Which grid points are local maxima of the likelihood."""
        log_likelihoods = np.pad(
            self.counts.on_grid.log_likelihood, ((0, 0), (1, 1)), constant_values=-np.inf
        )
        return (log_likelihoods[:, 1:-1] >= log_likelihoods[:, :-2]) & (
            log_likelihoods[:, 1:-1] >= log_likelihoods[:, 2:]
        )

    @cached_property
    def _maximum(self) -> tuple[NDArray, NDArray]:
        """The global maximum's logit and height. The two best on the grid are both climbed."""
        counts, log_likelihoods = self.counts, self.counts.on_grid.log_likelihood
        candidates = np.argpartition(np.where(self._peaks, -log_likelihoods, np.inf), 1, axis=1)[
            :, :2
        ]
        best, highest = np.full(counts.groups, -np.inf), log_likelihoods[:, 0]
        for index in candidates.T[: self._peaks.sum(axis=1).max()]:
            bracket = (_within_grid(LOGITS[index] + step) for step in (-0.1, 0.1))
            peak = counts.boundary(lambda moments: moments.score, *bracket)
            at_candidate = counts.at(expit(peak)).log_likelihood
            better = at_candidate > highest + np.where(np.isinf(best), _FLAT, 0)
            best, highest = np.where(better, peak, best), np.where(better, at_candidate, highest)
        at_one = (log_likelihoods[:, -1] >= highest - _FLAT) & (self.positives > 0)
        return np.where(at_one, np.inf, best), np.maximum(highest, log_likelihoods[:, -1])

    @cached_property
    def _firth_logit(self) -> NDArray:
        """The root of Firth's modified score, U + curvature / (2 I), nearest below the MLE."""

        def negated_score(moments: Moments) -> NDArray:
            return -2 * moments.score * moments.information - moments.curvature + _TIE

        mle_logit = self._maximum[0]
        below = self.counts.first_failure(negated_score, mle_logit, -1)
        if np.isposinf(mle_logit).any():
            # Near 1 there is too little information to compute with, so come from below.
            rising = self.counts.first_failure(
                lambda moments: -negated_score(moments), np.full_like(mle_logit, -np.inf), 1
            )
            return np.where(np.isposinf(mle_logit), rising, below)
        return below

    def mle(self) -> NDArray:
        """The maximum likelihood estimate."""
        return expit(self._maximum[0])

    def firth(self) -> NDArray:
        """Firth's bias-reduced estimate."""
        return expit(self._firth_logit)

    def mir(self) -> NDArray:
        """The minimum infection rate: one positive sample for each positive pool."""
        return self.positives / self.samples

    def _likelihood_margin(self, moments: Moments) -> NDArray:
        """The margin of the likelihood-ratio test: log L - max log L + z^2 / 2."""
        return (moments.log_likelihood.T - self._maximum[1] + self.z**2 / 2).T

    @cached_property
    def several_peaks(self) -> NDArray:
        """Whether a valley parts two plausible peaks."""
        log_likelihoods = self.counts.on_grid.log_likelihood
        left = np.maximum.accumulate(log_likelihoods, axis=1)
        right = np.maximum.accumulate(log_likelihoods[:, ::-1], axis=1)[:, ::-1]
        lower = np.minimum(left, right)
        plausible = lower >= (self._maximum[1] - self.z**2 / 2)[:, None]
        return (plausible & (lower - log_likelihoods > 0.01)).any(axis=1)

    def lrt(self) -> Interval:
        """The likelihood-ratio interval, from its lowest limit to its highest over all peaks."""
        plausible, mle_logit = (
            self._likelihood_margin(self.counts.on_grid) > 0,
            _within_grid(self._maximum[0]),
        )
        lowest = np.minimum(mle_logit, np.where(plausible, LOGITS, np.inf).min(axis=1))
        highest = np.maximum(mle_logit, np.where(plausible, LOGITS, -np.inf).max(axis=1))
        lower = self.counts.first_failure(self._likelihood_margin, lowest, -1)
        return expit(lower), expit(self.counts.first_failure(self._likelihood_margin, highest, 1))

    def _score_interval(self, correction: NDArray, continuity: float = 0) -> Interval:
        """The prevalences that a score test accepts. `correction` is each group's for skewness."""

        def within(side: int, moments: Moments) -> NDArray:
            skew = correction if moments.score.ndim == 1 else correction[:, None]
            return side * _standard_score(moments, skew, side * continuity) + self.z

        mle_logit = self._maximum[0]
        start = _within_grid(np.where(np.isposinf(mle_logit), self._firth_logit, mle_logit))
        lower, upper = (
            expit(self.counts.first_failure(partial(within, side), start, side)) for side in (-1, 1)
        )
        at_start = self.counts.at(expit(start))
        sound = (within(1, at_start) > 0) & (within(-1, at_start) > 0) & ~self.several_peaks
        lower, upper = (
            np.where(np.isneginf(mle_logit), 0, lower),
            np.where(np.isposinf(mle_logit), 1, upper),
        )
        return self._or_lrt(sound, (lower, upper))

    def _or_lrt(self, sound: NDArray, interval: Interval) -> Interval:
        """The interval where it is `sound`, and elsewhere the likelihood-ratio interval."""
        self.replaced = ~sound
        if sound.all():
            return interval
        lower, upper = self.lrt()
        return np.where(sound, interval[0], lower), np.where(sound, interval[1], upper)

    def score(self) -> Interval:
        """The score interval: |U| / sqrt(I) <= z."""
        return self._score_interval(np.zeros(self.counts.groups))

    def skew_score(self, continuity: float = 0) -> Interval:
        """Gart's interval, which takes skewness * (z^2 - 1) / 6 off the score statistic.

        `continuity` is a further correction, in pools.
        """
        # The correction has no limit at either end, so there the plain score is used.
        interior = np.isfinite(self._maximum[0])
        lower, upper = self._score_interval(np.where(interior, (self.z**2 - 1) / 6, 0), continuity)
        if isinstance(self.counts.curve, ConstantPools) and self.counts.curve == ConstantPools():
            wilson = self.z**2 / (self.samples + self.z**2)
            upper = np.where(self.positives == 0, wilson, upper)
        return lower, upper

    def corrected(self) -> Interval:
        """The default: Gart's with a continuity correction, or exact limits for a few pools."""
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
            prevalence = last_holding(
                lambda at: self.counts.curve(sizes, at).positive < share, 0 * share, 1, 52
            )
            return np.where((prevalence + 2.0**-52 == 1) | (share == 1), 1, prevalence)

        lower, upper = invert(low), invert(high)
        return self._exact_if_few(self._or_lrt((lower < 1) & (upper > 0), (lower, upper)))

    def _normal_interval(self, centre: NDArray, variance: NDArray) -> Interval:
        half_width = self.z * np.sqrt(variance)
        interval = np.maximum(centre - half_width, 0), np.minimum(centre + half_width, 1)
        return self._or_lrt((centre > 0) & (centre < 1), interval)

    def wald(self) -> Interval:
        """Wald's interval: MLE ± z / sqrt(I)."""
        information = self.counts.at(expit(_within_grid(self._maximum[0]))).information
        return self._normal_interval(self.mle(), 1 / np.maximum(information, 1e-200))

    def mir_interval(self) -> Interval:
        """The normal interval of the minimum infection rate, as a binomial share of samples."""
        return self._normal_interval(self.mir(), self.mir() * (1 - self.mir()) / self.samples)

    def expected_at_extremes(self) -> tuple[NDArray, NDArray]:
        """The positive pools to expect if nobody were infected, and if everybody were."""
        counts, pools = self.counts, self.counts.positive + self.counts.negative
        ends = (counts.curve(counts.size, expit(LOGITS[[end]])).positive for end in (0, -1))
        nobody, everybody = (counts.total(pools * chance) for chance in ends)
        return nobody, everybody

    def estimate(self, estimator: str, interval: str) -> dict[str, NDArray]:
        """Every estimate, the chosen `estimator` with its `interval`, and flags for cautions."""
        points = {"mle": self.mle(), "firth": self.firth(), "mir": self.mir()}
        self.replaced = np.zeros(self.counts.groups, bool)
        method = {"mir": "mir_interval"}.get(interval, interval.replace("-", "_"))
        lower, upper = getattr(self, method)()
        nobody, everybody = self.expected_at_extremes()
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
