"""Options that several commands share."""

import contextlib
import sys
from os import PathLike
from typing import Annotated, Any

from pydantic import Field

from compartments.outcomes import OUTBREAK_SHARE
from poolwise.commands.request import Flag, Request, fraction
from poolwise.errors import naming
from poolwise.scenario.document import (
    Scenario,
    ScenarioLike,
    as_scenario,
    load_scenario,
    pool_assay,
)
from poolwise.scenario.lab_tables import Assay
from poolwise.scenario.schema import Document, Seed, refuse_traced, whole
from poolwise.scenario.uncertain import DRAWS
from poolwise.tables.reading_options import Source
from testing_terms.ranges import Key, Range, is_traced, switch

Progress = Annotated[bool, Key("Show progress on standard error.", switch)]
_LEVEL = Range(0.5, 0.9999, "Give a fraction, such as 0.95.")
Level = Annotated[float, Key("Of confidence.", _LEVEL)]
TOLERATED = Range(1e-12, 1, "Try 0.01.")
TableFile = Annotated[Source, Key("A CSV, TSV or xlsx file; or a DataFrame."), Flag("TABLE")]


class _AssayFlags(Document):
    sensitivity: Annotated[str | None, Key(Assay.declared()["sensitivity"].help)] = None
    specificity: Annotated[str | None, Key(Assay.declared()["specificity"].help)] = None
    dilution: Annotated[bool, Assay.declared()["dilution"]] = False
    assay: Annotated[str | None, Key("Take [assay] from this scenario."), Flag(metavar="FILE")] = (
        None
    )

    def value(self) -> dict[str, Any]:
        keys = self.to_dict()
        for name in keys.keys() & {"sensitivity", "specificity"}:
            values = [fraction(f"--{name}", part) for part in keys[name].split(",")]
            keys[name] = values if len(values) > 1 else values[0]
        file = keys.pop("assay", None)
        return keys if file is None else load_scenario(file).to_dict().get("assay", {}) | keys


ASSAY = Flag(group=_AssayFlags)
PoolAssay = Annotated[Any, Key("The keys of [assay]; perfect by default.", pool_assay), ASSAY]


def untraced(source: ScenarioLike | None) -> Scenario:
    """A scenario for a command, which unlike `simulate` cannot carry a module's tracers."""
    scenario = as_scenario(source)
    for name, strategy in scenario.strategies.items():
        for key in ("protocol", "policy"):
            if is_traced(value := getattr(strategy, key)):
                refuse_traced(sys.modules["jax"].tree.leaves(value), f".strategies.{name}.{key}")
    return scenario


class OnScenario(Request):
    """The options of a command that solves a scenario."""

    scenario: Annotated[
        ScenarioLike | None, Key("A scenario; without one, the paper's."), Flag("SCENARIO")
    ] = Field(default=None, kw_only=False)
    progress: Progress = True

    def read(self, strategy: str | None = None) -> Scenario:
        """The scenario, which must have strategies, and among them any that is named."""
        scenario, is_file = untraced(self.scenario), isinstance(self.scenario, str | PathLike)
        with naming(self.scenario) if is_file else contextlib.nullcontext():
            scenario.strategy_names(strategy)
        return scenario


_RUNS = Range(0, 1e6, "Try 1000.", whole=True)
_OUTBREAK = Range(1e-9, 1, "Give a share of the people, such as 10%.")


class Uncertainty(OnScenario):
    """The options for draws of uncertain keys, and for stochastic runs."""

    draws: Annotated[
        int | None, Key(f"Of what is uncertain; {DRAWS} for ranges.", whole(2, 2000, DRAWS))
    ] = None
    runs: Annotated[int | None, Key("Random epidemics among whole people.", _RUNS)] = None
    seed: Seed = 0
    outbreak_share: Annotated[
        float, Key("An outbreak infects more than this share.", _OUTBREAK)
    ] = OUTBREAK_SHARE
