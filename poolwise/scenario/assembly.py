"""From a checked scenario to the PyTrees that the solvers take."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from compartments.model.checking import completed
from compartments.model.experiment import Experiment, no_testing
from compartments.model.population import Disease, Group, Population, Stage
from compartments.programmes.pool_rules import Adaptive, RuleTable
from compartments.programmes.programme import Rounds
from compartments.programmes.strategy import Strategy
from poolwise.scenario import lab_tables
from poolwise.scenario import strategy_table as schema
from poolwise.scenario.document import Scenario
from testing_terms import protocols
from testing_terms.arrays import as_floats
from testing_terms.assays import Assay, ConstantAssay
from testing_terms.dilution import DilutionAssay
from testing_terms.protocol import Protocol

Built = TypeVar("Built", bound=eqx.Module)


def _build(kind: type[Built], keys: Mapping[str, Any]) -> Built:
    """An instance from those of the keys that it has fields for."""
    return kind(**{f.name: keys[f.name] for f in dataclasses.fields(kind) if f.name in keys})


def assay_of(section: lab_tables.Assay) -> Assay:
    """The PyTree for an `[assay]` table."""
    kind: type[Assay] = DilutionAssay if section.dilution else ConstantAssay
    return _build(kind, dict(section))


def protocol_of(section: lab_tables.LabProtocol) -> Protocol:
    """The protocol that a table names, with its options; a user's instance is returned as it is."""
    if not isinstance(name := section.protocol, str):
        return name
    kind = protocols.named("individual" if name == "none" else name)
    return _build(kind, {**dict(section), "whole_lines": section.retest == "lines"})


def _strategy_of(section: schema.Strategy) -> Strategy:
    if section.protocol == "none":
        return no_testing(isolation_days=section.isolation_days)
    size = section.pool_size
    if section.protocol == "individual" and section.policy is None:
        size = np.ones(np.shape(size))
    elif isinstance(size, schema.PoolTable):
        size = RuleTable(np.array(size.below), np.array(size.sizes))
    elif isinstance(size, str):
        size = Adaptive(section.max_pool_size)
    rounds = section.rounds and Rounds(**dict(section.rounds))
    return _build(
        Strategy,
        dict(section) | {"protocol": protocol_of(section), "pool_size": size, "rounds": rounds},
    )


def experiment_of(scenario: Scenario, name: str) -> Experiment:
    """The scenario with the strategy of this name, as a PyTree whose leaves are its numbers."""
    groups = {key: Group(**dict(group)) for key, group in scenario.population.groups.items()}
    stages = {key: Stage(**dict(stage)) for key, stage in scenario.disease.stages.items()}
    experiment = Experiment(
        _build(Population, dict(scenario.population) | {"groups": groups}),
        _build(Disease, dict(scenario.disease) | {"stages": stages}),
        assay_of(scenario.assay),
        _strategy_of(scenario.strategies[name]),
    )
    return as_floats(completed(experiment).open_to({}))
