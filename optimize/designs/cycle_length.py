"""Lin et al.'s two algorithms: a pool size for each cycle, and replications of a cycle length."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from compartments.chance.screening_cycles import PoolChooser, simulate_cycles
from compartments.inputs.keys import CommunityKeys
from optimize.designs.lab_designs import worst_ratio_to_limit
from testing_terms.assays import Assay
from testing_terms.curves import Curve, curve_of
from testing_terms.programs import program
from testing_terms.protocols.square_array import SquareArray
from testing_terms.ranges import Real
from testing_terms.sampling import Lab


@program
def _by_size(curve: Curve, prevalence: Real, largest: int) -> dict[str, Real]:
    sizes = jnp.arange(1.0, largest + 1)
    return jax.vmap(lambda size: curve(prevalence, size).measures(prevalence))(sizes)


def square_array_chooser(assay: Assay, largest: int, false_positive_limit: float) -> PoolChooser:
    """Problem (11): the most sensitive square array within the capacity and the limit.

    `largest` is the largest pool, and `false_positive_limit` is per person screened.
    """
    curve = program(curve_of)(SquareArray(), assay, largest)

    def choose(prevalence: float, capacity: float) -> int | None:
        measures = jax.device_get(_by_size(curve, np.asarray(prevalence, float), largest))
        limits = {"tests_per_person": capacity, "false_positives_per_person": false_positive_limit}
        (feasible,) = np.nonzero(worst_ratio_to_limit(measures, limits) <= 1)
        if not len(feasible):
            return None
        # The last key sorts first: by sensitivity, and then by tests.
        ranks = measures["tests_per_person"][feasible], -measures["sensitivity"][feasible].round(12)
        return int(feasible[np.lexsort(ranks)[0]]) + 1

    return choose


def replicate(
    community: CommunityKeys,
    cycle_days: int | None,
    choose: PoolChooser,
    lab: Lab,
    replications: int,
    seed: int,
) -> NDArray:
    """Independent runs of a cycle length. Shape (replications, days, fields of `Day`).

    Args:
        community: The people, the epidemic and the capacity.
        cycle_days: The days in which everyone is screened; None for individual testing.
        choose: Gives each cycle its pool size.
        lab: Tests the samples.
        replications: The number of runs, each with a separate random stream.
        seed: The random seed.
    """
    streams = np.random.default_rng([seed, cycle_days or 0]).spawn(replications)
    runs = [simulate_cycles(community, cycle_days, choose, lab, stream) for stream in streams]
    return np.stack(runs)
