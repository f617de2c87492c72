"""Score tests of whether sets of pools differ: between sites, between groups, or over time.

Under a common prevalence, each set has a score U by its logit. Its mean is 0, and its variance the
information I. A *stratum* is a part of the survey that has a common prevalence of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc

from optimize.estimation.pool_counts import PoolCounts


class Scores(NamedTuple):
    """Each of shape (set,)."""

    score: NDArray
    information: NDArray
    fourth_cumulant: NDArray
    """Of the score. It makes U² vary more where positives are rare."""
    stratum: NDArray

    @staticmethod
    def of(counts: PoolCounts, stratum: NDArray, prevalence: NDArray) -> "Scores":
        """The sets are the groups of `counts`. `prevalence` is each stratum's estimate."""
        common = np.clip(prevalence[stratum], 1e-12, 1 - 1e-12)
        chance, pools = (
            counts.curve(counts.size, common[counts.group]),
            counts.positive + counts.negative,
        )
        is_informative = ((prevalence > 0) & (prevalence < 1))[stratum[counts.group]]
        weight = chance.weight * is_informative * (common * (1 - common))[counts.group]
        variance = chance.positive * chance.negative
        return Scores(
            counts.total(weight * (counts.positive - pools * chance.positive)),
            counts.total(pools * weight**2 * variance),
            counts.total(pools * weight**4 * variance * (1 - 6 * variance)),
            stratum,
        )

    def _of_stratum(self, values: NDArray) -> NDArray:
        return np.bincount(self.stratum, values)[self.stratum]

    def variance_inflation(self) -> tuple[float, float]:
        """The sandwich variance over the independent one, Σ U² / Σ I; and a p-value for its excess.

        It is scaled by k / (k − 1) for k sets, and averaged over the strata. The p-value is from
        the gamma distribution with the statistic's mean and variance.
        """
        total, sets = self._of_stratum(self.information), self._of_stratum(np.ones(len(self.score)))
        used = (total > 0) & (sets > 1)
        if not used.any():
            return 1.0, 1.0
        total, sets, share = total[used], sets[used], self.information[used] / total[used]
        statistic = np.sum(self.score[used] ** 2 / total)
        # Estimating the stratum's prevalence takes each set's own share out of its score.
        mean = max(np.sum(share * (1 - share)), 1e-9)
        variance = np.sum((2 * share**2 + self.fourth_cumulant[used] / total**2) * (1 - share))
        scale = max(variance, 1e-12) / mean
        inflation = statistic / np.sum(share * (sets - 1) / sets)
        return float(inflation), float(gammaincc(mean / scale, statistic / scale))

    def trend(self, time: NDArray) -> float:
        """The Cochran–Armitage statistic for a rise with `time` within strata: a z-score."""
        total = np.maximum(self._of_stratum(self.information), 1e-300)
        centred = time - self._of_stratum(self.information * time) / total
        variance = np.sum(centred**2 * self.information)
        return float(centred @ self.score / np.sqrt(variance)) if variance > 0 else 0.0
