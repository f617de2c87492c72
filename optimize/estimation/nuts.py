"""Sample the posterior with NumPyro's No-U-Turn Sampler (NUTS).

The sampler moves in whitened coordinates, where the Laplace approximation is a standard normal.
An affine map takes those to straightened coordinates, and a curved map takes these to a point. The
curved map follows the posterior's ridges, and its log Jacobian determinant enters the density.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit
from numpy.typing import NDArray
from numpyro.infer import MCMC, NUTS
from scipy.linalg import block_diag

from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Posterior

_INITIAL_LATENT = "population.initial_latent"
_CONVEXITY = 0.75
"""Of the growth rate, as a function of log transmission."""

_FEWEST_SPARED = 0.1
"""A lower ascertainment than leaves this share uninfected is ruled out, unless the peak is near it.
It would take transmission too fast for the solver's step, and the sampler would diverge there."""

_BOUND_SOFTNESS = 0.25
"""How gently ascertainment nears its least value, in its prior's standard deviations."""


class Chains(NamedTuple):
    """The samples that NUTS kept."""

    points: NDArray
    """Shape (chains, samples, size)."""
    hyperparameters: NDArray
    """Shape (chains, samples, 2)."""
    diverging: NDArray
    """Shape (chains, samples)."""


def _reparameterisation(posterior: Posterior, peak: Peak) -> Callable[[Array], tuple[Array, Array]]:
    """The map from straightened coordinates to a point and the map's log Jacobian determinant.

    With fewer cases reported, the same counts need more people infected at first, and then rising
    transmission to make up for those immune. So the coordinates are the first reported cases, and
    the steps of transmission among the susceptible who are left. At the peak they are the point.
    """
    keys = sorted(posterior.free)
    if (
        posterior.kind != "cases"
        or "ascertainment" not in keys
        or len(posterior.series) > 1
        or posterior.experiment.disease.graph.reinfects()
        or posterior.experiment.disease.flows
    ):
        return partial(_from_growth_coordinates, posterior, peak)
    index, prior = keys.index("ascertainment"), posterior.free["ascertainment"]
    knot_days = posterior.knots[1:].astype(int)

    def log_reported_at(point: Array) -> Array:
        """The cases reported by each knot, as a share of those susceptible at first."""
        trajectory = posterior.solution(point).trajectory
        reported = prior.value(point[index]) * trajectory.cumulative_infections[knot_days]
        return jnp.log(reported / (trajectory.S + trajectory.Q)[0])

    def compensation(z_score: Array, log_reported: Array) -> Array:
        """The shift of a point that keeps the reported cases at this z-score of ascertainment."""
        ascertainment, free = prior.value(z_score), jnp.zeros(len(keys))
        if _INITIAL_LATENT in keys:
            more_latent = -jnp.log(ascertainment) / posterior.free[_INITIAL_LATENT].sd
            free = free.at[keys.index(_INITIAL_LATENT)].set(more_latent)
        log_susceptible = jnp.log1p(-jnp.exp(log_reported) / ascertainment)
        steps = -jnp.diff(log_susceptible, prepend=0)
        weekday_effects = posterior.size - len(keys) - len(knot_days)
        return jnp.pad(jnp.concatenate([free, steps]), (0, weekday_effects))

    linearised = jax.jit(jax.jacfwd(lambda at: (log_reported_at(at),) * 2, has_aux=True))
    slopes_by_point, peak_log_reported = linearised(peak.point)  # (steps, size) and (steps,)
    peak_compensation = compensation(peak.point[index], peak_log_reported)

    def straightened_move(move: Array) -> Array:
        z_score = peak.point[index] + move[index]
        return move - compensation(z_score, peak_log_reported + slopes_by_point @ move)

    straightening = jax.jacfwd(straightened_move)(jnp.zeros(posterior.size))
    slopes = np.array(slopes_by_point @ np.linalg.inv(straightening))
    # Each shift may then depend only on earlier steps. The Jacobian is triangular with a unit
    # diagonal, which keeps volumes as they are.
    slopes *= np.arange(posterior.size) < len(keys) + np.arange(len(knot_days))[:, None]
    slopes[:, index] = 0

    spared = 1 - jnp.exp(peak_log_reported.max(initial=-30)) / prior.value(peak.point[index])
    most_infected = 1 - jnp.minimum(_FEWEST_SPARED, spared / 4)

    def to_point(straightened: Array) -> tuple[Array, Array]:
        log_reported = peak_log_reported + slopes @ (straightened - peak.point)
        point, log_jacobian = _from_growth_coordinates(posterior, peak, straightened)
        least_ascertainment = jnp.exp(log_reported.max(initial=-30)) / most_infected
        least_z_score = (logit(least_ascertainment) - prior.centre) / prior.sd
        excess = (point[index] - least_z_score) / _BOUND_SOFTNESS
        z_score = least_z_score + _BOUND_SOFTNESS * jax.nn.softplus(excess)
        point = point.at[index].set(z_score) + compensation(z_score, log_reported)
        return point - peak_compensation, log_jacobian + jax.nn.log_sigmoid(excess)

    return to_point


def _from_growth_coordinates(
    posterior: Posterior, peak: Peak, straightened: Array
) -> tuple[Array, Array]:
    """A point and the log Jacobian determinant, from coordinates in which growth is linear.

    Growth is convex in log transmission, so steps up and down would otherwise add up over months.
    A level x of log transmission, measured from the peak's, becomes x + c (1 - sqrt(1 + x^2)).
    """
    keys = sorted(posterior.free)
    free, steps, _ = posterior.split(straightened - peak.point)
    levels = steps.cumsum()
    if (key := posterior.experiment.disease.reproduction_key) in keys:
        levels += free[keys.index(key)] * posterior.free[key].sd
    root = jnp.sqrt(1 + levels**2)
    corrections = jnp.diff(_CONVEXITY * (1 - root), prepend=0)
    point = straightened.at[len(keys) : len(keys) + len(steps)].add(corrections)
    return point, jnp.log1p(-_CONVEXITY * levels / root).sum()


def sample(
    posterior: Posterior, peak: Peak, chains: int, samples: int, seed: int, progress: bool
) -> Chains:
    """Run the chains from near the peak. Each warms up for as many `samples` as it then keeps."""
    to_point = _reparameterisation(posterior, peak)
    jacobian = jax.jacfwd(lambda straightened: to_point(straightened)[0])(jnp.asarray(peak.point))
    inverse = np.linalg.inv(jacobian)
    centre = np.append(peak.point, peak.hyperparameters)
    cholesky = block_diag(
        np.linalg.cholesky(inverse @ peak.covariance @ inverse.T), np.diag(peak.hyperparameter_sds)
    )

    def from_whitened(whitened: Array) -> tuple[Array, Array, Array]:
        """The point, the log Jacobian determinant, and the hyperparameters."""
        straightened = centre + cholesky @ whitened
        return *to_point(straightened[:-2]), straightened[-2:]

    def potential(whitened: Array) -> Array:
        point, log_jacobian, hyperparameters = from_whitened(whitened)
        cost = -posterior.log_density(point, hyperparameters) - log_jacobian
        return jnp.where(jnp.isfinite(cost), cost, jnp.inf)

    mcmc: Any = MCMC(
        NUTS(potential_fn=potential, target_accept_prob=0.9),
        num_warmup=samples,
        num_samples=samples,
        num_chains=chains,
        chain_method="parallel" if chains <= jax.local_device_count() else "sequential",
        progress_bar=progress,
    )
    starts = np.random.default_rng(seed).normal(0, 0.3, (chains, len(centre)))
    mcmc.run(jax.random.key(seed), init_params=starts)
    whitened = mcmc.get_samples(group_by_chain=True)
    points, _, hyperparameters = jax.vmap(jax.vmap(from_whitened))(whitened)
    diverging = mcmc.get_extra_fields(group_by_chain=True)["diverging"]
    return Chains(*map(np.asarray, (points, hyperparameters, diverging)))
