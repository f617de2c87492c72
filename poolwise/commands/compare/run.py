"""Compare the strategies of a scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from compartments.solving.solution import Solver
from poolwise.commands import advice
from poolwise.errors import InputError
from poolwise.report.progress import progress_bar
from poolwise.report.result import Result, Table, write_csv
from poolwise.runtime import in_float64
from poolwise.scenario.assumptions import describe_scenario
from poolwise.scenario.document import Scenario, ScenarioLike, as_scenario
from poolwise.scenario.names import check_since
from poolwise.scenario.runner import Run, Runner

if TYPE_CHECKING:
    from poolwise.commands.fit.result import Fit
    from poolwise.report.plots import Figure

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


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(Result):
    """`summary` has a row per strategy, and `trajectories` a row per strategy and day."""

    title = "Testing strategies compared"

    scenario: Scenario
    trajectories: pd.DataFrame
    best: str

    def plot(self) -> Figure:
        from poolwise.report import plots

        figure, axes = plots.panels(2, 2)
        self.draw(figure, axes)
        return figure

    def draw(self, figure: Figure, axes: Sequence[Any]) -> None:
        """Draw the infected, the isolated, the pool size and the tests on four panels."""
        from poolwise.report import plots

        lines = []
        for index, (_, days) in enumerate(self.trajectories.groupby("strategy", sort=False)):
            curves = days.L + days.P + days.I, days.Q, days.pool_size, days.tests_per_day
            for panel, curve in zip(axes, curves, strict=True):
                (line,) = panel.plot(days.day, curve, linewidth=1.8, **plots.style(index))
            lines.append(line)
        titles = "Infected, not isolated", "In isolation", "Pool size", "Tests"
        units = "People", "People", "Samples per pool", "Tests per day"
        for panel, title, unit in zip(axes, titles, units, strict=True):
            plots.describe(panel, title, "Day", unit)
            plots.as_counts(panel.yaxis)
            panel.set_xlim(0, self.scenario.days)
            top = max(panel.get_ylim()[1], 1)
            panel.set_ylim(-0.02 * top, top)
        plots.legend(figure, lines, self.summary.index)

    def _tables(self) -> list[Table]:
        return [Table.of(self.summary[HEADLINE].reset_index())]

    def _document(self) -> dict[str, Any]:
        return {
            "best": self.best,
            "days": self.scenario.days,
            "r0": self.scenario.disease.r0,
            "strategies": self.summary.to_dict("index"),
        }

    def _write_data(self, folder: Path) -> list[Path]:
        write_csv(folder / "trajectories.csv", self.trajectories)
        return [folder / "trajectories.csv"]


def comparison_of(scenario: Scenario, runs: Mapping[str, Run], solver: str) -> Comparison:
    rows, frames = {}, []
    for name, run in runs.items():
        solution = run.solution
        rows[name] = {**run.outcomes, "capped_days": solution.capped_days}
        if solution.error_estimate is not None:
            rows[name]["error_estimate"] = solution.error_estimate
        days = {"strategy": name, "day": np.arange(scenario.days + 1)}
        frames.append(pd.DataFrame({**days, **solution.trajectory._asdict()}))
    summary = pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis("strategy")
    trajectories = pd.concat(frames, ignore_index=True)
    trajectories["pool_size"] = trajectories.pool_size.where(trajectories.people_per_day > 0)
    return Comparison(
        summary=summary,
        finding=advice.finding(scenario, summary),
        notes=list(advice.cautions(scenario, summary, trajectories)),
        assumptions={**describe_scenario(scenario), "Solver": solver},
        scenario=scenario,
        trajectories=trajectories,
        best=advice.best_strategy(summary),
    )


@in_float64
def compare(
    scenario: ScenarioLike | None = None,
    *,
    solver: Solver | None = None,
    fit: Fit | str | PathLike[str] | None = None,
    since: str = "start",
    progress: bool = True,
) -> Comparison:
    """Solve every strategy and say which to pick. Without a scenario, the paper's comparison.

    With a `fit`, strategies run over its draws, `since` the start or the end of its data.
    """
    check_since(fit, since)
    if fit is not None:
        from poolwise.commands.compare.draws import compare_draws
        from poolwise.commands.fit.deciding import uncertain

        if solver is not None:
            raise InputError(
                "Draws are solved as a sweep, which chooses its own step. Drop solver."
            )
        return compare_draws(uncertain(fit, since, scenario), progress)
    scenario = as_scenario(scenario)
    runner, runs = Runner(scenario, solver), {}
    with progress_bar("Compiling and solving", len(scenario.strategies), progress) as advance:
        for name in scenario.strategies:
            runs[name] = runner.run(name)
            advance()
    return comparison_of(scenario, runs, runner.describe_solver())
