"""Rough outcomes of hundreds of sheets, by mean-field tau-leaping.

That is the engine for whole people, with every random count replaced by its mean. So it has the
lab's queue and its measured positivity, which the delay equation has not, and one compiled program
serves any rota.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from compartments.chance.batch_hazards import Batch
from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import MeanField
from compartments.chance.tau_leaping import tau_leap
from compartments.model.experiment import Experiment
from compartments.outcomes import is_contained
from compartments.status import SolveError
from optimize.devices import in_blocks, run_blocks
from optimize.planning.problem import PlanningProblem, Scores, Shape
from optimize.planning.sheets import Sheet
from testing_terms.arrays import as_floats

_BATCH_SIZE = 16
_BLOCKS_A_DEVICE = 4
_BLOCKS_AT_ONCE = 256


class _MeanFieldSolver(eqx.Module):
    template: Experiment
    grid: LeapGrid
    outbreak_share: Any

    def __call__(self, block: tuple[dict[str, Array], dict[str, Array]]) -> dict[str, Array]:
        """Scores of shape (batch,), from one draw's values and the sheets', which come last."""
        draw, sheets = block
        experiment = self.template.replace(draw)
        population = experiment.population
        model = experiment.replace({key: values[..., 0] for key, values in sheets.items()}).model()
        batch = Batch(sheets, lambda values: experiment.replace(values).programme(population))
        tally, infections = tau_leap(model, self.grid, batch, MeanField())
        contained = is_contained(infections, population.people, self.outbreak_share)
        return tally._asdict() | {"contained": contained.astype(float)}


class Scorer:
    """Scores any number of sheets with up to `most_cohorts`, and remembers them."""

    def __init__(self, problem: PlanningProblem, most_cohorts: int) -> None:
        self.problem, self.most_cohorts = problem, most_cohorts
        self._grid = dataclasses.replace(problem.leap_grid, has_fractions=True)
        self._known: dict[Sheet, dict[int, dict[str, float]]] = {}

    @property
    def count(self) -> int:
        """How many sheets it has scored."""
        return len(self._known)

    def _batches(self, sheets: Sequence[Sheet]) -> list[list[Sheet]]:
        """A batch shares its strata. Without a lab to hold the results, it shares its wait too."""
        alike: dict[Any, list[Sheet]] = {}
        for sheet in sheets:
            label = (sheet.method, sheet.wait_factor) if sheet.round_days else sheet.cohorts
            alike.setdefault(label, []).append(sheet)
        return [
            [group[index] for index in indices]
            for group in alike.values()
            for indices in in_blocks(np.arange(len(group)), _BATCH_SIZE)
        ]

    def _solve(self, shape: Shape, batches: list[list[Sheet]], draws: list[int]) -> None:
        problem, worlds = self.problem, self.problem.worlds
        values = [[problem.values(sheet, worlds, draws) for sheet in batch] for batch in batches]
        by_batch = [jax.tree.map(lambda *each: np.stack(each, -1), *batch) for batch in values]
        blocks = (
            {key: np.tile(column[draws], len(batches)) for key, column in worlds.values.items()},
            jax.tree.map(lambda *each: np.concatenate(each), *by_batch),
        )
        template = problem.template(shape, self.most_cohorts)
        solver = as_floats(_MeanFieldSolver(template, self._grid, problem.outbreak_share))
        scores = run_blocks(solver, as_floats(blocks), _BLOCKS_A_DEVICE)
        if not np.isfinite(scores["infections"]).all():
            raise SolveError(
                "A programme could not be scored. Check that the ranges under [uncertain] keep "
                "the scenario's rules when taken together."
            )
        for (row, place), _ in np.ndenumerate(scores["infections"]):
            batch, draw = divmod(row, len(draws))
            self._known.setdefault(batches[batch][place], {})[draws[draw]] = {
                name: column[row, place] for name, column in scores.items()
            }

    def __call__(self, sheets: Sequence[Sheet], draws: Sequence[int]) -> dict[Sheet, Scores]:
        """Under the draws with these indices."""
        wanted: dict[tuple[Shape, int], list[Sheet]] = {}
        for sheet in dict.fromkeys(sheets):
            for draw in set(draws) - self._known.get(sheet, {}).keys():
                wanted.setdefault((self.problem.shape_of(sheet), draw), []).append(sheet)
        together: dict[tuple[Shape, tuple[Sheet, ...]], list[int]] = {}
        for (shape, draw), missing in wanted.items():
            together.setdefault((shape, tuple(missing)), []).append(draw)
        for (shape, alike), their_draws in together.items():
            batches, at_once = self._batches(alike), max(_BLOCKS_AT_ONCE // len(their_draws), 1)
            for first in range(0, len(batches), at_once):
                self._solve(shape, batches[first : first + at_once], their_draws)
        return {sheet: self._scores(sheet, draws) for sheet in sheets}

    def _scores(self, sheet: Sheet, draws: Sequence[int]) -> Scores:
        rows = [self._known[sheet][draw] for draw in draws]
        scores = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return scores | {"draw": np.array(draws)}
