"""The continuous keys of a scenario, and whether a set of values for them is allowed."""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

from compartments import status
from poolwise.errors import InputError, OneOf, suggestion
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab import DILUTION_KEYS, Assay
from poolwise.scenario.outbreak import Disease, Population
from poolwise.scenario.schema import Section
from poolwise.scenario.strategy import Strategy
from testing_terms.keys import DILUTED_POOL_SIZE
from testing_terms.ranges import Range

_TABLES: dict[str, type[Section]] = {
    "population.": Population,
    "disease.": Disease,
    "assay.": Assay,
    "": Strategy,
}
_NUMBERS = {
    prefix + name: key.range
    for prefix, table in _TABLES.items()
    for name, key in table.declared().items()
    if key.range
}
RANGES = {key: bounds for key, bounds in _NUMBERS.items() if not bounds.whole}
WHOLE_KEYS = ("days", *(key for key, bounds in _NUMBERS.items() if bounds.whole))
"""Keys that change the program's shape, so that each value is compiled apart."""

SOLVERS = OneOf(*status.SOLVERS)
SINCE = OneOf("start", "end")
INITIAL_KEYS = [key for key in RANGES if key.startswith("population.initial_")]


def range_of(key: str) -> Range | None:
    """The range of a key, or of one entry of it such as `assay.sensitivity.0`."""
    return RANGES.get(re.sub(r"\.\d+$", "", key))


def continuous_keys(scenario: Scenario, name: str) -> list[str]:
    """The keys of which this strategy's outcomes are differentiable functions."""
    strategy = scenario.strategies[name]
    keys = []
    for key in RANGES:
        section, _, field = key.rpartition(".")
        value = getattr(getattr(scenario, section) if section else strategy, field)
        if not section and not scenario.uses(name, key):
            continue
        if key == "pool_size" and strategy.protocol == "individual":
            continue
        if field in DILUTION_KEYS and not scenario.assay.dilution:
            continue
        if isinstance(value, float) or key == "end_day" or key in strategy.scheduled:
            keys.append(key)
        elif isinstance(value, tuple):
            keys += [f"{key}.{index}" for index in range(len(value))]
    return keys


def check_keys(keys: Iterable[str], known: Iterable[str], name: str) -> None:
    known = list(known)
    for key in keys:
        if key not in known:
            remedy = (
                "Give it a number in the scenario first."
                if key in RANGES
                else suggestion(key, known)
            )
            raise InputError(f"{key} is not a continuous key of strategy {name!r}. {remedy}")


def allowed(values: Mapping[str, Any]) -> Any:
    """Whether one run's values keep the scenario's rules. Works on tracers."""
    valid = sum(values[key] for key in INITIAL_KEYS) <= values["population.size"]
    days = [value for key, value in values.items() if key.startswith("disease.transmission_days")]
    for earlier, later in itertools.pairwise(days):
        valid &= earlier < later
    valid &= values["start_day"] <= values["end_day"]
    if "pool_size" in values and "assay.detection_slope" in values:
        valid &= DILUTED_POOL_SIZE.holds(values["pool_size"]).all()
    for key, value in values.items():
        if bounds := range_of(key):
            valid &= bounds.holds(value).all()
    return valid
