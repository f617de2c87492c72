"""The numbers of a scenario that can be varied."""

import re
from collections.abc import Collection
from typing import Any

from compartments import status
from compartments.inputs.keys import CalendarKeys
from compartments.inputs.parameters import numbers_in, outbreak_numbers, without_group
from poolwise.errors import OneOf
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab_tables import DILUTION_KEYS
from poolwise.scenario.strategy_table import Strategy
from testing_terms.ranges import keys_of

WHOLE_OPTIONS = [
    name
    for name, key in Strategy.declared().items()
    if key.range and key.range.whole and name not in keys_of(CalendarKeys)
]
FIXED_STEP_TOLERANCE = 1e-3
SOLVERS = OneOf(*status.SOLVERS)
SINCE = OneOf("start", "end")


def is_whole(key: str | None) -> bool:
    """Whether a key changes the program's shape, so that each value is compiled apart."""
    return without_group(key or "") in ("days", "rota.cohorts", *WHOLE_OPTIONS) or bool(
        re.fullmatch(r"disease\.stages\.[^.]+\.substages", key or "")
    )


def whole_keys(scenario: Scenario, name: str) -> list[str]:
    """The whole-number keys that can be varied for the strategy of this name."""
    substages = [
        f"disease.stages.{stage_name}.substages"
        for stage_name, stage in scenario.disease.stages.items()
        if stage.exits
    ]
    strategy = scenario.strategies[name]
    keys = ["days", *substages, *_whole_keys_of(strategy)]
    for group in strategy.groups:
        in_group = _whole_keys_of(strategy.for_group(group))
        keys += [f"groups.{group}.{key}" for key in in_group if _is_own(strategy, group, key)]
    return keys


def _whole_keys_of(strategy: Strategy) -> list[str]:
    return [*filter(strategy.takes, WHOLE_OPTIONS), *(["rota.cohorts"] if strategy.rota else [])]


def _is_own(strategy: Strategy, group: str, key: str) -> bool:
    """Whether a group that is tested states the key, or the table that it is in."""
    return strategy.for_group(group).screens and strategy.group_has(group, key.split(".")[:1])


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
    for index, level in enumerate(strategy.levels or ()):
        idle = ["from_positivity"] if index == 0 else []
        idle += ["pool_size"] if strategy.protocol == "individual" else []
        numbers |= numbers_in(f"levels.{index}.", level, idle)
    numbers.setdefault("participation", 1.0)
    for group in strategy.groups:
        in_group = _numbers_of(strategy.for_group(group), groups).items()
        numbers |= {f"groups.{group}.{k}": v for k, v in in_group if _is_own(strategy, group, k)}
    return numbers


def continuous_keys(scenario: Scenario, name: str) -> dict[str, Any]:
    """The keys by which this strategy's outcomes can be differentiated, with their values."""
    strategy = scenario.strategies[name]
    keys = outbreak_numbers(scenario.population, scenario.disease, scenario.flows)
    for path, assay in (scenario.assays_of(name) or {"assay": scenario.assay}).items():
        keys |= numbers_in(f"{path}.", assay, () if assay.dilution else DILUTION_KEYS)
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
