"""The mean prevalence over sites that differ, by maximum likelihood with a profile interval.

Site s has logit p_s = μ + σ·u_s with u_s ~ Normal(0, 1), and within a site pools are independent.
With ℓ_s the log likelihood of its pools, the survey's is Σ_s log ∫ exp ℓ_s(μ + σ·u) φ(u) du.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, logit, stdtrit

from optimize.estimation.pool_counts import LOGITS, PoolCounts
from optimize.estimation.site_distribution import LogitNormal

FEWEST_SITES = 3
"""With fewer, the spread between sites cannot be estimated."""

ENOUGH_SITES = 8
"""With fewer, it is known only roughly."""

LARGEST_SD = 5.0
"""Of the logit. Nearly every site is then either free of infection or full of it."""

_COARSE = np.linspace(-8, 8, 33)
_NEGLIGIBLE = 16.0
_SEARCHED_LOGITS = -22.0, 12.0


class Integral(NamedTuple):
    """A likelihood integrated over each site's effect."""

    by_site: NDArray
    """(site,): its log."""
    effects: NDArray
    """(site, node): the values of u at which it was taken."""
    posterior: NDArray
    """(site, node): their weights, given the site's pools."""


def over_site_effects(log_likelihood: Callable[[NDArray], NDArray], sites: int) -> Integral:
    """The trapezoid rule, over the range in which a coarse pass finds each site's mass.

    Gauss–Hermite rules fail for a site without positives, whose likelihood falls on one side only.
    `log_likelihood` takes and gives arrays of shape (site, node).
    """
    coarse = log_likelihood(np.broadcast_to(_COARSE, (sites, len(_COARSE)))) - _COARSE**2 / 2
    matters = coarse > coarse.max(axis=1, keepdims=True) - _NEGLIGIBLE
    step = _COARSE[1] - _COARSE[0]
    low = _COARSE[matters.argmax(axis=1)] - step
    high = _COARSE[::-1][matters[:, ::-1].argmax(axis=1)] + step
    effects, steps = np.linspace(low, high, 40, axis=1, retstep=True)
    logs = log_likelihood(effects) - effects**2 / 2
    highest = logs.max(axis=1, keepdims=True)
    weights = np.exp(logs - highest)
    totals = weights.sum(axis=1)
    by_site = highest[:, 0] + np.log(totals * steps / np.sqrt(2 * np.pi))
    return Integral(by_site, effects, weights / totals[:, None])


class SiteEffects:
    """The model of one survey. The groups of `counts` are its sites."""

    def __init__(self, counts: PoolCounts) -> None:
        grid, prevalence = counts.on_grid, expit(LOGITS)
        # Sites with the same results have the same likelihood, which is computed once.
        fingerprints = grid.log_likelihood[:, [200, 260, 300, 330]]
        _, first, self._copies = np.unique(
            fingerprints, axis=0, return_index=True, return_counts=True
        )
        self.sites, self._step = counts.groups, LOGITS[1] - LOGITS[0]
        self._values = grid.log_likelihood[first]
        slopes = grid.score[first] * prevalence * (1 - prevalence) * self._step
        # Where a result is as good as impossible, its score is only a signpost.
        self._slopes = np.where(abs(slopes) < 1e9, slopes, 0)

    def _at_logits(self, logits: NDArray) -> NDArray:
        """Each site's log likelihood, by cubic Hermite interpolation. Shape (site, node)."""
        place = np.clip((logits - LOGITS[0]) / self._step, 0, len(LOGITS) - 1.000001)
        index = place.astype(int)
        t, index = place - index, index + len(LOGITS) * np.arange(len(logits))[:, None]
        left, left_slope, right_slope = (
            self._values.take(index),
            self._slopes.take(index),
            self._slopes.take(index + 1),
        )
        rise = self._values.take(index + 1) - left
        bend = (1 - t) * (left_slope - rise) - t * (right_slope - rise)
        return left + t * (rise + (1 - t) * bend)

    def log_likelihood(self, spread: LogitNormal) -> float:
        """Of all the sites."""
        integral = over_site_effects(
            lambda effects: self._at_logits(spread.centre + spread.sd * effects), len(self._copies)
        )
        return float(self._copies @ integral.by_site)

    def _best_sd(self, height: Callable[[float], float]) -> tuple[float, float]:
        """The sd at which a function is highest, and its value there."""
        found = minimize_scalar(
            lambda sd: -height(sd), bounds=(0, LARGEST_SD), options={"xatol": 2e-3}
        )
        at_zero = height(0.0)
        return (0.0, at_zero) if at_zero >= -found.fun - 1e-6 else (found.x, -found.fun)

    def _best_centre(self, sd: float) -> tuple[float, float]:
        """At this sd, with the log likelihood there."""
        # The search starts near the pooled peak, as an imperfect assay makes the far ends flat.
        pooled = LOGITS[(self._copies @ self._values).argmax()]
        found = minimize_scalar(
            lambda centre: -self.log_likelihood(LogitNormal(centre, sd)),
            bounds=(pooled - 1 - 2.5 * sd, pooled + 1 + 2.5 * sd),
            options={"xatol": 2e-4},
        )
        return found.x, -found.fun

    @cached_property
    def best(self) -> LogitNormal:
        """The maximum likelihood estimate."""
        sd, _ = self._best_sd(lambda sd: self._best_centre(sd)[1])
        return LogitNormal(self._best_centre(sd)[0], sd)

    @cached_property
    def highest(self) -> float:
        """The log likelihood at `best`."""
        return self.log_likelihood(self.best)

    def deviance(self, mean: float) -> float:
        """Twice the fall of the profile log likelihood, from its peak to this mean."""
        _, height = self._best_sd(lambda sd: self.log_likelihood(LogitNormal.with_mean(mean, sd)))
        return 2 * (self.highest - height)

    def cut_off(self, level: float, design_effect: float) -> float:
        """The deviance at the interval's limits: the square of a quantile of Student's t.

        The χ² quantile covers too little with few sites, and t on sites − 1 degrees of freedom too
        much, as the profile has already allowed for most of the doubt about σ. So the degrees are
        divided by the share of the variance that the sites cause, as Satterthwaite's, and raised by
        half: a factor that was chosen by `benchmarks/clusters.py`.
        """
        degrees: float = self.sites - 1
        if self.sites >= ENOUGH_SITES:
            degrees *= 1.5 / max(1 - 1 / max(design_effect, 1), 1e-3)
        return float(stdtrit(degrees, (1 + level) / 2) ** 2)

    def interval(self, cut_off: float) -> tuple[float, float]:
        """The means whose deviance is at most `cut_off`."""

        def excess(mean_logit: float) -> float:  # nearly straight, so that few steps find its root
            return float(np.sqrt(max(self.deviance(expit(mean_logit)), 0)) - np.sqrt(cut_off))

        def limit(end: float) -> float:
            inside, step = np.clip(logit(self.best.mean), *_SEARCHED_LOGITS), 0.5
            while inside != end:
                outside = np.clip(inside + np.sign(end) * step, *_SEARCHED_LOGITS)
                if excess(outside) > 0:
                    return float(expit(brentq(excess, inside, outside, xtol=1e-3)))
                inside, step = outside, 2 * step
            return float(end > 0)

        return limit(_SEARCHED_LOGITS[0]), limit(_SEARCHED_LOGITS[1])
