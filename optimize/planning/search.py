"""A local search for the cheapest candidates, on every draw."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimize.planning.candidates import NO_TESTING, Candidate, Capacity
from optimize.planning.coarse_search import (
    ScoredCandidates,
    allowed_sizes,
    rounded_cap,
    simplified,
)
from optimize.planning.scoring import Scorer, Scores, costs_of, upper_end

_FIRST_STEP, _LAST_STEP = 0.3, 0.001
"""In the logarithm of a cap."""

_MOST_ITERATIONS = 40

_WAYS_TO_DIFFER: list[tuple[Callable[[Candidate], Any], int]] = [
    (lambda candidate: (candidate.design.protocol_index, candidate.design.is_adaptive), 8),
    (lambda candidate: candidate.every_days, 4),
    (lambda candidate: (candidate.every_days > 0, candidate.design.is_adaptive), 4),
    (lambda candidate: candidate.kind, 16),
]
"""Each is a way to class the candidates, with how many of its classes give the search a start."""


def does_testing(candidate: Candidate) -> bool:
    """Whether it uses any tests."""
    return candidate.tests > 0


def is_rolling(candidate: Candidate) -> bool:
    """Whether it tests day by day, and not in rounds."""
    return does_testing(candidate) and not candidate.every_days


class _Summary(NamedTuple):
    mean_cost: float
    peak_isolated: float
    """The upper end of its 90% range."""


class LocalSearch:
    """Keeps the best candidate of each kind, where `weights` are the costs of the outcomes."""

    def __init__(self, scorer: Scorer, capacity: Capacity, weights: dict[str, Any]) -> None:
        self.scorer, self.problem = scorer, scorer.problem
        self.capacity, self.weights = capacity, weights
        self.scores: dict[Candidate, Scores] = {}
        """On every draw."""
        self._summaries: dict[Candidate, _Summary] = {}
        self._best_by_kind: dict[Any, Candidate] = {}
        self._peak_corrections: dict[Any, float] = {}
        """By kind, the delay equation's peak in isolation over the scorer's."""

    def costs(self, scores: Scores) -> NDArray:
        """The cost in each draw."""
        return costs_of(scores, self.weights)

    def _penalised(self, cost: Any, peak: Any) -> Any:
        excess = peak / max(self.capacity.isolated, 1e-9) - 1
        return np.nan_to_num(
            np.where(excess > 0, (cost + 1e-9) * (1.003 + 30 * excess), cost), nan=np.inf
        )

    def penalised_cost(self, candidate: Candidate) -> float:
        """The expected cost, raised steeply where too many are isolated."""
        cost, peak = self._summaries[candidate]
        return float(self._penalised(cost, peak * self._peak_corrections.get(candidate.kind, 1)))

    def score(self, candidates: Iterable[Candidate]) -> None:
        """Put into `scores` those that are not there yet."""
        new = [candidate for candidate in dict.fromkeys(candidates) if candidate not in self.scores]
        if not new:
            return
        scores = self.scorer(new, range(self.problem.draw_count))
        costs, peaks = self.costs(scores).mean(axis=1), upper_end(scores["peak_isolated"])
        for index, candidate in enumerate(new):
            self._summaries[candidate] = _Summary(costs[index], peaks[index])
            self.scores[candidate] = {name: values[index] for name, values in scores.items()}

    def ranked(self, where: Callable[[Candidate], bool] = lambda _: True) -> list[Candidate]:
        """The best of each kind that meets the condition, cheapest first."""
        return sorted(filter(where, self._best_by_kind.values()), key=self.penalised_cost)

    def run(self, coarse: ScoredCandidates) -> None:
        """Search from a varied set of the best that the coarse search found."""
        candidates, scores = coarse
        costs = self._penalised(self.costs(scores).mean(axis=1), upper_end(scores["peak_isolated"]))
        cheapest_first = list(filter(does_testing, (candidates[i] for i in np.argsort(costs))))
        starts = []
        for class_of, most_starts in _WAYS_TO_DIFFER:
            best_by_class: dict[Any, Candidate] = {}
            for candidate in cheapest_first:
                best_by_class.setdefault(class_of(candidate), candidate)
            starts += list(best_by_class.values())[:most_starts]
        self.score([NO_TESTING])
        self._best_by_kind[NO_TESTING.kind] = NO_TESTING
        self.improve(starts)

    def improve(self, starts: Sequence[Candidate]) -> None:
        """Tune their caps, and go on to the neighbours of the best until all have been tried."""
        for _ in range(_MOST_ITERATIONS):
            self._tune_caps(starts, _FIRST_STEP)
            leaders = self.ranked(does_testing)[:3] + self.ranked(is_rolling)[:1]
            starts = [
                neighbour
                for leader in leaders
                for neighbour in self._neighbours(leader)
                if neighbour.kind not in self._best_by_kind
            ]
            if not starts:
                return

    def corrected(self, candidate: Candidate, true_peak: float) -> Candidate:
        """The candidate tuned again, once the true upper end of its peak in isolation is known."""
        scored_peak = max(self._summaries[candidate].peak_isolated, 1e-9)
        self._peak_corrections[candidate.kind] = 1.0005 * true_peak / scored_peak
        self._tune_caps([candidate], 0.03, prunes=False)
        return self._best_by_kind[candidate.kind]

    def _neighbours(self, candidate: Candidate) -> Iterator[Candidate]:
        design, size = candidate.design, candidate.design.size
        allowed = allowed_sizes(self.problem, design.protocol_index)
        near_sizes = {size - 1, size + 1, round(size * 1.25), round(size / 1.25)}
        near_designs = [design._replace(size=near) for near in near_sizes if near in allowed]
        if size > 1:
            near_designs.append(design._replace(is_adaptive=not design.is_adaptive))
        for near_design in near_designs:
            yield candidate._replace(design=simplified(self.problem, near_design))
        if not candidate.every_days:
            return
        # Not just the next: the cost is ragged in how a cycle fits the isolation and the horizon.
        for days in range(candidate.every_days - 3, candidate.every_days + 4):
            if 1 <= days <= self.capacity.cycle_days:
                yield candidate._replace(every_days=days)

    def _without_idle_caps(self, candidate: Candidate) -> Candidate:
        """A cap that the candidate never reaches goes back to the full capacity."""
        # With shares, a group can be at a cap while the whole is not.
        if candidate.shares or not candidate.tests:
            return candidate
        scores, loosened = self.scores[candidate], candidate
        if scores["most_tests"].max() < 0.999 * candidate.tests:
            loosened = loosened._replace(tests=self.capacity.tests)
        if scores["most_people"].max() < 0.999 * candidate.people:
            loosened = loosened._replace(people=self.capacity.people)
        self.scores.setdefault(loosened, scores)
        self._summaries.setdefault(loosened, self._summaries[candidate])
        return loosened

    def _moves(self, candidate: Candidate, step: float) -> list[Candidate]:
        """The candidate with each cap as it is, lower or higher, by the factor exp(step)."""

        def around(cap: str) -> list[float]:
            current, limit = getattr(candidate, cap), getattr(self.capacity, cap)
            used = min(current, self.scores[candidate][f"most_{cap}"].max())
            lower = min(max(rounded_cap(used * math.exp(-step)), 1.0), current)
            higher = min(max(rounded_cap(current * math.exp(step)), current), limit)
            return [current, lower, higher]

        pairs = dict.fromkeys(itertools.product(around("tests"), around("people")))
        return [candidate._replace(tests=tests, people=people) for tests, people in pairs]

    def _tune_caps(
        self, starts: Sequence[Candidate], first_step: float, prunes: bool = True
    ) -> None:
        """A pattern search, as the caps and the limit on isolation put corners in the cost.

        If it `prunes`, it drops a kind that is too far behind the best to catch up.
        """
        self.score(starts)
        cost_of = self.penalised_cost
        # The cheapest start of a kind comes last, and so is the one that stays.
        dearest_first = sorted(starts, key=cost_of, reverse=True)
        active = {start.kind: (start, first_step) for start in dearest_first}
        for _ in range(_MOST_ITERATIONS):
            moves = {kind: self._moves(*state) for kind, state in active.items()}
            self.score(itertools.chain(*moves.values()))
            for kind, (current, step) in active.items():
                best_move = min(moves[kind], key=cost_of)
                if cost_of(best_move) < cost_of(current) * (1 - 1e-5):
                    moved, next_step = self._without_idle_caps(best_move), step * 1.2
                else:
                    moved, next_step = self._without_idle_caps(current), step * (1 / 3)
                active[kind] = moved, next_step
                best_so_far = self._best_by_kind.get(kind, current)
                self._best_by_kind[kind] = min(best_so_far, moved, key=cost_of)
            lowest = cost_of(self.ranked()[0]) if prunes else math.inf
            active = {
                kind: state for kind, state in active.items() if self._is_promising(*state, lowest)
            }
            if not active:
                return

    def _is_promising(self, candidate: Candidate, step: float, lowest_cost: float) -> bool:
        is_full = (candidate.tests, candidate.people) == (self.capacity.tests, self.capacity.people)
        cost = self._summaries[candidate].mean_cost
        rests_at_full = is_full and step < 0.05 and self.penalised_cost(candidate) == cost
        if step < _LAST_STEP or rests_at_full:
            return False
        return bool(cost <= lowest_cost * (1.005 + 3 * step))
