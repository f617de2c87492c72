"""A wide, coarse look at the candidates, on the first few draws."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimize.planning.candidates import NOTHING, Candidate, Capacity, World
from optimize.planning.labs import Pooling
from optimize.planning.scoring import Scorer, Scores, costs_of, upper_end
from testing_terms.protocols.individual import Individual
from testing_terms.protocols.square_array import SquareArray

_SIZES = (2, 3, 4, 6, 8, 11, 15, 20, 26, 32, 45, 64)
_CYCLES = (1, 2, 3, 4, 5, 7, 10, 14, 21, 28, 42)
_FIRST_DRAWS = 8
_HALVINGS = 7
_LOWEST_LEVEL = 0.02
_HOPE = 1.05
"""A candidate is followed while it might come within this factor of the best."""


def sizes_of(world: World, lab: int) -> range:
    """No pool, and no array, has more samples than there are people."""
    protocol, people = world.labs.protocols[lab], float(world.experiment.population.people)
    if isinstance(protocol, Individual):
        return range(1, 2)
    most = people**0.5 if isinstance(protocol, SquareArray) else people
    return range(2, min(world.labs.largest, int(most)) + 1)


def distinct(world: World, pooling: Pooling) -> Pooling:
    """A rule that never changes the size is that size."""
    fixed, values = pooling._replace(adapts=False), world.labs.values
    return fixed if np.array_equal(values(pooling), values(fixed)) else pooling


def poolings(world: World) -> list[Pooling]:
    found = [
        distinct(world, Pooling(lab, size, adapts))
        for lab in range(len(world.labs.protocols))
        for size, adapts in itertools.product((*_SIZES, *sizes_of(world, lab)[-1:]), (False, True))
        if size in sizes_of(world, lab)
    ]
    return list(dict.fromkeys(found))


def at_full_capacity(
    world: World, pooling: Pooling, capacity: Capacity, shares: tuple[float, ...] | None
) -> list[Candidate]:
    """Rolling, and then in rounds from the longest cycle in which no group is reached whole."""
    population = world.experiment.population
    sizes = [float(group.size) for group in population.groups.values()]
    people = float(population.people)
    if shares is not None:
        people = min(size / share for size, share in zip(sizes, shares, strict=True) if share)
    cycles = sorted({min(days, capacity.cycle_days) for days in _CYCLES} - {0})
    filled = people / max(_reach(world, pooling, capacity), 1e-9)
    first = max((days for days in cycles if days <= filled), default=0)
    chosen = [0, *(days for days in cycles if days >= first)]
    return [Candidate(pooling, days, capacity.tests, capacity.people, shares) for days in chosen]


def _reach(world: World, pooling: Pooling, capacity: Capacity) -> float:
    """The people a day who can be screened while nobody is infected."""
    each = world.labs.values(pooling)[0, 0, 2]
    return float(min(capacity.tests / each, capacity.people, world.experiment.population.people))


def plain(amount: float) -> float:
    return float(round(amount, 1 if amount < 200 else 0))


class Survey(NamedTuple):
    candidates: list[Candidate]
    scores: Scores

    def __add__(self, other: Any) -> "Survey":
        joined = {n: np.concatenate([own, other.scores[n]]) for n, own in self.scores.items()}
        return Survey(self.candidates + other.candidates, joined)

    def cost(self, weights: dict[str, Any]) -> NDArray:
        return costs_of(self.scores, weights).mean(axis=1)

    def fits(self, capacity: Capacity) -> NDArray:
        return upper_end(self.scores["peak_isolated"]) <= capacity.isolated


def _looked_at(scorer: Scorer, candidates: list[Candidate]) -> Survey:
    return Survey(candidates, scorer(candidates, range(min(_FIRST_DRAWS, scorer.world.count))))


def _ladder(world: World, capacity: Capacity, shares: Any) -> Iterator[Candidate]:
    for pooling in poolings(world):
        full, reach = (
            at_full_capacity(world, pooling, capacity, shares),
            _reach(world, pooling, capacity),
        )
        yield from full
        for own, level in itertools.product(dict.fromkeys([full[0], full[-1]]), (0.5, 0.15)):
            yield own._replace(people=min(plain(level * reach), own.people))


def _along_the_limit(scorer: Scorer, capacity: Capacity, shares: Any, seen: Survey) -> Survey:
    """Bisect each cap of each pooling and cycle, for as long as it might beat the best so far."""
    world = scorer.world
    cycles = sorted(
        {*range(min(capacity.cycle_days, 14) + 1), *(c.every_days for c in seen.candidates)}
    )
    every = itertools.product(poolings(world), cycles)
    full = _looked_at(
        scorer,
        [Candidate(own, days, capacity.tests, capacity.people, shares) for own, days in every],
    )
    seen += full
    over = np.flatnonzero(~full.fits(capacity))
    lines = [
        (full.candidates[i], key, full.scores[f"most_{key}"][i].max())
        for key in ("tests", "people")
        for i in over
    ]
    bound = np.tile(full.cost(world.weights)[over], 2)
    low, high = np.full(len(lines), np.log(_LOWEST_LEVEL)), np.zeros(len(lines))
    for _ in range(_HALVINGS):
        hope = _HOPE * seen.cost(world.weights)[seen.fits(capacity)].min(initial=np.inf)
        if not len(live := np.flatnonzero(bound < hope)):
            break
        middle = (low[live] + high[live]) / 2
        tried = [
            own._replace(**{key: min(plain(most * np.exp(level)), getattr(own, key))})
            for (own, key, most), level in zip((lines[i] for i in live), middle, strict=True)
        ]
        seen += (new := _looked_at(scorer, tried))
        cost = new.cost(world.weights)
        lower = ~new.fits(capacity) & (cost < hope)
        high[live[lower]], low[live[~lower]] = middle[lower], middle[~lower]
        bound[live[lower]] = cost[lower]
    return seen


def survey(scorer: Scorer, capacity: Capacity, shares: tuple[float, ...] | None = None) -> Survey:
    """Every protocol at a ladder of sizes, cycles and capacities."""
    seen = _looked_at(scorer, [NOTHING, *_ladder(scorer.world, capacity, shares)])
    cost, fits = seen.cost(scorer.world.weights), seen.fits(capacity)
    binds = cost[~fits].min(initial=np.inf) < cost[fits].min(initial=np.inf)
    return _along_the_limit(scorer, capacity, shares, seen) if binds else seen
