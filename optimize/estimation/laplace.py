"""The posterior's peak, the normal approximation around it, and draws that follow its bends."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.optimize import minimize

from optimize.estimation.posterior import Posterior

_WINDOW = 28
_ROUNDS = 40
_CORRECTIONS = 25
_NUDGE = 1e-4


class Peak(NamedTuple):
    point: NDArray
    spreads: NDArray
    covariance: NDArray
    spread_sds: NDArray
    converged: bool


@eqx.filter_jit
def _linearised(posterior: Posterior, point: Any) -> tuple[Array, Array]:
    jacobian, predictor = jax.jacfwd(lambda at: (posterior.predictor(at),) * 2, has_aux=True)(point)
    return predictor, jacobian


def _curvature(posterior: Posterior, line: Any, spreads: Any) -> Array:
    predictor, jacobian = line
    weighted = jacobian.T * posterior.precisions(predictor, spreads)
    return weighted @ jacobian + jnp.diag(posterior.prior_sds(spreads) ** -2)


@eqx.filter_jit
def _quadratic(posterior: Posterior, line: Any, point: Any, spreads: Any) -> tuple[Array, ...]:
    """The negative log density, its gradient, and its curvature in Fisher's sense."""

    def cost(move: Array) -> Array:
        likelihood = posterior.log_likelihood(line[0] + line[1] @ move, spreads)
        return -likelihood - posterior.log_prior(point + move, spreads)

    return *jax.value_and_grad(cost)(jnp.zeros_like(point)), _curvature(posterior, line, spreads)


@eqx.filter_jit
@functools.partial(jax.value_and_grad, argnums=3)
def _evidence_cost(posterior: Posterior, line: Any, point: Any, spreads: Any) -> Array:
    """With the point integrated out. At the joint peak, both spreads would come out too small."""
    volume = jnp.linalg.slogdet(_curvature(posterior, line, spreads))[1] / 2
    return volume - posterior.log_likelihood(line[0], spreads) - posterior.log_prior(point, spreads)


@np.errstate(over="ignore")  # the cost of a failed solve is huge
def _climb(posterior: Posterior, start: NDArray, spreads: NDArray, tolerance: float) -> NDArray:
    sds = np.asarray(eqx.filter_jit(Posterior.prior_sds)(posterior, spreads))

    @functools.lru_cache(2)
    def at(key: bytes) -> tuple[float, NDArray, NDArray]:
        point = np.frombuffer(key) * sds
        cost, slope, bend = jax.device_get(
            _quadratic(posterior, _linearised(posterior, point), point, spreads)
        )
        if not np.isfinite(cost + bend.sum()):
            return 1e300, np.ones_like(sds), np.eye(len(sds))
        return cost, slope * sds, bend * np.outer(sds, sds)

    def stop_when_close(intermediate_result: Any) -> None:
        _, slope, bend = at(intermediate_result.x.tobytes())
        if slope @ np.linalg.solve(bend, slope) < tolerance:
            raise StopIteration

    found = minimize(
        lambda x: at(x.tobytes())[:2],
        start / sds,
        method="trust-exact",
        jac=True,
        hess=lambda x: at(x.tobytes())[2],
        callback=stop_when_close,
        options={"maxiter": 150},
    )
    return found.x * sds


def until(posterior: Posterior, day: int) -> Posterior:
    """The same posterior on the observations that end before a day."""
    counts = posterior.counts
    return dataclasses.replace(
        posterior, counts=counts._replace(weight=counts.weight * (counts.last < day))
    )


def _first_guess(posterior: Posterior) -> NDArray:
    """Fit a growing stretch of the data: errors in a growth rate multiply over a long one."""
    point = np.zeros(posterior.size)
    for day in range(_WINDOW, posterior.days, _WINDOW):
        point = _climb(until(posterior, day), point, np.zeros(2), 0.1)
    return point


def find_peak(posterior: Posterior) -> Peak | None:
    """None if the model cannot be solved even at the priors' centres."""
    spreads = np.zeros(2)
    if not np.isfinite(_linearised(posterior, np.zeros(posterior.size))[0]).all():
        return None
    point = _first_guess(posterior)
    for _ in range(_ROUNDS):
        point = _climb(posterior, point, spreads, 1e-5)
        line = _linearised(posterior, point)

        def evidence(at: NDArray, line: Any = line, point: NDArray = point) -> Any:
            return jax.device_get(_evidence_cost(posterior, line, point, at))

        earlier, spreads = (
            spreads,
            minimize(evidence, spreads, jac=True, method="L-BFGS-B", bounds=[(-6, 6)] * 2).x,
        )
        if settled := np.abs(spreads - earlier).max() < 0.005:
            break
    point = _climb(posterior, point, spreads, 1e-7)
    line = _linearised(posterior, point)
    _, slope, bend = jax.device_get(_quadratic(posterior, line, point, spreads))
    covariance = np.linalg.inv(bend)
    converged = bool(settled and slope @ covariance @ slope < 0.01)
    # The point follows the spreads, which widens the intervals of both.
    moved = [spreads + _NUDGE * unit for unit in np.eye(2)]
    pulls = np.array([_quadratic(posterior, line, point, at)[1] - slope for at in moved]) / _NUDGE
    rises = [evidence(at, line, point)[1] - evidence(spreads, line, point)[1] for at in moved]
    bends = np.diag(rises) / _NUDGE - np.diag(pulls @ covariance @ pulls.T)
    spread_sds = np.maximum(bends, 1) ** -0.5
    shifts = covariance @ pulls.T * spread_sds
    return Peak(point, spreads, covariance + shifts @ shifts.T, spread_sds, converged)


def predictor_at(posterior: Posterior, point: NDArray) -> NDArray:
    return np.asarray(_linearised(posterior, point)[0])


def draw(
    posterior: Posterior, peak: Peak, spreads: NDArray, random: np.random.Generator
) -> NDArray | None:
    """A draw from the normal approximation, bent to fit the data as that approximation claims.

    Small errors in transmission multiply over months, so a plain draw would stray far from the
    data. Gauss-Newton steps find the nearest point whose curve is the linearised one.
    """
    predictor, jacobian = jax.device_get(_linearised(posterior, peak.point))
    weights, sds = jax.device_get(eqx.filter_jit(_scales)(posterior, predictor, spreads))
    _, slope, bend = jax.device_get(
        _quadratic(posterior, (predictor, jacobian), peak.point, spreads)
    )
    push = np.linalg.cholesky(bend) @ random.normal(size=len(slope))
    plain = peak.point + np.linalg.solve(bend, push - slope)
    target = predictor + jacobian @ (plain - peak.point)

    def misfit(point: NDArray, predictor: NDArray) -> NDArray:
        return np.append(weights * (target - predictor), (plain - point) / sds)

    point, residual, length = peak.point, misfit(peak.point, predictor), 1.0
    for _ in range(_CORRECTIONS):
        design = np.vstack([weights[:, None] * jacobian, np.diag(1 / sds)])
        step = np.linalg.solve(design.T @ design, design.T @ residual)
        if np.sum((design @ step) ** 2) < 0.1:
            return point
        line = jax.device_get(_linearised(posterior, point + length * step))
        trial = misfit(point + length * step, line[0])
        # The first, full step is the plain draw, and may well fit worse than the peak does.
        if trial @ trial < residual @ residual or (
            point is peak.point and np.isfinite(line[1]).all()
        ):
            point, residual, jacobian, length = (
                point + length * step,
                trial,
                line[1],
                min(2 * length, 1),
            )
        else:
            length /= 3
    return None


def _scales(posterior: Posterior, predictor: Any, spreads: Any) -> tuple[Array, Array]:
    return jnp.sqrt(posterior.precisions(predictor, spreads)), posterior.prior_sds(spreads)
