"""The parts of a population that have compartments of their own.

A *stratum* is one part of a group: a cohort of those who take part in screening, or those who never
come. A group's parts share its course of infection and mix as one. They differ only in when they
are screened. With a single part, the strata are the groups.
"""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from compartments.people.population import Population
from compartments.people.shapes import ByGroup, ByStratum
from testing_terms.ranges import Real


def by_group(value: Any, groups: Collection[str]) -> ByGroup:
    """A key's value as an array, whether it is one number or a table by group."""
    if isinstance(value, dict):
        return jnp.asarray([value.get(name, 0.0) for name in groups], float)
    return jnp.asarray(value, float) * np.ones((1,) if groups else (), bool)


def group_shares(population: Population) -> Real:
    """Each group's share of the population; 1 if there are no groups."""
    sizes = {name: group.size for name, group in population.groups.items()}
    return by_group(sizes, sizes) / population.people if sizes else 1.0


@dataclasses.dataclass(frozen=True)
class Strata:
    """Each group's cohorts in turn, and then its non-participants, all along one axis."""

    groups: tuple[str, ...] = ()
    cohorts: int = 1
    """The most that any group has. Where one has fewer, the rest are empty."""
    has_non_participants: bool = False

    @property
    def parts(self) -> int:
        """Of each group."""
        return self.cohorts + self.has_non_participants

    @property
    def count(self) -> int:
        return max(len(self.groups), 1) * self.parts

    @property
    def group_shape(self) -> tuple[int, ...]:
        return (len(self.groups),) if self.groups else ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.group_shape if self.parts == 1 else (self.count,)

    @property
    def takes_part(self) -> NDArray:
        """Of shape (*stratum,): false for those who never come."""
        return (np.arange(self.count) % self.parts < self.cohorts).reshape(self.shape)

    def summed(self, values: Any) -> Any:
        """Over each group's parts: from (..., *stratum) to (..., *group), for every array."""

        def of_array(array: ByStratum) -> ByGroup:
            if not jnp.ndim(array):  # the total of nobody
                return array
            return array.reshape(*array.shape[:-1], *self.group_shape, self.parts).sum(axis=-1)

        return values if self.parts == 1 else jax.tree.map(of_array, values)

    def spread(self, values: Any) -> Any:
        """The same for each of a group's parts: from (..., *group) to (..., *stratum)."""

        def of_array(array: Any) -> ByStratum:
            if not self.groups:
                return jnp.asarray(array)[..., None]
            is_alike = jnp.shape(array)[-1:] in ((), (1,))
            return array if is_alike else jnp.repeat(array, self.parts, axis=-1)

        return values if self.parts == 1 else jax.tree.map(of_array, values)

    def joined(self, by_part: Any) -> ByStratum:
        """From the shape (part, *group) to (*stratum,)."""
        return jnp.broadcast_to(by_part, (self.parts, *self.group_shape)).T.reshape(self.shape)


def members(names: Collection[str] | None, groups: Collection[str]) -> NDArray:
    """Shape (*group,): 1 for the groups that are named, or for all if `names` is None."""
    is_named = np.array([names is None or group in names for group in groups], float)
    return is_named if groups else np.ones(())
