"""Fit a normal mixture to Ct values by expectation-maximisation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_NARROWEST = 0.5
"""Cycles. Without a floor, a component collapses onto a value that rounding has repeated."""


class Mixture(NamedTuple):
    """Normal components. Each array has the shape (components,)."""

    weights: NDArray
    means: NDArray
    sds: NDArray

    def densities(self, ct: NDArray) -> NDArray:
        """Each component's density times its weight. Shape (values, components)."""
        z_scores = (ct[:, None] - self.means) / self.sds
        return self.weights * np.exp(-(z_scores**2) / 2) / (self.sds * np.sqrt(2 * np.pi))


def _expectation_maximisation(
    values: NDArray, counts: NDArray, mixture: Mixture
) -> tuple[float, Mixture]:
    """The log likelihood and the mixture that EM reaches, for distinct values and their counts."""
    previous = -np.inf
    for _ in range(5000):
        densities = mixture.densities(values) + 1e-300
        log_likelihood = float(counts @ np.log(densities.sum(axis=1)))
        if log_likelihood - previous < 1e-8 * counts.sum():
            break
        responsibilities = counts[:, None] * densities / densities.sum(axis=1, keepdims=True)
        totals = responsibilities.sum(axis=0)
        means = values @ responsibilities / totals
        sds = np.sqrt((responsibilities * (values[:, None] - means) ** 2).sum(axis=0) / totals)
        mixture = Mixture(totals / totals.sum(), means, np.maximum(sds, _NARROWEST))
        previous = log_likelihood
    return log_likelihood, mixture


def fit_mixture(ct: NDArray, component_counts: range) -> Mixture:
    """The best of several seeded starts, with the number of components that has the lowest BIC.

    BIC = (3 components - 1) log n - 2 log likelihood.

    Args:
        ct: The Ct values, of shape (n,).
        component_counts: The numbers of components to try.
    """
    values, counts = np.unique(ct.round(2), return_counts=True)
    random, scored = np.random.default_rng(0), []
    for components in component_counts:
        ones = np.ones(components)
        evenly_spaced = (np.arange(components) + 0.5) / components
        for quantiles in [evenly_spaced, *random.random((4, components))]:
            means, sds = np.quantile(ct, quantiles), ones * max(ct.std() / 2, 1)
            log_likelihood, mixture = _expectation_maximisation(
                values, counts, Mixture(ones / components, means, sds)
            )
            bic = (3 * components - 1) * np.log(len(ct)) - 2 * log_likelihood
            scored.append((bic, mixture))
    best = min(scored, key=lambda entry: entry[0])[1]
    return Mixture(*(part[np.argsort(best.means)] for part in best))
