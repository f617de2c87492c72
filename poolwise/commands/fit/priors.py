"""Which parameters a fit estimates, and the range that each is thought to lie in beforehand."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from compartments.inputs.parameters import OF_THE_OUTBREAK, entries, range_of
from poolwise.errors import InputError, suggestion
from poolwise.scenario.document import Scenario
from poolwise.scenario.variable_keys import continuous_keys
from testing_terms.ranges import COUNT, Range
from .data import Data
from .request import FitRequest
from .series import Series

OBSERVED = "observed"
"""The strategy that was in force while the data were collected."""

INITIAL_LATENT = "population.initial_latent"
HYPERPARAMETERS = ("overdispersion", "transmission_drift")
_FIT_ONLY_RANGES = {
    "ascertainment": Range(0, 1, "Give the share of symptom onsets that are reported."),
    "overdispersion": Range(1e-3, 10, "Give the counts' relative noise, such as 0.2."),
    "transmission_drift": Range(0, 5, "Give the typical change per knot, such as 0.1."),
}
"""The parameters that belong to a fit, and are no keys of a scenario."""

_DEFAULT_PRIORS = {
    "disease.r0": (0.7, 3.5),
    "disease.observed_r": (0.7, 3.5),
    "ascertainment": (0.1, 0.6),
    "overdispersion": (0.04, 0.8),
    "transmission_drift": (0.04, 0.35),
    "assay.specificity": (0.97, 0.9999),
    "population.imports_per_day": (0.02, 20),
}
_BESIDE_SCREENING = 0.01, 0.6
"""The prior for onsets that are counted among the positives without being screened."""


class Settled(Protocol):
    """What a `Preparation` knows by the time that it needs the priors."""

    request: FitRequest
    user_scenario: Scenario
    scenario: Scenario
    series: list[Series]
    data: Data
    observed: list[pd.DataFrame]
    all_fixed: Mapping[str, Any]
    fixed: dict[str, Any]

    def for_each_group(
        self, by_key: Mapping[str, Any], rivals: Collection[str]
    ) -> dict[str, Any]: ...


def _common(key: str) -> str:
    """A named assay's key as that of `[assay]`, and a series' ascertainment as that of all."""
    return re.sub(r"^assays\.[^.]+", "assay", re.sub(r"(?<=^ascertainment)\..*", "", key))


def usual_prior(key: str) -> tuple[float, float] | None:
    """For a parameter whose prior does not follow the scenario's value; else None."""
    return _DEFAULT_PRIORS.get(_common(key))


def fit_only_range(key: str) -> Range | None:
    """For a parameter that is no key of a scenario; else None."""
    return _FIT_ONLY_RANGES.get(_common(key))


def is_share(key: str) -> bool:
    """Whether a parameter lies between 0 and 1, so that its prior is on the logit scale."""
    return (fit_only_range(key) or range_of(key) or COUNT).high == 1


def _initial_latent_guess(prepared: Settled) -> float:
    """A rough guess from the first two weeks, for a prior that spans two orders either side."""
    pairs = zip(prepared.series, prepared.observed, strict=True)
    cases = [table for series, table in pairs if series.stage is None]
    fortnight = pd.concat([table[table["first"] < table["first"][0] + 14] for table in cases])
    positives, size = fortnight["count"].sum() + 0.5, prepared.scenario.population.size
    if prepared.data.kind == "cases":
        daily_cases = positives / (fortnight["last"] + 1 - fortnight["first"]).sum() * len(cases)
        first_stage = next(iter(prepared.scenario.disease.course.values()))
        stay = np.mean([days for _, days in entries("", first_stage.days)])
        guess = daily_cases / prepared.fixed.get(prepared.series[0].ascertainment_key, 0.3) * stay
    else:
        tested = (
            fortnight.screened
            if prepared.data.kind == "screening"
            else fortnight.pools * fortnight.pool_size
        )
        guess = positives / max(tested.sum(), 1) * size / 4
    return float(min(guess, size / 20))


def _default_prior(prepared: Settled, key: str) -> tuple[float, float]:
    if key == INITIAL_LATENT:
        return _initial_latent_guess(prepared) / 30, _initial_latent_guess(prepared) * 30
    if key == "ascertainment" and prepared.data.kind == "screening":
        return _BESIDE_SCREENING
    if prior := usual_prior(key):
        return prior
    centre = continuous_keys(prepared.scenario, OBSERVED)[key]
    if centre <= 0 or (is_share(key) and centre >= 1):
        raise InputError(f"{key} is {centre:g}, which gives no prior. Add --prior {key}=LOW:HIGH.")
    if is_share(key):
        return centre / (2 - centre), 2 * centre / (1 + centre)  # half and twice the odds
    return centre / 1.5, centre * 1.5


def priors_of(prepared: Settled) -> dict[str, tuple[float, float]]:
    """A 90% range for each free parameter, once the scenario and the counts are settled."""
    request, kind, stated = prepared.request, prepared.data.kind, prepared.user_scenario
    reproduction_key = prepared.scenario.disease.reproduction_key
    free_by_default = [reproduction_key, INITIAL_LATENT, "transmission_drift"]
    if kind != "pools":
        if stated.disease.graph.symptomatic:
            free_by_default += [s.ascertainment_key for s in prepared.series if s.stage is None]
        free_by_default.append("overdispersion")
    known = [
        *free_by_default,
        *(key for key in continuous_keys(prepared.scenario, OBSERVED) if "." in key),
    ]
    known = [
        key
        for key in known
        if key.split(".")[0] in (*OF_THE_OUTBREAK, "assay", "assays") or key in free_by_default
    ]
    known += [series.ascertainment_key for series in prepared.series if series.stage]
    if kind == "screening":
        for path, assay in prepared.scenario.assays_of(OBSERVED).items():
            is_default = path == "assay"
            if "specificity" not in (stated.assay if is_default else assay).model_fields_set:
                free_by_default.append(f"{path}.specificity")
        if "imports_per_day" not in stated.population.model_fields_set:
            free_by_default.append("population.imports_per_day")
    priors = prepared.for_each_group(request.priors or {}, prepared.all_fixed)
    chosen = [*request.free, *priors]
    for key in [*chosen, *prepared.fixed]:
        if key not in known or key.endswith(".size"):
            raise InputError(f"{key} is no parameter of this fit. {suggestion(key, known)}")
        if key in chosen and key in prepared.all_fixed:
            raise InputError(f"{key} is both free and fixed. Keep one.")
    free = [
        key for key in dict.fromkeys([*free_by_default, *chosen]) if key not in prepared.all_fixed
    ]
    if not set(free) - set(HYPERPARAMETERS):
        raise InputError("Every parameter is fixed. Free one, such as disease.r0.")
    return {
        key: _checked_prior(key, priors[key]) if key in priors else _default_prior(prepared, key)
        for key in free
    }


def _checked_prior(key: str, prior: Any) -> tuple[float, float]:
    """A 90% range, from a pair of numbers or a text like LOW:HIGH."""
    ceiling, limits = (1, "above 0 and below 1") if is_share(key) else (math.inf, "above 0")
    try:
        low, high = map(float, prior.split(":") if isinstance(prior, str) else prior)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < low < high < ceiling:
        raise InputError(
            f"The prior {key} = {prior!r} must be a range LOW:HIGH that holds the value with 90% "
            f"chance, {limits}. To set one value, fix it instead."
        )
    return low, high
