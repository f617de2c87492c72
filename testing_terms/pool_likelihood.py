"""The chance that a pool tests positive, with its first two derivatives by prevalence.

Plain NumPy: estimates come in every shape and size, and compiling for each would cost more than
computing them.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

TINY = 1e-150


class PoolChance(NamedTuple):
    positive: NDArray
    negative: NDArray
    """Computed apart, since 1 - positive loses all its digits in a large pool."""
    slope: NDArray
    bend: NDArray

    @property
    def weight(self) -> NDArray:
        """Of a result in the score. Times the slope, it is one pool's Fisher information."""
        return self.slope / np.maximum(self.positive, TINY) / np.maximum(self.negative, TINY)


class PoolCurve(Protocol):
    def __call__(self, size: NDArray, prevalence: NDArray) -> PoolChance: ...


class ConstantPools(NamedTuple):
    sensitivity: float = 1.0
    specificity: float = 1.0

    def __call__(self, size: NDArray, prevalence: NDArray) -> PoolChance:
        log_clean = size * np.log1p(-prevalence)
        clean, contrast = np.exp(log_clean), self.sensitivity + self.specificity - 1
        slope = contrast * size * clean / (1 - prevalence)
        return PoolChance(
            positive=(1 - self.specificity) - contrast * np.expm1(log_clean),
            negative=(1 - self.sensitivity) + contrast * clean,
            slope=slope,
            bend=-slope * (size - 1) / (1 - prevalence),
        )

    def best_dorfman_sizes(self, prevalence: NDArray, largest: int) -> NDArray:
        """The sizes that find most per test. The retest misses as many as a single test would."""
        sizes = np.arange(1, largest + 1)
        tests = 1 / sizes + self(sizes, np.clip(prevalence, 1e-6, 0.999)[:, None]).positive
        return sizes[np.where(sizes > 1, self.sensitivity / tests, 1).argmax(axis=1)]


class DilutedPools(NamedTuple):
    detected: NDArray
    """The chance of a positive test, by pool size and by the positive samples in the pool."""

    def __call__(self, size: NDArray, prevalence: NDArray) -> PoolChance:
        size, prevalence = np.broadcast_arrays(size, prevalence)
        parts = np.empty((len(PoolChance._fields), *size.shape))
        for each in np.unique(size):
            parts[:, size == each] = self._one_size(int(each), prevalence[size == each])
        return PoolChance(*parts)

    def _one_size(self, size: int, p: NDArray) -> PoolChance:
        ill = np.arange(size + 1)
        well, q, detected = size - ill, 1 - p, self.detected[size, ill]
        binomial = np.exp(np.outer(np.log(p), ill) + np.outer(np.log1p(-p), well))
        factors = np.array([ill**0, ill, well, ill * (ill - 1), ill * well, well * (well - 1)])
        terms = comb(size, ill) * np.vstack([detected, np.maximum(1 - detected, 0) * factors])
        positive, negative, i, w, ii, iw, ww = terms @ binomial.T
        return PoolChance(
            positive, negative, w / q - i / p, 2 * iw / (p * q) - ii / p**2 - ww / q**2
        )
