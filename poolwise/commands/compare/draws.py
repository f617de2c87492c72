"""Compare strategies over the draws of a fit."""

import numpy as np
import pandas as pd
import xarray as xr

from poolwise.commands import advice, cautions
from poolwise.commands.deciding import Uncertain
from poolwise.commands.sweep.run import sweep
from poolwise.errors import SolveError
from poolwise.report.formatting import count, percent
from poolwise.report.netcdf import variable_name
from poolwise.scenario.assumptions import describe_scenario, flow_of
from poolwise.tables.dates import days_after
from .result import BANDED, ENDS, UncertainComparison, infected_in, summary_and_details


def _with_bands(values: xr.Dataset, banded: list[str]) -> pd.DataFrame:
    medians = values.quantile(0.5, "run", skipna=False).drop_vars("quantile")
    for key in banded:
        for end, level in ENDS.items():
            medians[f"{key}_{end}"] = values[key].quantile(level, "run").drop_vars("quantile")
    return medians.to_dataframe()


def compare_draws(given: Uncertain, progress: bool) -> UncertainComparison:
    scenario, names = given.scenario, list(given.scenario.strategies)
    draws = {key: column.to_numpy() for key, column in given.draws.items()}
    paths = scenario.outcome_names(shown=True)
    columns = [name for name in scenario.column_names() if "." not in name]
    swept = sweep(
        scenario,
        draws=draws,
        outcomes=paths,
        trajectories=columns,
        check=8,
        progress=progress,
    )
    runs = swept.dataset.reset_coords(drop=True)
    runs = runs.isel(run=(runs.best >= 0).values)
    if runs.sizes["run"] < 0.9 * len(given.draws):
        raise SolveError("Too many draws could not be solved. " + " ".join(swept.notes))
    outcomes = xr.Dataset({path: runs[variable_name(path)] for path in paths})
    outcomes["infections_averted"] = runs.infections.isel(strategy=0, drop=True) - runs.infections
    summary = _with_bands(outcomes, BANDED)
    tied = advice.tied_for_best(runs.attack_rate)
    summary["chance_best"] = (tied / tied.sum(axis=0)).mean(axis=1)
    summary["expected_regret"] = (runs.infections - runs.infections.min("strategy")).mean("run")
    daily = xr.Dataset({name: runs[variable_name(f"daily_{name}")] for name in columns})
    daily["infected"] = infected_in(scenario, daily)
    trajectories = _with_bands(daily, ["infected", "Q", "cumulative_infections"]).reset_index()
    trajectories["date"] = days_after(given.first_day, trajectories.day.to_numpy())
    if given.calendar.unit != "date":
        trajectories["date"] = (
            given.calendar.shown(given.first_day) + trajectories.day / given.calendar.step
        )
    summary, details = summary_and_details(summary, trajectories)
    best = summary.iloc[int(advice.best_index(outcomes.mean("run")))]
    finding = f"No strategy is likely to do better than {names[0]}."
    if best.name != names[0]:
        finding = (
            f"Against {names[0]}, {best.name} averts {count(best.infections_averted)} infections "
            f"in {scenario.days} days from {given.calendar.name(given.first_day)} "
            "(90% interval "
            f"{count(best.infections_averted_lower)} to {count(best.infections_averted_upper)}). "
            f"It takes {count(best.tests_used)} tests, up to {count(best.most_people_per_day)} "
            f"samples a day and {count(best.isolation_person_days)} person-days of isolation, and "
            f"is best in {percent(best.chance_best)} of draws."
        )
    if len(others := summary.drop(index=best.name)):
        rival = others.loc[others.expected_regret.idxmin()]
        finding += (
            f" Its expected regret is {count(best.expected_regret)} infections, against "
            f"{count(rival.expected_regret)} for {rival.name}."
        )
    days = trajectories.groupby("strategy", sort=False)
    unfinished = [name for name, own in days if cautions.still_going(own, scenario.population.size)]
    notes = ["Transmission is the same under every strategy, as if people's behaviour were too."]
    if "population.imports_per_day" not in draws and not scenario.population.imports_per_day:
        notes.append(
            "No infections come from outside, which flatters any strategy that suppresses."
        )
    imports = np.median(
        draws.get("population.imports_per_day", scenario.population.imports_per_day)
    )
    notes += [note for name, own in days for note in cautions.regrowth(name, own, float(imports))]
    notes += cautions.about_absences(scenario, details, best.name)
    used = summary.tests_used[summary.tests_used > 0]
    if len(used) and used.max() > 2 * used.min():
        notes.append(
            f"The budgets differ: {used.idxmax()} uses {used.max() / used.min():,.1f} times as "
            f"many tests as {used.idxmin()}. To compare protocols, give them the same budget."
        )
    if unfinished:
        notes.append(
            f"With {', '.join(unfinished)}, the epidemic is not over on the last day, so some "
            "infections may be delayed and not averted."
        )
    return UncertainComparison(
        summary=summary,
        finding=finding,
        notes=list(dict.fromkeys([*given.notes, *notes, *swept.notes])),
        assumptions={
            "Draws": f"{runs.sizes['run']}, around the values below",
            **describe_scenario(scenario),
        },
        _flow=flow_of(scenario.disease),
        scenario=scenario,
        details=details,
        trajectories=trajectories,
        best=str(best.name),
        baseline=names[0],
        draws=outcomes.rename(run="draw").to_dataframe().reset_index(),
    )
