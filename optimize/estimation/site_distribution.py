"""How prevalence is spread over sites, given its mean and its intraclass correlation (ICC).

The ICC is Var[p] / (mean · (1 − mean)): the correlation between two samples from the same site.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import betaln, digamma, expit, log_expit, logit, polygamma

_DEVIATES = np.linspace(-9, 9, 361)
_NORMAL_WEIGHTS = np.exp(-(_DEVIATES**2) / 2) / np.exp(-(_DEVIATES**2) / 2).sum()
_WIDEST_LOGIT = 30.0
_WIDEST_SD = 25.0


class Sites(NamedTuple):
    """A distribution of sites, as prevalences with weights that add up to 1."""

    prevalence: NDArray
    weight: NDArray


class LogitNormal(NamedTuple):
    """logit p ~ Normal(`centre`, `sd`)."""

    centre: float
    sd: float

    @property
    def sites(self) -> Sites:
        logits = np.clip(self.centre + self.sd * _DEVIATES, -_WIDEST_LOGIT, _WIDEST_LOGIT)
        return Sites(expit(logits), _NORMAL_WEIGHTS)

    @property
    def mean(self) -> float:
        return float(_NORMAL_WEIGHTS @ expit(self.centre + self.sd * _DEVIATES))

    @property
    def icc(self) -> float:
        prevalence, mean = self.sites.prevalence, self.mean
        return float(_NORMAL_WEIGHTS @ (prevalence - mean) ** 2 / (mean * (1 - mean))) * (
            self.sd > 0
        )

    @staticmethod
    def with_mean(mean: float, sd: float) -> "LogitNormal":
        """The one that has this mean prevalence."""
        if mean > 0.5:  # by symmetry, as the digits are in 1 − mean
            return LogitNormal(-LogitNormal.with_mean(1 - mean, sd).centre, sd)
        reach, middle = sd**2 / 2 + 1, float(logit(mean))
        centre = brentq(
            lambda centre: np.log(LogitNormal(centre, sd).mean / mean), middle - reach, middle + 1
        )
        return LogitNormal(centre, sd)


def logit_normal_sites(mean: float, icc: float) -> Sites:
    """With this mean and this ICC."""
    sd = brentq(lambda sd: LogitNormal.with_mean(mean, sd).icc - icc, 0, _WIDEST_SD, xtol=1e-14)
    return LogitNormal.with_mean(mean, sd).sites


def beta_sites(mean: float, icc: float) -> Sites:
    """Beta(a, b) with a + b = 1 / ICC − 1, by the trapezoid rule over the logit."""
    a, b = mean * (1 / icc - 1), (1 - mean) * (1 / icc - 1)
    centre, sd = digamma(a) - digamma(b), np.sqrt(polygamma(1, a) + polygamma(1, b))
    first, last = np.clip([centre - 25 * sd, centre + 25 * sd], -_WIDEST_LOGIT, _WIDEST_LOGIT)
    logits, step = np.linspace(first, last, 601, retstep=True)
    weight = step * np.exp(a * log_expit(logits) + b * log_expit(-logits) - betaln(a, b))
    # Past either end the density falls as a geometric series, whose sum goes to that end.
    weight[[0, -1]] /= -np.expm1(-step * np.array([a, b]))
    return Sites(expit(logits), weight / weight.sum())


DISTRIBUTIONS = {"logit-normal": logit_normal_sites, "beta": beta_sites}
