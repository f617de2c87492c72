"""Where nothing within the limits contains the outbreak: the least change that would."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optimize.bisection import last_holding
from optimize.planning.candidates import NO_LIMIT, Candidate, Capacity
from optimize.planning.coarse_search import at_full_capacity, poolings
from optimize.planning.search import Search

SURE = 0.9
"""The chance of containing that a remedy must reach."""

_MOST_TESTS_PER_PERSON = 4
_HALVINGS = 8


class Remedies(NamedTuple):
    capacity: Candidate | None
    wait: Candidate | None


def _tidy(amount: float) -> float:
    """Up, to two or three digits."""
    unit = 10.0 ** math.floor(math.log10(max(amount, 1e-9) / 30))
    return round(math.ceil(amount / unit - 1e-9) * unit, 9)


class _Finder:
    def __init__(
        self, search: Search, strongest: Candidate, chance: Callable[[Candidate], float]
    ) -> None:
        self.search, self.world, self.chance = search, search.world, chance
        self.strongest, self.poolings = strongest, poolings(search.world)
        self.draw = self._severe_draw(strongest)

    def _severe_draw(self, candidate: Candidate) -> int:
        """The hardest of those that must be contained, as this candidate finds them."""
        self.search.score([candidate])
        scores = self.search.scores[candidate]
        order = np.lexsort([scores["infections"], -scores["contained"]])
        return int(order[math.ceil(SURE * len(order)) - 1])

    def containing(self, capacity: Capacity, hurry: float = 1.0) -> Candidate | None:
        """The candidate that contains a severe draw most firmly, if any does."""
        candidates = [
            own._replace(hurry=hurry)
            for pooling in self.poolings
            for own in at_full_capacity(self.world, pooling, capacity, self.strongest.shares)[:3]
        ]
        scores = self.search.scorer(candidates, [self.draw])
        fit = (scores["contained"] > 0) & (scores["peak_isolated"] <= capacity.isolated)
        return (
            candidates[np.where(fit, scores["infections"], np.inf).argmin()] if fit.any() else None
        )

    def least(self, at: Callable[[float], Candidate | None], farthest: float) -> Candidate | None:
        """`at` goes from the limits as they are, at 0, to `farthest`."""
        if at(farthest) is None:
            return None
        place = 0.0
        for margin in (0, 0.01, 0.05, 0.2, math.inf):
            place = min(place + margin, farthest)
            if at(place) is None:
                place = float(
                    last_holding(lambda x: at(float(x)) is not None, farthest, place, _HALVINGS)
                )
            if (found := at(place)) is None:
                return None
            if self.chance(found) >= SURE:
                return found
            self.draw = self._severe_draw(found)
        return None

    def more_capacity(self) -> Candidate | None:
        """More tests alone, or more samples alone, or else both in step."""
        given, people = self.search.capacity, float(self.world.experiment.population.people)
        tests, samples = max(given.tests, 1), max(given.people, 1)
        farthest = max(math.log(max(_MOST_TESTS_PER_PERSON * people / tests, people / samples)), 1)
        is_capped = given.people < min(people, NO_LIMIT)
        for more_tests, more_samples in [(1, 0), *[(0, 1), (1, 1)] * is_capped]:

            def at(x: float, a: int = more_tests, b: int = more_samples) -> Candidate | None:
                raised = given._replace(
                    tests=_tidy(tests * math.exp(x)) if a else given.tests,
                    people=min(_tidy(samples * math.exp(x)), people) if b else given.people,
                )
                return self.containing(raised)

            if found := self.least(at, farthest):
                return found
        return None

    def shorter_wait(self) -> Candidate | None:
        if not self.world.waits(self.strongest).any():
            return None
        return self.least(lambda x: self.containing(self.search.capacity, 1 - x), 1.0)


def remedies(
    search: Search, strongest: Candidate, chance: Callable[[Candidate], float]
) -> Remedies:
    """`chance` gives a candidate's true chance of containing, by which each remedy is confirmed."""
    finder = _Finder(search, strongest, chance)
    return Remedies(finder.more_capacity(), finder.shorter_wait())
