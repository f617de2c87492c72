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
from optimize.planning.candidates import NO_TESTING, Candidate, Capacity, PlanningProblem
from optimize.planning.coarse_search import ScoredCandidates, coarse_search
from optimize.planning.remedies import SURE, Remedies, find_remedies
from optimize.planning.scoring import Scorer, costs_of, upper_end
from optimize.planning.search import LocalSearch, does_testing, is_rolling
from testing_terms.ranges import InputError

LIKELY = 0.5
"""If no finalist has this chance of containing the outbreak, remedies are sought."""

CLOSE = 0.05
"""A cost within this share of the lowest is nearly as good."""

_TIE = 1e-3
"""Costs within this share of each other count as equal."""

_MOST_CORRECTIONS = 3
_COST_FACTORS = 2.0 ** (np.arange(1, 29) / 4)
"""The multiples of an infection's cost, and their inverses, under which the pick is checked."""


class DelayEquationScorer:
    """Candidates' outcomes by the error-controlled solver. Each is solved once, over the draws."""

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem, self.solutions = problem, functools.cache(self._solve)

    def _solve(self, candidate: Candidate) -> Solution:
        case = self.problem.case(candidate, exact=True)
        solutions, _ = solve_draws(*case, self.problem.days, with_tipping=False)
        if status := int(solutions.status.max()):
            raise SolveError(f"A finalist could not be solved. {FAILURES[Status(status)]}")
        return solutions

    def cost(self, candidate: Candidate) -> float:
        """The mean over the draws."""
        solutions, weights = self.solutions(candidate), self.problem.weights
        by_draw = sum(weight * solutions.outcome(name) for name, weight in weights.items())
        return float(np.mean(by_draw))

    def peak_isolated(self, candidate: Candidate) -> float:
        """The upper end of its 90% range."""
        return float(upper_end(self.solutions(candidate).outcomes.peak_isolated))

    def chance_contained(self, candidate: Candidate) -> float:
        """The share of the draws in which it contains the outbreak."""
        return float(contained_in(self.solutions(candidate), self.problem.outbreak_share).mean())


class Finalists(NamedTuple):
    """The result of planning."""

    ranked: list[Candidate]
    """The pick first, and then by cost."""
    strongest: Candidate
    """The likeliest to contain the outbreak."""
    remedies: Remedies | None
    """None if some finalist is likely to contain it."""
    robust_range: tuple[float, float]
    """The factors on the cost of an infection between which the pick stays close to the best."""
    searched: int
    """How many candidates were scored."""


def _robust_range(
    search: LocalSearch, pick: Candidate, coarse: ScoredCandidates
) -> tuple[float, float]:
    """A one-way sensitivity analysis of the pick, by the cost of an infection."""
    draw_count, feasible = coarse.scores["infections"].shape[1], coarse.is_feasible(search.capacity)
    pick_scores = {name: values[:draw_count] for name, values in search.scores[pick].items()}

    def cost_ratio(factor: float) -> float:
        weights = search.weights | {"infections": factor * search.weights["infections"]}
        lowest = coarse.cost(weights)[feasible].min(initial=np.inf)
        return float(costs_of(pick_scores, weights).mean() / max(lowest, 1e-300))

    def farthest(factors: np.ndarray, unbounded: float) -> float:
        limit = max(cost_ratio(1), 1) * (1 + CLOSE)
        broken = [cost_ratio(factor) > limit for factor in factors]
        return float(np.append(1, factors)[np.argmax(broken)]) if any(broken) else unbounded

    return farthest(1 / _COST_FACTORS, 0), farthest(_COST_FACTORS, math.inf)


def _best_complement(search: LocalSearch, best: Candidate) -> Candidate | None:
    """The candidate to switch to for those who would learn the true draw in time, if it saves 1%.

    It is a finalist so that the value of information does not come out as nothing.
    """
    costs = {candidate: search.costs(search.scores[candidate]) for candidate in search.ranked()}

    def informed_cost(candidate: Candidate) -> float:
        return float(np.minimum(costs[candidate], costs[best]).mean())

    complement = min(costs, key=informed_cost)
    return complement if informed_cost(complement) < 0.99 * costs[best].mean() else None


def _shortlist(search: LocalSearch) -> list[Candidate]:
    """The best, and the best that differ from it in a way that a programme would notice."""
    best, testing = search.ranked()[0], search.ranked(does_testing)
    if not testing:
        return [best]
    cost_of = search.penalised_cost
    # A rule is safer than a fixed size that does no better.
    tied_rules = (
        candidate
        for candidate in testing
        if candidate.design.is_adaptive and cost_of(candidate) <= cost_of(testing[0]) * (1 + _TIE)
    )
    if best.tests:
        best = next(tied_rules, testing[0])
    shortlist = [best]

    def has_rounds(candidate: Candidate) -> bool:
        return candidate.every_days > 0

    def protocol(candidate: Candidate) -> type:
        return type(search.problem.tables.protocols[candidate.design.protocol_index])

    if best.tests:
        for feature in (has_rounds, protocol):
            shortlist += [rival for rival in testing if feature(rival) != feature(best)][:1]
    if search.problem.draw_count == 1:
        # Solves are cheap without draws, so near ties are left for the delay equation to settle.
        shortlist += [rival for rival in testing[1:3] if cost_of(rival) < 1.004 * cost_of(best)]
    if (complement := _best_complement(search, best)) is not None:
        shortlist.append(complement)
    return shortlist


def _within_isolation_limit(
    search: LocalSearch, exact: DelayEquationScorer, candidate: Candidate
) -> Candidate | None:
    """The candidate with its caps corrected to keep the limit; None if that fails.

    Tau-leaping is a little off, which matters where the limit on isolation binds.
    """
    limit, tried = search.capacity.isolated, [candidate]
    for _ in range(_MOST_CORRECTIONS):
        if not candidate.tests or exact.peak_isolated(candidate) <= 0.97 * limit:
            break
        candidate = search.corrected(candidate, exact.peak_isolated(candidate))
        if candidate in tried:
            break
        tried.append(candidate)
    feasible = [attempt for attempt in tried if exact.peak_isolated(attempt) <= limit]
    return min(feasible, key=exact.cost, default=None)


def _search(problem: PlanningProblem, capacity: Capacity) -> tuple[LocalSearch, ScoredCandidates]:
    """The coarse and the local search; with groups, again at the leaders' best shares."""
    search = LocalSearch(Scorer(problem), capacity, problem.weights)
    coarse = coarse_search(search.scorer, capacity)
    search.run(coarse)
    if len(problem.experiment.population.groups) > 1:
        # Rolling first, as a round that reaches all of a group hides what more would do there.
        for condition in (is_rolling, does_testing):
            for leader in search.ranked(condition)[:1]:
                with_shares = coarse_search(search.scorer, capacity, best_shares_of(search, leader))
                search.run(with_shares)
                coarse += with_shares
    return search, coarse


def _best_at_containing(search: LocalSearch, coarse: ScoredCandidates) -> Candidate:
    """The cheapest that surely contains the outbreak, or else the one with fewest infections."""
    sure = coarse.is_feasible(search.capacity) & (coarse.scores["contained"].mean(axis=1) >= SURE)
    if sure.any():
        return coarse.candidates[np.where(sure, coarse.cost(search.weights), np.inf).argmin()]
    by_infections = LocalSearch(search.scorer, search.capacity, {"infections": 1.0})
    by_infections.run(coarse)
    return by_infections.ranked()[0]


def _pick_first(ranked: list[Candidate], exact: DelayEquationScorer) -> list[Candidate]:
    """Of those that tie for the lowest cost, keep only the pick and the programme of no testing."""
    highest_tied = exact.cost(ranked[0]) * (1 + _TIE)
    tied = [candidate for candidate in ranked if exact.cost(candidate) <= highest_tied]
    # Of equals, doing nothing is simplest, and a rule is safer than a fixed size.
    pick = min(tied, key=lambda candidate: (candidate.tests > 0, not candidate.design.is_adaptive))
    rivals = [
        rival for rival in ranked if rival != pick and (rival not in tied or rival == NO_TESTING)
    ]
    return [pick, *rivals]


def find_finalists(
    problem: PlanningProblem,
    capacity: Capacity,
    exact: DelayEquationScorer,
    on_stage: Callable[[], None] = lambda: None,
) -> Finalists:
    """Search for the cheapest programme within the capacity, and for rivals to show beside it.

    `exact` keeps the finalists' solutions for the caller. `on_stage` is called twice: after the
    search, and after the finalists are solved.
    """
    search, coarse = _search(problem, capacity)
    shortlist = _shortlist(search)
    leader = best_at_containing = shortlist[0]
    leader_chance = search.scores[leader]["contained"].mean()
    if leader_chance < SURE:
        best_at_containing = _best_at_containing(search, coarse)
        search.score([best_at_containing])
        best_chance = search.scores[best_at_containing]["contained"].mean()
        if best_chance > leader_chance + 0.05 or not leader.tests:
            shortlist.append(best_at_containing)
    on_stage()
    corrected = [
        _within_isolation_limit(search, exact, candidate)
        for candidate in dict.fromkeys([*shortlist, NO_TESTING])
    ]
    ranked = sorted(dict.fromkeys(filter(None, corrected)), key=exact.cost)
    if not ranked:
        lowest = min(upper_end(scores["peak_isolated"]) for scores in search.scores.values())
        raise InputError(
            f"No programme keeps max_isolated = {capacity.isolated:,.0f}, which counts those who "
            f"isolate on symptoms too. Raise it to about {1.02 * lowest:,.0f} or more."
        )
    ranked = _pick_first(ranked, exact)
    on_stage()

    def chance_within_limit(candidate: Candidate) -> float:
        is_feasible = exact.peak_isolated(candidate) <= capacity.isolated
        return exact.chance_contained(candidate) if is_feasible else 0.0

    strongest, remedies = max(ranked, key=chance_within_limit), None
    if chance_within_limit(strongest) < LIKELY:
        remedies = find_remedies(search, best_at_containing, chance_within_limit)
    return Finalists(
        ranked,
        strongest,
        remedies,
        _robust_range(search, ranked[0], coarse),
        len({*coarse.candidates, *search.scores}),
    )
