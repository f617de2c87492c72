"""Sample the posterior with NumPyro's NUTS, in coordinates that the Laplace fit has made round."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from numpyro.infer import MCMC, NUTS
from scipy.linalg import block_diag

from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Posterior

_FIRST = "population.initial_latent"


class Chains(NamedTuple):
    """By chain and draw."""

    points: NDArray
    spreads: NDArray
    diverging: NDArray


def _ridge(posterior: Posterior, peak: Peak) -> Callable[[Array], Array]:
    """How far the posterior's long ridge bends away from a straight line.

    With fewer cases reported, the same counts need more people infected at first, and then rising
    transmission to make up for those immune. Adding that bend is a shear, so volumes are kept.
    """
    keys = sorted(posterior.free)
    if posterior.kind != "cases" or "ascertainment" not in keys:
        return jnp.zeros_like
    index, prior = keys.index("ascertainment"), posterior.free["ascertainment"]
    days = jax.jit(lambda at: posterior.trajectory(at))(peak.point)
    infections = days.cumulative_infections
    susceptible = (days.S + days.Q)[0]
    reported = (
        prior.value(peak.point[index]) * infections[posterior.knots.astype(int)] / susceptible
    )

    def along(standard: Array) -> Array:
        share = prior.value(standard)
        free = jnp.zeros(len(keys))
        if _FIRST in keys:
            free = free.at[keys.index(_FIRST)].set(-jnp.log(share) / posterior.free[_FIRST].sd)
        moved = jnp.concatenate([free, -jnp.diff(jnp.log1p(-reported / share))])
        return jnp.pad(moved, (0, posterior.size + 2 - len(moved)))

    here, slope = jax.jvp(along, (peak.point[index],), (1.0,))
    return lambda place: along(place[index]) - here - slope * (place[index] - peak.point[index])


def sample(
    posterior: Posterior, peak: Peak, chains: int, samples: int, seed: int, progress: bool
) -> Chains:
    """Each chain warms up for as many steps as it then keeps."""
    centre = np.append(peak.point, peak.spreads)
    root = block_diag(np.linalg.cholesky(peak.covariance), np.diag(peak.spread_sds))

    bend = _ridge(posterior, peak)

    def place_of(standard: Array) -> Array:
        straight = centre + root @ standard
        return straight + bend(straight)

    def potential(standard: Array) -> Array:
        place = place_of(standard)
        cost = -posterior.log_density(place[:-2], place[-2:])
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
    places = np.asarray(jax.vmap(jax.vmap(place_of))(runner.get_samples(group_by_chain=True)))
    diverging = runner.get_extra_fields(group_by_chain=True)["diverging"]
    return Chains(places[..., :-2], places[..., -2:], np.asarray(diverging))
