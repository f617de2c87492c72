"""Numbers by compartment, stored in the way that compiles and runs best, and maps between them.

In a small model each compartment is an array of its own, which runs several times faster over a
batch. In a large one, like compartments are stacked into a block, or it would take minutes to
compile. Where there are groups, they are the last axis.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

Block: TypeAlias = tuple[int, ...]
"""The compartments in one array."""

_PRODUCT_FROM = 12
"""From blocks of this size, a matrix product beats a sum that fuses with its neighbours."""


@jax.tree_util.register_pytree_node_class
class People(dict[Block, Any]):
    """A block that is left out holds zeros, and costs nothing."""

    def tree_flatten(self) -> tuple[list[Any], tuple[Block, ...]]:
        return [self[block] for block in sorted(self)], tuple(sorted(self))

    @classmethod
    def tree_unflatten(cls, blocks: Sequence[Block], values: Sequence[Any]) -> People:
        return cls(zip(blocks, values, strict=True))

    @staticmethod
    def split(values: Any, blocks: Collection[Block]) -> People:
        """From an array whose first axis has every compartment."""
        return People({block: values[_index(block)] for block in blocks})

    def __add__(self, other: People) -> People:
        return People(self | {b: self[b] + x if b in self else x for b, x in other.items()})

    def __sub__(self, other: People) -> People:
        return People(self | {b: self[b] - x if b in self else -x for b, x in other.items()})

    def __mul__(self, factor: Any) -> People:
        if isinstance(factor, People):
            return People(
                {block: x * factor[block] for block, x in self.items() if block in factor}
            )
        return People({block: x * factor for block, x in self.items()})

    def only(self, blocks: Collection[Block]) -> People:
        return People({block: x for block, x in self.items() if block in blocks})

    def without(self, blocks: Collection[Block | None]) -> People:
        return People({block: x for block, x in self.items() if block not in blocks})

    def total(self) -> Any:
        """By group."""
        return sum(self[b].sum(axis=0) if b[1:] else self[b] for b in sorted(self))

    def like(self, model: People) -> People:
        """With exactly the blocks and shapes of another."""
        return People({b: jnp.broadcast_to(self.get(b, 0.0), x.shape) for b, x in model.items()})

    def stacked(self) -> Array:
        """One array, with its compartments in order."""
        rows = jnp.concatenate([self[b] if b[1:] else self[b][None] for b in sorted(self)])
        order = np.argsort(np.concatenate(sorted(self)))
        return rows if (np.diff(order) == 1).all() else rows[order]


def _index(block: Block) -> Any:
    return np.array(block) if block[1:] else block[0]


class Linear(eqx.Module):
    """A matrix between compartments, of which only the entries that can be set are used."""

    parts: dict[tuple[Block, Block], tuple[Array, NDArray | None]]
    """By target and source: the factors, and where they are sparse, the rows that each reads."""

    @staticmethod
    def of(matrix: Array, used: NDArray, blocks: Sequence[Block]) -> Linear:
        """`matrix` is by group if there are groups, then by target and source."""
        matrix = jnp.moveaxis(matrix, (-2, -1), (0, 1))
        parts: dict[tuple[Block, Block], Any] = {}
        for rows, columns in itertools.product(blocks, repeat=2):
            own = used[np.ix_(rows, columns)]
            if not (width := own.sum(axis=1).max()):
                continue
            if rows[1:] and 2 * width < len(columns):
                sources = np.argsort(~own, axis=1, kind="stable")[:, :width]
                parts[rows, columns] = (
                    matrix[np.c_[list(rows)], np.array(columns)[sources]],
                    sources,
                )
            else:
                targets = np.c_[list(rows)] if rows[1:] and columns[1:] else _index(rows)
                parts[rows, columns] = matrix[targets, _index(columns)], None
        return Linear(parts)

    def __call__(self, people: People) -> People:
        result = People()
        for (rows, columns), (factors, sources) in self.parts.items():
            if columns not in people:
                continue
            given = people[columns]
            if sources is not None:
                given = given.at[sources].get(mode="promise_in_bounds")
            elif min(len(rows), len(columns)) >= _PRODUCT_FROM:
                moved = jnp.einsum("rc...,c...->r...", factors, given, precision="highest")
                result += People({rows: moved})
                continue
            terms = factors * given
            result += People({rows: terms.sum(int(len(rows) > 1)) if columns[1:] else terms})
        return result
