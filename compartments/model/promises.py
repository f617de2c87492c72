"""Promises about dates, which let a solver take fewer or cheaper steps.

A promise is a static field, so it must hold for every value that a later `replace` may give.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartments.inputs.moves import PeriodKeys
from compartments.inputs.parameters import is_pool_size, without_group
from compartments.people.population import Disease
from compartments.programmes.calendar import Rounds
from compartments.programmes.strategy import Strategy
from testing_terms.ranges import is_traced, keys_of

_KNOTS = "disease.transmission_days"


class KnownDates:
    """Gives each part of an experiment the promises that hold for it.

    Args:
        stated: The experiment's numbers, by key.
        changing: The keys that will be replaced, with their values, or None for any value.
    """

    def __init__(self, stated: Mapping[str, Any], changing: Mapping[str, Any]) -> None:
        self._numbers, self._changing = {**stated, **changing}, changing

    def _values(self, *prefixes: str) -> NDArray:
        """Of the keys that begin so in any group, with NaN for any that is unknown."""
        values = [v for key, v in self._numbers.items() if without_group(key).startswith(prefixes)]
        return np.hstack([[], *(np.nan if v is None or is_traced(v) else v for v in values)])

    def _may_change(self, *prefixes: str) -> bool:
        return any(without_group(key).startswith(prefixes) for key in self._changing)

    def _are_whole(self, *prefixes: str) -> bool:
        # A step that is not cut has no derivative by these days, so they must not change at all.
        return not self._may_change(*prefixes) and not (self._values(*prefixes) % 1).any()

    def of_rounds(self, rounds: Rounds) -> Rounds:
        """With the shortest cycle, which bounds the number of rounds."""
        every = self._values("rounds.every_days")
        shortest = int(min(every[(every >= 1) & (every < np.inf)], default=1))
        return dataclasses.replace(rounds, shortest=shortest)

    def of_disease(self, disease: Disease) -> Disease:
        """With whether transmission, measures and flows change only on whole days, or in steps."""
        periods = [f"flows.{name}" for name in disease.flows]
        periods += [f"disease.measures.{name}" for name in disease.measures]
        dates = [f"{period}.{key}" for period in periods for key in keys_of(PeriodKeys)]
        knots_differ = bool((np.diff(self._values(_KNOTS)) > 0).all())
        return dataclasses.replace(
            disease,
            on_whole_days=self._are_whole(_KNOTS, *dates),
            without_steps=knots_differ and not self._may_change(_KNOTS),
        )

    def of_strategy(self, strategy: Strategy, by_group: Sequence[Strategy]) -> Strategy:
        """With whether a schedule changes only on whole days, and with a rota's lattice.

        `by_group` is the strategy as it holds for each group.
        """
        is_scheduled = any(part.scheduled for part in by_group)
        return dataclasses.replace(
            strategy,
            on_whole_days=not is_scheduled or self._are_whole("start_day", "period_days"),
            lattice=self._lattice(strategy, by_group),
        )

    def _lattice(self, strategy: Strategy, by_group: Sequence[Strategy]) -> int:
        """The fewest parts of a day, up to 4, that hold every delay; or else 0."""
        if self._may_change("isolation_days", "result_days") or not all(p.rota for p in by_group):
            return 0
        delays, resized = [strategy.isolation_days], any(map(is_pool_size, self._changing))
        if strategy.result_days is not None:
            for part in by_group:
                alone, pooled = part.protocol.waits(strategy.result_days)
                delays += [pooled, alone] if resized or part.may_test_alone else [pooled]
        if is_traced(delays):
            return 0
        return next((n for n in (1, 2, 4) if not (np.array(delays) * n % 1).any()), 0)
