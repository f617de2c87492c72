"""Pool sizes for a prevalence survey: Bergel's (12), and sizes optimised by gradient."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from optimize.bisection import last_holding
from optimize.descent import descend
from optimize.estimation.pool_counts import rough_mle
from testing_terms.assays import Assay
from testing_terms.pool_likelihood import PoolCurve
from testing_terms.programs import program
from testing_terms.ranges import Real, Values

_REACH = 10**0.5
"""Bergel's largest pool, in units of one over the lowest prevalence."""

_MARGIN = 1.1
"""How far past the range the error is held down: a small survey strays beyond its edges."""

_SHARPNESS = 100
"""Of the log-sum-exp that stands in for the worst error, so that it has a gradient."""

_STEPS = 300
_TRIALS = 2000
_PREVALENCES = 13


class SurveyLimits(NamedTuple):
    """The range of prevalences to estimate, and the limits on tests and samples."""

    low: float
    high: float
    tests: int
    max_samples: float
    max_pool_size: float


def logarithmic_sizes(first: float, ratio: float, tests: int) -> NDArray:
    """Bergel's pool sizes: first * ratio^i for the i-th test, rounded."""
    return np.floor(first * ratio ** np.arange(tests) + 0.5)


def bergel_parameters(survey: SurveyLimits) -> tuple[float, float]:
    """The first size and the ratio that span the range, narrowed to fit the limits."""
    affordable = min(survey.max_pool_size, survey.max_samples // survey.tests)
    first = min(max(np.floor(0.5 / survey.high), 1), affordable)
    largest = max(min(_REACH / survey.low, survey.max_pool_size), first)
    spanning = (largest / first) ** (1 / max(survey.tests - 1, 1))

    def fits(ratio: float) -> bool:
        return bool(logarithmic_sizes(first, ratio, survey.tests).sum() <= survey.max_samples)

    return first, float(last_holding(fits, 1.0, spanning, 60))


def _squared_error(assay: Assay, sizes: Array, prevalence: Values) -> Array:
    """The estimate's variance in a large survey, plus its error when every pool is positive."""

    def chances(at: Array) -> Array:
        return jax.vmap(assay.pool_positive, (0, None))(sizes, at)

    chance, slope = jax.jvp(chances, (prevalence,), (jnp.ones_like(prevalence),))
    information = jnp.sum(slope**2 / jnp.maximum(chance * (1 - chance), 1e-14))
    saturated = jnp.exp(jnp.log(chance).sum())
    return 1 / (information + 1e-30) + saturated * (1 - prevalence) ** 2


class _WorstError(eqx.Module):
    """The log of the worst relative error over `prevalences`, as a smooth loss."""

    assay: Assay
    prevalences: Values
    largest: Real
    max_samples: Real

    def sizes(self, logits: Array) -> Array:
        """Real sizes that keep both limits, whatever the logits."""
        extra = self.largest ** jax.nn.sigmoid(logits) - 1
        return 1 + extra * jnp.minimum(1, (self.max_samples - len(logits)) / (extra.sum() + 1e-30))

    def __call__(self, logits: Array, _: None) -> Array:
        errors = jax.vmap(_squared_error, (None, None, 0))(
            self.assay, self.sizes(logits), self.prevalences
        )
        log_errors = jnp.log(errors / self.prevalences**2) / 2
        return jax.nn.logsumexp(_SHARPNESS * log_errors) / _SHARPNESS


def optimised_sizes(
    survey: SurveyLimits, assay: Assay, curve: PoolCurve, start: NDArray, seed: int
) -> NDArray:
    """Whole sizes with the lowest worst relative error over the range.

    The gradient is that of a formula for large surveys, which a small one can belie. So the result
    is the best, in a separate simulation, of several points on the way from the sizes `start`.
    `assay` and `curve` are the same assay, in JAX for the gradient and in NumPy to simulate.
    """
    largest = min(survey.max_pool_size, 10 * _REACH / survey.low)
    grid = np.geomspace(survey.low / _MARGIN, min(survey.high * _MARGIN, (1 + survey.high) / 2), 30)
    samples = min(survey.max_samples, largest * survey.tests)
    loss = _WorstError(assay, grid, np.asarray(float(largest)), np.asarray(float(samples)))
    share = np.clip(np.log(start) / max(np.log(largest), 1e-9), 0.02, 0.98)
    best = descend(loss, np.log(share / (1 - share))[None], _STEPS, rate=0.1).point(0)
    optimised = np.sort(program(_WorstError.sizes)(loss, best))

    def whole_sizes(share: float) -> NDArray:
        real = start ** (1 - share) * optimised**share
        sizes = np.round(real)
        # Undo the roundings that went furthest up, until the samples fit.
        sizes[np.argsort(real - sizes)[: int(max(sizes.sum() - survey.max_samples, 0))]] -= 1
        return np.sort(sizes)

    def worst_error(sizes: NDArray) -> float:
        return max(error for _, error, *_ in accuracy(survey, curve, sizes, _TRIALS, seed + 1))

    return min(map(whole_sizes, (0.25, 0.5, 0.75, 1)), key=worst_error)


def accuracy(
    survey: SurveyLimits, curve: PoolCurve, sizes: NDArray, replications: int, seed: int
) -> list[tuple[float, ...]]:
    """Rows of a true prevalence, the MLE's relative RMSE there, and its middle 95%.

    Each comes from `replications` simulated surveys, with a pool of each of `sizes`.
    """
    distinct, pools = np.unique(sizes, return_counts=True)
    random, rows = np.random.default_rng(seed), []
    for prevalence in np.unique(np.geomspace(survey.low, survey.high, _PREVALENCES)):
        chances = np.clip(curve(distinct, np.asarray(prevalence)).positive, 0, 1)
        positive = random.binomial(pools, chances, (replications, len(pools)))
        estimates = rough_mle(curve, distinct, positive, pools - positive)
        error = np.sqrt(np.mean((estimates - prevalence) ** 2)) / prevalence
        rows.append((prevalence, error, *np.quantile(estimates, [0.025, 0.975])))
    return rows
