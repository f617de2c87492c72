"""From the search to the pick, and to the few rivals that are worth showing beside it."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optimize.planning.problem import PlanningProblem, upper_end
from optimize.planning.race import HEAT_DRAWS, Race, WholePeople
from optimize.planning.remedies import Remedies, find_remedies
from optimize.planning.scoring import Scorer
from optimize.planning.search import (
    Search,
    best_of_each,
    cohorts_worth_trying,
    penalised,
    simplest_of_cheapest,
)
from optimize.planning.sheet_design import SheetDesigner
from optimize.planning.sheets import NO_TESTING, Capacity, Sheet, is_plain
from testing_terms.ranges import InputError

LIKELY = 0.5
"""If no sheet has this chance of containing the outbreak, remedies are sought."""

CLOSE = 0.05
"""A cost within this share of the lowest is nearly as good."""

_WITHIN_REACH = 1.8
"""The most that the mean field is taken to misjudge one sheet's cost against another's."""

_MOST_CORRECTIONS = 4
_COST_FACTORS = 2.0 ** (np.arange(1, 29) / 4)
"""The multiples of an infection's cost, and their inverses, under which the pick is checked."""


class Finalists(NamedTuple):
    """The result of planning."""

    pick: Sheet
    rivals: list[Sheet]
    """Those that test. Each is the best of another kind than the pick."""
    people: WholePeople | None
    """Ready to run any of them; None if whole people were not wanted."""
    remedies: Remedies | None
    """None if some sheet is likely to contain the outbreak."""
    scorer: Scorer
    robust_range: tuple[float, float]
    """The factors on the cost of an infection between which the pick stays close to the best."""


def _robust_range(search: Search, pick: Sheet) -> tuple[float, float]:
    """A one-way sensitivity analysis of the pick, by the cost of an infection."""
    problem, grid = search.problem, search.on_grid
    draws = grid[NO_TESTING]["draw"].tolist()
    limit = search.capacity.isolated
    allowed = [sheet for sheet in grid if upper_end(grid[sheet]["peak_isolated"]) <= limit]
    scores = search.scorer([pick, *allowed], draws)
    price = problem.worlds.weights[False]["infections"][draws]
    totals = np.array([problem.costs(sheet, each).mean() for sheet, each in scores.items()])
    by_infections = np.array([(price * each["infections"]).mean() for each in scores.values()])

    def cost_ratio(factor: float) -> float:
        costs = totals + (factor - 1) * by_infections
        return float(costs[0] / max(costs.min(), 1e-300))

    def farthest(factors: np.ndarray, unbounded: float) -> float:
        broken = [cost_ratio(factor) > cost_ratio(1) * (1 + CLOSE) for factor in factors]
        return float(np.append(1, factors)[np.argmax(broken)]) if any(broken) else unbounded

    return farthest(1 / _COST_FACTORS, 0), farthest(_COST_FACTORS, math.inf)


def _entrants(search: Search, count: int) -> list[Sheet]:
    """The best and the simplest, and then in turn the best of each size, rota and number of levels.

    The mean field knows nothing of a day that one positive pool fills, so they must be varied.
    """
    reach = _WITHIN_REACH * min(search.costs.values())
    near = {sheet: cost for sheet, cost in search.costs.items() if cost <= reach}
    by_size = best_of_each(near, lambda sheet: (search.kind(sheet), sheet.levels[0].pool_size))
    by_levels = best_of_each(near, lambda sheet: (len(sheet.levels), sheet.first_level > 0))
    by_rota = best_of_each(near, lambda sheet: (sheet.cohorts, sheet.swab_days, sheet.round_days))
    lists = best_of_each(near, search.kind), by_size[::2], by_levels, by_size[1::2], by_rota
    in_turn = filter(None, itertools.chain(*itertools.zip_longest(*lists)))
    first = [by_size[0], simplest_of_cheapest(search.problem, near)]
    first += [NO_TESTING] if NO_TESTING in near else []
    return list(dict.fromkeys([*first, *in_turn]))[:count]


def _rivals(search: Search, pick: Sheet | None) -> list[Sheet]:
    """The best on each other assay, the best plain sheet, or else another protocol if it is near.

    Without a `pick`, all that could turn out to be so.
    """
    problem = search.problem
    testing = {sheet: cost for sheet, cost in search.costs.items() if sheet.tests}
    by_kind = best_of_each(testing, search.kind)
    by_assay = best_of_each(testing, lambda sheet: problem.method(sheet).assay)
    plain = [sheet for sheet in by_kind if is_plain(sheet, problem.method(sheet))]
    near = [sheet for sheet in by_kind if testing[sheet] <= _WITHIN_REACH * testing[by_kind[0]]]
    if pick is None or not pick.tests:
        return list(dict.fromkeys([*by_assay, *plain[:1], *(near[:2] if pick is None else ())]))
    method = problem.method(pick)
    rivals = [sheet for sheet in by_assay if problem.method(sheet).assay != method.assay]
    rivals += [] if is_plain(pick, method) else plain[:1]
    others = [sheet for sheet in near[:2] if search.kind(sheet) != search.kind(pick)]
    return list(dict.fromkeys(rivals)) or others[:1]


def _pick_by_mean_field(search: Search, draws: Sequence[int], limit: float) -> tuple[Sheet, float]:
    """With the upper end of its peak in isolation."""
    scores = search.scorer(_entrants(search, 16), draws)
    costs = {s: penalised(search.problem.costs(s, each), each, limit) for s, each in scores.items()}
    pick = simplest_of_cheapest(search.problem, costs)
    return pick, upper_end(scores[pick]["peak_isolated"])


def _whole_people_for(search: Search) -> WholePeople:
    """With room for the cohorts of all that may be run, and no more, as each costs time."""
    people = WholePeople(search.problem, search.scorer.most_cohorts)
    sheets = [*_entrants(search, people.race_heats // 3), *_rivals(search, None)]
    return WholePeople(search.problem, max(sheet.cohorts for sheet in sheets))


def _pick_by_race(search: Search, people: WholePeople, limit: float) -> tuple[Sheet, float]:
    race, entrants = Race(people, limit), _entrants(search, people.race_heats // 3)
    costs = race([sheet for sheet in entrants if sheet.cohorts <= people.most_cohorts])
    pick = simplest_of_cheapest(search.problem, costs)
    return pick, race.peak_isolated(pick)


def _strongest(search: Search, pick: Sheet, draws: Sequence[int]) -> tuple[Sheet, float]:
    """The sheet within the limits that is likeliest to contain the outbreak, and its chance."""
    sheets = [pick]
    if search.scorer(sheets, draws)[pick]["contained"].mean() < LIKELY:
        infections = {
            sheet: penalised(each["infections"], each, search.capacity.isolated)
            for sheet, each in search.on_grid.items()
        }
        sheets += best_of_each(infections, search.kind)[:1]
    chances = {s: each["contained"].mean() for s, each in search.scorer(sheets, draws).items()}
    strongest = max(reversed(sheets), key=chances.__getitem__)
    return strongest, float(chances[strongest])


def find_finalists(
    problem: PlanningProblem,
    capacity: Capacity,
    with_whole_people: bool = True,
    on_stage: Callable[[], None] = lambda: None,
) -> Finalists:
    """Search for the cheapest sheet within the capacity, and for rivals to show beside it.

    `on_stage` is called twice: after the search, and after the pick.
    """
    scorer = Scorer(problem, cohorts_worth_trying(SheetDesigner(problem, capacity)))
    search, limit, people = Search(scorer, capacity).run(), capacity.isolated, None
    draws = search.draws(HEAT_DRAWS)
    on_stage()
    peaks = []
    for _ in range(_MOST_CORRECTIONS):
        if with_whole_people:
            people = _whole_people_for(search)
            pick, peak = _pick_by_race(search, people, limit)
        else:
            pick, peak = _pick_by_mean_field(search, draws, limit)
        if peak <= limit:
            break
        # The search's few draws and its mean field understate the peak, so its limit is lowered.
        peaks.append(peak)
        scored = min(upper_end(search.scores[pick]["peak_isolated"]), search.capacity.isolated)
        search = Search(scorer, capacity._replace(isolated=0.97 * scored * limit / peak)).run()
    else:
        raise InputError(
            f"No programme keeps max_isolated = {limit:,.0f}, which counts those who isolate on "
            f"symptoms too. Raise it to about {1.02 * min(peaks):,.0f} or more."
        )
    on_stage()
    strongest, chance = _strongest(search, pick, draws)
    remedies = find_remedies(search, strongest, draws) if chance < LIKELY else None
    return Finalists(
        pick, _rivals(search, pick), people, remedies, scorer, _robust_range(search, pick)
    )
