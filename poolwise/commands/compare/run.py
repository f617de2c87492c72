"""Compare the strategies of a scenario."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from poolwise.commands.deciding import with_ranges
from poolwise.commands.request import command
from poolwise.report.progress import progress_bar
from poolwise.runtime import importing_meanwhile
from poolwise.scenario.document import Scenario
from poolwise.scenario.runner import Runner
from .request import CompareRequest

if TYPE_CHECKING:
    from .result import Comparison


def _by_equations(request: CompareRequest) -> tuple[Comparison, Runner]:
    given, solved = request.subject, dict[str, Any]()
    if isinstance(given, Scenario) and not given.uncertain:
        scenario, runner = given, Runner(given, request.solver, tolerance=request.tolerance)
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
        from .single import comparison_of

        return comparison_of(scenario, solved, runner.describe_solver()), runner
    from .over_draws import compare_draws

    return compare_draws(given, solved, request.outbreak_share), runner


@command(CompareRequest)
def compare(request: CompareRequest) -> Comparison:
    """Solve every strategy and say which to pick. Without a scenario, the paper's comparison.

    Strategies run over the draws of its `[uncertain]` ranges, and of a `fit` `since` the start or
    the end of its data. `runs` adds random epidemics among whole people.
    """
    with importing_meanwhile("poolwise.commands.compare.chance"):  # and with it, pandas
        result, runner = _by_equations(request)
    import pandas as pd

    from poolwise.commands import cautions
    from . import chance

    if not request.runs:
        suggests = request.runs is None and cautions.chance_matters(result.trajectories)
        return dataclasses.replace(result, notes=[*result.notes, *[chance.SUGGESTION] * suggests])
    cases = {name: runner.case(name) for name in result.scenario.strategies}
    result = chance.with_chance(result, cases, pd.DataFrame(runner.draws), request.runs, request)
    assert result.chance is not None
    whole = f" With whole people, {chance.in_words(result.chance.loc[result.best])}."
    return dataclasses.replace(result, finding=result.finding + whole)
