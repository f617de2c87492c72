"""Notes on a strategy's rounds or rota: whether a lab can keep to it, and whom it misses."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartments.solving.results import Solution
from poolwise.report.formatting import count, percent
from poolwise.scenario.assembly import protocol_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.strategy_table import Strategy

_ENOUGH = 0.95
"""Of those whom a round or a swab day is for. Reaching fewer is worth a note."""


class _Programme(NamedTuple):
    """One of a strategy's programmes, with the solutions of those who follow it."""

    label: str
    keys: Strategy
    solutions: list[Solution]

    def column(self, name: str) -> NDArray:
        """Of shape (draws, days), summed over those people."""
        return np.atleast_2d(sum(solution.column(name) for solution in self.solutions))


def _programmes(scenario: Scenario, name: str, solution: Solution) -> Iterator[_Programme]:
    programmes = scenario.programmes(name)
    for group, keys in programmes.items():
        if not scenario.strategies[name].groups:
            yield _Programme(name, keys, [solution])
        elif keys.screens:
            groups = [group] if group else [g for g in solution.groups if g not in programmes]
            parts = [solution.groups[g] for g in groups]
            yield _Programme(f"{name}, in {' and '.join(groups)}", keys, parts)


def _about_missed_rounds(scenario: Scenario, programme: _Programme) -> Iterator[str]:
    keys = programme.keys
    end = min(scenario.days, scenario.days if keys.end_day is None else keys.end_day)
    listed = () if keys.rounds is None else keys.rounds.days or ()
    if missed := [day for day in listed if not keys.start_day <= day < end]:
        yield (
            f"{programme.label}: {len(missed)} of its rounds, first on day {missed[0]:g}, fall "
            f"outside days {keys.start_day:g} to {end:g} and do not happen."
        )


def _about_reach(scenario: Scenario, programme: _Programme) -> Iterator[str]:
    """A note if the capacity leaves out some of those whose turn it is."""
    keys, graph = programme.keys, scenario.disease.graph
    present = sum(programme.column(s) for s in graph.compartments if s not in graph.absent)
    screened = programme.column("people_per_day")
    eligible = present * (1.0 if keys.participation is None else keys.participation)
    if keys.rota is not None:
        eligible = eligible / keys.rota.cohorts
    reached = np.median(np.where(screened > 0, screened / (eligible + 1e-30), 1).min(axis=1))
    if keys.rounds and keys.rounds.every_days and reached < _ENOUGH * keys.rounds.coverage:
        whom = "people" if keys.participation is None else "those who take part"
        yield (
            f"{programme.label}: within its capacity and shares, a round reaches as few as "
            f"{percent(reached)} of {whom}."
        )
    # Cohorts differ a little in how many are isolated, which the mean cohort does not show.
    elif keys.rota and reached < _ENOUGH**2:
        yield (
            f"{programme.label}: within a day's tests and swabs, the rota reaches as few as about "
            f"{percent(round(reached, 2))} of a day's cohort."
        )


def _days_for_a_round(programme: _Programme, column: str, limits: list[Any]) -> tuple[int, str]:
    """The days that the largest round needs at the lowest of these daily limits, and why."""
    most = float(np.median(programme.column(column).max(axis=1)))
    limit = min((np.max(limit) for limit in limits if limit is not None), default=0)
    unit = "tests" if column == "tests_per_day" else "swabs"
    days = math.ceil(most / limit - 1e-6) if limit else 0
    return days, f"up to {count(most)} {unit}, which at {count(limit)} a day"


def _about_long_rounds(programme: _Programme) -> Iterator[str]:
    """A note if a round, which the model takes in an instant, is more than a day's work."""
    keys = programme.keys
    swabs: list[Any] = [level.swabs_per_day for level in keys.levels or ()]
    most_swabs = None if None in swabs else max(swabs, default=None)
    days, work = max(
        _days_for_a_round(programme, "tests_per_day", [keys.tests_per_day]),
        _days_for_a_round(
            programme, "people_per_day", [keys.people_per_day, keys.max_people_per_day, most_swabs]
        ),
    )
    if keys.rounds and days > 1:
        yield (
            f"{programme.label}: a round takes {work} would take the lab {days} days. The model "
            "does it in an instant, which flatters it. To spread the swabs over the days, use "
            f"rota = {{ cohorts = {round(float(keys.rounds.every_days or days))} }} instead."
        )


def _about_common_wait(scenario: Scenario, name: str) -> Iterator[str]:
    """A note if some group's results would come sooner than the equations take them to."""
    waits = {}
    for group, keys in scenario.programmes(name).items():
        if keys.screens and keys.result_days is not None:
            alone, pooled = protocol_of(keys).waits(keys.result_days)
            waits[group or "the other groups"] = float(alone if keys.largest_pool < 2 else pooled)
    if sooner := [group for group, wait in waits.items() if wait < max(waits.values())]:
        yield (
            f"{name}: in the equations every group waits {max(waits.values()):g} days for a "
            f"result, as the slowest does. That understates testing in {' and '.join(sooner)}."
        )


def about_calendars(scenario: Scenario, solutions: Mapping[str, Solution]) -> Iterator[str]:
    """Every such note. The solutions are by strategy, and may have draws along a first axis."""
    for name, solution in solutions.items():
        yield from _about_common_wait(scenario, name)
        for programme in _programmes(scenario, name, solution):
            if (programme.keys.rounds or programme.keys.rota) and programme.keys.screens:
                yield from _about_missed_rounds(scenario, programme)
                yield from _about_long_rounds(programme)
                yield from _about_reach(scenario, programme)
