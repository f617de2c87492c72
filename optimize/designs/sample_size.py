"""How many pools of one size a survey needs."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from testing_terms.pool_likelihood import PoolCurve


def for_precision(
    curve: PoolCurve, size: NDArray, prevalence: float, precision: float, level: float
) -> NDArray:
    """The pools that estimate a prevalence within `precision` either way, at a confidence `level`.

    With I a pool's Fisher information, n = (z / precision)^2 / I.
    """
    chance = curve(size, np.asarray(prevalence))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        variance = np.where(chance.slope > 0, 1 / (chance.weight * chance.slope), np.inf)
    return np.maximum(np.ceil(variance * (ndtri((1 - level) / 2) / precision) ** 2 - 1e-9), 1)


def false_alarm(curve: PoolCurve, size: NDArray, prevalence: float | NDArray) -> NDArray:
    """The chance that a pool holds nobody infected, and tests positive."""
    return curve(size, np.asarray(1e-100)).positive * (1 - prevalence) ** size


def true_positive(curve: PoolCurve, size: NDArray, prevalence: float | NDArray) -> NDArray:
    """The chance that a pool holds someone infected, and tests positive."""
    positive = curve(size, np.asarray(prevalence)).positive
    return np.clip(positive - false_alarm(curve, size, prevalence), 0, 1)


def to_detect(curve: PoolCurve, size: NDArray, prevalence: float, level: float) -> NDArray:
    """The pools that give at least one true positive, with the chance `level`.

    With q a pool's chance of a true positive, n = log(1 - level) / log(1 - q).
    """
    found = true_positive(curve, size, prevalence)
    with np.errstate(divide="ignore"):
        return np.maximum(np.ceil(np.log1p(-level) / np.log1p(-found) - 1e-9), 1)
