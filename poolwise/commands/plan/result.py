"""The sheet to follow and its forecast, beside the finalists that it beat."""

import json
from typing import Any

import pandas as pd

from poolwise import __version__
from poolwise.commands.compare.result import UncertainComparison
from poolwise.report.formatting import about, count
from poolwise.report.result import Result, Table
from poolwise.report.writing import FORMAT_VERSION, write_text
from poolwise.scenario.document import Scenario
from . import advice_text
from .forecast import as_known, chance_in_words
from .sheet_tables import calendar_table, groups_table, levels_table

PICK = "plan"
_WORK = {
    "cost": "Mean cost",
    "tests_used": "Tests",
    "people_screened": "Swabs",
    "isolation_person_days": "Days of isolation",
}


class Advice(Result):
    """`sheet` is what to do, and `forecast` what to expect.

    `summary` has a row per finalist by the equations, the pick first. In `scenario` the pick is
    named `plan`.
    """

    title = "A testing plan"

    sheet: dict[str, Any] | None
    """The protocol, the cohorts, the swab days and the levels; None if it is best not to test."""
    scenario: Scenario
    comparison: UncertainComparison
    """The finalists' trajectories, draws, unknowns and runs with whole people."""
    rule: pd.DataFrame
    """The sheet's levels: from each prevalence and positivity, the pool size and the swabs."""
    contains: bool
    """Whether anything within the limits is likely to contain the outbreak."""
    remedies: dict[str, dict[str, Any] | None]
    """If not, the strategy with the least `capacity`, and the longest `wait`, that would."""
    _forecasts: dict[str, dict[str, Any]]
    _sources: list[list[str]]

    @property
    def forecast(self) -> dict[str, Any]:
        """The attack rate's `median`, `lower` and `upper`, and the `outbreak_chance`."""
        return self._forecasts[PICK]

    @property
    def candidates(self) -> list[dict[str, Any]]:
        """Each finalist's name, strategy keys, cost and outcomes. Its `pool_size` is the first."""
        keys, outcomes = self.scenario.to_dict()["strategies"], self.comparison._by_strategy()
        for strategy in keys.values():
            if levels := strategy.get("levels"):
                strategy |= dict.fromkeys(("pool_size", "max_pool_size"), levels[0]["pool_size"])
        return [
            {"name": name, **keys[name], **outcomes[name], "forecast": self._forecasts[name]}
            for name in self.summary.index
        ]

    @property
    def best(self) -> dict[str, Any]:
        """The pick, which is the first of `candidates`."""
        return self.candidates[0]

    def _finalists_table(self) -> Table:
        def row(forecast: dict[str, Any]) -> list[str]:
            return [
                as_known(forecast, "median"),
                f"{as_known(forecast, 'lower')} to {as_known(forecast, 'upper')}",
                chance_in_words(forecast),
                *(count(about(forecast[key])) for key in _WORK),
            ]

        rows = [[name, *row(self._forecasts[name])] for name in self.summary.index]
        headers = ["Strategy", "Infected", "90% range", "Chance of an outbreak", *_WORK.values()]
        return Table(headers, rows, [True] + [False] * 7, "Beside its rivals")

    def _brief_tables(self) -> list[Table]:
        return [levels_table(self.sheet)] if self.sheet else []

    def _sheet_tables(self) -> list[Table]:
        if self.sheet is None:
            return []
        levels = levels_table(self.sheet, in_full=True)._replace(title="Each swab day")
        return list(filter(None, [levels, calendar_table(self.sheet), groups_table(self.sheet)]))

    def _tables(self) -> list[Table]:
        tables = [*self._sheet_tables(), self._finalists_table()]
        if self.scenario.population.groups:
            by_group = self.comparison._detail_tables()[-1]
            tables.append(by_group._replace(title=f"{by_group.title}, leaving out chance"))
        if self._sources:
            tables.append(
                Table(["Key", "Value", "Source"], self._sources, [True] * 3, "What it rests on")
            )
        return tables

    def _document(self) -> dict[str, Any]:
        assert self.scenario.costs is not None
        return {
            "sheet": self.sheet,
            "forecast": self.forecast,
            "best": self.best,
            "candidates": self.candidates,
            "days": self.scenario.days,
            "rule": self.rule.to_dict("records"),
            "contains": self.contains,
            "remedies": self.remedies,
            "costs": self.scenario.costs.prices,
            "uncertain": self.scenario.uncertain,
            "unknowns": self.comparison.unknowns.reset_index().to_dict("records"),
            "assumptions": self.assumptions,
            "sources": [
                dict(zip(("key", "value", "source"), row, strict=True)) for row in self._sources
            ],
        }

    def _printable(self) -> str:
        """The sheet as one page of HTML."""
        return self._render(
            "sheet.html",
            tables=self._sheet_tables(),
            steps=list(advice_text.steps(self.sheet, self.scenario)) if self.sheet else [],
            version=__version__,
        )

    def _sheet_text(self) -> str:
        # Also where the advice is not to test, or an earlier plan's sheet would stay in the folder.
        keys = {"format_version": FORMAT_VERSION, **(self.sheet or {"protocol": "none"})}
        return json.dumps(keys, indent=2) + "\n"

    def _files(self) -> dict[str, Any]:
        return {
            "sheet.html": lambda path: write_text(path, self._printable()),
            "sheet.json": lambda path: write_text(path, self._sheet_text()),
            "scenario.toml": self.scenario.save,
            **({"rule.csv": self.rule} if len(self.rule) else {}),
            **self.comparison._files(),
        }
