"""Numbers by compartment, stored in the way that compiles and runs best, and maps between them.

In a small model each compartment is an array of its own, which runs several times faster over a
batch. In a large one, like compartments are stacked into a block, or it would take minutes to
compile. `Layout` decides which.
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

from compartments.people.shapes import CompartmentMatrix, Mask
from compartments.people.strata import Strata

Block: TypeAlias = tuple[int, ...]
"""The indices of the compartments that share an array."""

_PRODUCT_FROM = 12
"""From blocks of this size, a matrix product beats a sum that fuses with its neighbours."""


def _is_stacked(block: Block) -> bool:
    return len(block) > 1


def _index(block: Block) -> Any:
    """What picks a block's array out of one that has every compartment."""
    if not _is_stacked(block):
        return block[0]
    is_contiguous = block[-1] - block[0] == len(block) - 1
    return slice(block[0], block[-1] + 1) if is_contiguous else np.array(block)


@jax.tree_util.register_pytree_node_class
class People(dict[Block, Any]):
    """A vector over the compartments: people, or a rate or weight for each.

    A block of one compartment has the shape (*stratum,), and a block of n has (n, *stratum). A
    block that is left out holds zeros, and costs nothing.
    """

    def tree_flatten(self) -> tuple[list[Any], tuple[Block, ...]]:
        return [self[block] for block in sorted(self)], tuple(sorted(self))

    @classmethod
    def tree_unflatten(cls, blocks: Sequence[Block], values: Sequence[Any]) -> People:
        return cls(zip(blocks, values, strict=True))

    @staticmethod
    def split(values: Any, blocks: Collection[Block]) -> People:
        """These blocks of an array of shape (compartment, *stratum)."""
        return People({block: values[_index(block)] for block in blocks})

    def __add__(self, addend: People) -> People:
        return People(self | {b: self[b] + x if b in self else x for b, x in addend.items()})

    def __sub__(self, taken: People) -> People:
        return People(self | {b: self[b] - x if b in self else -x for b, x in taken.items()})

    def __mul__(self, factor: Any) -> People:
        """By another vector, entry by entry, or by a factor for each stratum."""
        if isinstance(factor, People):
            return People({b: x * factor[b] for b, x in self.items() if b in factor})
        return People({block: x * factor for block, x in self.items()})

    def only(self, blocks: Collection[Block]) -> People:
        return People({block: x for block, x in self.items() if block in blocks})

    def without(self, blocks: Collection[Block]) -> People:
        return People({block: x for block, x in self.items() if block not in blocks})

    def total(self) -> Any:
        """The sum over the compartments: shape (*stratum,)."""
        return sum(self[b].sum(axis=0) if _is_stacked(b) else self[b] for b in sorted(self))

    def shaped_like(self, template: People) -> People:
        """With exactly the blocks and shapes of the template."""
        return People({b: jnp.broadcast_to(self.get(b, 0.0), x.shape) for b, x in template.items()})

    def stacked(self) -> Array:
        """One array of shape (compartment, *stratum), with the compartments in order."""
        rows = jnp.concatenate([self[b] if _is_stacked(b) else self[b][None] for b in sorted(self)])
        order = np.argsort(np.concatenate(sorted(self)))
        return rows if (np.diff(order) == 1).all() else rows[order]

    def filled(self, compartments: int, like: Array) -> Array:
        """`stacked`, with zeros for the blocks that are left out. `like` is by stratum."""
        held = {index for block in self for index in block}
        zeros = {(i,): jnp.zeros_like(like) for i in range(compartments) if i not in held}
        return People(self | zeros).stacked()


class BlockMatrix(eqx.Module):
    """A matrix between compartments that applies to `People`, and skips its structural zeros."""

    parts: dict[tuple[Block, Block], tuple[Array, NDArray | None]]
    """By target and source block: the entries, and for a sparse part the column of each."""

    @staticmethod
    def of(
        matrix: CompartmentMatrix, pattern: Mask, blocks: Sequence[Block], strata: Strata
    ) -> BlockMatrix:
        """`pattern` marks the entries that can differ from zero. It applies to every stratum."""
        matrix = strata.spread(jnp.moveaxis(matrix, (-2, -1), (0, 1)))
        parts: dict[tuple[Block, Block], Any] = {}
        for targets, sources in itertools.product(blocks, repeat=2):
            used = pattern[np.ix_(targets, sources)]
            if not (most_in_a_row := used.sum(axis=1).max()):
                continue
            rows = np.array(targets)[:, None]
            if _is_stacked(targets) and 2 * most_in_a_row < len(sources):
                columns = np.argsort(~used, axis=1, kind="stable")[:, :most_in_a_row]
                parts[targets, sources] = matrix[rows, np.array(sources)[columns]], columns
            elif _is_stacked(targets) and _is_stacked(sources):
                parts[targets, sources] = matrix[rows, np.array(sources)], None
            else:
                parts[targets, sources] = matrix[_index(targets), _index(sources)], None
        return BlockMatrix(parts)

    def __call__(self, people: People) -> People:
        result = People()
        for (targets, sources), (entries, columns) in self.parts.items():
            if sources not in people:
                continue
            vector = people[sources]
            if columns is not None:
                product = (entries * vector.at[columns].get(mode="promise_in_bounds")).sum(axis=1)
            elif min(len(targets), len(sources)) >= _PRODUCT_FROM:
                product = jnp.einsum("ts...,s...->t...", entries, vector, precision="highest")
            elif _is_stacked(sources):
                product = (entries * vector).sum(axis=1 if _is_stacked(targets) else 0)
            else:
                product = entries * vector
            result += People({targets: product})
        return result
