"""Many random epidemics among whole people."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import RandomSampler
from compartments.chance.tau_leaping import Batch, Tally, tau_leap
from compartments.model.experiment import Alternatives
from compartments.status import FAILURES, SolveError, Status
from optimize.devices import local_mesh, run_blocks
from optimize.draws import Draws, draw_count, split_draws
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
    clock: LeapGrid
    lanes: int = eqx.field(static=True)

    def __call__(self, block: tuple[Array, dict[str, Array]]) -> tuple[Tally, Array]:
        seed, draw = block
        model = self.option.replace(draw).model()
        lanes = Batch(np.zeros(self.lanes), lambda _: model.programme)
        tally, _ = tau_leap(model, self.clock, lanes, RandomSampler(seed))
        return tally, jnp.full(self.lanes, model.outbreak.size)


class RandomRuns:
    """For strategies with their draws. Run number i takes draw i, counted round and round."""

    def __init__(self, cases: Sequence[tuple[Alternatives, Draws]], days: int, runs: int) -> None:
        every = [
            option.chosen.replace(one) for option, draws in cases for one in split_draws(draws)
        ]
        self.cases, self.clock = cases, LeapGrid.of(as_floats(every), days, _TICKS_PER_DAY)
        size, groups = every[0].shape
        if runs > (most := int(MOST_WORK / (self.clock.last_leap * groups * size**2))):
            raise InputError(
                f"runs = {runs:,}: with so many stages, groups and days, the limit is {most:,}. "
                "Ask for fewer, or shorten the horizon."
            )
        # The lanes of a block share a draw. Their number is a power of two, as each compiles.
        self.count = count = draw_count(cases[0][1])
        lanes = (
            _LANES if count == 1 else min(2 ** ((runs - 1) // count).bit_length(), _LANES_A_DRAW)
        )
        self.lanes = max(
            min(lanes, int(_MOST_BYTES / (8 * self.clock.queue_length * size * groups))), 1
        )
        turn, draw = np.divmod(np.arange(runs), count)
        self._block, self._lane = turn // self.lanes * count + draw, turn % self.lanes

    def _blocks(self, case: tuple[Alternatives, Draws], blocks: NDArray, seed: int) -> Any:
        option, draws = case
        seeds = np.column_stack([np.full_like(blocks, seed), blocks]).astype(np.uint32)
        chosen = as_floats({key: values[blocks % self.count] for key, values in draws.items()})
        return run_blocks(_Runs(option, self.clock, self.lanes), (seeds, chosen))

    def compile(self) -> None:
        self._blocks(self.cases[0], np.arange(1), 0)

    def __call__(
        self, seed: int, on_runs: Callable[[int], None] = lambda _: None
    ) -> list[tuple[Tally, NDArray]]:
        """For each strategy, every run's tally and people."""
        runs_in = np.bincount(self._block)
        blocks, results = np.arange(len(runs_in)), []
        for case in self.cases:
            parts = []
            for own in np.split(blocks, blocks[:: 8 * local_mesh().size][1:]):
                parts.append(self._blocks(case, own, seed))
                on_runs(int(runs_in[own].sum()))
            tally, people = jax.tree.map(
                lambda *each: np.concatenate(each)[self._block, self._lane], *parts
            )
            if tally.misused.any() or not np.isfinite(tally.infections).all():
                raise SolveError(
                    f"A run with whole people failed. {FAILURES[Status.INVALID_INPUT]}"
                )
            results.append((tally, people))
        return results
