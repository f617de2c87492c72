"""A fitted outbreak as two scenarios: from its first day, and from its last day on."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.inputs.keys import YEAR, DiseaseKeys
from compartments.inputs.parameters import entries, outbreak_numbers
from compartments.inputs.stages import SUSCEPTIBLE
from compartments.inputs.weekdays import WEEK
from compartments.people.layout import Layout
from compartments.solving.solve_model import final_counts
from optimize.estimation.posterior import Posterior
from poolwise.scenario.plan_table import OF_THE_PLACE
from poolwise.scenario.strategy_table import AS_NOW
from .preparation import Preparation, is_storable
from .priors import OBSERVED

_FACTORS = "disease.transmission_factors"
_INITIAL_KEY = re.compile(r"population\.(initial|isolated)_")
_DAILY_SHARE = 0.01
"""The tests a day, per person, of the example strategies where none were done."""

_RECENT_DAYS = 14


def scenario_keys(posterior: Posterior, point: Array) -> dict[str, dict[str, Array]]:
    """What a point of the posterior sets in each of the two scenarios."""
    values = posterior.values(point)
    factors = values.pop(_FACTORS)
    for series in posterior.series:
        values.pop(series.ascertainment_key, None)
    experiment = posterior.experiment_at(point)
    model = experiment.model()
    counts = final_counts(model, posterior.days, posterior.solver)
    people = _initial_keys(experiment.disease, tuple(experiment.population.groups), *counts)
    parameters = {key: value for key, value in values.items() if not _INITIAL_KEY.match(key)}
    parameters.pop("disease.observed_r", None)  # that was for the immunity of the first day
    parameters = _counted_from(posterior.days, parameters)
    return {
        "start": values
        | {f"{_FACTORS}.{i}": factor for i, factor in enumerate(jnp.unstack(factors))},
        "end": parameters | people | {"disease.r0": model.outbreak.r0 * factors[-1]},
    }


def _counted_from(day: int, numbers: Mapping[str, Any]) -> dict[str, Any]:
    """These numbers by key, with the outbreak's dates among them counted from a later day."""
    later = dict(numbers)
    for key, value in numbers.items():
        if key.endswith((".start_day", ".end_day")):
            later[key] = (value - day) * (value > day) + 0.0
        elif key == "disease.season_peak_day":
            later[key] = (value - day) % YEAR
    return later


def _plain_keys_suffice(disease: DiseaseKeys, groups: Collection[str]) -> bool:
    """Whether the population's plain keys can say where everyone is."""
    return not disease.stages and not groups and disease.isolation_cures


def _initial_keys(
    disease: DiseaseKeys, groups: Sequence[str], at_large: Array, isolated: Array
) -> dict[str, Array]:
    """The keys that start a scenario from these people, who are by compartment and group."""
    stages = Layout(disease.graph).stages
    if _plain_keys_suffice(disease, groups):
        keys = {key: at_large[stages.index(stage)] for stage, key in disease.initial_keys().items()}
        keys |= {
            "initial_isolated": isolated[1:].sum(),
            "initial_isolated_susceptible": isolated[0],
        }
    else:
        counts = {"initial_by_stage": at_large, "isolated_by_stage": isolated}
        keys = {
            path: counts[table].ravel()[index]
            for table, indices in _flat_indices(disease, groups).items()
            for path, index in entries(table, indices)
        }
    return {f"population.{key}": count for key, count in keys.items()}


def _flat_indices(disease: DiseaseKeys, groups: Sequence[str]) -> dict[str, Any]:
    """The two tables by stage, with each count's flat index by compartment and group."""
    stages, tables = Layout(disease.graph).stages, {}
    for stage in disease.graph.compartments:
        rows = [index for index, name in enumerate(stages) if name == stage]
        by_group = {
            group: [row * len(groups) + column for row in rows]
            for column, group in enumerate(groups)
        }
        tables[stage] = by_group or rows
    cured = (*disease.graph.spared, disease.graph.recovered)
    return {
        "initial_by_stage": {name: table for name, table in tables.items() if name != SUSCEPTIBLE},
        "isolated_by_stage": {
            name: table
            for name, table in tables.items()
            if name in cured or not disease.isolation_cures
        },
    }


def _carried_on(prepared: Preparation) -> dict[str, Any] | None:
    """The testing of the last days, carried on; None if there was none, or it has ended."""
    strategy, days = prepared.scenario.strategies[OBSERVED], prepared.data.days
    keys = prepared.scenario.to_dict()["strategies"][OBSERVED]
    if prepared.data.screened is not None:
        keys["people_per_day"] = float(prepared.data.screened[-_RECENT_DAYS:].mean())
    elif strategy.last_day < days or (strategy.rounds and strategy.rounds.days):
        return None
    for key, values in strategy.scheduled.items():
        period = min(
            int((days - 1 - strategy.start_day) // (strategy.period_days or 1)), len(values) - 1
        )
        keys[key] = values[period] if isinstance(keys[key], list) else keys[key]
    dates = "start_day", "end_day", "period_days"
    return {key: value for key, value in keys.items() if key not in dates}


def _example_strategies(prepared: Preparation, tests: NDArray) -> dict[str, dict[str, Any]]:
    """Example strategies for each scenario, with the budget that the running `tests` show."""
    observed, size = (
        prepared.scenario.to_dict()["strategies"][OBSERVED],
        prepared.scenario.population.size,
    )
    shared = {key: observed[key] for key in OF_THE_PLACE if key in observed}
    daily = np.diff(tests)
    budgets = {"start": daily.mean(), "end": daily[-_RECENT_DAYS:].mean() or daily.mean()}
    examples = {}
    for since, budget in budgets.items():
        keys = shared | {"tests_per_day": max(round(float(budget or _DAILY_SHARE * size)), 1)}
        examples[since] = {"individual": {"protocol": "individual", **keys}, "adaptive": keys}
    if daily[-_RECENT_DAYS:].any() and (now := _carried_on(prepared)):
        examples["end"] = {AS_NOW: now, **examples["end"]}
    return examples


def fitted_scenarios(
    prepared: Preparation, knots: NDArray, peak_keys: dict[str, Any], tests: NDArray
) -> dict[str, Any]:
    """Both scenarios at the posterior's peak. The first strategy of each is its baseline.

    Args:
        prepared: The checked request.
        knots: The days between which transmission is interpolated.
        peak_keys: What `scenario_keys` returns at the peak, as plain numbers.
        tests: The running total of tests at the peak, by day.
    """
    user_strategies = {
        name: keys
        for name, keys in prepared.user_scenario.to_dict().get("strategies", {}).items()
        if prepared.user_scenario.strategies[name].tests
        and name not in (OBSERVED, "no-testing")
        and is_storable(prepared.user_scenario.strategies[name])
    }
    examples = _example_strategies(prepared, tests)
    observed = prepared.scenario.to_dict()["strategies"][OBSERVED]
    no_testing = {
        "protocol": "none",
        "isolation_days": prepared.scenario.strategies[OBSERVED].isolation_days,
    }
    curve = {"disease.transmission_days": knots.tolist(), _FACTORS: [1.0] * len(knots)}
    changes: dict[str, Any] = {
        "start": {
            **curve,
            "strategies": {OBSERVED: observed, **(user_strategies or examples["start"])},
        },
        "end": {
            "days": prepared.user_scenario.days,
            **dict.fromkeys(("disease.observed_r", "disease.observed_isolation_days")),
            "strategies": {"no-testing": no_testing, **(user_strategies or examples["end"])},
        },
    }
    first = WEEK.index(prepared.scenario.start_weekday)
    changes["end"]["start_weekday"] = WEEK[(first + prepared.data.days) % 7]
    disease, population = prepared.scenario.disease, prepared.scenario.population
    numbers = outbreak_numbers(population, disease, prepared.scenario.flows)
    later = _counted_from(prepared.data.days, numbers)
    changes["end"] |= {key: value for key, value in later.items() if value != numbers[key]}
    population_keys = (f"population.{key}" for key in type(population).model_fields)
    changes["end"] |= dict.fromkeys(filter(_INITIAL_KEY.match, population_keys))
    if not _plain_keys_suffice(disease, population.groups):
        tables = _flat_indices(disease, list(population.groups)) | {"initial_latent": 0}
        changes["end"] |= {f"population.{key}": table for key, table in tables.items()}
    scenarios = {}
    for since, keys in changes.items():
        # The fitted values come last, as some are entries of the tables that are set before them.
        unfitted = {key: value for key, value in keys.items() if key not in peak_keys[since]}
        scenarios[since] = prepared.scenario.replace(unfitted | peak_keys[since]).to_dict()
    return scenarios
