"""Rough outcomes of thousands of candidates, by mean-field tau-leaping.

That is the engine for whole people, with every random count replaced by its mean. Unlike the fixed
step, it costs the same with rounds and a wait as without, and a single program serves rolling tests
and any cycle.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.chance.batch_hazards import Batch
from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import MeanField
from compartments.chance.tau_leaping import tau_leap
from compartments.model.epidemic import Model
from compartments.model.experiment import Experiment
from compartments.outcomes import is_contained
from compartments.programmes.several import OneOf
from optimize.devices import in_blocks, map_where, run_blocks
from optimize.draws import split_draws
from optimize.planning.candidates import Candidate, PlanningProblem, rolling_and_rounds
from optimize.planning.protocol_tables import PiecewiseLinearCurve, PoolDesign
from testing_terms.arrays import as_floats

_LEAPS_PER_DAY = 2
_BATCH_SIZE = 32

Scores = dict[str, NDArray]
"""Each field of a `Tally`, and `contained`: shape (candidates, draws), or (draws,) for just one."""


def upper_end(values: Any) -> Any:
    """The upper end of the 90% range, along the last axis."""
    return np.quantile(values, 0.95, axis=-1)


def costs_of(scores: Scores, weights: dict[str, Any]) -> NDArray:
    """The weighted sum of outcomes in each draw. The scores may be for only the first few draws."""
    count = scores["infections"].shape[-1]
    terms = [np.resize(weight, count) * scores[name] for name, weight in weights.items()]
    return np.sum(terms, axis=0)


class MeanFieldSolver(eqx.Module):
    """The compiled part of scoring: a batch of candidates that share their wait for results."""

    experiment: Experiment
    draws: dict[str, Any]
    grid: LeapGrid
    outbreak_share: Any

    @staticmethod
    def of(problem: PlanningProblem) -> "MeanFieldSolver":
        """With a grid that is fine enough, and queues that are long enough, for any candidate."""
        designs = [PoolDesign(index, 2, False) for index in range(len(problem.tables.protocols))]
        longest_wait = max(problem.waits(Candidate(design, 0, 0, 0)).max() for design in designs)
        slowest = problem.experiment.replace({"result_days": longest_wait})
        by_draw = as_floats([slowest.replace(draw) for draw in split_draws(problem.draws)])
        grid = dataclasses.replace(
            LeapGrid.of(by_draw, problem.days, _LEAPS_PER_DAY), has_fractions=True
        )
        return as_floats(
            MeanFieldSolver(problem.experiment, dict(problem.draws), grid, problem.outbreak_share)
        )

    def score_draw(self, arrays: dict[str, Array], wait: Array, draw: Array) -> dict[str, Array]:
        """Scores of shape (batch,), under the draw with this index.

        `arrays` are those of `candidate_arrays`, with the candidates' axis moved last.
        """
        values = {key: jnp.asarray(column)[draw] for key, column in self.draws.items()}
        experiment = self.experiment.replace(values | {"result_days": wait})
        population, curves_by_assay = experiment.population, arrays["curves"]

        def programme(candidate: dict[str, Array]) -> OneOf:
            options = rolling_and_rounds(
                experiment,
                PiecewiseLinearCurve(candidate["curves"]),
                jnp.maximum(candidate["every_days"], 1),
                tests_per_day=candidate["tests"],
                max_people_per_day=candidate["people"],
                shares=dict(zip(population.groups, candidate["shares"], strict=True)) or None,
            )
            index = (candidate["every_days"] > 0).astype(int)
            return OneOf(tuple(option.programme(population) for option in options), index)

        curves = curves_by_assay[draw if len(curves_by_assay) > 1 else 0]
        batch = Batch(arrays | {"curves": curves}, programme)
        # A model has only the flows that its programme needs, and a batch needs both kinds.
        first_candidate = {key: values[..., 0] for key, values in batch.values.items()}
        model = Model.of(experiment.outbreak(), programme(first_candidate))
        tally, infections = tau_leap(model, self.grid, batch, MeanField())
        contained = is_contained(infections, population.people, self.outbreak_share)
        return tally._asdict() | {"contained": contained.astype(float)}

    def __call__(self, block: Any) -> dict[str, Array]:
        """Scores of shape (draws, batch), for the first `count` of the draws in `order`."""
        arrays, waits, order, count = block
        wanted = jnp.arange(len(order)) < count
        return map_where(lambda draw: self.score_draw(arrays, waits[draw], draw), order, wanted)


def candidate_arrays(
    problem: PlanningProblem, candidates: Sequence[Candidate]
) -> dict[str, NDArray]:
    """The candidates as numbers.

    `curves` has shape (candidates, assays, nodes, 3), `shares` has (candidates, groups), and the
    rest have (candidates,).
    """
    # Few sets of shares are distinct, so each is worked out once.
    examples = {candidate.shares: candidate for candidate in candidates}
    listed = {
        shares: list((problem.shares(example) or {}).values())
        for shares, example in examples.items()
    }
    curves = [problem.tables.node_values(candidate.design) for candidate in candidates]
    return {
        "curves": np.stack(curves),
        "shares": np.array([listed[candidate.shares] for candidate in candidates], float),
        **{
            key: np.array([getattr(candidate, key) for candidate in candidates], float)
            for key in ("every_days", "tests", "people")
        },
    }


class Scorer:
    """Scores any number of candidates, in batches."""

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem, self.solver = problem, MeanFieldSolver.of(problem)

    def _batches(self, candidates: Sequence[Candidate]) -> NDArray:
        """Indices of shape (blocks, batch). The candidates of a batch must share their waits."""
        waits: dict[Any, bytes] = {}
        by_wait: dict[bytes, list[int]] = {}
        for index, candidate in enumerate(candidates):
            design = candidate.design
            label = (design.protocol_index, design.is_pooled, candidate.turnaround_factor)
            if label not in waits:
                waits[label] = self.problem.waits(candidate).tobytes()
            by_wait.setdefault(waits[label], []).append(index)
        return np.concatenate(
            [in_blocks(np.array(indices), _BATCH_SIZE) for indices in by_wait.values()]
        )

    def __call__(self, candidates: Sequence[Candidate], draws: Sequence[int]) -> Scores:
        """Under the draws with these indices."""
        problem, batches = self.problem, self._batches(candidates)
        arrays = candidate_arrays(problem, candidates)
        # The draws are padded to their full number, so that fewer of them compile nothing.
        blocks = (
            {key: np.moveaxis(values[batches], 1, -1) for key, values in arrays.items()},
            np.stack([problem.waits(candidates[first]) for first in batches[:, 0]]),
            np.tile(np.resize(np.array(draws), problem.draw_count), (len(batches), 1)),
            np.full(len(batches), len(draws)),
        )
        _, rows = np.unique(batches.ravel(), return_index=True)
        return {
            name: values.swapaxes(1, 2).reshape(-1, problem.draw_count)[rows, : len(draws)]
            for name, values in run_blocks(self.solver, blocks).items()
        }
