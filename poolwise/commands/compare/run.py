"""Compare the strategies of a scenario."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from poolwise.commands.deciding import with_ranges
from poolwise.commands.request import command
from poolwise.report.progress import progress_bar
from poolwise.runtime import importing_meanwhile
from poolwise.scenario.document import Scenario
from poolwise.scenario.key_use import MODEL_TABLES, KeyUse
from poolwise.scenario.runner import Runner
from poolwise.scenario.uncertain import DRAWS
from .request import CompareRequest

if TYPE_CHECKING:
    from .result import Comparison


_TABLES = (*MODEL_TABLES, "costs", "uncertain")
_RUNS_A_DRAW = 16
_MOST_DRAWS_FOR_RUNS = 256


def _solved(runner: Runner, names: Collection[str], progress: bool) -> dict[str, Any]:
    solved = {}
    with progress_bar("Compiling and solving", len(names), progress) as advance:
        for name in names:
            solved[name] = runner.over_draws(name) if runner.draws else runner.run(name)
            advance()
    return solved


def _by_equations(request: CompareRequest) -> tuple[Comparison, Runner, KeyUse]:
    subject = request.subject
    if isinstance(subject, Scenario) and not subject.uncertain:
        runner = Runner(subject, request.solver, tolerance=request.tolerance)
        runs = _solved(runner, subject.strategies, request.progress)
        from .single import comparison_of

        comparison = comparison_of(subject, runs, runner.describe_solver())
        return comparison, runner, KeyUse(subject, _TABLES, whole_people=bool(request.runs))
    uncertain = with_ranges(subject, request.draws, None)
    runner = Runner(uncertain.scenario, draws=uncertain.draws.to_dict("records"))
    solved = _solved(runner, uncertain.scenario.strategies, request.progress)
    from .over_draws import compare_draws

    use = KeyUse(
        uncertain.scenario,
        _TABLES,
        varied=uncertain.extremes(),
        stated=request.stated_keys(),
        whole_people=bool(request.runs),
    )
    return compare_draws(uncertain, solved, request.outbreak_share), runner, use


@command(CompareRequest)
def compare(request: CompareRequest) -> Comparison:
    """Solve every strategy and say which to pick. Without a scenario, the paper's comparison.

    Strategies run over the draws of its `[uncertain]` ranges, and of a `fit` `since` the start or
    the end of its data. `runs` adds random epidemics among whole people.
    """
    with importing_meanwhile("poolwise.commands.compare.chance"):  # and with it, pandas
        result, runner, use = _by_equations(request)
    import pandas as pd

    from poolwise.commands import cautions
    from . import chance

    notes = [*result.notes, *use.notes()]
    if request.runs is None and cautions.chance_matters(result.trajectories):
        notes.append(chance.SUGGESTION)
    result = dataclasses.replace(result, notes=notes)
    if not request.runs:
        return result
    if request.draws is None and request.fit is None and result.scenario.uncertain:
        # Outbreaks come from the ends of the ranges, which a few draws do not reach.
        count = min(max(request.runs // _RUNS_A_DRAW, DRAWS), _MOST_DRAWS_FOR_RUNS)
        draws = with_ranges(result.scenario, count, None).draws
        runner = Runner(result.scenario, draws=draws.to_dict("records"))
    cases = {name: runner.case(name) for name in result.scenario.strategies}
    result = chance.with_chance(result, cases, pd.DataFrame(runner.draws), request.runs, request)
    assert result.chance is not None
    whole = f" With whole people, {chance.in_words(result.chance.loc[result.best])}."
    return dataclasses.replace(result, finding=result.finding + whole)
