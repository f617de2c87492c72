"""A fitted outbreak as two scenarios: from its first day, and from its last day on."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.inputs.keys import DiseaseKeys
from compartments.inputs.parameters import entries
from compartments.inputs.stages import SUSCEPTIBLE
from compartments.model.layout import Layout
from compartments.solving.solve_model import final_counts
from optimize.estimation.posterior import Posterior
from poolwise.scenario.plan_table import OF_THE_PLACE
from poolwise.scenario.strategy_table import AS_NOW
from .preparation import OBSERVED, Preparation, is_storable

_FACTORS = "disease.transmission_factors"
_STARTS = re.compile(r"population\.(initial|isolated)_")
_DAILY_SHARE = 0.01
"""The tests a day, per person, of the example strategies where none were done."""

_RECENT = 14


def scenario_keys(posterior: Posterior, point: Array) -> dict[str, dict[str, Array]]:
    """What a point of the posterior sets in each of the two scenarios."""
    values = posterior.values(point)
    factors = values.pop(_FACTORS)
    values.pop("ascertainment", None)
    experiment = posterior.experiment_at(point)
    counts = final_counts(experiment.model(), posterior.days, posterior.solver)
    people = _people(experiment.disease, tuple(experiment.population.groups), *counts)
    others = {key: value for key, value in values.items() if not _STARTS.match(key)}
    return {
        "start": values
        | {f"{_FACTORS}.{i}": factor for i, factor in enumerate(jnp.unstack(factors))},
        "end": others | people | {"disease.r0": experiment.disease.r0 * factors[-1]},
    }


def _has_own_keys(disease: DiseaseKeys, groups: Collection[str]) -> bool:
    """Whether the population's plain keys can say where everyone is."""
    return not disease.stages and not groups and disease.isolation_cures


def _people(
    disease: DiseaseKeys, groups: Sequence[str], at_large: Array, isolated: Array
) -> dict[str, Array]:
    """People by compartment and group, as the keys that start a scenario from them."""
    stages = Layout(disease.graph).stages
    if _has_own_keys(disease, groups):
        keys = {key: at_large[stages.index(stage)] for stage, key in disease.initial_keys().items()}
        keys |= {
            "initial_isolated": isolated[1:].sum(),
            "initial_isolated_susceptible": isolated[0],
        }
    else:
        counts = {"initial_by_stage": at_large, "isolated_by_stage": isolated}
        keys = {
            path: counts[table].ravel()[place]
            for table, places in _places(disease, groups).items()
            for path, place in entries(table, places)
        }
    return {f"population.{key}": count for key, count in keys.items()}


def _places(disease: DiseaseKeys, groups: Sequence[str]) -> dict[str, Any]:
    """The two tables by stage, with each count's flat index by compartment and group."""
    stages, tables = Layout(disease.graph).stages, {}
    for stage in disease.graph.compartments:
        own = [index for index, name in enumerate(stages) if name == stage]
        by_group = {name: [i * len(groups) + g for i in own] for g, name in enumerate(groups)}
        tables[stage] = by_group or own
    cured = (SUSCEPTIBLE, disease.graph.recovered)
    return {
        "initial_by_stage": {name: table for name, table in tables.items() if name != SUSCEPTIBLE},
        "isolated_by_stage": {
            n: t for n, t in tables.items() if n in cured or not disease.isolation_cures
        },
    }


def _as_now(plan: Preparation) -> dict[str, Any] | None:
    """The testing of the last days, carried on; None if there was none, or it has ended."""
    strategy, days = plan.scenario.strategies[OBSERVED], plan.data.days
    keys = plan.scenario.to_dict()["strategies"][OBSERVED]
    if plan.data.screened is not None:
        keys["people_per_day"] = float(plan.data.screened[-_RECENT:].mean())
    elif strategy.last_day < days or (strategy.rounds and strategy.rounds.days):
        return None
    for key, values in strategy.scheduled.items():
        period = min(
            int((days - 1 - strategy.start_day) // (strategy.period_days or 1)), len(values) - 1
        )
        keys[key] = values[period] if isinstance(keys[key], list) else keys[key]
    return {
        k: value for k, value in keys.items() if k not in ("start_day", "end_day", "period_days")
    }


def _examples(plan: Preparation, tests: NDArray) -> dict[str, dict[str, Any]]:
    """For each scenario. Where the running total of `tests` shows a budget, they get it."""
    observed, size = plan.scenario.to_dict()["strategies"][OBSERVED], plan.scenario.population.size
    shared = {key: observed[key] for key in OF_THE_PLACE if key in observed}
    daily = np.diff(tests)
    budgets = {"start": daily.mean(), "end": daily[-_RECENT:].mean() or daily.mean()}
    examples = {}
    for since, budget in budgets.items():
        keys = shared | {"tests_per_day": max(round(float(budget or _DAILY_SHARE * size)), 1)}
        examples[since] = {"individual": {"protocol": "individual", **keys}, "adaptive": keys}
    if daily[-_RECENT:].any() and (now := _as_now(plan)):
        examples["end"] = {AS_NOW: now, **examples["end"]}
    return examples


def fitted_scenarios(
    plan: Preparation, knots: NDArray, central: dict[str, Any], tests: NDArray
) -> dict[str, Any]:
    """Both scenarios at the posterior's peak. The first strategy of each is its baseline."""
    own = plan.given.to_dict().get("strategies", {})
    others = {name: keys for name, keys in own.items() if keys.get("protocol") != "none"}
    others = {name: keys for name, keys in others.items() if name not in (OBSERVED, "no-testing")}
    others = {
        name: keys for name, keys in others.items() if is_storable(plan.given.strategies[name])
    }
    examples = _examples(plan, tests)
    observed = plan.scenario.to_dict()["strategies"][OBSERVED]
    idle = {
        "protocol": "none",
        "isolation_days": plan.scenario.strategies[OBSERVED].isolation_days,
    }
    curve = {"disease.transmission_days": knots.tolist(), _FACTORS: [1.0] * len(knots)}
    changes: dict[str, Any] = {
        "start": {**curve, "strategies": {OBSERVED: observed, **(others or examples["start"])}},
        "end": {
            "days": plan.given.days,
            "strategies": {"no-testing": idle, **(others or examples["end"])},
        },
    }
    disease, population = plan.scenario.disease, plan.scenario.population
    stated = (f"population.{key}" for key in type(population).model_fields)
    changes["end"] |= dict.fromkeys(filter(_STARTS.match, stated))
    if not _has_own_keys(disease, population.groups):
        tables = _places(disease, list(population.groups)) | {"initial_latent": 0}
        changes["end"] |= {f"population.{key}": table for key, table in tables.items()}
    return {
        since: plan.scenario.replace(
            {k: v for k, v in keys.items() if k not in central[since]} | central[since]
        ).to_dict()
        for since, keys in changes.items()
    }
