"""Where nothing within the limits contains the outbreak: the least change that would."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from optimize.bisection import last_holding
from optimize.planning.problem import upper_end
from optimize.planning.search import Search, best_of_each
from optimize.planning.sheets import Capacity, Sheet

SURE = 0.9
"""The chance of containing that a remedy must reach."""

_MOST_TESTS_PER_PERSON = 4
_HALVINGS = 7


class Remedies(NamedTuple):
    """Sheets beyond the limits that contain the outbreak; None where there is none."""

    capacity: Sheet | None
    """With more tests, more swabs or both."""
    wait: Sheet | None
    """With faster results."""


def _rounded_up(amount: float) -> float:
    """To two or three digits."""
    unit = 10.0 ** math.floor(math.log10(max(amount, 30) / 30))
    return math.ceil(amount / unit - 1e-9) * unit


class _RemedySearch:
    """Bisects on a single severe draw, and confirms each result on all the `draws`."""

    def __init__(self, search: Search, strongest: Sheet, draws: Sequence[int]) -> None:
        self.search, self.scorer, self.draws = search, search.scorer, draws
        self.draw = self._severe_draw(strongest)
        recipe = search.recipes.get(strongest)
        self.group_weights = recipe and recipe.group_weights
        methods = search.problem.tables.methods
        # Confirmations only slow a programme, unless the limit on isolation needs them.
        self.methods = [
            index
            for index, method in enumerate(methods)
            if index == strongest.method or not method.protocol.confirmations
        ]

    def _severe_draw(self, sheet: Sheet) -> int:
        """The hardest of the draws that must be contained, as this sheet finds them."""
        scores = self.scorer([sheet], self.draws)[sheet]
        order = np.lexsort([scores["infections"], -scores["contained"]])
        return int(scores["draw"][order[math.ceil(SURE * len(order)) - 1]])

    def _is_sure(self, sheet: Sheet) -> bool:
        scores = self.scorer([sheet], self.draws)[sheet]
        is_allowed = upper_end(scores["peak_isolated"]) <= self.search.capacity.isolated
        return bool(is_allowed and scores["contained"].mean() >= SURE)

    def containing(self, capacity: Capacity, wait_factor: float = 1.0) -> Sheet | None:
        """The sheet that contains the severe draw with the fewest infections, if any does."""
        search = Search(self.scorer, capacity)
        choices = {"wait_factor": wait_factor, "group_weights": self.group_weights}
        sheets = search.sheets(search.at_full_capacity(self.methods, **choices))
        infections = {
            sheet: float(scores["infections"][0])
            for sheet, scores in self.scorer(sheets, [self.draw]).items()
            if scores["contained"][0] and scores["peak_isolated"][0] <= capacity.isolated
        }
        return next(iter(best_of_each(infections, lambda _: 0)), None)

    def least_change(
        self, remedy_at: Callable[[float], Sheet | None], largest_change: float
    ) -> Sheet | None:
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
            if (remedy := remedy_at(change)) is None or self._is_sure(remedy):
                return remedy
            self.draw = self._severe_draw(remedy)
        return None

    def more_capacity(self) -> Sheet | None:
        """More tests alone, or more swabs alone, or else both in step."""
        capacity = self.search.capacity
        people = float(self.search.problem.participants.sum())
        tests, swabs = max(capacity.tests or capacity.rapid_tests, 1), max(capacity.swabs, 1)
        largest_factor = max(_MOST_TESTS_PER_PERSON * people / tests, people / swabs)

        def with_raised(limits: tuple[str, ...], log_factor: float) -> Sheet | None:
            raised, factor = capacity, math.exp(log_factor)
            if "tests" in limits:
                raised = raised._replace(
                    tests=_rounded_up(tests * factor),
                    rapid_tests=_rounded_up(capacity.rapid_tests * factor),
                )
            if "swabs" in limits:
                raised = raised._replace(swabs=_rounded_up(swabs * factor))
            return self.containing(raised)

        choices: list[tuple[str, ...]] = [("tests",)]
        if capacity.swabs < people:
            choices += [("swabs",), ("tests", "swabs")]
        for limits in choices:
            largest = max(math.log(max(largest_factor, 1)), 1)
            if remedy := self.least_change(partial(with_raised, limits), largest):
                return remedy
        return None

    def shorter_wait(self) -> Sheet | None:
        """The same capacity, with the smallest share cut from the wait."""
        if not self.search.problem.has_wait:
            return None
        return self.least_change(lambda cut: self.containing(self.search.capacity, 1 - cut), 1.0)


def find_remedies(search: Search, strongest: Sheet, draws: Sequence[int]) -> Remedies:
    """The least capacity, and the longest wait, that would contain the outbreak.

    `strongest` is the sheet that comes nearest within the limits, and remedies test its groups.
    """
    remedy_search = _RemedySearch(search, strongest, draws)
    return Remedies(remedy_search.more_capacity(), remedy_search.shorter_wait())
