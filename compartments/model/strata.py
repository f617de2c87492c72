"""Numbers that differ between the strata of a population."""

from collections.abc import Collection
from typing import Any

import jax.numpy as jnp

from compartments.model.population import Population
from compartments.model.shapes import ByStratum
from testing_terms.ranges import Real


def by_stratum(value: Any, groups: Collection[str]) -> ByStratum:
    """A key's value as an array, whether it is one number or a table by group."""
    if isinstance(value, dict):
        return jnp.asarray([value.get(name, 0.0) for name in groups], float)
    return jnp.full((1,) if groups else (), value, float)


def group_shares(population: Population) -> Real:
    """Each group's share of the population; 1 if there are no groups."""
    sizes = {name: group.size for name, group in population.groups.items()}
    return by_stratum(sizes, sizes) / population.people if sizes else 1.0
