"""From what a modeller wrote to an experiment that can be solved, or to an error."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx

from compartments.inputs import limits, slpir
from compartments.inputs.parameters import check_keys, outbreak_numbers, range_of
from compartments.inputs.structure import check_outbreak, check_strategy
from compartments.model.experiment import Experiment
from testing_terms.arrays import as_floats, checked_numbers, with_checked_keys
from testing_terms.assay_keys import DILUTED_POOL_SIZE, POOL_SIZE
from testing_terms.ranges import InputError, is_traced, keys_of


def _with_checked_parts(whole: Any, prefix: str, table: str) -> Any:
    parts = getattr(whole, table).items()
    checked = {name: with_checked_keys(part, f"{prefix}{table}.{name}.") for name, part in parts}
    return dataclasses.replace(with_checked_keys(whole, prefix), **{table: checked})


def with_every_share(experiment: Experiment) -> Experiment:
    """A group that is left out gets a share of 0, so that it is a parameter."""
    shares, groups = experiment.strategy.shares, experiment.population.groups
    return (
        experiment
        if shares is None
        else experiment.with_strategy(shares=dict.fromkeys(groups, 0.0) | shares)
    )


def checked_experiment(experiment: Experiment) -> Experiment:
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
    given = {key: getattr(disease, key) for key in keys_of(slpir.CourseKeys)}
    stated = [
        key for key, v in given.items() if is_traced(v) or v != getattr(slpir.CourseKeys, key)
    ]
    check_outbreak(population, disease, stated)
    check_strategy("strategy", strategy, population.groups)
    assay = with_checked_keys(experiment.assay, "assay.")
    return as_floats(with_every_share(Experiment(population, disease, assay, strategy)))


def changeable(experiment: Experiment) -> list[str]:
    """The keys of which the outcomes are differentiable functions."""
    own = [
        key for key in experiment.parameters() if not key.startswith(("population.", "disease."))
    ]
    return [*outbreak_numbers(experiment.population, experiment.disease), *filter(range_of, own)]


def with_parameters(
    experiment: Experiment,
    parameters: Mapping[str, Any],
    known: Collection[str] | None = None,
    owner: str = "this experiment",
) -> Experiment:
    """With some values changed, each checked unless it is traced."""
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
        limits.enforce(limits.of_outbreak(changed.population, changed.disease))
        limits.enforce(limits.of_strategy(owner, changed.strategy, changed.strategy.rounds))
        if changed.assay.is_costly and "pool_size" in values:
            checked_numbers("pool_size", values["pool_size"], DILUTED_POOL_SIZE)
    return changed
