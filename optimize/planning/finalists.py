"""From the search to a few finalists, scored again by the error-controlled solver."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compartments.solving.results import Solution
from compartments.status import FAILURES, SolveError, Status
from optimize.draws import contained_in, solve_draws
from optimize.planning.candidate_shares import best_shares_of
from optimize.planning.candidates import NOTHING, Candidate, Capacity, World
from optimize.planning.coarse_search import Survey, survey
from optimize.planning.remedies import SURE, Remedies, remedies
from optimize.planning.scoring import Scorer, costs_of, upper_end
from optimize.planning.search import Search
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
        solutions, _ = solve_draws(*case, self.world.days, with_tipping=False)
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


def _weights_held(search: Search, pick: Candidate, seen: Survey) -> tuple[float, float]:
    count, fits = seen.scores["infections"].shape[1], seen.fits(search.capacity)
    own = {name: values[:count] for name, values in search.scores[pick].items()}

    def regret(factor: float) -> float:
        weights = search.weights | {"infections": factor * search.weights["infections"]}
        lowest = seen.cost(weights)[fits].min(initial=np.inf)
        return float(costs_of(own, weights).mean() / max(lowest, 1e-300))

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


def _searched(world: World, capacity: Capacity) -> tuple[Search, Survey]:
    search = Search(Scorer(world), capacity, world.weights)
    search.run(seen := survey(search.scorer, capacity))
    if len(world.experiment.population.groups) > 1:
        # Rolling first, as a round that reaches all of a group hides what more would do there.
        for where in (lambda own: own.tests and not own.every_days, lambda own: own.tests):
            for leader in search.ranked(where)[:1]:
                search.run(more := survey(search.scorer, capacity, best_shares_of(search, leader)))
                seen += more
    return search, seen


def _firmest(search: Search, seen: Survey) -> Candidate:
    """The cheapest that surely contains the outbreak, or else the one with fewest infections."""
    sure = seen.fits(search.capacity) & (seen.scores["contained"].mean(axis=1) >= SURE)
    if sure.any():
        return seen.candidates[np.where(sure, seen.cost(search.weights), np.inf).argmin()]
    strict = Search(search.scorer, search.capacity, {"infections": 1.0})
    strict.run(seen)
    return strict.ranked()[0]


def finalists(
    world: World, capacity: Capacity, exact: Exact, on_stage: Callable[[], None] = lambda: None
) -> Finalists:
    search, seen = _searched(world, capacity)
    chosen = _rivals(search)
    firmest, contained = chosen[0], search.scores[chosen[0]]["contained"].mean()
    if contained < SURE:
        search.score([firmest := _firmest(search, seen)])
        gains = search.scores[firmest]["contained"].mean() > contained + 0.05
        chosen += [firmest] * bool(gains or not chosen[0].tests)
    on_stage()
    kept = [_within_limit(search, exact, own) for own in dict.fromkeys([*chosen, NOTHING])]
    if not (ranked := sorted(dict.fromkeys(filter(None, kept)), key=exact.cost)):
        lowest = min(upper_end(own["peak_isolated"]) for own in search.scores.values())
        raise InputError(
            f"No programme keeps max_isolated = {capacity.isolated:,.0f}, which counts those who "
            f"isolate on symptoms too. Raise it to about {1.02 * lowest:,.0f} or more."
        )
    # Of equals, doing nothing is simplest, and a rule is safer than a fixed size.
    tied = [own for own in ranked if exact.cost(own) <= exact.cost(ranked[0]) * (1 + _TIE)]
    pick = min(tied, key=lambda own: (own.tests > 0, not own.pooling.adapts))
    ranked = [pick, *(own for own in ranked if own not in tied or own == NOTHING != pick)]
    on_stage()

    def chance(own: Candidate) -> float:
        return exact.chance(own) * (exact.peak(own) <= capacity.isolated)

    strongest = max(ranked, key=chance)
    return Finalists(
        ranked,
        strongest,
        remedies(search, firmest, chance) if chance(strongest) < LIKELY else None,
        _weights_held(search, pick, seen),
        len({*seen.candidates, *search.scores}),
    )
