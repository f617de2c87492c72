"""The programme to run, beside the finalists that it beat."""

from typing import Any

import pandas as pd

from poolwise.commands.compare.result import UncertainComparison
from poolwise.report.formatting import rough_percent
from poolwise.report.result import Result, Table
from poolwise.scenario.document import Scenario

PICK = "plan"
_SHOWN = [
    "cost",
    "expected_regret",
    "chance_contained",
    "attack_rate",
    "attack_rate_lower",
    "attack_rate_upper",
    "tests_used",
    "people_screened",
    "isolation_person_days",
]


class Advice(Result):
    """`summary` has a row per finalist, the pick first. In `scenario` that is named `plan`."""

    title = "A testing plan"

    scenario: Scenario
    comparison: UncertainComparison
    """The finalists' trajectories, draws, unknowns and runs with whole people."""
    rule: pd.DataFrame
    """The pick's pool size, from each prevalence and each share of people who test positive."""
    contains: bool
    """Whether anything within the limits is likely to contain the outbreak."""
    remedies: dict[str, dict[str, Any] | None]
    """If not, the strategy with the least `capacity`, and the longest `wait`, that would."""
    _sources: list[list[str]]

    @property
    def candidates(self) -> list[dict[str, Any]]:
        """Each finalist's name, strategy keys, cost and outcomes."""
        keys, outcomes = self.scenario.to_dict()["strategies"], self.comparison._by_strategy()
        return [{"name": name, **keys[name], **outcomes[name]} for name in self.summary.index]

    @property
    def best(self) -> dict[str, Any]:
        """The pick, which is the first of `candidates`."""
        return self.candidates[0]

    def _tables(self) -> list[Table]:
        tables = [Table.of(self.summary[_SHOWN].reset_index(), "Finalists")]
        if len(self.rule) > 1:
            shown = self.rule[self.rule.prevalence_from < 0.3]
            row = [
                "From this share positive",
                *(rough_percent(p) for p in shown.positivity_from),
            ]
            headers = ["Pool size", *map(str, shown.pool_size)]
            tables.append(
                Table(headers, [row], [True] + [False] * len(shown), "When to change the pools")
            )
        tables += self.comparison._detail_tables()
        if self._sources:
            tables.append(
                Table(["Key", "Value", "Source"], self._sources, [True] * 3, "What it rests on")
            )
        return tables

    def _document(self) -> dict[str, Any]:
        assert self.scenario.costs is not None
        return {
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

    def _files(self) -> dict[str, Any]:
        rule = {"rule.csv": self.rule} if len(self.rule) else {}
        return {"scenario.toml": self.scenario.save, **rule, **self.comparison._files()}
