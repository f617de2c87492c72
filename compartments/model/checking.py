"""From what a modeller wrote to an experiment that can be solved, or to an error."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from compartments.inputs import limits, slpir
from compartments.inputs.parameters import check_keys, outbreak_numbers, range_of
from compartments.inputs.structure import check_outbreak, check_strategy
from compartments.model.experiment import Experiment
from compartments.model.population import Disease, Group, Population
from compartments.programmes.programme import Rounds
from compartments.programmes.strategy import Strategy
from compartments.status import FAILURES, Status
from testing_terms.arrays import as_floats, checked_numbers, with_checked_keys
from testing_terms.assay_keys import DILUTED_POOL_SIZE, POOL_SIZE
from testing_terms.assays import check_assay
from testing_terms.protocol import check_protocol
from testing_terms.ranges import InputError, check_kind, is_traced, keys_of


def _check_kinds(experiment: Experiment) -> None:
    """Refuse a table or a name where an experiment, or a part of it, must be an object."""
    remedy = (
        "Give a compartments.Experiment; for a Scenario, use poolwise.simulate or poolwise.sweep."
    )
    check_kind("experiment", experiment, Experiment, remedy)
    for name, kind in (("population", Population), ("disease", Disease), ("strategy", Strategy)):
        check_kind(name, getattr(experiment, name), kind, f"Give a compartments.{kind.__name__}.")
    check_assay("assay", experiment.assay)
    check_protocol("protocol", experiment.strategy.protocol)
    check_kind("rounds", experiment.strategy.rounds, Rounds | None, "Give a compartments.Rounds.")
    for name, group in experiment.population.groups.items():
        check_kind(f"population.groups.{name}", group, Group, "Give a compartments.Group.")


def _with_checked_parts(whole: Any, prefix: str, table: str) -> Any:
    """Check a population with its `groups`, or a disease with its `stages`."""
    parts = getattr(whole, table).items()
    checked = {name: with_checked_keys(part, f"{prefix}{table}.{name}.") for name, part in parts}
    return dataclasses.replace(with_checked_keys(whole, prefix), **{table: checked})


def completed(experiment: Experiment) -> Experiment:
    """Ready for this call: with a share for every group, and users' code as it now stands."""
    shares, groups = experiment.strategy.shares, experiment.population.groups
    if shares is not None:  # a group that is left out gets 0, so that its share is a parameter
        experiment = experiment.with_strategy(shares=dict.fromkeys(groups, 0.0) | shares)
    return experiment.fingerprinted()


def checked_experiment(experiment: Experiment) -> Experiment:
    """The experiment with arrays for its numbers, or an error that names what is wrong with it."""
    _check_kinds(experiment)
    population = _with_checked_parts(experiment.population, "population.", "groups")
    disease = _with_checked_parts(experiment.disease, "disease.", "stages")
    strategy = with_checked_keys(experiment.strategy)
    if strategy.rounds is not None:
        strategy = dataclasses.replace(
            strategy, rounds=with_checked_keys(strategy.rounds, "rounds.")
        )
    if not isinstance(strategy.pool_size, eqx.Module):
        checked_numbers("pool_size", strategy.pool_size, POOL_SIZE)
        if strategy.policy is not None:
            raise InputError(
                "A policy sets the pool size. For its limit, give pool_size=Adaptive(largest)."
            )
    course = {key: getattr(disease, key) for key in keys_of(slpir.CourseKeys)}
    stated = [
        key
        for key, value in course.items()
        if is_traced(value) or value != getattr(slpir.CourseKeys, key)
    ]
    check_outbreak(population, disease, stated)
    check_strategy("strategy", strategy, population.groups)
    assay = with_checked_keys(experiment.assay, "assay.")
    return as_floats(completed(Experiment(population, disease, assay, strategy)))


def changeable(experiment: Experiment) -> list[str]:
    """The keys of which the outcomes are differentiable functions."""
    lab_keys = [
        key for key in experiment.parameters() if not key.startswith(("population.", "disease."))
    ]
    outbreak_keys = outbreak_numbers(experiment.population, experiment.disease)
    return [*outbreak_keys, *filter(range_of, lab_keys)]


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
    changed = as_floats(experiment.open_to(dict.fromkeys(values)).replace(values))
    if values and not is_traced(changed):
        limits.enforce(changed.joint_limits(owner))
        if changed.assay.is_costly and "pool_size" in values:
            checked_numbers("pool_size", values["pool_size"], DILUTED_POOL_SIZE)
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
    if experiment.strategy.policy is None:
        return FAILURES[Status.INVALID_INPUT]
    largest = experiment.strategy.pool_size.max_pool_size
    return (
        f"The policy must return a pool size from 1 to max_pool_size = {largest}, and a finite "
        "number of tests, 0 or more. On some day it did not. Clip what it returns, or raise "
        "max_pool_size."
    )
