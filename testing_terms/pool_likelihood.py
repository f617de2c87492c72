"""The chance that a pool tests positive, with its first two derivatives by prevalence.

Plain NumPy: estimates come in every shape and size, and compiling for each would cost more than
computing them.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

TINY = 1e-150
"""A floor for chances that are divided by, whose square is still a normal float."""


class PoolChance(NamedTuple):
    """The chances of a pool's two results. All four arrays have the same shape."""

    positive: NDArray
    negative: NDArray
    """Computed apart, since 1 - positive loses all its digits in a large pool."""
    slope: NDArray
    """The first derivative of `positive` by prevalence."""
    bend: NDArray
    """Its second derivative."""

    @property
    def weight(self) -> NDArray:
        """A result's weight in the score. Times the slope, it is a pool's Fisher information."""
        return self.slope / np.maximum(self.positive, TINY) / np.maximum(self.negative, TINY)


class PoolCurve(Protocol):
    """An assay, as the chances for pool sizes and prevalences that broadcast together."""

    def __call__(self, size: NDArray, prevalence: NDArray) -> PoolChance: ...


class ConstantPools(NamedTuple):
    """A constant assay: P(positive) = Se − (Se + Sp − 1) (1 − prevalence) ^ size."""

    sensitivity: float = 1.0
    specificity: float = 1.0

    def __call__(self, size: NDArray, prevalence: NDArray) -> PoolChance:
        log_clean = size * np.log1p(-prevalence)
        clean, youden_index = np.exp(log_clean), self.sensitivity + self.specificity - 1
        slope = youden_index * size * clean / (1 - prevalence)
        return PoolChance(
            positive=(1 - self.specificity) - youden_index * np.expm1(log_clean),
            negative=(1 - self.sensitivity) + youden_index * clean,
            slope=slope,
            bend=-slope * (size - 1) / (1 - prevalence),
        )

    def best_dorfman_sizes(self, prevalence: NDArray, largest: int) -> NDArray:
        """The sizes that find most per test. The retest misses as many as a single test would."""
        sizes = np.arange(1, largest + 1)
        tests = 1 / sizes + self(sizes, np.clip(prevalence, 1e-6, 0.999)[:, None]).positive
        return sizes[np.where(sizes > 1, self.sensitivity / tests, 1).argmax(axis=1)]


class DilutedPools(NamedTuple):
    """An assay with dilution: a binomial mixture over the number of positives in the pool."""

    detected: NDArray
    """The chance of a positive test, of shape (pool sizes from 0, positives from 0)."""

    def __call__(self, size: NDArray, prevalence: NDArray) -> PoolChance:
        size, prevalence = np.broadcast_arrays(size, prevalence)
        parts = np.empty((len(PoolChance._fields), *size.shape))
        for distinct in np.unique(size):
            chosen = size == distinct
            parts[:, chosen] = self._at_size(int(distinct), prevalence[chosen])
        return PoolChance(*parts)

    def _at_size(self, size: int, p: NDArray) -> PoolChance:
        """At prevalences `p` of shape (n,).

        With i infected and h healthy samples, P(negative) = Σ C(size, i) missed(i) p^i q^h. Its
        derivatives are the same sum weighted by i, h and their products, over powers of p and q.
        """
        infected = np.arange(size + 1)
        healthy, q, detected = size - infected, 1 - p, self.detected[size, infected]
        powers = np.exp(np.outer(np.log(p), infected) + np.outer(np.log1p(-p), healthy))
        products = infected * (infected - 1), infected * healthy, healthy * (healthy - 1)
        factors = np.array([np.ones_like(infected), infected, healthy, *products])
        terms = comb(size, infected) * np.vstack([detected, np.maximum(1 - detected, 0) * factors])
        positive, negative, by_i, by_h, by_ii, by_ih, by_hh = terms @ powers.T
        slope = by_h / q - by_i / p
        bend = 2 * by_ih / (p * q) - by_ii / p**2 - by_hh / q**2
        return PoolChance(positive, negative, slope, bend)
