"""Compare strategies over the draws of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from poolwise.commands import advice
from poolwise.commands.compare.run import Comparison
from poolwise.commands.fit.deciding import Uncertain
from poolwise.commands.sweep.run import sweep
from poolwise.errors import SolveError
from poolwise.report.formatting import count, percent
from poolwise.report.result import Table, write_csv
from poolwise.scenario.assumptions import describe_scenario
from poolwise.scenario.names import OUTCOMES, TRAJECTORIES
from poolwise.tables.dates import days_after

if TYPE_CHECKING:
    from poolwise.report.plots import Figure

_BANDED = ["attack_rate", "infections_averted", "peak_infected", "isolation_person_days"]
_ENDS = {"lower": 0.05, "upper": 0.95}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class UncertainComparison(Comparison):
    """`summary` and `trajectories` hold medians, with 90% bands; `draws` has every outcome."""

    baseline: str
    draws: pd.DataFrame

    def plot(self) -> Figure:
        from poolwise.report import plots

        figure, axes = plots.panels(2, 2)
        curves = {"infected": "Infected, not isolated", "Q": "In isolation"}
        curves |= {"cumulative_infections": "Infections so far"}
        lines, names = [], self.summary.index
        for index, (_, days) in enumerate(self.trajectories.groupby("strategy", sort=False)):
            look = plots.style(index)
            for panel, key in zip(axes, curves, strict=False):
                (line,) = panel.plot(days.date, days[key], **look)
                band = (days[f"{key}_{end}"] for end in _ENDS)
                panel.fill_between(days.date, *band, color=look["color"], alpha=0.15, linewidth=0)
            lines.append(line)
            row = self.summary.iloc[index]
            band = (row[f"infections_averted_{end}"] for end in _ENDS)
            axes[3].vlines(index, *band, color=look["color"], linewidth=3)
            axes[3].plot(index, row.infections_averted, "o", color=look["color"])
        for panel, title in zip(axes, curves.values(), strict=False):
            plots.describe(panel, title, "", "People")
            plots.as_dates(panel.xaxis)
        plots.describe(axes[3], "Infections averted, with 90% intervals", "", "People")
        axes[3].set_xticks(range(len(names)), [plots.literal(name, 12) for name in names])
        axes[3].set_xlim(-0.5, len(names) - 0.5)
        for panel in axes:
            plots.as_counts(panel.yaxis)
        plots.legend(figure, lines, names)
        return figure

    def _tables(self) -> list[Table]:
        columns = [f"{key}{end}" for key in _BANDED[:2] for end in ("", "_lower", "_upper")]
        columns += ["chance_best", "isolation_person_days", "tests_used"]
        return [Table.of(self.summary[columns].reset_index())]

    def _document(self) -> dict[str, Any]:
        return super()._document() | {"baseline": self.baseline, "draws": self.draws.draw.nunique()}

    def _write_data(self, folder: Path) -> list[Path]:
        write_csv(folder / "outcomes.csv", self.draws)
        return [*super()._write_data(folder), folder / "outcomes.csv"]


def _with_bands(values: xr.Dataset, banded: list[str]) -> pd.DataFrame:
    medians = values.quantile(0.5, "run", skipna=False).drop_vars("quantile")
    for key in banded:
        for end, level in _ENDS.items():
            medians[f"{key}_{end}"] = values[key].quantile(level, "run").drop_vars("quantile")
    return medians.to_dataframe()


def compare_draws(given: Uncertain, progress: bool) -> UncertainComparison:
    scenario, names = given.scenario, list(given.scenario.strategies)
    draws = {key: column.to_numpy() for key, column in given.draws.items()}
    swept = sweep(
        scenario,
        draws=draws,
        outcomes=OUTCOMES,
        trajectories=TRAJECTORIES,
        check=8,
        progress=progress,
    )
    runs = swept.dataset.reset_coords(drop=True)
    runs = runs.isel(run=(runs.best >= 0).values)
    if runs.sizes["run"] < 0.9 * len(given.draws):
        raise SolveError("Too many draws could not be solved. " + " ".join(swept.notes))
    outcomes = runs[list(OUTCOMES)]
    outcomes["infections_averted"] = runs.infections.isel(strategy=0, drop=True) - runs.infections
    summary = _with_bands(outcomes, _BANDED)
    summary["chance_best"] = np.bincount(runs.best, minlength=len(names)) / runs.sizes["run"]
    daily = xr.Dataset({name: runs[f"daily_{name}"] for name in TRAJECTORIES})
    daily["infected"] = daily.L + daily.P + daily.I
    trajectories = _with_bands(daily, ["infected", "Q", "cumulative_infections"]).reset_index()
    trajectories["date"] = days_after(given.first_day, trajectories.day.to_numpy())
    best = summary.loc[summary.chance_best.idxmax()]
    finding = f"No strategy is likely to do better than {names[0]}."
    if best.name != names[0]:
        finding = (
            f"Against {names[0]}, {best.name} averts {count(best.infections_averted)} infections "
            "in "
            f"{scenario.days} days from {given.first_day} (90% interval "
            f"{count(best.infections_averted_lower)} to {count(best.infections_averted_upper)}). "
            f"It is the best strategy in {percent(best.chance_best)} of draws."
        )
    days = trajectories.groupby("strategy", sort=False)
    unfinished = [name for name, own in days if advice.still_going(own)]
    notes = ["Transmission is the same under every strategy, as if people's behaviour were too."]
    if "population.imports_per_day" not in draws and not scenario.population.imports_per_day:
        notes.append(
            "No infections come from outside, which flatters any strategy that suppresses."
        )
    if unfinished:
        notes.append(
            f"With {', '.join(unfinished)}, the epidemic is not over on the last day, so some "
            "infections may be delayed and not averted."
        )
    return UncertainComparison(
        summary=summary,
        finding=finding,
        notes=[*given.notes, *notes, *swept.notes],
        assumptions={
            "Draws": f"{runs.sizes['run']}, around the values below",
            **describe_scenario(scenario),
        },
        scenario=scenario,
        trajectories=trajectories,
        best=str(best.name),
        baseline=names[0],
        draws=outcomes.rename(run="draw").to_dataframe().reset_index(),
    )
