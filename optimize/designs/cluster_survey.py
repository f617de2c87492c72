"""How many sites a survey needs when sites differ, as in McLure et al.'s PoolPoweR.

At a site with the prevalence p, the positives among its n pools are Binomial(n, θ(p)). Averaging
that over the sites gives P(y), and a site's Fisher information on the mean and the ICC is
Σ_y ∇P(y) ∇P(y)ᵀ / P(y).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from optimize.designs.sample_size import true_positive
from optimize.estimation.site_distribution import DISTRIBUTIONS, Sites
from testing_terms.pool_likelihood import TINY, PoolCurve

_NUDGE = 1e-4


class ClusteredPopulation:
    """Sites with this `mean` prevalence and `icc`, under one of `DISTRIBUTIONS`."""

    def __init__(self, curve: PoolCurve, mean: float, icc: float, distribution: str) -> None:
        self.curve, self.mean, self.icc = curve, mean, icc

        def sites(mean: float, icc: float) -> Sites:
            if not icc:
                return Sites(np.array([mean]), np.ones(1))
            return DISTRIBUTIONS[distribution](mean, icc)

        self.sites, factors = sites(mean, icc), (1 + _NUDGE, 1 - _NUDGE)
        self._nudged = [
            [sites(mean * f, icc) for f in factors],
            [sites(mean, icc * f) for f in factors],
        ]

    def _chances(self, sites: Sites, size: int, pools: int) -> NDArray:
        """P(y), for 0 to `pools` positives."""
        chance, positives = self.curve(np.asarray(size), sites.prevalence), np.arange(pools + 1)
        ways = gammaln(pools + 1) - gammaln(positives + 1) - gammaln(positives[::-1] + 1)
        yes, no = (np.log(np.maximum(side, TINY)) for side in chance[:2])
        logs = ways + np.outer(yes, positives) + np.outer(no, positives[::-1])
        return sites.weight @ np.exp(logs)

    def information(self, size: int, pools: int) -> NDArray:
        """One site's, on the logs of the mean and of the ICC. Shape (2, 2)."""
        slopes = np.array(
            [
                (self._chances(up, size, pools) - self._chances(down, size, pools)) / (2 * _NUDGE)
                for up, down in self._nudged
            ]
        )
        return (slopes / np.maximum(self._chances(self.sites, size, pools), 1e-30)) @ slopes.T

    def variance(self, size: int, pools: int) -> float:
        """Of the estimated mean, times the number of sites.

        The ICC is estimated too, unless it is 0 or a single pool a site says nothing about it.
        """
        (on_mean, shared), (_, on_icc) = self.information(size, pools)
        if pools > 1 and on_icc > 0:
            on_mean -= shared**2 / on_icc
        return float(self.mean**2 / on_mean) if on_mean > 1e-30 else np.inf

    def design_effect(self, size: int, pools: int) -> float:
        """That variance, over that of as many samples taken at random and tested singly."""
        alone = self.curve(np.asarray(1), np.asarray(self.mean))
        return self.variance(size, pools) * size * pools * float(alone.weight * alone.slope)

    def positive_share(self, size: int) -> float:
        """Of all pools."""
        return float(
            self.sites.weight @ self.curve(np.asarray(size), self.sites.prevalence).positive
        )

    def chance_of_missing(self, size: int, pools: int) -> float:
        """That a site gives no true positive."""
        found = true_positive(self.curve, np.asarray(size), self.sites.prevalence)
        return float(self.sites.weight @ (1 - found) ** pools)
