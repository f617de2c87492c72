"""The compartments: where each stage's lie, which share a block, and which lead to which.

A stage with k substages is k compartments in a row (Erlang stages). S is compartment 0.
"""

import dataclasses
from collections.abc import Collection
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.inputs.stages import SUSCEPTIBLE, Graph
from compartments.people.blocks import Block, BlockMatrix, People
from compartments.people.shapes import ByStratum, CompartmentMatrix, Mask
from compartments.people.strata import Strata

S: Block = (0,)
FIRST = 1
"""The compartment that infections enter."""

_MOST_APART = 8
"""Up to this many compartments, each is a block."""


def _along_first_axis(weights: NDArray, axes: int, dtype: Any) -> NDArray:
    return weights.astype(dtype).reshape(-1, *(1,) * (axes - 1))


@dataclasses.dataclass(frozen=True)
class Layout:
    graph: Graph
    strata: Strata = dataclasses.field(default_factory=Strata)

    @cached_property
    def stages(self) -> tuple[str, ...]:
        """Each compartment's stage."""
        counts = zip(self.graph.names, self.graph.substages, strict=True)
        return SUSCEPTIBLE, *(name for name, count in counts for _ in range(count))

    @cached_property
    def whole(self) -> Block:
        """All the compartments, as one block."""
        return tuple(range(len(self.stages)))

    def within(self, stages: Collection[str | None]) -> Mask:
        """Which compartments belong to these stages."""
        return np.array([name in stages for name in self.stages])

    @cached_property
    def blocks(self) -> list[Block]:
        """No block mixes infected with uninfected compartments, or present with absent ones."""
        graph = self.graph
        by_kind: dict[Any, list[int]] = {}
        for index, name in enumerate(self.stages):
            # S and the start of recovery are kept apart, as isolation ends in them.
            ends_isolation = name in (SUSCEPTIBLE, graph.recovered)
            kind: Any = name in graph.infected, name in graph.absent, name == graph.recovered
            kind += (name in graph.spared,)
            if len(self.stages) <= _MOST_APART or (
                ends_isolation and index == self.stages.index(name)
            ):
                kind = index
            by_kind.setdefault(kind, []).append(index)
        return [tuple(indices) for indices in by_kind.values()]

    def blocks_of(self, stages: Collection[str | None]) -> list[Block]:
        """The blocks that hold any of these stages."""
        return [block for block in self.blocks if any(self.stages[i] in stages for i in block)]

    @cached_property
    def infected(self) -> list[Block]:
        return self.blocks_of(self.graph.infected)

    @cached_property
    def absent(self) -> list[Block]:
        return self.blocks_of(self.graph.absent)

    @cached_property
    def transient(self) -> NDArray:
        """The indices of the compartments that the course leads out of."""
        return np.flatnonzero(self.within(self.graph.passing))

    def block_matrix(self, matrix: CompartmentMatrix, pattern: Mask) -> BlockMatrix:
        """The matrix in a form that acts on `People`. `pattern` marks what can differ from 0."""
        return BlockMatrix.of(matrix, pattern, self.blocks, self.strata)

    def select(self, people: People, stages: Collection[str]) -> People:
        """Those of these people who are in these stages."""
        chosen, inside = People(), self.within(stages)
        for block, values in people.items():
            kept = inside[list(block)]
            if kept.all():
                chosen[block] = values
            elif kept.any():
                chosen[block] = values * _along_first_axis(kept, values.ndim, values.dtype)
        return chosen

    def entering(self, stage: str, count: ByStratum) -> People:
        """So many people in the first compartment of a stage."""
        index = self.stages.index(stage)
        block = next(block for block in self.blocks if index in block)
        if len(block) == 1:
            return People({block: count})
        place = _along_first_axis(np.equal(block, index), count.ndim + 1, count.dtype)
        return People({block: place * count})

    def by_stage(self, values: Array) -> Array:
        """From shape (compartment, ...) to (stage, ...), by adding up substages. S comes first."""
        within = np.array([self.within([name]) for name in self.graph.compartments])
        if len(within) == len(values):
            return values
        return jnp.sum(within.reshape(*within.shape, *(1,) * (values.ndim - 1)) * values, axis=1)

    @cached_property
    def transitions(self) -> dict[tuple[int, int], str | None]:
        """Every step of the course, by target and source compartment.

        The value is the stage that the step enters, or None from one substage to the next.
        """
        steps: dict[tuple[int, int], str | None] = {}
        for index, name in enumerate(self.stages):
            if self.stages[index + 1 : index + 2] == (name,):
                steps[index + 1, index] = None
            else:
                targets = [target for source, target in self.graph.moves if source == name]
                steps |= {(self.stages.index(target), index): target for target in targets}
        return steps

    def _pattern(self, pairs: Collection[tuple[int, int]]) -> Mask:
        return np.array([[(i, j) in pairs for j in self.whole] for i in self.whole])

    @cached_property
    def generator_pattern(self) -> Mask:
        """The entries of the course's generator that can differ from zero."""
        return self._pattern(self.transitions) | np.diag(self.within(self.graph.passing))

    @cached_property
    def entry_pattern(self) -> Mask:
        """The steps that enter a stage."""
        return self._pattern([pair for pair, stage in self.transitions.items() if stage])

    @cached_property
    def onset_pattern(self) -> Mask:
        """The steps with which symptoms begin."""
        return self._pattern(
            [
                (target, source)
                for (target, source), stage in self.transitions.items()
                if stage and self.graph.is_onset(self.stages[source], stage)
            ]
        )

    @cached_property
    def reachable(self) -> Mask:
        """Where the course can take a person in time: the pattern of e^(M·t)."""
        one_step = self.generator_pattern | np.eye(len(self.stages), dtype=bool)
        return np.linalg.matrix_power(one_step, 64)
