"""From a few free choices to a sheet that fits the lab.

A level with s swabs in batches of b, each of f first-stage tests, fits a day's T tests if

    ceil(s / b) · f + s · r(p) ≤ T,

where r(p) is the mean retests a swab at the prevalence p. The level in force at the start fits
then, and every level at its own threshold. So the search tries only sheets that a lab can follow.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from compartments.inputs.weekdays import WEEK
from optimize.planning.problem import PlanningProblem
from optimize.planning.protocol_tables import NODES, ProtocolTables
from optimize.planning.sheets import MOST_LEVELS, Capacity, Sheet, SheetLevel

_ROUND_THRESHOLDS = np.outer(10.0 ** np.arange(-6, 0), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel()
_HIGHEST_PREVALENCE = 0.5
"""No level is planned for more."""


class Recipe(NamedTuple):
    """What the search chooses. The swabs, the thresholds and the later pool sizes follow."""

    method: int
    pool_size: int
    """At the level in force at the start, like `headroom` and `effort`."""
    swab_days: tuple[str, ...]
    cohorts: int = 1
    round_days: int = 0
    levels: int = MOST_LEVELS
    """At most."""
    levels_below: int = 0
    """Of those, the ones that take more swabs once the prevalence has fallen."""
    headroom: float = 1.5
    """That level fits at this multiple of the first prevalence."""
    step: float = 3.0
    """The ratio between the prevalences at which two neighbouring levels fit."""
    effort: float = 1.0
    """The share of the swabs that it could take, which it does take."""
    group_weights: tuple[float, ...] | None = None
    """How often each group is tested, beside the one that is tested most."""
    wait_factor: float = 1.0


def first_stage_tests(tables: ProtocolTables, method: int, level: SheetLevel) -> int:
    """A day's, with a short last batch counted as a whole one."""
    batch = tables.batch(method, level.pool_size)
    return round(math.ceil(level.swabs / batch.samples) * float(batch.tests))


def prevalence_that_takes(
    tables: ProtocolTables, method: int, level: SheetLevel, retests: float
) -> float | None:
    """The prevalence from which a level needs more than so many retests a day, if any does."""
    needed = level.swabs * tables.retests_a_swab(method, level.pool_size)
    return float(np.interp(retests, needed, NODES)) if needed[-1] > retests else None


def _round_threshold(wanted: float, lowest: float, highest: float) -> float | None:
    """The nearest round positivity between the two, if there is any."""
    allowed = [value for value in _ROUND_THRESHOLDS if lowest <= value <= highest]
    nearest = min(allowed, key=lambda value: abs(math.log(value / max(wanted, 1e-9))), default=None)
    return None if nearest is None else round(float(nearest), 9)


def even_weeks(open_days: tuple[str, ...]) -> list[tuple[str, ...]]:
    """For each number of swab days a week, the open days that lie furthest apart.

    Of equals, it takes those after which the lab is open for the retests.
    """

    def unevenness(days: tuple[str, ...]) -> tuple[int, int]:
        places = [WEEK.index(day) for day in days]
        before_closing = sum(WEEK[(place + 1) % 7] not in open_days for place in places)
        return int(np.sum(np.diff([*places, places[0] + 7]) ** 2)), before_closing

    counts = range(1, len(open_days) + 1)
    return [min(itertools.combinations(open_days, count), key=unevenness) for count in counts]


class SheetDesigner:
    def __init__(self, problem: PlanningProblem, capacity: Capacity) -> None:
        self.problem, self.tables, self.capacity = problem, problem.tables, capacity

    def sizes(self, method: int) -> list[int]:
        """Rising. None has batches that take as many tests as they have samples."""
        if not self.tables.methods[method].protocol.pool_stages:
            return [1]
        batches = {size: self.tables.batch(method, size) for size in self.tables.sizes[1:]}
        return [size for size, batch in batches.items() if batch.tests < batch.samples]

    def _daily_tests(self, recipe: Recipe) -> int:
        is_rapid = self.tables.methods[recipe.method].is_rapid
        return math.floor(self.capacity.rapid_tests if is_rapid else self.capacity.tests)

    def _tests(self, recipe: Recipe) -> float:
        """For one swab day."""
        return self._daily_tests(recipe) * self.problem.open_days_in(recipe.round_days)

    def _weighted_groups(self, recipe: Recipe) -> np.ndarray:
        return self.problem.participants * (recipe.group_weights or 1.0)  # type: ignore[no-any-return]

    def people(self, recipe: Recipe) -> float:
        """The swabs that it takes for every cohort to have its turn."""
        return float(self._weighted_groups(recipe).sum())

    def _swabs(self, recipe: Recipe, size: int, prevalence: float, most: float) -> int:
        """As many as fit, in whole batches unless they are the whole cohort; 0 if no batch does."""
        batch, tests = self.tables.batch(recipe.method, size), self._tests(recipe)
        retests = np.interp(prevalence, NODES, self.tables.retests_a_swab(recipe.method, size))
        cohort = math.ceil(self.people(recipe) / recipe.cohorts - 1e-9)
        most = min(most, cohort, self.capacity.swabs * self.problem.open_days_in(recipe.round_days))
        whole, rest = divmod(cohort, batch.samples)
        fits = (whole + (rest > 0)) * batch.tests + cohort * retests <= tests
        has_thin_array = batch.fewest_tests > 1 and 0 < rest <= batch.tests
        if most == cohort and whole and fits and not has_thin_array:
            return cohort
        batches = min(most / batch.samples, tests / (batch.tests + batch.samples * retests))
        unit = 10 ** max(math.floor(math.log10(max(batches, 1))) - 2, 0)  # three digits will do
        return round(math.floor(batches / unit) * unit * batch.samples)

    def reach(self, recipe: Recipe) -> int:
        """The swabs that it can take on a swab day at the start, at full effort."""
        prevalence = min(self.problem.first_prevalence * recipe.headroom, 1)
        return self._swabs(recipe, recipe.pool_size, prevalence, math.inf)

    def _best_level(
        self, recipe: Recipe, sizes: Iterable[int], prevalence: float, most_swabs: float
    ) -> SheetLevel | None:
        """Of those that fit at this prevalence, the one that finds most. It lacks its threshold."""
        found = {
            SheetLevel(0.0, size, swabs): swabs
            * self.tables.performance(recipe.method, size, prevalence).sensitivity
            for size in sizes
            if (swabs := self._swabs(recipe, size, prevalence, most_swabs))
        }
        return max(found, key=found.__getitem__, default=None)

    def _level_above(self, recipe: Recipe, sheet: Sheet) -> SheetLevel | None:
        """For when the last level's retests no longer fit; None if they always do."""
        tables, method, last = self.tables, recipe.method, sheet.levels[-1]
        spare = self._tests(recipe) - first_stage_tests(tables, method, last)
        full = prevalence_that_takes(tables, method, last, spare)
        if full is None or full * recipe.step > _HIGHEST_PREVALENCE:
            return None
        # A lab that has just begun to fall behind loses less than one that takes too few swabs.
        wanted = tables.positivity(method, last.pool_size, full * recipe.step ** (2 / 3))
        # One positive in a week may be chance, and each threshold must be a count of its own.
        a_positive = 1 / (last.swabs * sheet.swab_days_a_week)
        threshold = _round_threshold(wanted, last.from_positivity + 1.01 * a_positive, 1)
        if threshold is None:
            return None
        at_threshold = max(tables.prevalence(method, last.pool_size, threshold), threshold)
        sizes = [size for size in self.sizes(method) if size <= last.pool_size]
        level = self._best_level(recipe, sizes, max(full * recipe.step, at_threshold), last.swabs)
        if level is None or (level.pool_size == last.pool_size and level.swabs > 0.9 * last.swabs):
            return None
        return level._replace(from_positivity=threshold)

    def _with_level_below(self, recipe: Recipe, sheet: Sheet) -> Sheet:
        """For when the prevalence has fallen by another step, if more swabs would then fit."""
        tables, method, (lowest, *others) = self.tables, recipe.method, sheet.levels
        above = self.problem.first_detectable / recipe.step**sheet.first_level
        sizes = [size for size in self.sizes(method) if size >= lowest.pool_size]
        level = self._best_level(recipe, sizes, above / recipe.step, math.inf)
        if level is None or level.swabs < 1.1 * lowest.swabs:
            return sheet
        # The level above must fit at its threshold, and be in force at its own prevalence.
        highest = min(tables.positivity(method, level.pool_size, above), above)
        wanted = tables.positivity(method, level.pool_size, above / recipe.step ** (1 / 3))
        threshold = _round_threshold(wanted, 1.01 / (level.swabs * sheet.swab_days_a_week), highest)
        if threshold is None or (others and threshold >= others[0].from_positivity):
            return sheet
        levels = level, lowest._replace(from_positivity=threshold), *others
        return sheet._replace(levels=levels, first_level=sheet.first_level + 1)

    def sheet(self, recipe: Recipe) -> Sheet | None:
        """None if not even one batch fits."""
        prevalence = min(self.problem.first_prevalence * recipe.headroom, 1)
        swabs = self._swabs(
            recipe, recipe.pool_size, prevalence, recipe.effort * self.reach(recipe)
        )
        if not swabs:
            return None
        groups = self._weighted_groups(recipe)
        sheet = Sheet(
            recipe.method,
            self._daily_tests(recipe),
            (SheetLevel(0.0, recipe.pool_size, swabs),),
            recipe.cohorts,
            recipe.swab_days,
            recipe.round_days,
            recipe.group_weights and tuple((groups / groups.sum()).tolist()),
            recipe.wait_factor,
        )
        for _ in range(min(recipe.levels_below, recipe.levels - 1) if recipe.effort == 1 else 0):
            sheet = self._with_level_below(recipe, sheet)
        while len(sheet.levels) < recipe.levels and (level := self._level_above(recipe, sheet)):
            sheet = sheet._replace(levels=(*sheet.levels, level))
        return sheet

    def on_rotas(self, recipe: Recipe, most_cohorts: int) -> list[Recipe]:
        """With cohorts that are just larger, and just smaller, than a day's swabs."""
        if recipe.round_days:
            return [recipe]
        turns = self.people(recipe) / max(self.reach(recipe._replace(cohorts=1)), 1)
        counts = (math.floor(turns), math.ceil(turns - 1e-9))
        if turns > most_cohorts >= len(recipe.swab_days):  # each can have a weekday of its own
            counts = (len(recipe.swab_days), most_cohorts)
        allowed = dict.fromkeys(min(max(count, 1), most_cohorts) for count in counts)
        return [recipe._replace(cohorts=count) for count in allowed]
