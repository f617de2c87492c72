"""Compare the strategies of a scenario."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from compartments.solving.results import Solution
from poolwise.commands import advice, cautions
from poolwise.commands.deciding import with_ranges
from poolwise.commands.request import command
from poolwise.report.progress import progress_bar
from poolwise.scenario.assumptions import describe_scenario, flow_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.runner import Run, Runner
from . import chance
from .request import CompareRequest
from .result import Comparison, infected_in, summary_and_details


def _by_day(solution: Solution, **labels: str) -> pd.DataFrame:
    columns = solution.trajectory._asdict()
    days = pd.DataFrame({**labels, "day": np.arange(len(columns["Q"])), **columns})
    return days.assign(pool_size=days.pool_size.where(days.people_per_day > 0))


def comparison_of(
    scenario: Scenario, runs: Mapping[str, Run], solver: str, picks: bool = True
) -> Comparison:
    """Unless it `picks`, its notes leave out what bears only on the pick."""
    rows, frames, by_group = {}, [], []
    for name, run in runs.items():
        solution = run.solution
        rows[name] = {
            **run.outcomes(scenario.outcome_names(shown=True)),
            "capped_days": solution.capped_days,
        }
        if solution.error_estimate is not None:
            rows[name]["error_estimate"] = solution.error_estimate
        frames.append(_by_day(solution, strategy=name))
        by_group += [_by_day(own, strategy=name, group=g) for g, own in solution.groups.items()]
    outcomes = pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis("strategy")
    trajectories = pd.concat(frames, ignore_index=True)
    trajectories["infected"] = infected_in(scenario, trajectories)
    summary, details = summary_and_details(outcomes, trajectories)
    if scenario.costs:
        summary["cost"] = scenario.costs.of(summary)
    best = advice.best_strategy(summary)
    return Comparison(
        summary=summary,
        finding=advice.finding(scenario, summary),
        notes=[
            *(scenario.costs.assumed if scenario.costs and picks else ()),
            *(cautions.about_absences(scenario, details, best) if picks else ()),
            *cautions.about_strategies(scenario, summary, trajectories),
        ],
        assumptions={**describe_scenario(scenario), "Solver": solver},
        _flow=flow_of(scenario.disease),
        scenario=scenario,
        trajectories=trajectories,
        best=best,
        details=details,
        group_trajectories=pd.concat(by_group, ignore_index=True) if by_group else None,
    )


def _by_equations(request: CompareRequest) -> tuple[Comparison, Runner]:
    given, solved = request.subject, dict[str, Any]()
    if isinstance(given, Scenario) and not given.uncertain:
        scenario, runner = given, Runner(given, request.solver)
    else:
        given = with_ranges(given, request.draws, None)
        scenario, runner = (
            given.scenario,
            Runner(given.scenario, draws=given.draws.to_dict("records")),
        )
    with progress_bar(
        "Compiling and solving", len(scenario.strategies), request.progress
    ) as advance:
        for name in scenario.strategies:
            solved[name] = runner.over_draws(name) if runner.draws else runner.run(name)
            advance()
    if isinstance(given, Scenario):
        return comparison_of(scenario, solved, runner.describe_solver()), runner
    from .draws import compare_draws

    return compare_draws(given, solved, request.outbreak_share), runner


@command(CompareRequest)
def compare(request: CompareRequest) -> Comparison:
    """Solve every strategy and say which to pick. Without a scenario, the paper's comparison.

    Strategies run over the draws of its `[uncertain]` ranges, and of a `fit` `since` the start or
    the end of its data. `runs` adds random epidemics among whole people.
    """
    result, runner = _by_equations(request)
    if not request.runs:
        suggests = request.runs is None and cautions.chance_matters(result.trajectories)
        return dataclasses.replace(result, notes=[*result.notes, *[chance.SUGGESTION] * suggests])
    cases = {name: runner.case(name) for name in result.scenario.strategies}
    result = chance.with_chance(result, cases, request.runs, request, request.progress)
    assert result.chance is not None
    whole = f" With whole people, {chance.in_words(result.chance.loc[result.best])}."
    return dataclasses.replace(result, finding=result.finding + whole)
