"""Commands that differentiate a scenario: `optimize` and `sensitivity`."""

from __future__ import annotations

from typing import Annotated

import typer

import poolwise
from poolwise.cli import options
from poolwise.cli.options import given, number, pairs
from poolwise.cli.output import Json, Out, ScenarioFile, emit, read_fit, read_scenario, start
from poolwise.scenario.names import OUTCOMES, check_names


def optimize(
    scenario: ScenarioFile = None,
    strategy: options.StrategyName = None,
    policy: Annotated[str | None, typer.Option(help="rule, schedule or capacity.")] = None,
    objective: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=WEIGHT]", help="An outcome to minimise; or found-per-test."),
    ] = None,
    total_tests: Annotated[float | None, typer.Option(help="A schedule's stock.")] = None,
    max_tests_per_day: Annotated[float | None, typer.Option(help="Its daily cap.")] = None,
    period_days: Annotated[int | None, typer.Option(help="Its periods. [default: 14]")] = None,
    follow_up_days: Annotated[int | None, typer.Option(help="Days counted after it.")] = None,
    target_rc: Annotated[float | None, typer.Option(help="Find the tests to stay below.")] = None,
    prevalence: Annotated[float | None, typer.Option(help="Where Rc is taken.")] = None,
    target_attack_rate: Annotated[float | None, typer.Option(help="Or this target.")] = None,
    min_pool_size: Annotated[int | None, typer.Option(help="[default: 2]")] = None,
    starts: Annotated[int | None, typer.Option(help="[default: 8]")] = None,
    steps: Annotated[int | None, typer.Option(help="[default: 150]")] = None,
    seed: options.Seed = None,
    fit: options.FitFile = None,
    since: options.Since = "start",
    draws: Annotated[int | None, typer.Option(help="Of the fit. [default: 12]")] = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Find a pool-size rule, a schedule within a budget, or the fewest tests for a target."""
    arguments = given(**locals())
    from poolwise.scenario.goal import FOUND_PER_TEST, Goal

    goal = {key: value for key, value in arguments.items() if key in Goal.model_fields}
    if objective:
        weights = pairs("--objective", [o if "=" in o else f"{o}=1" for o in objective])
        goal["objective"] = {name: number("--objective", text) for name, text in weights.items()}
        if objective == [FOUND_PER_TEST]:
            goal["objective"] = FOUND_PER_TEST
    loaded, fitted = read_fit(scenario, fit, since)
    checked = (loaded or poolwise.Scenario()).replace({f"optimize.{k}": v for k, v in goal.items()})
    if fitted is None:
        checked.one_strategy(checked.optimize.strategy)
    start(out)
    emit(poolwise.optimize(loaded, fit=fitted, since=since, **goal), as_json, out)


def sensitivity(
    scenario: ScenarioFile = None,
    strategy: options.StrategyName = None,
    outcome: Annotated[str, typer.Option(help="The outcome to print and plot.")] = "infections",
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Differentiate every outcome by every continuous key."""
    check_names("--outcome", [outcome], OUTCOMES)
    loaded = read_scenario(scenario, strategy)
    start(out)
    emit(poolwise.sensitivity(loaded, strategy, outcome=outcome), as_json, out)
