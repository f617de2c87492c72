"""Strategies side by side, at one set of values or over a fit's draws."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from poolwise.report.result import Result, Table
from poolwise.scenario.document import Scenario

BANDED = ["attack_rate", "infections_averted", "peak_infected", "isolation_person_days"]
ENDS = {"lower": 0.05, "upper": 0.95}
HEADLINE = [
    "attack_rate",
    "peak_infected",
    "peak_infected_day",
    "peak_isolated",
    "isolation_person_days",
    "healthy_isolation_person_days",
    "tests_used",
    "control_reproduction_number",
    "tipping_prevalence",
]


class Comparison(Result):
    """`summary` has a row per strategy, and `trajectories` a row per strategy and day."""

    title = "Testing strategies compared"

    scenario: Scenario
    trajectories: pd.DataFrame
    best: str

    def draw(self, figure: Any, axes: Sequence[Any]) -> None:
        """Draw the infected, the isolated, the pool size and the tests on four panels."""
        self._plots().curves(self, figure, axes)

    def _tables(self) -> list[Table]:
        return [Table.of(self.summary[HEADLINE].reset_index())]

    def _document(self) -> dict[str, Any]:
        return {
            "best": self.best,
            "days": self.scenario.days,
            "r0": self.scenario.disease.r0,
            "strategies": self.summary.to_dict("index"),
        }

    def _files(self) -> dict[str, Any]:
        return {"trajectories.csv": self.trajectories}


class UncertainComparison(Comparison):
    """`summary` and `trajectories` hold medians, with 90% bands; `draws` has every outcome."""

    baseline: str
    draws: pd.DataFrame

    def _tables(self) -> list[Table]:
        columns = [f"{key}{end}" for key in BANDED[:2] for end in ("", "_lower", "_upper")]
        columns += ["chance_best", "isolation_person_days", "tests_used"]
        return [Table.of(self.summary[columns].reset_index())]

    def _document(self) -> dict[str, Any]:
        return super()._document() | {"baseline": self.baseline, "draws": self.draws.draw.nunique()}

    def _files(self) -> dict[str, Any]:
        return super()._files() | {"outcomes.csv": self.draws}
