"""Sample the posterior with NumPyro's NUTS, in coordinates that the Laplace fit has made round."""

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

_FIRST = "population.initial_latent"
_CONVEXITY = 0.75
_FEWEST_SPARED = 0.1
"""A lower ascertainment than leaves this share uninfected is ruled out, unless the peak is near it.
It would take transmission too fast for the solver's step, and the sampler would diverge there."""

_WALL = 0.25
"""How gently ascertainment nears its least value, in its prior's standard deviations."""


class Chains(NamedTuple):
    """By chain and draw."""

    points: NDArray
    spreads: NDArray
    diverging: NDArray


def _straightened(posterior: Posterior, peak: Peak) -> Callable[[Array], tuple[Array, Array]]:
    """From coordinates in which the posterior has no curved ridge, to a point and its log volume.

    With fewer cases reported, the same counts need more people infected at first, and then rising
    transmission to make up for those immune. So the coordinates are the first reported cases, and
    the steps of transmission among the susceptible who are left. At the peak they are the point.
    """
    keys = sorted(posterior.free)
    if (
        posterior.kind != "cases"
        or "ascertainment" not in keys
        or posterior.experiment.disease.graph.wanes
    ):
        return partial(_by_growth, posterior, peak)
    index, prior = keys.index("ascertainment"), posterior.free["ascertainment"]
    ends = posterior.knots[1:].astype(int)

    def log_reported(point: Array) -> Array:
        """By each knot, as a share of the susceptible."""
        days = posterior.trajectory(point)
        return jnp.log(
            prior.value(point[index]) * days.cumulative_infections[ends] / (days.S + days.Q)[0]
        )

    def shift(standard: Array, reported: Array) -> Array:
        share, free = prior.value(standard), jnp.zeros(len(keys))
        if _FIRST in keys:
            free = free.at[keys.index(_FIRST)].set(-jnp.log(share) / posterior.free[_FIRST].sd)
        steps = -jnp.diff(jnp.log1p(-jnp.exp(reported) / share), prepend=0)
        return jnp.pad(jnp.concatenate([free, steps]), (0, posterior.size - len(keys) - len(ends)))

    slopes, here = jax.jit(jax.jacfwd(lambda at: (log_reported(at),) * 2, has_aux=True))(peak.point)
    origin = shift(peak.point[index], here)
    moves = jax.jacfwd(
        lambda move: move - shift(peak.point[index] + move[index], here + slopes @ move)
    )
    slopes = np.array(slopes @ np.linalg.inv(moves(jnp.zeros(posterior.size))))
    # Each shift may then depend only on earlier steps, which keeps volumes as they are.
    slopes *= np.arange(posterior.size) < len(keys) + np.arange(len(ends))[:, None]
    slopes[:, index] = 0

    spared = 1 - jnp.exp(here.max(initial=-30)) / prior.value(peak.point[index])
    most_infected = 1 - jnp.minimum(_FEWEST_SPARED, spared / 4)

    def point_of(straight: Array) -> tuple[Array, Array]:
        reported = here + slopes @ (straight - peak.point)
        place, volume = _by_growth(posterior, peak, straight)
        least = (
            logit(jnp.exp(reported.max(initial=-30)) / most_infected) - prior.centre
        ) / prior.sd
        above = (place[index] - least) / _WALL
        standard = least + _WALL * jax.nn.softplus(above)
        point = place.at[index].set(standard) + shift(standard, reported) - origin
        return point, volume + jax.nn.log_sigmoid(above)

    return point_of


def _by_growth(posterior: Posterior, peak: Peak, place: Array) -> tuple[Array, Array]:
    """Transmission in coordinates that the growth rate follows in a straight line.

    Growth is convex in log transmission, so steps up and down would otherwise add up over months.
    """
    keys, (free, steps, _) = sorted(posterior.free), posterior.split(place - peak.point)
    levels = steps.cumsum()
    if "disease.r0" in keys:
        levels += free[keys.index("disease.r0")] * posterior.free["disease.r0"].sd
    root = jnp.sqrt(1 + levels**2)
    bends = jnp.diff(_CONVEXITY * (1 - root), prepend=0)
    return place.at[len(keys) : len(keys) + len(steps)].add(bends), jnp.log1p(
        -_CONVEXITY * levels / root
    ).sum()


def sample(
    posterior: Posterior, peak: Peak, chains: int, samples: int, seed: int, progress: bool
) -> Chains:
    """Each chain warms up for as many steps as it then keeps."""
    point_of = _straightened(posterior, peak)
    back = np.linalg.inv(jax.jacfwd(lambda place: point_of(place)[0])(jnp.asarray(peak.point)))
    centre = np.append(peak.point, peak.spreads)
    root = block_diag(np.linalg.cholesky(back @ peak.covariance @ back.T), np.diag(peak.spread_sds))

    def place_of(standard: Array) -> tuple[Array, Array, Array]:
        straight = centre + root @ standard
        return *point_of(straight[:-2]), straight[-2:]

    def potential(standard: Array) -> Array:
        point, volume, spreads = place_of(standard)
        cost = -posterior.log_density(point, spreads) - volume
        return jnp.where(jnp.isfinite(cost), cost, jnp.inf)

    runner: Any = MCMC(
        NUTS(potential_fn=potential, target_accept_prob=0.9),
        num_warmup=samples,
        num_samples=samples,
        num_chains=chains,
        chain_method="parallel" if chains <= jax.local_device_count() else "sequential",
        progress_bar=progress,
    )
    starts = np.random.default_rng(seed).normal(0, 0.3, (chains, len(centre)))
    runner.run(jax.random.key(seed), init_params=starts)
    points, _, spreads = jax.vmap(jax.vmap(place_of))(runner.get_samples(group_by_chain=True))
    diverging = runner.get_extra_fields(group_by_chain=True)["diverging"]
    return Chains(*map(np.asarray, (points, spreads, diverging)))
