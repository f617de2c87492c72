"""From a checked scenario to the PyTrees that the solvers take."""

from __future__ import annotations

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


def assay_of(section: lab.Assay) -> Assay:
    if not section.dilution:
        return ConstantAssay(section.sensitivity, section.specificity)
    curve = {key: getattr(section, key) for key in lab.DILUTION_KEYS}
    return DilutionAssay(section.sensitivity, section.specificity, **curve)


def protocol_of(section: lab.LabProtocol) -> protocols.Protocol:
    if isinstance(section.protocol, protocols.Protocol):
        return section.protocol
    shared, lines = {"confirmations": section.confirmations}, section.retest == "lines"
    return {
        "none": protocols.Individual(),
        "individual": protocols.Individual(**shared),
        "regular": protocols.Regular(),
        "dorfman": protocols.Dorfman(section.repeats, **shared),
        "hierarchical": protocols.Hierarchical(section.subpool_size, **shared),
        "square-array": protocols.SquareArray(lines, **shared),
        "mixed-array": protocols.MixedArray(section.batch_size, lines, **shared),
    }[section.protocol]


def _strategy_of(section: schema.Strategy) -> Strategy:
    if section.protocol == "none":
        return Strategy(
            protocol_of(section), 1.0, tests_per_day=0.0, isolation_days=section.isolation_days
        )
    keys = dict(section) | {key: np.array(values) for key, values in section.scheduled.items()}
    size = keys["pool_size"]
    if section.protocol == "individual":
        size = np.ones(np.shape(size))
    elif isinstance(size, schema.PoolTable):
        size = RuleTable(np.array(size.below), np.array(size.sizes))
    elif isinstance(size, str):
        size = Adaptive(section.max_pool_size)
    return Strategy(
        protocol_of(section),
        size,
        keys["tests_per_day"],
        keys["people_per_day"],
        section.isolation_days,
        section.start_day,
        OPEN_ENDED if section.end_day is None else section.end_day,
        section.period_days,
        section.result_days,
    )


def experiment_of(scenario: Scenario, name: str) -> Experiment:
    return as_floats(
        Experiment(
            Population(**dict(scenario.population)),
            Disease(**dict(scenario.disease)),
            assay_of(scenario.assay),
            _strategy_of(scenario.strategies[name]),
        )
    )
