"""Compare strategies at one set of values."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from compartments.solving.results import Solution
from poolwise.commands import advice, cautions
from poolwise.commands.calendar_notes import about_calendars
from poolwise.scenario.assumptions import describe_scenario, diagram_of
from poolwise.scenario.costs import are_rapid
from poolwise.scenario.document import Scenario
from poolwise.scenario.key_use import KeyUse
from poolwise.scenario.runner import Run
from .result import Comparison, infected_in, summary_and_details


def _by_day(solution: Solution, **labels: str) -> pd.DataFrame:
    columns = solution.trajectory._asdict()
    days = pd.DataFrame({**labels, "day": np.arange(len(columns["Q"])), **columns})
    return days.assign(pool_size=days.pool_size.where(days.people_per_day > 0))


def comparison_of(
    scenario: Scenario, runs: Mapping[str, Run], solver: str, picks: bool = True
) -> Comparison:
    """Strategies that are solved, side by side.

    Args:
        scenario: The scenario that was solved.
        runs: Each strategy's solution, by name.
        solver: The solver in words, for the assumptions.
        picks: If false, the notes leave out what bears only on which strategy to pick.
    """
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
        by_group += [
            _by_day(part, strategy=name, group=group) for group, part in solution.groups.items()
        ]
    outcomes = pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis("strategy")
    trajectories = pd.concat(frames, ignore_index=True)
    trajectories["infected"] = infected_in(scenario, trajectories)
    summary, details = summary_and_details(outcomes, trajectories)
    if scenario.costs:
        is_rapid = are_rapid(scenario.strategies[name] for name in summary.index)
        summary["cost"] = scenario.costs.of(summary, None, is_rapid)
    best = advice.best_strategy(summary)
    return Comparison(
        summary=summary,
        finding=advice.finding(scenario, summary),
        notes=[
            *(scenario.costs.assumed if scenario.costs and picks else ()),
            *(cautions.about_absences(scenario, details, best) if picks else ()),
            *cautions.about_strategies(scenario, summary, trajectories),
            *about_calendars(scenario, {name: run.solution for name, run in runs.items()}),
        ],
        assumptions={**describe_scenario(KeyUse(scenario)), "Solver": solver},
        _stage_diagram=diagram_of(scenario),
        scenario=scenario,
        trajectories=trajectories,
        best=best,
        details=details,
        group_trajectories=pd.concat(by_group, ignore_index=True) if by_group else None,
    )
