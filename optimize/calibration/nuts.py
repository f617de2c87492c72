"""Sample the posterior with NumPyro's NUTS, in coordinates that the Laplace fit has made round."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from numpyro.infer import MCMC, NUTS
from scipy.linalg import block_diag

from optimize.calibration.laplace import Peak
from optimize.calibration.posterior import Posterior


class Chains(NamedTuple):
    """By chain and draw."""

    points: NDArray
    spreads: NDArray
    diverging: NDArray


def sample(
    posterior: Posterior, peak: Peak, chains: int, samples: int, seed: int, progress: bool
) -> Chains:
    """Each chain warms up for as many steps as it then keeps."""
    centre = np.append(peak.point, peak.spreads)
    root = block_diag(np.linalg.cholesky(peak.covariance), np.diag(peak.spread_sds))

    def potential(standard: Array) -> Array:
        place = centre + root @ standard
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
    places = centre + np.asarray(runner.get_samples(group_by_chain=True)) @ root.T
    diverging = runner.get_extra_fields(group_by_chain=True)["diverging"]
    return Chains(places[..., :-2], places[..., -2:], np.asarray(diverging))
