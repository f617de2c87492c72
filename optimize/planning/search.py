"""A local search for the cheapest candidates, on every draw."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimize.planning.candidates import NOTHING, Candidate, Capacity
from optimize.planning.coarse_search import Survey, distinct, plain, sizes_of
from optimize.planning.labs import Pooling
from optimize.planning.scoring import Scorer, Scores, costs_of, upper_end

_FIRST_STEP, _LAST_STEP = 0.3, 0.001
"""In the logarithm of a capacity."""

_MOST_ROUNDS = 40


class Search:
    def __init__(self, scorer: Scorer, capacity: Capacity, weights: dict[str, Any]) -> None:
        self.scorer, self.world = scorer, scorer.world
        self.capacity, self.weights = capacity, weights
        self.scores: dict[Candidate, Scores] = {}
        """On every draw."""
        self._summary: dict[Candidate, tuple[float, float]] = {}
        self._best: dict[Any, Candidate] = {}
        self._peak_factors: dict[Any, float] = {}

    def costs(self, scores: Scores) -> NDArray:
        return costs_of(scores, self.weights)

    def _penalised(self, cost: Any, peak: Any) -> Any:
        excess = peak / max(self.capacity.isolated, 1e-9) - 1
        return np.nan_to_num(
            np.where(excess > 0, (cost + 1e-9) * (1.003 + 30 * excess), cost), nan=np.inf
        )

    def value(self, candidate: Candidate) -> float:
        """The expected cost, raised steeply where too many are isolated."""
        cost, peak = self._summary[candidate]
        return float(self._penalised(cost, peak * self._peak_factors.get(candidate.kind, 1)))

    def score(self, candidates: Iterable[Candidate]) -> None:
        if new := [own for own in dict.fromkeys(candidates) if own not in self.scores]:
            scores = self.scorer(new, range(self.world.count))
            both = zip(
                self.costs(scores).mean(axis=1), upper_end(scores["peak_isolated"]), strict=True
            )
            self._summary |= dict(zip(new, both, strict=True))
            self.scores |= {own: {n: s[i] for n, s in scores.items()} for i, own in enumerate(new)}

    def ranked(self, where: Callable[[Candidate], Any] = lambda _: True) -> list[Candidate]:
        """The best of each kind, cheapest first."""
        return sorted(filter(where, self._best.values()), key=self.value)

    def run(self, seen: Survey) -> None:
        """From the best of a survey, in each of several ways to differ."""
        candidates, scores = seen
        values = self._penalised(
            self.costs(scores).mean(axis=1), upper_end(scores["peak_isolated"])
        )
        order = [candidates[index] for index in np.argsort(values) if candidates[index].tests]
        starts = []
        for label, most in (
            (lambda own: (own.pooling.lab, own.pooling.adapts), 8),
            (lambda own: own.every_days, 4),
            (lambda own: (own.every_days > 0, own.pooling.adapts), 4),
            (lambda own: own.kind, 16),
        ):
            firsts: dict[Any, Candidate] = {}
            for own in order:
                firsts.setdefault(label(own), own)
            starts += list(firsts.values())[:most]
        self.score([NOTHING])
        self._best[NOTHING.kind] = NOTHING
        self.improve(starts)

    def improve(self, starts: Sequence[Candidate]) -> None:
        """Tune their capacities, and go on to the neighbours of the best until none is better."""
        for _ in range(_MOST_ROUNDS):
            self._tune(starts, _FIRST_STEP)
            leaders = self.ranked(lambda own: own.tests)[:3]
            leaders += self.ranked(lambda own: own.tests and not own.every_days)[:1]
            near = (other for own in leaders for other in self._neighbours(own))
            if not (starts := [own for own in near if own.kind not in self._best]):
                return

    def corrected(self, candidate: Candidate, peak: float) -> Candidate:
        """Tuned again, given the true upper end of its peak in isolation."""
        self._peak_factors[candidate.kind] = 1.0005 * peak / max(self._summary[candidate][1], 1e-9)
        self._tune([candidate], 0.03, prunes=False)
        return self._best[candidate.kind]

    def _neighbours(self, own: Candidate) -> Iterator[Candidate]:
        lab, size, adapts = own.pooling
        sizes = {size - 1, size + 1, round(size * 1.25), round(size / 1.25)}
        others = [Pooling(lab, k, adapts) for k in sizes if k in sizes_of(self.world, lab)]
        others += [Pooling(lab, size, not adapts)] * (size > 1)
        yield from (own._replace(pooling=distinct(self.world, other)) for other in others)
        # Not just the next: the cost is ragged in how a cycle fits the isolation and the horizon.
        for days in range(own.every_days - 3, own.every_days + 4) if own.every_days else ():
            if 1 <= days <= self.capacity.cycle_days:
                yield own._replace(every_days=days)

    def _loosened(self, own: Candidate) -> Candidate:
        """A cap that it never reaches goes back to the programme's own."""
        used, full = self.scores[own], self.capacity
        loose = own._replace(
            tests=full.tests if used["most_tests"].max() < 0.999 * own.tests else own.tests,
            people=full.people if used["most_people"].max() < 0.999 * own.people else own.people,
        )
        if own.shares or not own.tests:  # one group can be at a cap while the whole is not
            return own
        self.scores.setdefault(loose, used)
        self._summary.setdefault(loose, self._summary[own])
        return loose

    def _moves(self, own: Candidate, step: float) -> list[Candidate]:
        def around(key: str) -> list[float]:
            now, limit = getattr(own, key), getattr(self.capacity, key)
            lower = plain(min(now, self.scores[own][f"most_{key}"].max()) * math.exp(-step))
            return [
                now,
                min(max(lower, 1.0), now),
                min(max(plain(now * math.exp(step)), now), limit),
            ]

        pairs = dict.fromkeys(itertools.product(around("tests"), around("people")))
        return [own._replace(tests=tests, people=people) for tests, people in pairs]

    def _tune(self, starts: Sequence[Candidate], first_step: float, prunes: bool = True) -> None:
        """A pattern search, as the caps and the limit on isolation put corners in the cost."""
        self.score(starts)
        active = {o.kind: (o, first_step) for o in sorted(starts, key=self.value, reverse=True)}
        for _ in range(_MOST_ROUNDS):
            moves = {kind: self._moves(*state) for kind, state in active.items()}
            self.score(itertools.chain(*moves.values()))
            for kind, (own, step) in active.items():
                best = min(moves[kind], key=self.value)
                gains = self.value(best) < self.value(own) * (1 - 1e-5)
                active[kind] = (
                    self._loosened(best if gains else own),
                    step * (1.2 if gains else 1 / 3),
                )
                self._best[kind] = min(self._best.get(kind, own), active[kind][0], key=self.value)
            lowest = self.value(self.ranked()[0]) if prunes else math.inf
            active = {
                kind: state for kind, state in active.items() if self._goes_on(*state, lowest)
            }
            if not active:
                return

    def _goes_on(self, own: Candidate, step: float, lowest: float) -> bool:
        is_full = (own.tests, own.people) == self.capacity[:2]
        cost = self._summary[own][0]
        if step < _LAST_STEP or (is_full and step < 0.05 and self.value(own) == cost):
            return False
        return bool(cost <= lowest * (1.005 + 3 * step))
