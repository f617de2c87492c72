"""Compare the strategies of a scenario."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jax import Array

from compartments.error_controlled import ErrorControlled
from compartments.experiment import Alternatives, Experiment, as_floats
from compartments.fixed_step import FixedStep
from compartments.integration import Status
from compartments.reproduction import tipping_prevalence
from compartments.solution import Solution, Solver, solve
from poolwise import advice, limits
from poolwise.assembly import experiment_of
from poolwise.assumptions import describe_scenario
from poolwise.progress import progress_bar
from poolwise.results import Result, Table, write_csv
from poolwise.runtime import in_float64
from poolwise.scenario import Scenario, load_scenario
from poolwise.simulation import raise_on_failure

if TYPE_CHECKING:
    from poolwise.plots import Figure

FIXED_STEP_TOLERANCE = 1e-3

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
        from poolwise import plots

        figure, axes = plots.panels(2, 2)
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
        return figure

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


def _with_tables(experiment: Experiment) -> Experiment:
    """Tabulate a costly assay now, or every strategy's solve would redo it for all the others."""
    return (
        eqx.filter_jit(Experiment.precomputed)(experiment)
        if experiment.assay.is_costly
        else experiment
    )


@eqx.filter_jit
def _run(option: Alternatives, days: int, solver: Solver) -> tuple[Solution, tuple[Array, Array]]:
    model = option.model()
    return solve(model, days, solver), tipping_prevalence(model)


def _accurate_run(option: Alternatives, days: int, solver: Solver) -> tuple[Any, Solver]:
    """Run, shortening a fixed step until its error estimate is small."""
    if isinstance(solver, ErrorControlled):
        return jax.device_get(_run(option, days, as_floats(solver))), solver
    while True:
        solver = FixedStep(solver.steps_per_day, estimate_error=True)
        solution, tipping = jax.device_get(_run(option, days, solver))
        if solution.error_estimate <= FIXED_STEP_TOLERANCE:
            return (solution, tipping), solver
        if not limits.STEPS_PER_DAY.holds(8 * solver.steps_per_day):
            raise_on_failure(solution, solution.status or Status.INACCURATE)
        solver = FixedStep(4 * solver.steps_per_day)


def _describe_solver(solver: Solver) -> str:
    if isinstance(solver, FixedStep):
        return f"RK4 with {solver.steps_per_day} step(s) a day, error estimate under 0.1%"
    return f"Tsit5 by the method of steps, relative tolerance {solver.rtol or 1e-8:g}"


@in_float64
def compare(
    scenario: Scenario | None = None, *, solver: Solver | None = None, progress: bool = True
) -> Comparison:
    """Solve every strategy and say which to pick. Without a scenario, the paper's comparison."""
    scenario = load_scenario() if scenario is None else scenario
    solver = solver or ErrorControlled()
    names = scenario.strategy_names()
    experiments = [experiment_of(scenario, name) for name in names]
    options = Alternatives.each([_with_tables(experiment) for experiment in experiments])
    rows, frames = {}, []
    with progress_bar("Compiling and solving", len(names), progress) as advance:
        for name, option in zip(names, options, strict=True):
            (solution, (tipping, tips)), solver = _accurate_run(option, scenario.days, solver)
            raise_on_failure(solution, solution.status, f"Strategy {name!r}: ")
            rows[name] = {
                **solution.outcomes._asdict(),
                "tipping_prevalence": tipping if tips else np.nan,
                "capped_days": solution.capped_days,
            }
            if solution.error_estimate is not None:
                rows[name]["error_estimate"] = solution.error_estimate
            days = {"strategy": name, "day": np.arange(scenario.days + 1)}
            frames.append(pd.DataFrame({**days, **solution.trajectory._asdict()}))
            advance()
    summary = pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis("strategy")
    trajectories = pd.concat(frames, ignore_index=True)
    trajectories["pool_size"] = trajectories.pool_size.where(trajectories.people_per_day > 0)
    return Comparison(
        summary=summary,
        finding=advice.finding(scenario, summary),
        notes=list(advice.cautions(scenario, summary, trajectories)),
        assumptions={**describe_scenario(scenario), "Solver": _describe_solver(solver)},
        scenario=scenario,
        trajectories=trajectories,
        best=advice.best_strategy(summary),
    )
