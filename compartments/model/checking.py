"""From what a modeller wrote to an experiment that can be solved, or to an error."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from compartments.inputs import limits, slpir
from compartments.inputs.group_keys import COMMON_KEYS
from compartments.inputs.keys import START_WEEKDAY, DiseaseKeys
from compartments.inputs.parameters import (
    OF_THE_OUTBREAK,
    check_keys,
    is_pool_size,
    outbreak_numbers,
    range_of,
)
from compartments.inputs.strategy_checks import check_assays, check_strategy
from compartments.inputs.structure import check_outbreak
from compartments.model.experiment import Experiment
from compartments.people.population import Disease, Group, Measure, Population, Transfer
from compartments.programmes.calendar import Rota, Rounds
from compartments.programmes.levels import Level
from compartments.programmes.strategy import Strategy
from compartments.status import FAILURES, Status
from testing_terms.arrays import as_floats, checked_numbers, with_checked_keys
from testing_terms.assay_keys import POOL_SIZE
from testing_terms.assays import check_assay
from testing_terms.protocol import check_protocol
from testing_terms.ranges import InputError, check_kind, checked, is_traced, keys_of
from testing_terms.spelling import suggestion


def _check_kinds(experiment: Experiment) -> None:
    """Refuse a table or a name where an experiment, or a part of it, must be an object."""
    remedy = (
        "Give a compartments.Experiment; for a Scenario, use poolwise.simulate or poolwise.sweep."
    )
    check_kind("experiment", experiment, Experiment, remedy)
    for name, kind in (("population", Population), ("disease", Disease), ("strategy", Strategy)):
        check_kind(name, getattr(experiment, name), kind, f"Give a compartments.{kind.__name__}.")
    check_assay("assay", experiment.assay)
    for name, assay in experiment.assays.items():
        check_assay(f"assays.{name}", assay)
    for name, group in experiment.population.groups.items():
        check_kind(f"population.groups.{name}", group, Group, "Give a compartments.Group.")
    for name, measure in experiment.disease.measures.items():
        check_kind(f"disease.measures.{name}", measure, Measure, "Give a compartments.Measure.")
    for name, flow in experiment.disease.flows.items():
        check_kind(f"flows.{name}", flow, Transfer, "Give a compartments.Transfer.")


def _with_checked_parts(whole: Any, prefix: str, *paths: str) -> Any:
    """Check a population or a disease, with its tables of named parts, which have these paths."""
    tables = {}
    for path in paths:
        parts = getattr(whole, table := path.removeprefix(prefix)).items()
        tables[table] = {name: with_checked_keys(part, f"{path}.{name}.") for name, part in parts}
    return dataclasses.replace(with_checked_keys(whole, prefix), **tables)


def _checked_programme(strategy: Strategy, prefix: str) -> Strategy:
    """The strategy's own keys, whose paths begin with `prefix`, without those of its groups."""
    check_protocol(f"{prefix}protocol", strategy.protocol)
    check_kind(f"{prefix}assay", strategy.assay, str | None, "Give the name of one of the assays.")
    tables: dict[str, Any] = {}
    for key, kind in (("rounds", Rounds), ("rota", Rota)):
        if (table := getattr(strategy, key)) is not None:
            check_kind(prefix + key, table, kind, f"Give a compartments.{kind.__name__}.")
            tables[key] = with_checked_keys(table, f"{prefix}{key}.")
    if strategy.levels is not None:
        remedy = "Give a list of compartments.Level."
        check_kind(f"{prefix}levels", strategy.levels or None, tuple, remedy)
        tables["levels"] = []
        for index, level in enumerate(strategy.levels):
            check_kind(f"{prefix}levels.{index}", level, Level, remedy)
            tables["levels"].append(with_checked_keys(level, f"{prefix}levels.{index}."))
        if strategy.pool_size is not None:
            raise InputError(f"{prefix}levels set the pool size. Leave {prefix}pool_size out.")
    elif not isinstance(strategy.pool_size, eqx.Module):
        checked_numbers(f"{prefix}pool_size", strategy.pool_size, POOL_SIZE)
        if strategy.policy is not None:
            raise InputError(
                "A policy sets the pool size. For its limit, give pool_size=Adaptive(largest)."
            )
    return dataclasses.replace(with_checked_keys(strategy, prefix), **tables)


def _checked_strategy(strategy: Strategy) -> Strategy:
    strategy, groups = _checked_programme(strategy, ""), {}
    known = [field.name for field in dataclasses.fields(Strategy) if field.name not in COMMON_KEYS]
    for name, keys in strategy.groups.items():
        check_kind(f"groups.{name}", keys, Mapping, 'Give its keys, as in {"pool_size": 6}.')
        for key in keys:
            if key not in known:
                remedy = (
                    "Give it to the strategy." if key in COMMON_KEYS else suggestion(key, known)
                )
                raise InputError(f"groups.{name}.{key}: a group cannot have that key. {remedy}")
        in_group = _checked_programme(strategy.for_group(name), f"groups.{name}.")
        groups[name] = {key: getattr(in_group, key) for key in keys}
    return dataclasses.replace(strategy, groups=groups)


def completed(experiment: Experiment) -> Experiment:
    """Ready for this call: with a share for every group, and users' code as it now stands."""
    shares, groups = experiment.strategy.shares, experiment.population.groups
    if shares is not None:  # a group that is left out gets 0, so that its share is a parameter
        experiment = experiment.with_strategy(shares=dict.fromkeys(groups, 0.0) | shares)
    disease = experiment.disease
    if disease.observed_r is not None and disease.observed_isolation_days is None:
        # A number of its own, so that β stays as it is when the strategy's isolation is changed.
        days = experiment.strategy.isolation_days
        disease = dataclasses.replace(disease, observed_isolation_days=days)
    return dataclasses.replace(experiment, disease=disease).fingerprinted()


def checked_experiment(experiment: Experiment) -> Experiment:
    """The experiment with arrays for its numbers, or an error that names what is wrong with it."""
    _check_kinds(experiment)
    population = _with_checked_parts(experiment.population, "population.", "population.groups")
    disease = _with_checked_parts(
        experiment.disease, "disease.", "disease.stages", "disease.measures", "flows"
    )
    strategy = _checked_strategy(experiment.strategy)
    optional = {key: getattr(disease, key) for key in ("r0", *keys_of(slpir.CourseKeys))}
    stated = [
        key
        for key, value in optional.items()
        if is_traced(value) or not np.isclose(value, getattr(DiseaseKeys, key), rtol=1e-7)
    ]
    stated += ["observed_r"] * (disease.observed_r is not None)
    check_outbreak(population, disease, disease.flows, stated, {"strategy": strategy.treated_to})
    check_strategy("strategy", strategy, population.groups, experiment.assays)
    assay = with_checked_keys(experiment.assay, "assay.")
    assays = {
        name: with_checked_keys(named, f"assays.{name}.")
        for name, named in experiment.assays.items()
    }
    check_assays(assays, assay, disease)
    weekday = checked("start_weekday", experiment.start_weekday, START_WEEKDAY.rule)
    experiment = Experiment(
        population, disease, assay, strategy, assays=assays, start_weekday=weekday
    )
    return as_floats(completed(experiment))


def changeable(experiment: Experiment) -> list[str]:
    """The keys of which the outcomes are differentiable functions."""
    lab_keys = [
        key for key in experiment.parameters() if key.partition(".")[0] not in OF_THE_OUTBREAK
    ]
    disease = experiment.disease
    outbreak_keys = outbreak_numbers(experiment.population, disease, disease.flows)
    return [*outbreak_keys, *filter(range_of, dict.fromkeys([*lab_keys, "participation"]))]


def with_parameters(
    experiment: Experiment,
    parameters: Mapping[str, Any],
    known: Collection[str] | None = None,
    owner: str = "this experiment",
) -> Experiment:
    """With some values changed, each checked unless it is traced.

    Args:
        experiment: Already checked.
        parameters: The new values, by key.
        known: The keys that may be changed; by default, all that are `changeable`.
        owner: What an error calls the experiment.
    """
    check_keys(parameters, changeable(experiment) if known is None else known, owner)
    experiment = experiment.open_to(dict.fromkeys(parameters))
    current, values = experiment.parameters(), {}
    for key, value in parameters.items():
        bounds = range_of(key)
        assert bounds is not None
        values[key] = value = checked_numbers(key, value, bounds)
        if value.shape != current[key].shape:
            raise InputError(
                f"{key} has shape {value.shape}, and must have shape {current[key].shape}. "
                "Use jax.vmap for a batch of values."
            )
    changed = as_floats(experiment.replace(values))
    if values and not is_traced(changed):
        limits.enforce(changed.joint_limits(owner))
        for key in filter(is_pool_size, values):
            checked_numbers(key, values[key], changed.ranges()[key])
    return changed


def why_invalid(
    experiment: Experiment, values: Mapping[str, Any] | None = None, suspects: Collection[str] = ()
) -> str:
    """The message for a solve that ended with `Status.INVALID_INPUT`: the rule that it broke.

    Args:
        experiment: What was solved. Nothing in it may be traced.
        values: Numbers that were replaced in it for the solve, such as a row of a sweep.
        suspects: Keys to look at first, as those of `values` are. A share that is too large is then
            named, and not the others that it has pushed below zero.
    """
    if values:
        experiment, suspects = experiment.replace(values), [*values, *suspects]
    experiment = jax.tree.map(np.asarray, experiment)
    numbers, ranges = experiment.parameters(), experiment.ranges()
    try:
        for key in sorted(ranges, key=lambda key: key not in suspects):
            if not ranges[key].holds(numbers[key]).all():
                checked_numbers(key, numbers[key], ranges[key])
        limits.enforce(experiment.joint_limits())
    except InputError as error:
        return str(error)
    with_policy = [part for part in experiment.strategies if part.policy is not None]
    if not with_policy:
        return FAILURES[Status.INVALID_INPUT]
    largest = with_policy[0].pool_size.max_pool_size
    return (
        f"The policy must return a pool size from 1 to max_pool_size = {largest}, and a finite "
        "number of tests, 0 or more. On some day it did not. Clip what it returns, or raise "
        "max_pool_size."
    )
