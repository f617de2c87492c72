"""The numbers of a scenario that can be varied."""

import re
from collections.abc import Collection
from typing import Any

from compartments import status
from compartments.inputs.parameters import numbers_in, outbreak_numbers
from poolwise.errors import OneOf
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab_tables import DILUTION_KEYS
from poolwise.scenario.strategy_table import Strategy

WHOLE_OPTIONS = [name for name, key in Strategy.declared().items() if key.range and key.range.whole]
FIXED_STEP_TOLERANCE = 1e-3
SOLVERS = OneOf(*status.SOLVERS)
SINCE = OneOf("start", "end")


def is_whole(key: str | None) -> bool:
    """Whether a key changes the program's shape, so that each value is compiled apart."""
    return key in ("days", *WHOLE_OPTIONS) or bool(
        re.fullmatch(r"disease\.stages\.[^.]+\.substages", key or "")
    )


def whole_keys(scenario: Scenario, name: str) -> list[str]:
    """The whole-number keys that can be varied for the strategy of this name."""
    substages = [
        f"disease.stages.{stage_name}.substages"
        for stage_name, stage in scenario.disease.stages.items()
        if stage.exits
    ]
    return ["days", *substages, *filter(scenario.strategies[name].takes, WHOLE_OPTIONS)]


def _numbers_of(strategy: Strategy, groups: Collection[str]) -> dict[str, Any]:
    """A strategy's continuous keys. A schedule is one key, with a tuple for its value."""
    numbers: dict[str, Any] = {}
    if isinstance(strategy.pool_size, float):
        numbers["pool_size"] = strategy.pool_size
    numbers |= strategy.scheduled | numbers_in("", strategy, ["pool_size", *strategy.scheduled])
    numbers["end_day"] = strategy.end_day
    if strategy.protocol == "individual":
        numbers.pop("pool_size", None)
    if strategy.shares:
        numbers |= {f"shares.{group}": strategy.shares.get(group, 0.0) for group in groups}
    if strategy.rounds:
        numbers |= numbers_in("rounds.", strategy.rounds)
    return numbers


def continuous_keys(scenario: Scenario, name: str) -> dict[str, Any]:
    """The keys by which this strategy's outcomes can be differentiated, with their values."""
    strategy, assay = scenario.strategies[name], scenario.assay
    keys = outbreak_numbers(scenario.population, scenario.disease)
    keys |= numbers_in("assay.", assay, () if assay.dilution else DILUTION_KEYS)
    for key, value in _numbers_of(strategy, scenario.population.groups).items():
        if strategy.tests or scenario.uses(name, key):
            keys[key] = value
    return keys


def owner_of(scenario: Scenario, key: str) -> tuple[str | None, str]:
    """The strategy that a key like `strategies.NAME.adherence` is for, and the key within it."""
    for name in sorted(scenario.strategies, key=len, reverse=True):
        if key.startswith(prefix := f"strategies.{name}."):
            return name, key.removeprefix(prefix)
    return None, key
