"""The continuous keys of a scenario, and whether a set of values for them is allowed."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

from poolwise.errors import InputError, suggestion
from poolwise.scenario import limits
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab import DILUTION_KEYS
from poolwise.scenario.outbreak import Population

INITIAL_KEYS = [f"population.{key}" for key in Population.model_fields if "initial_" in key]
RANGES = {
    "population.size": limits.POPULATION,
    **dict.fromkeys(INITIAL_KEYS, limits.COUNT),
    "population.imports_per_day": limits.COUNT,
    "disease.r0": limits.R0,
    "disease.latent_days": limits.STAGE_DAYS,
    "disease.presymptomatic_days": limits.STAGE_DAYS,
    "disease.infectious_days": limits.STAGE_DAYS,
    "disease.symptomatic_isolation": limits.SHARE,
    "disease.latent_detectability": limits.SHARE,
    "disease.transmission_days": limits.DAY,
    "disease.transmission_factors": limits.FACTOR,
    "assay.sensitivity": limits.SHARE,
    "assay.specificity": limits.SHARE,
    "assay.ct_weights": limits.SHARE,
    "assay.ct_means": limits.CT,
    "assay.ct_sds": limits.CT_SD,
    "assay.detection_midpoint": limits.CT,
    "assay.detection_slope": limits.DETECTION_SLOPE,
    "pool_size": limits.POOL_SIZE,
    "tests_per_day": limits.COUNT,
    "people_per_day": limits.COUNT,
    "result_days": limits.WAIT,
    "isolation_days": limits.DAY,
    "start_day": limits.DAY,
    "end_day": limits.DAY,
    "period_days": limits.PERIOD,
}


def range_of(key: str) -> limits.Range | None:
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
        valid &= limits.DILUTED_POOL_SIZE.holds(values["pool_size"]).all()
    for key, value in values.items():
        if bounds := range_of(key):
            valid &= bounds.holds(value).all()
    return valid
