"""Where nothing within the limits contains the outbreak: the least change that would."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from optimize.bisection import last_holding
from optimize.planning.candidates import NO_LIMIT, Candidate, Capacity
from optimize.planning.coarse_search import at_full_capacity, coarse_designs
from optimize.planning.search import LocalSearch

SURE = 0.9
"""The chance of containing that a remedy must reach."""

_MOST_TESTS_PER_PERSON = 4
_HALVINGS = 8


class Remedies(NamedTuple):
    """Programmes beyond the limits that contain the outbreak; None where there is none."""

    capacity: Candidate | None
    """With more tests, more samples or both."""
    wait: Candidate | None
    """With faster results."""


def _rounded_up(amount: float) -> float:
    """To two or three digits."""
    unit = 10.0 ** math.floor(math.log10(max(amount, 1e-9) / 30))
    return round(math.ceil(amount / unit - 1e-9) * unit, 9)


class _RemedySearch:
    """Bisects on a single severe draw, and confirms each result on all the draws."""

    def __init__(
        self,
        search: LocalSearch,
        strongest: Candidate,
        chance_contained: Callable[[Candidate], float],
    ) -> None:
        self.search, self.problem = search, search.problem
        self.strongest, self.chance_contained = strongest, chance_contained
        self.designs = coarse_designs(search.problem)
        self.draw = self._severe_draw(strongest)

    def _severe_draw(self, candidate: Candidate) -> int:
        """The hardest of the draws that must be contained, as this candidate finds them."""
        self.search.score([candidate])
        scores = self.search.scores[candidate]
        order = np.lexsort([scores["infections"], -scores["contained"]])
        return int(order[math.ceil(SURE * len(order)) - 1])

    def containing(self, capacity: Capacity, turnaround_factor: float = 1.0) -> Candidate | None:
        """The candidate that contains the severe draw with the fewest infections, if any does."""
        shares = self.strongest.shares
        candidates = [
            candidate._replace(turnaround_factor=turnaround_factor)
            for design in self.designs
            for candidate in at_full_capacity(self.problem, design, capacity, shares)[:3]
        ]
        scores = self.search.scorer(candidates, [self.draw])
        succeeds = (scores["contained"] > 0) & (scores["peak_isolated"] <= capacity.isolated)
        if not succeeds.any():
            return None
        return candidates[np.where(succeeds, scores["infections"], np.inf).argmin()]

    def least_change(
        self, remedy_at: Callable[[float], Candidate | None], largest_change: float
    ) -> Candidate | None:
        """The remedy at the least change that is sure to contain the outbreak.

        `remedy_at` takes a change from 0, for the limits as they are, to `largest_change`. A result
        that fails on all the draws together is tried again with a growing margin.
        """
        if remedy_at(largest_change) is None:
            return None

        def is_enough(change: float) -> bool:
            return remedy_at(float(change)) is not None

        change = 0.0
        for margin in (0, 0.01, 0.05, 0.2, math.inf):
            change = min(change + margin, largest_change)
            if not is_enough(change):
                change = float(last_holding(is_enough, largest_change, change, _HALVINGS))
            if (remedy := remedy_at(change)) is None:
                return None
            if self.chance_contained(remedy) >= SURE:
                return remedy
            self.draw = self._severe_draw(remedy)
        return None

    def more_capacity(self) -> Candidate | None:
        """More tests alone, or more samples alone, or else both in step."""
        capacity = self.search.capacity
        people = float(self.problem.experiment.population.people)
        tests, samples = max(capacity.tests, 1), max(capacity.people, 1)
        largest_factor = max(_MOST_TESTS_PER_PERSON * people / tests, people / samples)

        def with_raised(caps: tuple[str, ...], log_factor: float) -> Candidate | None:
            raised, factor = capacity, math.exp(log_factor)
            if "tests" in caps:
                raised = raised._replace(tests=_rounded_up(tests * factor))
            if "people" in caps:
                raised = raised._replace(people=min(_rounded_up(samples * factor), people))
            return self.containing(raised)

        choices: list[tuple[str, ...]] = [("tests",)]
        if capacity.people < min(people, NO_LIMIT):
            choices += [("people",), ("tests", "people")]
        for caps in choices:
            remedy = self.least_change(partial(with_raised, caps), max(math.log(largest_factor), 1))
            if remedy is not None:
                return remedy
        return None

    def shorter_wait(self) -> Candidate | None:
        """The same capacity, with the smallest share cut from the wait."""
        if not self.problem.waits(self.strongest).any():
            return None
        return self.least_change(lambda cut: self.containing(self.search.capacity, 1 - cut), 1.0)


def find_remedies(
    search: LocalSearch, strongest: Candidate, chance_contained: Callable[[Candidate], float]
) -> Remedies:
    """The least capacity, and the longest wait, that would contain the outbreak.

    `strongest` is the candidate that comes nearest within the limits, and remedies keep its shares.
    `chance_contained` is by the delay equation, and confirms each remedy.
    """
    remedy_search = _RemedySearch(search, strongest, chance_contained)
    return Remedies(remedy_search.more_capacity(), remedy_search.shorter_wait())
