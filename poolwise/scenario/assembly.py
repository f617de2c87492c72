"""From a checked scenario to the PyTrees that the solvers take."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from compartments.model.experiment import Experiment, as_floats
from compartments.model.outbreak import Disease, Population
from compartments.programmes.pool_rules import Adaptive, RuleTable
from compartments.programmes.programme import OPEN_ENDED, Strategy
from poolwise.scenario import lab
from poolwise.scenario import strategy as schema
from poolwise.scenario.document import Scenario
from testing_terms import protocols
from testing_terms.assays import Assay, ConstantAssay
from testing_terms.dilution import DilutionAssay
from testing_terms.protocol import Protocol

Built = TypeVar("Built", bound=eqx.Module)


def _build(kind: type[Built], keys: Mapping[str, Any]) -> Built:
    """An instance from those of the keys that it has fields for."""
    return kind(**{f.name: keys[f.name] for f in dataclasses.fields(kind) if f.name in keys})


def assay_of(section: lab.Assay) -> Assay:
    kind: type[Assay] = DilutionAssay if section.dilution else ConstantAssay
    return _build(kind, dict(section))


def protocol_of(section: lab.LabProtocol) -> Protocol:
    if not isinstance(name := section.protocol, str):
        return name
    kind = protocols.named("individual" if name == "none" else name)
    return _build(kind, {**dict(section), "whole_lines": section.retest == "lines"})


def _strategy_of(section: schema.Strategy) -> Strategy:
    keys = dict(section) | {key: np.array(values) for key, values in section.scheduled.items()}
    if section.protocol == "none":
        keys = {"pool_size": 1.0, "tests_per_day": 0.0, "isolation_days": section.isolation_days}
    size = keys["pool_size"]
    if section.protocol == "individual":
        size = np.ones(np.shape(size))
    elif isinstance(size, schema.PoolTable):
        size = RuleTable(np.array(size.below), np.array(size.sizes))
    elif isinstance(size, str):
        size = Adaptive(section.max_pool_size)
    if keys.get("end_day") is None:
        keys["end_day"] = OPEN_ENDED  # a number, so that it is a parameter
    return _build(Strategy, keys | {"protocol": protocol_of(section), "pool_size": size})


def experiment_of(scenario: Scenario, name: str, changing: Iterable[str | None] = ()) -> Experiment:
    """`changing` has the keys that will be replaced before a fixed-step solve."""
    days = scenario.disease.transmission_days or ()
    moves = any(key and key.startswith("disease.transmission_days") for key in changing)
    on_whole_days = not moves and all(day % 1 == 0 for day in days)
    return as_floats(
        Experiment(
            Population(**dict(scenario.population)),
            Disease(on_whole_days, **dict(scenario.disease)),
            assay_of(scenario.assay),
            _strategy_of(scenario.strategies[name]),
        )
    )
