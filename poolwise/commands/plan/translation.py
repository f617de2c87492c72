"""From a plan's scenario to the optimiser's problem, and from its sheets back to strategies."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from optimize.planning.problem import PlanningProblem, Worlds
from optimize.planning.protocol_tables import ProtocolTables
from optimize.planning.sheets import Capacity, Method, Sheet
from poolwise.scenario.assembly import assay_of, experiment_of, protocol_of
from poolwise.scenario.costs import RAPID
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab_tables import OPTIONS, Assay, LabProtocol
from poolwise.scenario.plan_table import Limits
from testing_terms.arrays import as_floats
from testing_terms.assay_keys import INDIVIDUAL_STAGE, at_stage
from .preparation import STAND_IN

_MOST_CONFIRMATIONS = 2
_RARE_ENOUGH = 1e-3
"""Once an individual's tests err so seldom together, a further confirmation is not tried."""

_MOST_VARIANTS = 32


def _confirmations(assay: Assay) -> range:
    false_rate = 1 - float(at_stage(assay.specificity, INDIVIDUAL_STAGE))
    useful = sum(false_rate ** (n + 1) > _RARE_ENOUGH for n in range(_MOST_CONFIRMATIONS))
    return range(useful + 1)


def method_keys(scenario: Scenario) -> list[dict[str, Any]]:
    """The strategy keys of each way to test: an assay, a protocol and its confirmations.

    A named assay is pooled only if it says what dilution costs it, and a rapid test never.
    """
    assert scenario.plan is not None
    methods = []
    for name, assay in [(None, scenario.assay), *scenario.assays.items()]:
        is_pooled = name is None or (name != RAPID and assay.dilution)
        for protocol in scenario.plan.protocols if is_pooled else ("individual",):
            for extra in _confirmations(assay) if protocol in OPTIONS["confirmations"] else (0,):
                keys = {"protocol": protocol, "confirmations": extra, "assay": name}
                methods.append({key: value for key, value in keys.items() if value})
    return methods


def capacity_of(limits: Limits, people: float) -> Capacity:
    """The limits as numbers, for a population of so many `people`."""
    tests = limits.tests_per_day or 0.0
    return Capacity(
        tests,
        tests if limits.rapid_tests_per_day is None else limits.rapid_tests_per_day,
        math.inf if limits.max_people_per_day is None else limits.max_people_per_day,
        limits.most_isolated(people),
        limits.max_round_days,
    )


class Translator:
    """For a prepared scenario.

    Args:
        scenario: It has the stand-in strategies.
        few_draws: Those of the equations. An uncertain assay is tabulated for each of them.
    """

    def __init__(self, scenario: Scenario, few_draws: pd.DataFrame) -> None:
        self.scenario, self.methods = scenario, method_keys(scenario)
        assays = {name: assay_of(assay) for name, assay in scenario.assays.items()}
        stated = dataclasses.replace(experiment_of(scenario, STAND_IN), assays=assays)
        self.experiment = as_floats(stated.open_to(dict.fromkeys(few_draws)))
        labs = [self.experiment.with_strategy(assay=name) for name in (None, *assays)]
        keys = [key for key in few_draws if any(lab.stales_tables([key]) for lab in labs)]
        self._variants = few_draws[keys][: _MOST_VARIANTS if keys else 1]

    def worlds(self, draws: pd.DataFrame) -> Worlds:
        """Each draw takes the tables of the variant that is nearest to it."""
        assert self.scenario.costs is not None
        columns, variants = {key: draws[key].to_numpy() for key in draws}, self._variants
        scale = np.maximum(variants.to_numpy().std(axis=0), 1e-12)
        gaps = (draws[variants.columns].to_numpy()[:, None] - variants.to_numpy()) / scale
        weights = {
            is_rapid: {
                name: np.resize(price, len(draws))
                for name, price in self.scenario.costs.weights(columns, is_rapid).items()
            }
            for is_rapid in (False, True)
        }
        values = {key: column for key, column in columns.items() if not key.startswith("costs.")}
        return Worlds(values, (gaps**2).sum(axis=-1).argmin(axis=1), weights)

    def problem(
        self, draws: pd.DataFrame, outbreak_share: float, mapper: Callable[..., Any] = map
    ) -> PlanningProblem:
        """`mapper` works like `map`, and may use threads to compile the tables side by side."""
        assert self.scenario.plan is not None
        methods = [
            Method(
                protocol_of(LabProtocol(**{k: v for k, v in keys.items() if k != "assay"})),
                keys.get("assay"),
                keys.get("assay") == RAPID,
            )
            for keys in self.methods
        ]
        rows = self._variants.to_dict("records") or [{}]
        variants = [self.experiment.replace(row) for row in rows]
        tables = ProtocolTables(methods, variants, self.scenario.plan.max_pool_size, mapper)
        days, worlds = self.scenario.days, self.worlds(draws)
        return PlanningProblem(self.experiment, days, worlds, tables, outbreak_share)

    def strategy(self, problem: PlanningProblem, sheet: Sheet) -> dict[str, Any]:
        """The sheet as a scenario's strategy."""
        limits = self.scenario.plan
        assert limits is not None
        if not sheet.tests:
            return {"protocol": "none", "isolation_days": limits.isolation_days}
        keys, days = dict(self.methods[sheet.method]), problem.open_days_in(sheet.round_days)
        levels = [
            {"from_positivity": positivity, "pool_size": size, "swabs_per_day": swabs / days}
            for positivity, size, swabs in sheet.levels
        ]
        if len(levels) > 1:
            keys["levels"] = levels
        elif keys["protocol"] != "individual":
            keys["pool_size"] = levels[0]["pool_size"]
        keys |= {"tests_per_day": sheet.tests, "max_people_per_day": levels[0]["swabs_per_day"]}
        if sheet.round_days:
            keys["rounds"] = {"every_days": sheet.round_days}
        else:
            keys["rota"] = {"cohorts": sheet.cohorts, "days": list(sheet.swab_days)}
        if sheet.shares:
            keys["shares"] = problem.shares(sheet)
        keys |= limits.of_the_place
        if (wait := keys.pop("result_days", None)) is not None and not problem.method(
            sheet
        ).is_rapid:
            keys["result_days"] = (np.array(wait) * sheet.wait_factor).tolist()
        return keys


def name_of(keys: dict[str, Any]) -> str:
    """A short name for a strategy, such as `dorfman-16-confirmed`."""
    size = keys["levels"][0]["pool_size"] if "levels" in keys else keys.get("pool_size")
    parts = [
        keys.get("assay"),
        keys["protocol"].replace("none", "no-testing"),
        size,
        "confirmations" in keys and "confirmed",
        "rounds" in keys and f"every-{keys['rounds']['every_days']}",
    ]
    return "-".join(str(part) for part in parts if part)[-100:]
