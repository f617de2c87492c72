"""Strategies side by side, at one set of values or over draws."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from poolwise.report.formatting import cell
from poolwise.report.result import Result, Table
from poolwise.scenario.document import Scenario

BANDED = [
    "attack_rate",
    "infections_averted",
    "peak_infected",
    "peak_isolated",
    "isolation_person_days",
]
ENDS: dict[str, float] = {"lower": 0.05, "upper": 0.95}
PANELS = {
    "infected": ("Infected, not isolated", "People"),
    "Q": ("In isolation", "People"),
    "pool_size": ("Pool size", "Samples per pool"),
    "tests_per_day": ("Tests", "Tests per day"),
    "people_per_day": ("Samples", "People sampled per day"),
    "cumulative_infections": ("Infections so far", "People"),
}
"""The title and the unit of each curve."""

HEADLINE = [
    "attack_rate",
    "peak_infected",
    "peak_infected_day",
    "peak_isolated",
    "isolation_person_days",
    "healthy_isolation_person_days",
    "tests_used",
    "most_tests_per_day",
    "most_people_per_day",
    "control_reproduction_number",
    "tipping_prevalence",
]


def infected_in(scenario: Scenario, days: Any) -> Any:
    """Those infected and at large, from a table with a column for each stage."""
    graph = scenario.disease.graph
    return sum(days[name] for name in graph.infected if name not in graph.absent)


def summary_and_details(outcomes: pd.DataFrame, days: pd.DataFrame) -> list[pd.DataFrame]:
    """The outcomes of everyone, with the busiest day's work; and those of stages and groups."""
    busiest = (
        days.groupby("strategy")[["tests_per_day", "people_per_day"]].max().add_prefix("most_")
    )
    paths = [name for name in outcomes if "." in name]
    return [outcomes.drop(columns=paths).join(busiest), outcomes[paths]]


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """Values by dotted path, as nested dictionaries."""
    tree: dict[str, Any] = {}
    for path, value in values.items():
        *parents, last = path.split(".")
        functools.reduce(lambda node, step: node.setdefault(step, {}), parents, tree)[last] = value
    return tree


class Comparison(Result):
    """`summary` has a row per strategy, and `trajectories` a row per strategy and day."""

    title = "Testing strategies compared"

    scenario: Scenario
    trajectories: pd.DataFrame
    best: str
    details: pd.DataFrame
    """A row per strategy, and a column for each outcome of a stage or a group, by its path."""
    group_trajectories: pd.DataFrame | None = None
    chance: pd.DataFrame | None = None
    """With whole people: a row per strategy. `runs` has a row per strategy and run."""
    runs: pd.DataFrame | None = None

    def draw(self, figure: Any, axes: Sequence[Any]) -> None:
        """Draw the infected, the isolated, the pool size and the tests on four panels.

        Args:
            figure: The matplotlib figure, which gets the legend.
            axes: Its panels. On six, it adds the samples and the infections so far.
        """
        self._plots().curves(self, figure, axes)

    def _tables(self) -> list[Table]:
        return [
            Table.of(self.summary.filter(["cost", *HEADLINE]).reset_index()),
            *self._detail_tables(),
        ]

    def _chance_tables(self) -> list[Table]:
        if self.chance is None:
            return []
        shown = ["mean_attack_rate", "attack_rate_lower", "attack_rate_upper", "outbreak_chance"]
        return [
            Table.of(self.chance.filter([*shown, "mean_cost"]).reset_index(), "With whole people")
        ]

    def _detail_tables(self) -> list[Table]:
        def table(title: str, kind: str, names: Any, outcome: str) -> Table:
            paths = {name: f"{kind}s.{name}.{outcome}" for name in names}
            rows = [
                [name, *(cell(outcome, value) for value in self.details[path])]
                for name, path in paths.items()
            ]
            headers = [kind.capitalize(), *self.details.index]
            return Table(headers, rows, [True] + [False] * len(self.details), title)

        stages, groups = self.scenario.disease.stages, self.scenario.population.groups
        tables = [
            table("People who entered each stage", "stage", stages, "entries"),
            table("Attack rate by group", "group", groups, "attack_rate"),
        ]
        return [*self._chance_tables(), *(shown for shown in tables if shown.rows)]

    def _by_strategy(self) -> dict[str, Any]:
        chance = {} if self.chance is None else self.chance.to_dict("index")
        return {
            name: nested(row) | ({"chance": chance[name]} if chance else {})
            for name, row in self.summary.join(self.details).to_dict("index").items()
        }

    def _document(self) -> dict[str, Any]:
        from poolwise.scenario.runner import r0_of

        return {
            "best": self.best,
            "days": self.scenario.days,
            "r0": r0_of(self.scenario),
            "strategies": self._by_strategy(),
        }

    def _files(self) -> dict[str, Any]:
        files = {
            "trajectories.csv": self.trajectories,
            "group_trajectories.csv": self.group_trajectories,
            "runs.csv": self.runs,
        }
        if self.scenario.disease.stages or self.scenario.population.groups:
            files["details.csv"] = self.details.rename_axis(columns="outcome").T.reset_index(
                allow_duplicates=True
            )
        return {name: table for name, table in files.items() if table is not None}


class UncertainComparison(Comparison):
    """`summary` and `trajectories` hold medians with 90% bands, and the mean `cost`.

    `draws` has every outcome.
    """

    baseline: str
    draws: pd.DataFrame
    unknowns: pd.DataFrame
    """A row per uncertain key, the most worth measuring first."""

    def _tables(self) -> list[Table]:
        ranged = [f"{key}{end}" for key in BANDED[:2] for end in ("", "_lower", "_upper")]
        choice = ["chance_best", "cost", "expected_regret"]
        work = ["isolation_person_days", "tests_used", "most_people_per_day"]
        return [
            Table.of(self.summary.filter([*ranged, "chance_contained"]).reset_index()),
            Table.of(self.summary.filter([*choice, *work]).reset_index(), "Regret and work"),
            *self._detail_tables(),
        ]

    def _document(self) -> dict[str, Any]:
        return super()._document() | {
            "baseline": self.baseline,
            "draws": self.draws.draw.nunique(),
            "unknowns": self.unknowns.reset_index().to_dict("records"),
        }

    def _files(self) -> dict[str, Any]:
        return super()._files() | {"outcomes.csv": self.draws}
