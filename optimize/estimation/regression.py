"""Regression of a sample's chance of infection on covariates, from the results of pools.

Sample i has link(p_i) = x_i·β, plus σ·u for its site if sites have effects. A pool of m is free of
infection with the chance Π(1 − p_i), as if all its samples had p̄ = 1 − Π(1 − p_i)^(1/m)
(Vansteelandt et al. 2000). The assay sees that p̄, which is exact without dilution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import expit, log_expit

from optimize.estimation.site_effects import LARGEST_SD, over_site_effects
from testing_terms.pool_likelihood import TINY, PoolCurve

LINKS: dict[str, Callable[[NDArray], tuple[NDArray, NDArray]]] = {
    "logit": lambda eta: (log_expit(-eta), -expit(eta)),
    "cloglog": lambda eta: (-np.exp(np.minimum(eta, 3.4)),) * 2,
}
"""From the linear predictor to log(1 − p), and its derivative."""

_MOST_STEPS = 200
_NO_INFORMATION = 1e-4
"""A direction in which a unit's step lowers the log likelihood by so little is not determined."""


class PooledData(NamedTuple):
    """An *entry* is some like pools. A *member* is one of their samples, or all of them."""

    design: NDArray
    """(member, term): the covariates, on a scale of about 1. The first term is the intercept."""
    entry: NDArray
    """(member,). An entry's members have equal shares of it."""
    size: NDArray
    """(entry,), as are the rest."""
    positive: NDArray
    negative: NDArray
    site: NDArray | None
    """Numbered from 0; None if sites have no effects."""


class Coefficients(NamedTuple):
    """A fitted regression."""

    estimate: NDArray
    covariance: NDArray
    undetermined: NDArray
    """(term, direction): directions in which the likelihood has no peak, as under separation."""
    log_likelihood: float
    converged: bool
    site_sd: float | None = None


class _Likelihood:
    def __init__(self, data: PooledData, curve: PoolCurve, link: str) -> None:
        self.data, self.curve, self.link = data, curve, LINKS[link]
        members, shares = np.arange(len(data.entry)), 1 / np.bincount(data.entry)[data.entry]
        self.mean_by_entry = csr_array((shares, (data.entry, members)))

    def terms(self, eta: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """From linear predictors of shape (member, node).

        Returns:
            By entry and node, the log likelihood, and its score and information by log(1 − p̄).
            Then by member and node, the derivative of log(1 − p) by the predictor.
        """
        log_free, slopes = self.link(eta)
        log_free = np.clip(self.mean_by_entry @ log_free, -30, -1e-15)
        size, positive, negative = (part[:, None] for part in self.data[2:5])
        chance = self.curve(size, -np.expm1(log_free))
        yes, no = np.maximum(chance.positive, TINY), np.maximum(chance.negative, TINY)
        slope = -chance.slope * np.exp(log_free)
        return (
            positive * np.log(yes) + negative * np.log(no),
            slope * (positive / yes - negative / no),
            (positive + negative) * (slope / yes) * (slope / no),
            slopes,
        )

    def independent(self, beta: NDArray) -> tuple[float, NDArray, NDArray]:
        """The log likelihood without site effects, its gradient, and Fisher's information."""
        logs, scores, informations, slopes = self.terms((self.data.design @ beta)[:, None])
        jacobian = self.mean_by_entry @ (slopes * self.data.design)
        return logs.sum(), scores[:, 0] @ jacobian, jacobian.T @ (informations * jacobian)

    def with_sites(self, beta: NDArray, sd: float) -> tuple[float, NDArray, float]:
        """The log likelihood over the site effects, and its derivatives by β and by σ."""
        site, fixed = self.data.site, (self.data.design @ beta)[:, None]
        assert site is not None
        sum_by_site = csr_array((np.ones(len(site)), (site, np.arange(len(site)))))
        of_member = site[self.data.entry]
        last: list[NDArray] = []

        def by_site(effects: NDArray) -> NDArray:
            last[:] = self.terms(fixed + sd * effects[of_member])
            return sum_by_site @ last[0]

        integral = over_site_effects(by_site, site.max() + 1)
        _, scores, _, slopes = last
        # Fisher's identity: the gradient is the posterior mean of the gradient at known effects.
        by_member = slopes * (self.mean_by_entry.T @ (scores * integral.posterior[site]))
        by_sd = np.sum(by_member * integral.effects[of_member])
        return integral.by_site.sum(), by_member.sum(axis=1) @ self.data.design, by_sd


def _whitening(information: NDArray) -> tuple[NDArray, NDArray]:
    """Columns that are each a standard error long, and those of the undetermined directions."""
    values, vectors = np.linalg.eigh(information)
    known = values > _NO_INFORMATION
    return vectors[:, known] / np.sqrt(values[known]), vectors[:, ~known]


def _fisher_scoring(likelihood: _Likelihood, beta: NDArray) -> Coefficients:
    height, gradient, information = likelihood.independent(beta)
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(information + 1e-12 * np.eye(len(beta)), gradient)
        if converged := gradient @ step < 1e-10:
            break
        step /= max(abs(step).max() / 3, 1)
        while not (trial := likelihood.independent(beta + step))[0] >= height - 1e-9 * abs(height):
            step /= 2
        beta, (height, gradient, information) = beta + step, trial
    unit, undetermined = _whitening(information)
    return Coefficients(beta, unit @ unit.T, undetermined, float(height), bool(converged))


def _with_site_effects(likelihood: _Likelihood, start: Coefficients) -> Coefficients:
    """BFGS from the independent fit. The covariance is from the observed information."""
    unit, _ = _whitening(likelihood.independent(start.estimate)[2])
    assert likelihood.data.site is not None
    sd_unit = 1 / np.sqrt(likelihood.data.site.max() + 1)

    def depth(place: NDArray) -> tuple[float, NDArray]:
        # The likelihood is even in σ, so σ needs no bound.
        beta, sd = start.estimate + unit @ place[:-1], sd_unit * place[-1]
        height, by_beta, by_sd = likelihood.with_sites(beta, sd)
        return -height, -np.append(by_beta @ unit, sd_unit * by_sd)

    first = np.append(np.zeros(unit.shape[1]), 0.7 / sd_unit)
    found = minimize(depth, first, jac=True, method="BFGS", options={"gtol": 2e-4, "maxiter": 200})
    nudges = 0.01 * np.eye(len(first))
    hessian = np.array([(depth(found.x + nudge)[1] - found.jac) / 0.01 for nudge in nudges])
    hessian, sd = (hessian + hessian.T) / 2, abs(sd_unit * found.x[-1])
    if sd < 0.02:  # on the boundary, where σ takes no information from β
        hessian, sd = hessian[:-1, :-1], 0.0
    is_peak = np.linalg.eigvalsh(hessian).min() > 0 and abs(found.jac).max() < 0.02
    covariance = np.linalg.pinv(hessian)[: unit.shape[1], : unit.shape[1]]
    return Coefficients(
        start.estimate + unit @ found.x[:-1],
        unit @ covariance @ unit.T,
        start.undetermined,
        -float(found.fun),
        bool(is_peak and sd < 2 * LARGEST_SD),
        float(sd),
    )


def fit_regression(
    data: PooledData, curve: PoolCurve, link: str, prevalence: float
) -> Coefficients:
    """Maximum likelihood, starting from the same `prevalence` for everyone."""
    likelihood, beta = _Likelihood(data, curve, link), np.zeros(data.design.shape[1])
    beta[0] = np.log(np.clip(prevalence, 1e-6, 0.5))
    fit = _fisher_scoring(likelihood, beta)
    if data.site is None or not fit.converged or fit.undetermined.shape[1] == len(beta):
        return fit
    return _with_site_effects(likelihood, fit)
