"""The posterior's peak, the Laplace approximation around it, and draws that follow its bends.

With J the Jacobian of the predictor, W the observations' Fisher weights and s the priors' standard
deviations, the approximation is normal at the peak, with the precision

    H = J' W J + diag(1 / s^2).

The peak is found by Fisher scoring, and the hyperparameters by their marginal likelihood.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.optimize import minimize

from optimize.estimation.posterior import Posterior
from testing_terms.programs import program

_WINDOW_DAYS = 28
"""The first guess takes in this much more of the data at a time."""

_MOST_ALTERNATIONS = 40
"""Between the point and the hyperparameters."""

_MOST_CORRECTIONS = 25
"""Gauss-Newton steps for a draw."""

_DIFFERENCE_STEP = 1e-4


class Peak(NamedTuple):
    """The posterior's mode, and the Laplace approximation there."""

    point: NDArray
    """Shape (size,)."""
    hyperparameters: NDArray
    """Shape (2,)."""
    covariance: NDArray
    """Of the point, with the hyperparameters' uncertainty included. Shape (size, size)."""
    hyperparameter_sds: NDArray
    """Shape (2,)."""
    converged: bool


class _Linearisation(NamedTuple):
    predictor: Any
    """Shape (observations,)."""
    jacobian: Any
    """Shape (observations, size)."""


@program
def _linearised(posterior: Posterior, point: Any) -> _Linearisation:
    jacobian, predictor = jax.jacfwd(lambda at: (posterior.predictor(at),) * 2, has_aux=True)(point)
    return _Linearisation(predictor, jacobian)


def _precision(posterior: Posterior, linear: _Linearisation, hyperparameters: Any) -> Array:
    """H, of shape (size, size)."""
    weighted = linear.jacobian.T * posterior.fisher_weights(linear.predictor, hyperparameters)
    return weighted @ linear.jacobian + jnp.diag(posterior.prior_sds(hyperparameters) ** -2)


@program
def _quadratic(
    posterior: Posterior, linear: _Linearisation, point: Any, hyperparameters: Any
) -> tuple[Array, ...]:
    """The negative log density at a point, its gradient, and H in place of its Hessian."""

    def cost(move: Array) -> Array:
        predictor = linear.predictor + linear.jacobian @ move
        log_likelihood = posterior.log_likelihood(predictor, hyperparameters)
        return -log_likelihood - posterior.log_prior(point + move, hyperparameters)

    value, gradient = jax.value_and_grad(cost)(jnp.zeros_like(point))
    return value, gradient, _precision(posterior, linear, hyperparameters)


@program
@functools.partial(jax.value_and_grad, argnums=3)
def _marginal_cost(
    posterior: Posterior, linear: _Linearisation, point: Any, hyperparameters: Any
) -> Array:
    """The hyperparameters' negative log marginal posterior, and its gradient.

    Laplace's method integrates the point out: log det(H) / 2 - log density. At the joint peak,
    both hyperparameters would come out too small.
    """
    half_log_determinant = jnp.linalg.slogdet(_precision(posterior, linear, hyperparameters))[1] / 2
    return (
        half_log_determinant
        - posterior.log_likelihood(linear.predictor, hyperparameters)
        - posterior.log_prior(point, hyperparameters)
    )


@np.errstate(over="ignore")  # the cost of a failed solve is huge
def _fisher_scoring(
    posterior: Posterior, start: NDArray, hyperparameters: NDArray, tolerance: float
) -> NDArray:
    """The peak at fixed hyperparameters, by Fisher scoring within a trust region.

    It stops when the squared Newton decrement, g' H^-1 g, is below `tolerance`. The search is in
    units of the priors' standard deviations, so that the region is about round.
    """
    sds = np.asarray(program(Posterior.prior_sds)(posterior, hyperparameters))

    @functools.lru_cache(2)  # SciPy asks for the gradient and the Hessian in separate calls
    def quadratic_at(scaled_bytes: bytes) -> tuple[float, NDArray, NDArray]:
        point = np.frombuffer(scaled_bytes) * sds
        cost, gradient, precision = jax.device_get(
            _quadratic(posterior, _linearised(posterior, point), point, hyperparameters)
        )
        if not np.isfinite(cost + precision.sum()):
            return 1e300, np.ones_like(sds), np.eye(len(sds))
        return cost, gradient * sds, precision * np.outer(sds, sds)

    def stop_when_close(intermediate_result: Any) -> None:
        _, gradient, precision = quadratic_at(intermediate_result.x.tobytes())
        if gradient @ np.linalg.solve(precision, gradient) < tolerance:
            raise StopIteration

    solution = minimize(
        lambda scaled: quadratic_at(scaled.tobytes())[:2],
        start / sds,
        method="trust-exact",
        jac=True,
        hess=lambda scaled: quadratic_at(scaled.tobytes())[2],
        callback=stop_when_close,
        options={"maxiter": 150},
    )
    return solution.x * sds


def _first_guess(posterior: Posterior) -> NDArray:
    """Fit a growing stretch of the data: errors in a growth rate multiply over a long one."""
    point = np.zeros(posterior.size)
    for day in range(_WINDOW_DAYS, posterior.days, _WINDOW_DAYS):
        point = _fisher_scoring(posterior.before(day), point, np.zeros(2), 0.1)
    return point


def _best_hyperparameters(posterior: Posterior, point: NDArray, start: NDArray) -> NDArray:
    linear = _linearised(posterior, point)

    def cost_and_gradient(hyperparameters: NDArray) -> Any:
        return jax.device_get(_marginal_cost(posterior, linear, point, hyperparameters))

    return minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B", bounds=[(-6, 6)] * 2).x


def _laplace_approximation(
    posterior: Posterior, point: NDArray, hyperparameters: NDArray, settled: bool
) -> Peak:
    """The covariance at the peak. `settled` says that the hyperparameters had stopped moving.

    The peak moves with the hyperparameters, which widens the intervals of both. With C the cost's
    mixed derivative by hyperparameter and point, a hyperparameter's precision loses C H^-1 C' (a
    Schur complement), and the point shifts by H^-1 C' for each unit of it.
    """
    linear = _linearised(posterior, point)
    _, gradient, precision = jax.device_get(_quadratic(posterior, linear, point, hyperparameters))
    covariance = np.linalg.inv(precision)
    converged = bool(settled and gradient @ covariance @ gradient < 0.01)

    def marginal_gradient(at: NDArray) -> NDArray:
        return np.asarray(_marginal_cost(posterior, linear, point, at)[1])

    nudged = hyperparameters + _DIFFERENCE_STEP * np.eye(2)
    point_changes = [_quadratic(posterior, linear, point, at)[1] - gradient for at in nudged]
    mixed = np.array(point_changes) / _DIFFERENCE_STEP  # (2, size)
    changes = [marginal_gradient(at) - marginal_gradient(hyperparameters) for at in nudged]
    precisions = np.diag(changes) / _DIFFERENCE_STEP - np.diag(mixed @ covariance @ mixed.T)
    hyperparameter_sds = np.maximum(precisions, 1) ** -0.5  # no wider than the prior
    shifts = covariance @ mixed.T * hyperparameter_sds  # (size, 2)
    return Peak(
        point, hyperparameters, covariance + shifts @ shifts.T, hyperparameter_sds, converged
    )


def find_peak(posterior: Posterior) -> Peak | None:
    """Optimise the point and the hyperparameters in turn, until the hyperparameters settle.

    Returns None if the model cannot be solved even at the priors' centres.
    """
    if not np.isfinite(_linearised(posterior, np.zeros(posterior.size)).predictor).all():
        return None
    point, hyperparameters = _first_guess(posterior), np.zeros(2)
    for _ in range(_MOST_ALTERNATIONS):
        point = _fisher_scoring(posterior, point, hyperparameters, 1e-5)
        previous = hyperparameters
        hyperparameters = _best_hyperparameters(posterior, point, previous)
        if settled := np.abs(hyperparameters - previous).max() < 0.005:
            break
    point = _fisher_scoring(posterior, point, hyperparameters, 1e-7)
    return _laplace_approximation(posterior, point, hyperparameters, settled)


def draw(
    posterior: Posterior, peak: Peak, hyperparameters: NDArray, random: np.random.Generator
) -> NDArray | None:
    """A draw from the Laplace approximation, bent to fit the data as that approximation claims.

    Small errors in transmission multiply over months, so a plain normal draw would stray far from
    the data. Gauss-Newton steps find the point near it whose predictor is the linearised one:

        minimise |sqrt(W) (target - predictor(point))|^2 + |(normal draw - point) / s|^2

    Returns a point for these `hyperparameters`, or None if the steps do not converge.
    """
    at_peak = jax.device_get(_linearised(posterior, peak.point))
    root_weights, sds = jax.device_get(
        program(_residual_scales)(posterior, at_peak.predictor, hyperparameters)
    )
    _, gradient, precision = jax.device_get(
        _quadratic(posterior, at_peak, peak.point, hyperparameters)
    )
    noise = np.linalg.cholesky(precision) @ random.normal(size=len(gradient))
    normal_draw = peak.point + np.linalg.solve(precision, noise - gradient)
    target = at_peak.predictor + at_peak.jacobian @ (normal_draw - peak.point)

    def residual_at(point: NDArray, predictor: NDArray) -> NDArray:
        return np.append(root_weights * (target - predictor), (normal_draw - point) / sds)

    point, jacobian, step_length = peak.point, at_peak.jacobian, 1.0
    residual = residual_at(point, at_peak.predictor)
    for _ in range(_MOST_CORRECTIONS):
        design = np.vstack([root_weights[:, None] * jacobian, np.diag(1 / sds)])
        step = np.linalg.solve(design.T @ design, design.T @ residual)
        if np.sum((design @ step) ** 2) < 0.1:
            return point
        trial_point = point + step_length * step
        at_trial = jax.device_get(_linearised(posterior, trial_point))
        trial_residual = residual_at(trial_point, at_trial.predictor)
        improves = trial_residual @ trial_residual < residual @ residual
        # The first, full step is the normal draw, and may well fit worse than the peak does.
        if improves or (point is peak.point and np.isfinite(at_trial.jacobian).all()):
            point, residual, jacobian = trial_point, trial_residual, at_trial.jacobian
            step_length = min(2 * step_length, 1)
        else:
            step_length /= 3
    return None


def _residual_scales(
    posterior: Posterior, predictor: Any, hyperparameters: Any
) -> tuple[Array, Array]:
    """sqrt(W), of shape (observations,), and s, of shape (size,)."""
    weights = posterior.fisher_weights(predictor, hyperparameters)
    return jnp.sqrt(weights), posterior.prior_sds(hyperparameters)
