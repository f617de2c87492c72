"""Where each substage lies among the compartments, and which of them share a block."""

import dataclasses
from collections.abc import Collection
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.inputs.stages import SUSCEPTIBLE, Graph
from compartments.model.blocks import Block

S: Block = (0,)
FIRST = 1
"""The compartment that infections enter."""

_MOST_APART = 8
"""Up to this many compartments, each is a block."""


@dataclasses.dataclass(frozen=True)
class Layout:
    graph: Graph

    @cached_property
    def stages(self) -> tuple[str, ...]:
        """Each compartment's stage."""
        counts = zip(self.graph.names, self.graph.substages, strict=True)
        return SUSCEPTIBLE, *(name for name, count in counts for _ in range(count))

    def within(self, stages: Collection[str | None]) -> NDArray:
        return np.array([name in stages for name in self.stages])

    @cached_property
    def recovered(self) -> Block | None:
        return None if self.graph.recovered is None else (self.stages.index(self.graph.recovered),)

    @cached_property
    def blocks(self) -> list[Block]:
        graph, kinds = self.graph, {}
        for index, name in enumerate(self.stages):
            apart = len(self.stages) <= _MOST_APART or (index,) in (S, self.recovered)
            kind = name in graph.infected, name in graph.absent, name == graph.recovered
            kinds[index] = index if apart else kind
        return [
            tuple(i for i in kinds if kinds[i] == kind) for kind in dict.fromkeys(kinds.values())
        ]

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
    def passing(self) -> NDArray:
        """The indices of the compartments that people leave."""
        return np.flatnonzero(self.within(self.graph.passing))

    @cached_property
    def steps(self) -> dict[tuple[int, int], str | None]:
        """Every move by target and source, with the stage that it enters if it leaves one."""
        steps: dict[tuple[int, int], str | None] = {}
        for index, name in enumerate(self.stages):
            if self.stages[index + 1 : index + 2] == (name,):
                steps[index + 1, index] = None
            else:
                exits = [to for start, to in self.graph.moves if start == name]
                steps |= {(self.stages.index(to), index): to for to in exits}
        return steps

    def _mask(self, pairs: Collection[tuple[int, int]]) -> NDArray:
        indices = range(len(self.stages))
        return np.array([[(to, start) in pairs for start in indices] for to in indices])

    @cached_property
    def moves(self) -> NDArray:
        """This and the next three say which entries of a matrix of rates can be set."""
        return self._mask(self.steps) | np.diag(self.within(self.graph.passing))

    @cached_property
    def entries(self) -> NDArray:
        return self._mask([step for step, to in self.steps.items() if to])

    @cached_property
    def onsets(self) -> NDArray:
        is_onset, stages = self.graph.is_onset, self.stages
        return self._mask([s for s, to in self.steps.items() if to and is_onset(stages[s[1]], to)])

    @cached_property
    def reach(self) -> NDArray:
        return np.linalg.matrix_power(self.moves | np.eye(len(self.stages), dtype=bool), 64)

    def by_stage(self, values: Array) -> Array:
        """Add up the substages along the first axis. S comes first."""
        within = np.array([self.within([name]) for name in self.graph.compartments])
        if len(within) == len(values):
            return values
        return jnp.sum(within.reshape(*within.shape, *(1,) * (values.ndim - 1)) * values, axis=1)
