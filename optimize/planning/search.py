"""A search for the cheapest sheets by their mean-field scores: on a grid, and then locally."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from optimize.planning.problem import PlanningProblem, Scores, upper_end
from optimize.planning.scoring import Scorer
from optimize.planning.sheet_design import Recipe, SheetDesigner, even_weeks
from optimize.planning.sheets import (
    MOST_COHORTS,
    MOST_LEVELS,
    NO_TESTING,
    Capacity,
    Sheet,
    complexity,
    is_plain,
)

TIE = 0.02
"""Among sheets whose costs are within this share of the lowest, the simplest is taken."""

_GRID_DRAWS, _LOCAL_DRAWS = 4, 8
_MOST_ITERATIONS = 12
_HEADROOMS = (1.0, 1.5, 2.5, 4.0, 7.0, 12.0, 25.0)
_STEPS = (1.7, 3.0, 5.0)
_CYCLES = (2, 3, 4, 5, 7, 10, 14, 21, 28, 42)
_SELDOM = 1 / 3
"""How often a group of low priority may be tested, beside the others."""


def _beside(value: Any, ladder: Iterable[Any]) -> list[Any]:
    """The rungs just below and just above."""
    rungs = list(ladder)
    place = rungs.index(value)
    return rungs[max(place - 1, 0) : place] + rungs[place + 1 : place + 2]


def penalised(costs: np.ndarray, scores: Scores, limit: float) -> float:
    """The mean of the costs, raised steeply where the scores isolate more than `limit` at once."""
    cost, excess = float(costs.mean()), upper_end(scores["peak_isolated"]) / max(limit, 1e-9) - 1
    return (cost + 1e-9) * (1 + 2 * TIE + 30 * excess) if excess > 0 else cost


def simplest_of_cheapest(problem: PlanningProblem, costs: Mapping[Sheet, float]) -> Sheet:
    """Among those within `TIE` of the lowest cost."""
    highest = min(costs.values()) * (1 + TIE)
    return min(
        (sheet for sheet, cost in costs.items() if cost <= highest),
        key=lambda sheet: (complexity(sheet, problem.method(sheet)), costs[sheet]),
    )


def cohorts_worth_trying(designer: SheetDesigner) -> int:
    """Twice what the furthest-reaching sheet needs. Each costs time in every solve."""
    recipes = [
        Recipe(method, size, designer.problem.open_days)
        for method in range(len(designer.tables.methods))
        for size in designer.sizes(method)
    ]
    reach = max(map(designer.reach, recipes), default=0)
    needed = designer.problem.participants.sum() / max(reach, 1)
    return int(np.clip(math.ceil(2 * needed), 3, MOST_COHORTS))


class Search:
    """Keeps every sheet that it has scored on its draws, with the recipe that made it."""

    def __init__(self, scorer: Scorer, capacity: Capacity) -> None:
        self.scorer, self.problem, self.capacity = scorer, scorer.problem, capacity
        self.designer = SheetDesigner(self.problem, capacity)
        self.weeks = even_weeks(self.problem.open_days)
        self.cycles = sorted({min(days, capacity.round_days) for days in _CYCLES} - {0, 1})
        self.recipes: dict[Sheet, Recipe] = {}
        self.on_grid: dict[Sheet, Scores] = {}
        """On the first few draws only."""
        self.scores: dict[Sheet, Scores] = {}
        self.costs: dict[Sheet, float] = {}
        """Of `scores`, and penalised."""
        self._group_weights: list[tuple[float, ...] | None] = [None]

    def cost(self, sheet: Sheet, scores: Scores) -> float:
        """The mean over the scores' draws, penalised."""
        return penalised(self.problem.costs(sheet, scores), scores, self.capacity.isolated)

    def draws(self, count: int) -> range:
        """The first so many; just one where all are alike."""
        is_uncertain = self.problem.worlds.values or self.problem.worlds.variants.any()
        return range(count if is_uncertain else 1)

    def sheets(self, recipes: Iterable[Recipe]) -> list[Sheet]:
        """Of the recipes that give one."""
        made = {sheet: recipe for recipe in recipes if (sheet := self.designer.sheet(recipe))}
        self.recipes = made | self.recipes
        return list(made)

    def _on_rotas(self, recipes: Iterable[Recipe]) -> list[Recipe]:
        most = self.scorer.most_cohorts
        return [each for recipe in recipes for each in self.designer.on_rotas(recipe, most)]

    def at_full_capacity(self, methods: Iterable[int], **choices: Any) -> list[Recipe]:
        """Every pool size, on every open day."""
        return self._on_rotas(
            Recipe(method, size, self.problem.open_days, **choices)
            for method in methods
            for size in self.designer.sizes(method)
        )

    def _variations(self, recipe: Recipe) -> Iterator[Recipe]:
        """On fewer days, with fewer swabs, in rounds, or with more swabs later."""
        for below, fewer in itertools.product(range(1, MOST_LEVELS), range(2)):
            cohorts = max(recipe.cohorts - fewer, 1)
            yield recipe._replace(levels_below=below, headroom=1.0, cohorts=cohorts)
        yield from self._on_rotas(recipe._replace(swab_days=days) for days in self.weeks[:3])
        for days, effort in itertools.product({self.weeks[0], self.weeks[-1]}, (0.4, 0.1)):
            yield recipe._replace(swab_days=days, effort=effort)
        for cycle in self.cycles:
            yield recipe._replace(swab_days=(), cohorts=1, round_days=cycle)

    def _score_grid(self, recipes: Iterable[Recipe]) -> dict[Sheet, float]:
        scores = self.scorer(self.sheets(recipes), self.draws(_GRID_DRAWS))
        self.on_grid |= scores
        return {sheet: self.cost(sheet, scores[sheet]) for sheet in scores}

    def _rank_groups(self, recipe: Recipe) -> None:
        """Order the groups by the cost that a swab saves there, and favour the first few."""
        count = len(self.problem.participants)
        alone = [
            self._on_rotas([recipe._replace(group_weights=tuple(row))])[0]
            for row in np.eye(count).tolist()
        ]
        costs = self._score_grid(alone)
        untested = self.on_grid[NO_TESTING]

        def saving(group: int) -> float:
            if (sheet := self.designer.sheet(alone[group])) is None:
                return -math.inf
            swabs = max(self.on_grid[sheet]["people_screened"].mean(), 1)
            return float((self.cost(NO_TESTING, untested) - costs[sheet]) / swabs)

        ranks = np.argsort(sorted(range(count), key=saving, reverse=True))
        self._group_weights = [
            tuple(np.where(ranks < favoured, 1.0, rest).tolist())
            for favoured, rest in itertools.product(range(1, count), (0.0, _SELDOM))
        ]
        self._group_weights.append(None)

    def _grid(self) -> dict[Sheet, float]:
        self.on_grid |= self.scorer([NO_TESTING], self.draws(_GRID_DRAWS))
        costs = self._score_grid(self.at_full_capacity(range(len(self.problem.tables.methods))))
        by_method = best_of_each(costs, lambda sheet: sheet.method)
        # Where tests are dear, the best pool at full capacity need not be the one that saves most.
        thrifty = best_of_each(
            {s: self.on_grid[s]["tests_used"].mean() / s.levels[0].swabs for s in costs},
            lambda sheet: sheet.method,
        )
        leaders = [self.recipes[sheet] for sheet in dict.fromkeys([*by_method, *thrifty])]
        costs |= self._score_grid(each for recipe in leaders for each in self._variations(recipe))
        if len(self.problem.participants) > 1 and leaders:
            self._rank_groups(leaders[0])
            costs |= self._score_grid(
                self._on_rotas(
                    recipe._replace(group_weights=weights)
                    for recipe in leaders[:2]
                    for weights in self._group_weights
                )
            )
        return costs

    def neighbours(self, recipe: Recipe) -> Iterator[Recipe]:
        """Each differs in one choice, and may then have other cohorts."""
        methods, own = self.problem.tables.methods, self.problem.tables.methods[recipe.method]
        ladders: dict[str, Iterable[Any]] = {
            "pool_size": self.designer.sizes(recipe.method),
            "headroom": _HEADROOMS,
            "step": _STEPS,
            "levels_below": range(MOST_LEVELS),
            "method": [
                index
                for index, other in enumerate(methods)
                if (type(other.protocol), other.assay) == (type(own.protocol), own.assay)
            ],
        }
        if recipe.round_days:
            ladders["round_days"] = range(2, self.capacity.round_days + 1)
        else:
            ladders |= {"swab_days": self.weeks, "cohorts": range(1, self.scorer.most_cohorts + 1)}
        if recipe.group_weights in self._group_weights:
            ladders["group_weights"] = self._group_weights
        for choice, ladder in ladders.items():
            for value in _beside(getattr(recipe, choice), ladder):
                yield (changed := recipe._replace(**{choice: value}))
                if choice in ("pool_size", "group_weights"):
                    yield from self._on_rotas([changed])
        yield from (recipe._replace(levels=count) for count in range(1, MOST_LEVELS + 1))
        for factor in (0.6, 0.9, 1 / 0.9, 1 / 0.6):
            yield recipe._replace(effort=min(round(recipe.effort * factor, 4), 1.0))

    def score(self, sheets: Iterable[Sheet]) -> None:
        """Add them to `scores` and `costs`."""
        scores = self.scorer(list(sheets), self.draws(_LOCAL_DRAWS))
        self.scores |= scores
        self.costs |= {sheet: self.cost(sheet, scores[sheet]) for sheet in scores}

    def kind(self, sheet: Sheet) -> Any:
        """What the local search cannot change."""
        method = self.problem.method(sheet)
        return type(method.protocol), method.assay, is_plain(sheet, method)

    def run(self) -> "Search":
        """Improve the leaders, and simplify the best, until all their neighbours are tried."""
        grid = self._grid()
        starts = best_of_each(grid, lambda sheet: (self.kind(sheet), sheet.levels[0].pool_size))
        self.score([NO_TESTING, *starts[:16], *best_of_each(grid, self.kind)])
        for _ in range(_MOST_ITERATIONS):
            testing = {sheet: cost for sheet, cost in self.costs.items() if sheet.tests}
            if not testing:
                break
            first, *others = best_of_each(testing, self.kind)
            leaders = [first, simplest_of_cheapest(self.problem, testing)]
            leaders += [sheet for sheet in others if testing[sheet] < 1.15 * testing[first]][:2]
            # The price of asking for more than a plain sheet is told against the best plain one.
            leaders += [s for s in (first, *others) if is_plain(s, self.problem.method(s))][:1]
            near = (each for sheet in leaders for each in self.neighbours(self.recipes[sheet]))
            lowest = testing[first]
            if not (new := [sheet for sheet in self.sheets(near) if sheet not in self.costs]):
                break
            self.score(new)
            simplest = simplest_of_cheapest(self.problem, self.costs)
            if min(self.costs[s] for s in new) > lowest * (1 - TIE / 10) and simplest not in new:
                break
        return self


def best_of_each(costs: Mapping[Sheet, float], class_of: Callable[[Sheet], Any]) -> list[Sheet]:
    """The cheapest sheet of each class, cheapest first."""
    best: dict[Any, Sheet] = {}
    for sheet in sorted(costs, key=costs.__getitem__):
        best.setdefault(class_of(sheet), sheet)
    return list(best.values())
