"""From the search to a few finalists, scored again by the error-controlled solver."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compartments.solving.results import Solution
from compartments.status import FAILURES, SolveError, Status
from optimize.draws import contained_in, solve_draws
from optimize.planning.candidates import NOTHING, Candidate, Capacity, World
from optimize.planning.remedies import SURE, Remedies, remedies
from optimize.planning.scoring import Scorer, Scores
from optimize.planning.search import Search, upper_end
from optimize.planning.shares import best_shares_of
from testing_terms.ranges import InputError

LIKELY = 0.5
CLOSE = 0.05
"""A cost within this share of the lowest is nearly as good."""

_TIE = 1e-3
_CORRECTIONS = 3
_FACTORS = 2.0 ** (np.arange(1, 29) / 4)


class Exact:
    """Each candidate's solutions over the draws, solved once."""

    def __init__(self, world: World) -> None:
        self.world, self.solutions = world, functools.cache(self._solved)

    def _solved(self, candidate: Candidate) -> Solution:
        case = self.world.case(candidate, exact=True)
        solutions, _ = solve_draws(*case, self.world.days, tips=False)
        if status := int(solutions.status.max()):
            raise SolveError(f"A finalist could not be solved. {FAILURES[Status(status)]}")
        return solutions

    def cost(self, candidate: Candidate) -> float:
        own = self.solutions(candidate)
        return float(np.mean(sum(w * own.outcome(n) for n, w in self.world.weights.items())))

    def peak(self, candidate: Candidate) -> float:
        return float(upper_end(self.solutions(candidate).outcomes.peak_isolated))

    def chance(self, candidate: Candidate) -> float:
        """Of containing the outbreak."""
        return float(contained_in(self.solutions(candidate), self.world.outbreak_share).mean())


class Finalists(NamedTuple):
    ranked: list[Candidate]
    """The pick first, and then by cost."""
    strongest: Candidate
    """The likeliest to contain the outbreak."""
    remedies: Remedies | None
    weights_held: tuple[float, float]
    """The factors on the cost of an infection between which the pick stays close to the best."""
    searched: int


def _weights_held(search: Search, pick: Candidate, survey: Scores) -> tuple[float, float]:
    count, fit = survey["infections"].shape[1], upper_end(survey["peak_isolated"])
    own = {name: values[:count] for name, values in search.scores[pick].items()}

    def regret(factor: float) -> float:
        weights = search.weights | {"infections": factor * search.weights["infections"]}
        others = search.costs(survey, weights).mean(axis=1)[fit <= search.capacity.isolated]
        return float(search.costs(own, weights).mean() / max(others.min(initial=np.inf), 1e-300))

    def farthest(factors: np.ndarray, beyond: float) -> float:
        limit = max(regret(1), 1) * (1 + CLOSE)
        broken = [regret(factor) > limit for factor in factors]
        return float(np.append(1, factors)[np.argmax(broken)]) if any(broken) else beyond

    return farthest(1 / _FACTORS, 0), farthest(_FACTORS, math.inf)


def _rivals(search: Search) -> list[Candidate]:
    """The best, and the best that differ from it in a way that a programme would notice."""
    best, ranked = search.ranked()[0], search.ranked(lambda own: own.tests)
    if not ranked:
        return [best]
    # A rule is safer than a fixed size that does no better.
    rules = (own for own in ranked if own.pooling.adapts)
    first = next(
        (o for o in rules if search.value(o) <= search.value(ranked[0]) * (1 + _TIE)), ranked[0]
    )
    best = first if best.tests else best
    costs = {own: search.costs(search.scores[own]) for own in search.ranked()}

    def protocol(own: Candidate) -> type:
        return type(search.world.labs.protocols[own.pooling.lab])

    def leading(differs: Callable[[Candidate], bool]) -> list[Candidate]:
        return list(filter(differs, ranked))[:1]

    # With the best, it does most for those who would learn the truth in time.
    partner = min(costs, key=lambda own: np.minimum(costs[own], costs[best]).mean())
    saves = np.minimum(costs[partner], costs[best]).mean() < 0.99 * costs[best].mean()
    others = leading(lambda own: bool(own.every_days) != bool(first.every_days))
    others += leading(lambda own: protocol(own) != protocol(first))
    near = [own for own in ranked[1:3] if search.value(own) < 1.004 * search.value(best)]
    return [
        best,
        *([first, *others] if best.tests else []),
        *near * (search.world.count == 1),
        *[partner] * bool(saves),
    ]


def _within_limit(search: Search, exact: Exact, candidate: Candidate) -> Candidate | None:
    """Ticks are a little off, which matters where the limit on isolation binds."""
    limit, tried = search.capacity.isolated, [candidate]
    while candidate.tests and len(tried) <= _CORRECTIONS and exact.peak(candidate) > 0.97 * limit:
        if (candidate := search.corrected(candidate, exact.peak(candidate))) in tried:
            break
        tried.append(candidate)
    return min((own for own in tried if exact.peak(own) <= limit), key=exact.cost, default=None)


def finalists(
    world: World, capacity: Capacity, exact: Exact, on_stage: Callable[[], None] = lambda: None
) -> Finalists:
    search = Search(Scorer(world), capacity, world.weights)
    survey = search.survey()
    search.run(*survey)
    if len(world.experiment.population.groups) > 1:
        for leader in search.ranked(lambda own: own.tests)[:1]:
            shares = best_shares_of(search, leader)
            search.run(*search.survey(shares))
    on_stage()
    chosen, strict = _rivals(search), Search(search.scorer, capacity, {"infections": 1.0})
    if search.scores[chosen[0]]["contained"].mean() < SURE or not chosen[0].tests:
        strict.run(*survey)
        strict.improve([own for own in chosen if own.tests] or [NOTHING])
        firmest = strict.ranked()[0]
        gain = strict.scores[firmest]["contained"] - search.scores[chosen[0]]["contained"]
        if gain.mean() > 0.05 or not chosen[0].tests:
            chosen.append(firmest)
    kept = [
        _within_limit(search if own in search.scores else strict, exact, own)
        for own in dict.fromkeys([*chosen, NOTHING])
    ]
    if not (ranked := sorted(dict.fromkeys(filter(None, kept)), key=exact.cost)):
        raise InputError(
            f"No programme keeps max_isolated = {capacity.isolated:,.0f}: even without testing, up "
            f"to {exact.peak(NOTHING):,.0f} are isolated at once. Raise it."
        )
    # Of equals, doing nothing is simplest, and a rule is safer than a fixed size.
    tied = [own for own in ranked if exact.cost(own) <= exact.cost(ranked[0]) * (1 + _TIE)]
    pick = min(tied, key=lambda own: (own.tests > 0, not own.pooling.adapts))
    on_stage()
    strongest, needed = max([pick, *ranked], key=exact.chance), None
    if exact.chance(strongest) < LIKELY:
        strict.score([strongest])
        needed = remedies(
            strict,
            min(strict.scores, key=strict.value),
            lambda own: exact.chance(own) * (exact.peak(own) <= capacity.isolated),
        )
    search.score([pick])
    return Finalists(
        list(dict.fromkeys([pick, *ranked])),
        strongest,
        needed,
        _weights_held(search, pick, survey[1]),
        len({*survey[0], *search.scores}),
    )
