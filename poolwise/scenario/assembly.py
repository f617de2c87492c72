"""From a checked scenario to the PyTrees that the solvers take."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from compartments.model.checking import completed
from compartments.model.experiment import Experiment, no_testing
from compartments.people.population import Disease, Group, Measure, Population, Stage, Transfer
from compartments.programmes.calendar import Rota, Rounds
from compartments.programmes.levels import Level
from compartments.programmes.pool_rules import Adaptive, RuleTable
from compartments.programmes.strategy import Strategy
from poolwise.scenario import lab_tables
from poolwise.scenario import strategy_table as schema
from poolwise.scenario.document import Scenario
from poolwise.scenario.schema import stated_keys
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


def _own_keys_of(section: schema.Strategy) -> Strategy:
    """Without those of its groups."""
    size = section.pool_size
    if section.protocol == "individual" and section.policy is None and not section.levels:
        size = np.ones(np.shape(size))
    elif isinstance(size, schema.PoolTable):
        size = RuleTable(np.array(size.below), np.array(size.sizes))
    elif isinstance(size, str):
        size = Adaptive(section.max_pool_size)
    parts = {
        "protocol": protocol_of(section),
        "pool_size": size,
        "rounds": section.rounds and Rounds(**dict(section.rounds)),
        "rota": section.rota and Rota(**dict(section.rota)),
        "levels": section.levels and [Level(**dict(level)) for level in section.levels],
        "groups": None,
    }
    return _build(Strategy, dict(section) | parts)


def _keys_for_group(section: schema.Strategy, group: str) -> dict[str, Any]:
    """Only what differs for it, so that a change to the strategy's other keys reaches it too."""
    in_group = section.for_group(group)
    if not in_group.screens:
        untested = no_testing()
        keys = "protocol", "pool_size", "tests_per_day", "rounds", "assay"
        return {key: getattr(untested, key) for key in keys}
    stated = set(stated_keys(section.groups[group]))
    if stated & schema.LabProtocol.model_fields.keys():
        stated.add("protocol")
    changes_pooling = (in_group.protocol == "individual") != (section.protocol == "individual")
    if not in_group.levels and in_group.policy is None:
        if changes_pooling or ("max_pool_size" in stated and in_group.is_adaptive):
            stated.add("pool_size")
    elif "policy" in stated:
        stated.add("pool_size")
    built = _own_keys_of(in_group)
    return {f.name: getattr(built, f.name) for f in dataclasses.fields(built) if f.name in stated}


def _strategy_of(section: schema.Strategy, groups: Collection[str]) -> Strategy:
    if not section.tests:
        return no_testing(isolation_days=section.isolation_days)
    apart = [name for name in groups if name in section.groups or not section.screens]
    by_group = {name: _keys_for_group(section, name) for name in apart}
    return dataclasses.replace(_own_keys_of(section), groups=by_group)


def experiment_of(scenario: Scenario, name: str) -> Experiment:
    """The scenario with the strategy of this name, as a PyTree whose leaves are its numbers."""
    groups = {key: Group(**dict(group)) for key, group in scenario.population.groups.items()}
    stages = {key: Stage(**dict(stage)) for key, stage in scenario.disease.stages.items()}
    disease = {
        "stages": stages,
        "measures": {key: Measure(**dict(keys)) for key, keys in scenario.disease.measures.items()},
        "flows": {
            key: _build(Transfer, dict(flow) | {"source": flow.source, "target": flow.target})
            for key, flow in scenario.flows.items()
        },
        "observed_isolation_days": scenario.observed_isolation_days,
    }
    used = scenario.assays_of(name)
    experiment = Experiment(
        _build(Population, dict(scenario.population) | {"groups": groups}),
        _build(Disease, dict(scenario.disease) | disease),
        assay_of(scenario.assay),
        _strategy_of(scenario.strategies[name], groups),
        assays={key: assay_of(a) for key, a in scenario.assays.items() if f"assays.{key}" in used},
        start_weekday=scenario.start_weekday,
    )
    return as_floats(completed(experiment).open_to({}))
