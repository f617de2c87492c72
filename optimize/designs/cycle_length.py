"""Lin et al.'s two algorithms: a pool size for each cycle, and replications of a cycle length."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from compartments.chance.screening_cycles import PoolChooser, simulate_cycles
from compartments.inputs.keys import CommunityKeys
from optimize.designs.lab_designs import excess
from testing_terms.assays import Assay
from testing_terms.curves import Curve, curve_of
from testing_terms.protocols.square_array import SquareArray
from testing_terms.ranges import Real
from testing_terms.sampling import Lab


@eqx.filter_jit
def _by_size(curve: Curve, prevalence: Real, largest: int) -> dict[str, Real]:
    sizes = jnp.arange(1.0, largest + 1)
    return jax.vmap(lambda size: curve(prevalence, size).measures(prevalence))(sizes)


def square_array_chooser(assay: Assay, largest: int, false_positive_limit: float) -> PoolChooser:
    """Problem (11): the most sensitive square array within the capacity and the limit."""
    curve = eqx.filter_jit(curve_of)(SquareArray(), assay, largest)

    def choose(prevalence: float, capacity: float) -> int | None:
        measures = jax.device_get(_by_size(curve, np.asarray(prevalence, float), largest))
        limits = {"tests_per_person": capacity, "false_positives_per_person": false_positive_limit}
        (feasible,) = np.nonzero(excess(measures, limits) <= 1)
        if not len(feasible):
            return None
        ranks = measures["tests_per_person"][feasible], -measures["sensitivity"][feasible].round(12)
        return int(feasible[np.lexsort(ranks)[0]]) + 1

    return choose


def replicate(
    community: CommunityKeys,
    cycle_days: int | None,
    choose: PoolChooser,
    lab: Lab,
    count: int,
    seed: int,
) -> NDArray:
    """Records by replication, day and `Day` field. Each replication has its own random stream."""
    streams = np.random.default_rng([seed, cycle_days or 0]).spawn(count)
    return np.stack([simulate_cycles(community, cycle_days, choose, lab, s) for s in streams])
