"""A grid search over the candidates, wide and coarse, on the first few draws."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimize.planning.candidates import NO_TESTING, Candidate, Capacity, PlanningProblem
from optimize.planning.protocol_tables import PoolDesign
from optimize.planning.scoring import Scorer, Scores, costs_of, upper_end
from testing_terms.protocols.individual import Individual
from testing_terms.protocols.square_array import SquareArray

_SIZES = (2, 3, 4, 6, 8, 11, 15, 20, 26, 32, 45, 64)
_CYCLES = (1, 2, 3, 4, 5, 7, 10, 14, 21, 28, 42)
_FIRST_DRAWS = 8
_HALVINGS = 7
_LOWEST_LEVEL = 0.02
"""The smallest share of its use at full capacity to which a cap is bisected."""

_PROMISING = 1.05
"""A candidate is followed while it might come within this factor of the best."""


def allowed_sizes(problem: PlanningProblem, protocol_index: int) -> range:
    """A protocol's pool sizes. No pool, and no array, has more samples than there are people."""
    protocol = problem.tables.protocols[protocol_index]
    if isinstance(protocol, Individual):
        return range(1, 2)
    people = float(problem.experiment.population.people)
    most = people**0.5 if isinstance(protocol, SquareArray) else people
    return range(2, min(problem.tables.largest_pool, int(most)) + 1)


def simplified(problem: PlanningProblem, design: PoolDesign) -> PoolDesign:
    """The design with a fixed size, if it is a rule that never changes the size."""
    fixed, node_values = design._replace(is_adaptive=False), problem.tables.node_values
    return fixed if np.array_equal(node_values(design), node_values(fixed)) else design


def coarse_designs(problem: PlanningProblem) -> list[PoolDesign]:
    """Every protocol at a ladder of sizes and at its largest, both fixed and adaptive."""
    designs = []
    for index in range(len(problem.tables.protocols)):
        allowed = allowed_sizes(problem, index)
        for size, is_adaptive in itertools.product((*_SIZES, *allowed[-1:]), (False, True)):
            if size in allowed:
                designs.append(simplified(problem, PoolDesign(index, size, is_adaptive)))
    return list(dict.fromkeys(designs))


def at_full_capacity(
    problem: PlanningProblem,
    design: PoolDesign,
    capacity: Capacity,
    shares: tuple[float, ...] | None,
) -> list[Candidate]:
    """Rolling, and then in rounds from the longest cycle in which no group is reached whole."""
    population = problem.experiment.population
    sizes = [float(group.size) for group in population.groups.values()]
    people = float(population.people)
    if shares is not None:
        people = min(size / share for size, share in zip(sizes, shares, strict=True) if share)
    cycles = sorted({min(days, capacity.cycle_days) for days in _CYCLES} - {0})
    days_to_reach_all = people / max(_daily_reach(problem, design, capacity), 1e-9)
    first = max((days for days in cycles if days <= days_to_reach_all), default=0)
    chosen = [0, *(days for days in cycles if days >= first)]
    return [Candidate(design, days, capacity.tests, capacity.people, shares) for days in chosen]


def _daily_reach(problem: PlanningProblem, design: PoolDesign, capacity: Capacity) -> float:
    """The people a day who can be screened while nobody is infected."""
    _, _, tests_per_person = problem.tables.node_values(design)[0, 0]
    everyone = problem.experiment.population.people
    return float(min(capacity.tests / tests_per_person, capacity.people, everyone))


def rounded_cap(amount: float) -> float:
    """To a whole number, or a tenth if it is small."""
    return float(round(amount, 1 if amount < 200 else 0))


class ScoredCandidates(NamedTuple):
    """Candidates with their scores on the first few draws. `+` joins two such sets."""

    candidates: list[Candidate]
    scores: Scores

    def __add__(self, more: Any) -> "ScoredCandidates":
        joined = {
            name: np.concatenate([values, more.scores[name]])
            for name, values in self.scores.items()
        }
        return ScoredCandidates(self.candidates + more.candidates, joined)

    def cost(self, weights: dict[str, Any]) -> NDArray:
        """Each candidate's mean over the draws."""
        return costs_of(self.scores, weights).mean(axis=1)

    def is_feasible(self, capacity: Capacity) -> NDArray:
        """For each candidate, whether it keeps the limit on isolation."""
        return upper_end(self.scores["peak_isolated"]) <= capacity.isolated


def _scored(scorer: Scorer, candidates: list[Candidate]) -> ScoredCandidates:
    draws = range(min(_FIRST_DRAWS, scorer.problem.draw_count))
    return ScoredCandidates(candidates, scorer(candidates, draws))


def _grid(problem: PlanningProblem, capacity: Capacity, shares: Any) -> Iterator[Candidate]:
    """Each design at full capacity; and with fewer samples, rolling and in the longest cycle."""
    for design in coarse_designs(problem):
        full = at_full_capacity(problem, design, capacity, shares)
        reach = _daily_reach(problem, design, capacity)
        yield from full
        for candidate, level in itertools.product(dict.fromkeys([full[0], full[-1]]), (0.5, 0.15)):
            yield candidate._replace(people=min(rounded_cap(level * reach), candidate.people))


def _along_isolation_limit(
    scorer: Scorer, capacity: Capacity, shares: Any, seen: ScoredCandidates
) -> ScoredCandidates:
    """Add candidates that only just keep the limit on isolation.

    For each design and cycle that breaks the limit at full capacity, each of the two caps is
    bisected on a log scale, for as long as the result might beat the best so far.
    """
    problem = scorer.problem
    seen_cycles = (candidate.every_days for candidate in seen.candidates)
    cycles = sorted({*range(min(capacity.cycle_days, 14) + 1), *seen_cycles})
    full = _scored(
        scorer,
        [
            Candidate(design, days, capacity.tests, capacity.people, shares)
            for design, days in itertools.product(coarse_designs(problem), cycles)
        ],
    )
    seen += full
    infeasible = np.flatnonzero(~full.is_feasible(capacity))
    # Each bisection has a candidate, the cap to lower, and the most of that which it used.
    bisections = [
        (full.candidates[index], cap, full.scores[f"most_{cap}"][index].max())
        for cap in ("tests", "people")
        for index in infeasible
    ]
    # The cost at a bracket's infeasible end stands for the least that the bracket can reach.
    cost_bound = np.tile(full.cost(problem.weights)[infeasible], 2)
    low, high = np.full(len(bisections), np.log(_LOWEST_LEVEL)), np.zeros(len(bisections))
    for _ in range(_HALVINGS):
        best_cost = seen.cost(problem.weights)[seen.is_feasible(capacity)].min(initial=np.inf)
        cutoff = _PROMISING * best_cost
        active = np.flatnonzero(cost_bound < cutoff)
        if not len(active):
            break
        middle = (low[active] + high[active]) / 2
        lowered = []
        for index, log_level in zip(active, middle, strict=True):
            candidate, cap, most_used = bisections[index]
            amount: Any = min(rounded_cap(most_used * np.exp(log_level)), getattr(candidate, cap))
            lowered.append(candidate._replace(**{cap: amount}))
        tried = _scored(scorer, lowered)
        seen += tried
        cost = tried.cost(problem.weights)
        go_lower = ~tried.is_feasible(capacity) & (cost < cutoff)
        high[active[go_lower]], low[active[~go_lower]] = middle[go_lower], middle[~go_lower]
        cost_bound[active[go_lower]] = cost[go_lower]
    return seen


def coarse_search(
    scorer: Scorer, capacity: Capacity, shares: tuple[float, ...] | None = None
) -> ScoredCandidates:
    """Score every protocol at a ladder of sizes, cycles and capacities, all with these `shares`."""
    seen = _scored(scorer, [NO_TESTING, *_grid(scorer.problem, capacity, shares)])
    cost, feasible = seen.cost(scorer.problem.weights), seen.is_feasible(capacity)
    limit_binds = cost[~feasible].min(initial=np.inf) < cost[feasible].min(initial=np.inf)
    return _along_isolation_limit(scorer, capacity, shares, seen) if limit_binds else seen
