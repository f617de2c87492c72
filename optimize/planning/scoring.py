"""Rough outcomes of thousands of candidates: the ticks of whole people, with chance left out.

Unlike the fixed step, ticks cost the same with rounds and a wait as without, and one program
serves rolling tests and any cycle.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import MeanField
from compartments.chance.tau_leaping import Batch, tau_leap
from compartments.model.experiment import Experiment
from compartments.outcomes import is_contained
from compartments.programmes.one_of import OneOf
from optimize.devices import each_wanted, in_blocks, run_blocks
from optimize.draws import split_draws
from optimize.planning.candidates import Candidate, World, rolling_and_rounds
from optimize.planning.labs import Polyline, Pooling
from testing_terms.arrays import as_floats

_TICKS_PER_DAY = 2
_LANES = 32

Scores = dict[str, NDArray]
"""Each field of a `Tally`, and `contained`, by candidate and draw."""


def upper_end(values: Any) -> Any:
    """Of the 90% range, along the last axis."""
    return np.quantile(values, 0.95, axis=-1)


def costs_of(scores: Scores, weights: dict[str, Any]) -> NDArray:
    """By draw, where the scores are for the first few draws or for all."""
    count = scores["infections"].shape[-1]
    return np.sum([np.resize(w, count) * scores[name] for name, w in weights.items()], axis=0)


class MeanRuns(eqx.Module):
    experiment: Experiment
    draws: dict[str, Any]
    clock: LeapGrid
    outbreak_share: Any

    @staticmethod
    def of(world: World) -> "MeanRuns":
        poolings = [Pooling(lab, 2, False) for lab in range(len(world.labs.protocols))]
        longest = max(world.waits(Candidate(own, 0, 0, 0)).max() for own in poolings)
        slowest = world.experiment.replace({"result_days": longest})
        each = as_floats([slowest.replace(draw) for draw in split_draws(world.draws)])
        clock = dataclasses.replace(
            LeapGrid.of(each, world.days, _TICKS_PER_DAY), has_fractions=True
        )
        return as_floats(MeanRuns(world.experiment, dict(world.draws), clock, world.outbreak_share))

    def one_draw(self, own: dict[str, Array], wait: Array, draw: Array) -> dict[str, Array]:
        """`own` has the candidates' numbers, with the lanes last."""
        values = {key: jnp.asarray(column)[draw] for key, column in self.draws.items()}
        experiment = self.experiment.replace(values | {"result_days": wait})
        population, curves = experiment.population, own["curves"]

        def programme(own: dict[str, Array]) -> OneOf:
            both = rolling_and_rounds(
                experiment,
                Polyline(own["curves"]),
                jnp.maximum(own["every_days"], 1),
                tests_per_day=own["tests"],
                max_people_per_day=own["people"],
                shares=dict(zip(population.groups, own["shares"], strict=True)) or None,
            )
            index = (own["every_days"] > 0).astype(int)
            return OneOf(tuple(each.programme(population) for each in both), index)

        lanes = Batch(own | {"curves": curves[draw if len(curves) > 1 else 0]}, programme)
        tally, infections = tau_leap(experiment.model(), self.clock, lanes, MeanField())
        contained = is_contained(infections, population.people, self.outbreak_share)
        return tally._asdict() | {"contained": contained.astype(float)}

    def __call__(self, block: Any) -> dict[str, Array]:
        """By draw and lane, for the first `count` of the draws in `order`."""
        own, waits, order, count = block
        wanted = jnp.arange(len(order)) < count
        return each_wanted(lambda draw: self.one_draw(own, waits[draw], draw), order, wanted)


def numbers_of(world: World, candidates: Sequence[Candidate]) -> dict[str, NDArray]:
    """With the candidates along the first axis."""
    shares = {own.shares: own for own in candidates}
    listed = {key: list((world.shares(own) or {}).values()) for key, own in shares.items()}
    return {
        "curves": np.stack([world.labs.values(own.pooling) for own in candidates]),
        "shares": np.array([listed[own.shares] for own in candidates], float),
        **{
            key: np.array([getattr(own, key) for own in candidates], float)
            for key in ("every_days", "tests", "people")
        },
    }


class Scorer:
    def __init__(self, world: World) -> None:
        self.world, self.runs = world, MeanRuns.of(world)

    def __call__(self, candidates: Sequence[Candidate], draws: Sequence[int]) -> Scores:
        world, waits, by_wait = self.world, {}, dict[bytes, list[int]]()
        for index, own in enumerate(candidates):
            if (label := (own.pooling.lab, own.pooling[1:] == (1, False), own.hurry)) not in waits:
                waits[label] = world.waits(own)
            by_wait.setdefault(waits[label].tobytes(), []).append(index)
        # The lanes of a block share their delays.
        places = np.concatenate([in_blocks(np.array(own), _LANES) for own in by_wait.values()])
        numbers = numbers_of(world, candidates)
        blocks = (
            {key: np.moveaxis(values[places], 1, -1) for key, values in numbers.items()},
            np.stack([world.waits(candidates[first]) for first in places[:, 0]]),
            np.tile(np.resize(np.array(draws), world.count), (len(places), 1)),
            np.full(len(places), len(draws)),
        )
        where = np.unique(places.ravel(), return_index=True)[1]
        return {
            name: values.swapaxes(1, 2).reshape(-1, world.count)[where, : len(draws)]
            for name, values in run_blocks(self.runs, blocks).items()
        }
