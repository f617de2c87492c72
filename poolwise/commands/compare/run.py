"""Compare the strategies of a scenario."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from poolwise.commands import advice
from poolwise.commands.request import command
from poolwise.report.progress import progress_bar
from poolwise.scenario.assumptions import describe_scenario
from poolwise.scenario.document import Scenario
from poolwise.scenario.runner import Run, Runner
from .request import CompareRequest
from .result import Comparison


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


@command(CompareRequest)
def compare(request: CompareRequest) -> Comparison:
    """Solve every strategy and say which to pick. Without a scenario, the paper's comparison.

    With a `fit`, strategies run over its draws, `since` the start or the end of its data.
    """
    scenario, progress = request.subject, request.progress
    if not isinstance(scenario, Scenario):
        from .draws import compare_draws

        return compare_draws(scenario, progress)
    runner, runs = Runner(scenario, request.solver), {}
    with progress_bar("Compiling and solving", len(scenario.strategies), progress) as advance:
        for name in scenario.strategies:
            runs[name] = runner.run(name)
            advance()
    return comparison_of(scenario, runs, runner.describe_solver())
