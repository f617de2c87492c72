"""Fit a normal mixture to Ct values by expectation-maximisation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_NARROWEST = 0.5
"""Cycles. Without a floor, a component collapses onto a value that rounding has repeated."""


class Mixture(NamedTuple):
    weights: NDArray
    means: NDArray
    sds: NDArray

    def densities(self, ct: NDArray) -> NDArray:
        """By value and component."""
        distance = (ct[:, None] - self.means) / self.sds
        return self.weights * np.exp(-(distance**2) / 2) / (self.sds * np.sqrt(2 * np.pi))


def _climb(values: NDArray, counts: NDArray, mixture: Mixture) -> tuple[float, Mixture]:
    previous = -np.inf
    for _ in range(5000):
        parts = mixture.densities(values) + 1e-300
        likelihood = float(counts @ np.log(parts.sum(axis=1)))
        if likelihood - previous < 1e-8 * counts.sum():
            break
        shares = counts[:, None] * parts / parts.sum(axis=1, keepdims=True)
        totals = shares.sum(axis=0)
        means = values @ shares / totals
        sds = np.sqrt((shares * (values[:, None] - means) ** 2).sum(axis=0) / totals)
        mixture = Mixture(totals / totals.sum(), means, np.maximum(sds, _NARROWEST))
        previous = likelihood
    return likelihood, mixture


def fit_mixture(ct: NDArray, choices: range) -> Mixture:
    """The best of several seeded starts, with the number of components that has the lowest BIC."""
    values, counts = np.unique(ct.round(2), return_counts=True)
    random, scored = np.random.default_rng(0), []
    for components in choices:
        even = np.ones(components)
        for quantiles in [
            (np.arange(components) + 0.5) / components,
            *random.random((4, components)),
        ]:
            start = Mixture(
                even / components, np.quantile(ct, quantiles), even * max(ct.std() / 2, 1)
            )
            likelihood, mixture = _climb(values, counts, start)
            scored.append(((3 * components - 1) * np.log(len(ct)) - 2 * likelihood, mixture))
    best = min(scored, key=lambda entry: entry[0])[1]
    return Mixture(*(part[np.argsort(best.means)] for part in best))
