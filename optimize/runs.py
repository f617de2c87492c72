"""Many random epidemics among whole people."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.chance.clock import Clock
from compartments.chance.dice import Dice
from compartments.chance.people import Lanes, Tally, run_lanes
from compartments.model.experiment import Alternatives
from compartments.status import FAILURES, SolveError, Status
from optimize.devices import local_mesh, out_of_blocks, run_blocks
from optimize.draws import Draws, count_of, one_by_one
from testing_terms.arrays import as_floats
from testing_terms.ranges import InputError

_TICKS_PER_DAY = 4
_LANES, _LANES_A_DRAW = 128, 32
_MOST_BYTES = 2e8
"""Of one queue."""

MOST_WORK = 1e11
"""Runs times ticks times groups times the square of the compartments: some minutes on a core."""


class _Runs(eqx.Module):
    option: Alternatives
    clock: Clock
    lanes: int = eqx.field(static=True)

    def __call__(self, block: tuple[Array, dict[str, Array]]) -> tuple[Tally, Array]:
        seed, draw = block
        model = self.option.replace(draw).model()
        lanes = Lanes(np.zeros(self.lanes), lambda _: model.programme)
        return run_lanes(model, self.clock, lanes, Dice(seed))[
            0
        ], lanes.values + model.outbreak.size


def random_runs(
    cases: Sequence[tuple[Alternatives, Draws]],
    days: int,
    runs: int,
    seed: int,
    on_runs: Callable[[int], None] = lambda _: None,
) -> list[tuple[Tally, NDArray]]:
    """For each strategy, every run's tally and people. The runs take its draws in turn."""
    every = [option.chosen.replace(draw) for option, draws in cases for draw in one_by_one(draws)]
    clock = Clock.of(as_floats(every), days, _TICKS_PER_DAY)
    size = sum(every[0].disease.graph.substages) + 1
    cells = size * max(len(every[0].population.groups), 1)
    if runs > (most := int(MOST_WORK / (clock.last * cells * size))):
        raise InputError(
            f"runs = {runs:,}: with so many stages, groups and days, the limit is {most:,}. Ask "
            "for fewer, or shorten the horizon."
        )
    count = count_of(cases[0][1])
    lanes = _LANES if count == 1 else _LANES_A_DRAW
    lanes = max(min(lanes, int(_MOST_BYTES / (8 * clock.rows * cells))), 1)
    blocks = np.arange(-(-runs // lanes), dtype=np.uint32)

    def run(option: Alternatives, draws: Draws) -> tuple[Tally, NDArray]:
        parts: list[Any] = []
        for own in np.split(blocks, blocks[:: 8 * local_mesh().size][1:]):
            seeds = np.column_stack([np.full_like(own, seed), own])
            chosen = as_floats({key: values[own % count] for key, values in draws.items()})
            parts.append(run_blocks(_Runs(option, clock, lanes), (seeds, chosen)))
            on_runs(min(len(own) * lanes, runs - int(own[0]) * lanes))
        tally, people = out_of_blocks(
            jax.tree.map(lambda *each: np.concatenate(each), *parts), runs
        )
        if tally.misused.any() or not np.isfinite(tally.infections).all():
            raise SolveError(f"A run with whole people failed. {FAILURES[Status.INVALID_INPUT]}")
        return tally, people

    return [run(*case) for case in cases]
