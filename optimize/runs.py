"""Many random epidemics among whole people, by tau-leaping."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.chance.batch_hazards import Batch
from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import RandomSampler
from compartments.chance.tau_leaping import Tally, tau_leap
from compartments.model.alternatives import Alternatives
from compartments.model.checking import why_invalid
from compartments.status import SolveError
from optimize.devices import local_mesh, run_blocks
from optimize.draws import Draws, draw_count, split_draws
from testing_terms.arrays import as_floats
from testing_terms.ranges import InputError

_LEAPS_PER_DAY = 4
_BATCH_SIZE = 128
_LARGEST_BATCH_PER_DRAW = 32
_BLOCKS_A_DEVICE = 8
_MOST_QUEUE_BYTES = 2e8

MOST_WORK = 1e11
"""Runs times leaps times groups times the square of the compartments: some minutes on a core."""


def check_runs(runs: int, grid: LeapGrid, compartments: int, strata: int) -> None:
    """Refuse more runs than `MOST_WORK` allows."""
    most_runs = int(MOST_WORK / (grid.last_leap * strata * compartments**2))
    if runs > most_runs:
        raise InputError(
            f"runs = {runs:,}: with so many stages, groups and days, the limit is "
            f"{most_runs:,}. Ask for fewer, or shorten the horizon."
        )


class _BatchOfRuns(eqx.Module):
    """From a seed and a draw to each run's tally and population size, of shape (batch_size,)."""

    option: Alternatives
    grid: LeapGrid
    batch_size: int = eqx.field(static=True)

    def __call__(self, block: tuple[Array, dict[str, Array]]) -> tuple[Tally, Array]:
        seed, draw = block
        model = self.option.replace(draw).model()
        batch = Batch(np.zeros(self.batch_size), lambda _: model.programme)
        tally, _ = tau_leap(model, self.grid, batch, RandomSampler(seed))
        return tally, jnp.full(self.batch_size, model.outbreak.size)


class RandomRuns:
    """Stochastic runs of several strategies. Run i takes draw i modulo the number of draws.

    Args:
        cases: Each strategy with its draws. All have the same number of draws.
        days: The horizon.
        runs: How many runs each strategy gets.
        grid: One that serves every case and draw, if the caller has it already.
    """

    def __init__(
        self,
        cases: Sequence[tuple[Alternatives, Draws]],
        days: int,
        runs: int,
        grid: LeapGrid | None = None,
    ) -> None:
        experiments = (
            option.chosen.replace(draw) for option, draws in cases for draw in split_draws(draws)
        )
        self.cases = cases
        self.grid = grid or LeapGrid.of(as_floats(list(experiments)), days, _LEAPS_PER_DAY)
        compartments, groups = max(option.chosen.shape for option, _ in cases)
        check_runs(runs, self.grid, compartments, groups)
        self.draw_count = draw_count(cases[0][1])
        # The runs of a batch share a draw. Its size is a power of two, as each size compiles.
        batch_size = _BATCH_SIZE
        if self.draw_count > 1:
            runs_per_draw = 2 ** ((runs - 1) // self.draw_count).bit_length()
            batch_size = min(runs_per_draw, _LARGEST_BATCH_PER_DRAW)
        queue_bytes_per_run = 8 * self.grid.queue_length * compartments * groups
        self.batch_size = max(min(batch_size, int(_MOST_QUEUE_BYTES / queue_bytes_per_run)), 1)
        repeat, draw = np.divmod(np.arange(runs), self.draw_count)
        self._block_of_run = repeat // self.batch_size * self.draw_count + draw
        self._place_in_block = repeat % self.batch_size

    def _run_blocks(self, case: tuple[Alternatives, Draws], blocks: NDArray, seed: int) -> Any:
        option, draws = case
        seeds = np.column_stack([np.full_like(blocks, seed), blocks]).astype(np.uint32)
        drawn = as_floats({key: values[blocks % self.draw_count] for key, values in draws.items()})
        work = _BatchOfRuns(option, self.grid, self.batch_size)
        return run_blocks(work, (seeds, drawn), _BLOCKS_A_DEVICE)

    def _by_run(self, *parts: NDArray) -> NDArray:
        """Join arrays of shape (blocks, batch_size) into shape (runs,)."""
        return np.concatenate(parts)[self._block_of_run, self._place_in_block]

    def __call__(
        self, seed: int, on_runs: Callable[[int], None] = lambda _: None
    ) -> list[tuple[Tally, NDArray]]:
        """For each strategy, every run's tally and population size, of shape (runs,).

        `on_runs` is told how many more runs have finished, as for a progress bar.
        """
        runs_in_block = np.bincount(self._block_of_run)
        blocks = np.arange(len(runs_in_block))
        chunks = np.split(blocks, blocks[:: _BLOCKS_A_DEVICE * local_mesh().size][1:])
        results = []
        for case in self.cases:
            parts = []
            for chunk in chunks:
                parts.append(self._run_blocks(case, chunk, seed))
                on_runs(int(runs_in_block[chunk].sum()))
            tally, people = jax.tree.map(self._by_run, *parts)
            failed = (tally.misused != 0) | ~np.isfinite(tally.infections)
            if failed.any():
                option, draws = case
                draw = self._block_of_run[np.nonzero(failed)[0][0]] % self.draw_count
                reason = why_invalid(option.chosen, {key: row[draw] for key, row in draws.items()})
                raise SolveError(f"A run with whole people failed. {reason}")
            results.append((tally, people))
        return results
