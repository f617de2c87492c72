"""Choose among lab designs at one prevalence: Li and Saad's search, and Lin's (11) and (22)."""

from collections.abc import Mapping

import jax
import numpy as np
from numpy.typing import NDArray

from testing_terms.assays import Assay
from testing_terms.programs import program
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import Real


@program
def _by_design(protocols: Protocol, assay: Assay, prevalence: Real, sizes: Real) -> Performance:
    return jax.vmap(lambda protocol, size: protocol.at_whole_size(assay, prevalence, size))(
        protocols, sizes
    )


def evaluate(protocols: Protocol, assay: Assay, prevalences: NDArray, sizes: Real) -> Performance:
    """Performance of shape (designs, prevalences), for whole pool sizes from 2.

    Each number in `protocols` has an entry per design, as `sizes` has.
    """
    # A plain loop: any number of prevalences then shares one compilation.
    columns = [_by_design(protocols, assay, np.asarray(at), sizes) for at in prevalences]
    return Performance(*(np.stack(term, axis=1) for term in zip(*columns, strict=True)))


def worst_ratio_to_limit(values: Mapping[str, NDArray], limits: Mapping[str, float]) -> NDArray:
    """The largest ratio of a value to its limit; a design is feasible up to 1."""
    worst = np.zeros(np.shape(next(iter(values.values()))))
    for key, limit in limits.items():
        # The slack lets a rate of 1 - 0.9 meet a limit of 0.1.
        worst = np.maximum(worst, (values[key] - 1e-14) / max(limit, 1e-30))
    return worst


def on_frontier(*costs: NDArray) -> NDArray:
    """The Pareto frontier: which designs no other beats on a cost without losing on another.

    Each of the `costs`, and the result, has the shape (designs,).
    """
    table = np.stack(costs, axis=1).round(12)
    return np.array([not ((table <= row).all(1) & (table < row).any(1)).any() for row in table])
