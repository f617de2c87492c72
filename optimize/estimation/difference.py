"""The difference of two groups' prevalences, with the intervals of Biggerstaff (2008).

At each difference d, the two prevalences are estimated under that constraint. With U the scores and
I the informations there, the test statistic is (U₁/I₁ − U₂/I₂) / √(1/I₁ + 1/I₂).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

from optimize.estimation.pool_counts import Moments, PoolCounts
from optimize.estimation.prevalence import Estimator

METHODS = ("skew-score", "score", "lrt")
_EDGE = 1e-13
_SIGNS = np.array([1, -1])


def _constrained(counts: PoolCounts, difference: float) -> Moments:
    """The two groups' moments at the likeliest prevalences that differ by so much."""

    def at(place: float) -> Moments:
        lower = (1 - abs(difference)) * expit(place)
        pair = lower + np.maximum(_SIGNS * difference, 0)
        return counts.at(np.clip(pair, _EDGE, 1 - _EDGE))

    def depth(place: float) -> float:
        return -float(at(place).log_likelihood.sum())

    # A coarse grid first, as an imperfect assay can give several peaks.
    start = min(np.arange(-28.0, 12, 1.5), key=depth)
    found = minimize_scalar(depth, bounds=(start - 1.5, start + 1.5), options={"xatol": 1e-7})
    return at(found.x)


def _limit(margin: Callable[[float], float], estimate: float, step: float) -> float:
    """Where the margin first runs out, going from the estimate in ever longer steps."""
    inside, end = estimate, np.sign(step) * (1 - 1e-9)
    while abs(inside - end) > 1e-8:
        outside = np.clip(inside + step, -abs(end), abs(end))
        if margin(outside) < 0:
            return (
                float(brentq(margin, inside, outside, rtol=1e-7)) if margin(inside) > 0 else inside
            )
        inside, step = outside, 2 * step
    return float(np.sign(step))


def difference_interval(counts: PoolCounts, level: float, method: str) -> tuple[float, float]:
    """For the first group's prevalence less the second's. `method` is one of `METHODS`."""
    each = Estimator(counts, level)
    estimates, z = each.mle(), each.z
    lower, upper = each.skew_score()
    if not each.positives.any() and method != "lrt":
        return -float(upper[1]), float(upper[0])
    highest = counts.at(np.clip(estimates, _EDGE, 1 - _EDGE)).log_likelihood.sum()
    # Where every pool is positive, a score has too little information behind it.
    by_likelihood = method == "lrt" or (estimates == 1).any() or each.several_peaks.any()

    def margin(side: int, difference: float) -> float:
        moments = _constrained(counts, difference)
        if by_likelihood:
            return float(moments.log_likelihood.sum() - highest + z**2 / 2)
        variances = 1 / np.maximum(moments.information, 1e-100)
        spread = np.sqrt(variances.sum())
        statistic = _SIGNS @ (moments.score * variances) / spread
        if method == "skew-score":  # Gart and Nam's correction
            skewness = _SIGNS @ (moments.third_moment * variances**3) / spread**3
            statistic -= skewness * (z**2 - 1) / 6
        return float(z + side * statistic)

    estimate, step = float(_SIGNS @ estimates), float(np.max(upper - lower)) / 4
    return (
        _limit(lambda difference: margin(-1, difference), estimate, -step),
        _limit(lambda difference: margin(1, difference), estimate, step),
    )


def recovered_interval(estimate: NDArray, lower: NDArray, upper: NDArray) -> tuple[float, float]:
    """The same from each group's own interval, by Newcombe's square-and-add method (MOVER)."""
    below, above, difference = estimate - lower, upper - estimate, estimate[0] - estimate[1]
    return difference - np.hypot(below[0], above[1]), difference + np.hypot(above[0], below[1])
