"""The `fit` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from poolwise.cli import options
from poolwise.cli.options import given, number, pairs, repeated
from poolwise.cli.output import Json, Out, check_folder, emit
from poolwise.cli.output import start as start_jax


def _column(text: str) -> Any:
    return typer.Option(metavar="COL", help=text)


def fit(
    table: options.TableFile,
    scenario: Annotated[Path | None, typer.Option(help="Supplies what is not fitted.")] = None,
    population: Annotated[float | None, typer.Option(help="The number of people.")] = None,
    date: Annotated[str | None, _column("The dates.")] = None,
    cases: Annotated[str | None, _column("Reported cases, or screening positives.")] = None,
    where: Annotated[list[str] | None, repeated("--where", "COL=VALUE", "Only these rows.")] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="Like 2020-09-01.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last date to use.")] = None,
    cumulative: Annotated[
        bool | None, typer.Option("--cumulative/--new", help="Running totals, or new counts.")
    ] = None,
    week_ending: Annotated[
        bool, typer.Option("--week-ending", help="A week's date is its last day.")
    ] = False,
    screened: Annotated[str | None, _column("The people screened.")] = None,
    protocol: Annotated[str | None, typer.Option(help="How they were screened.")] = None,
    pool_size: Annotated[float | None, typer.Option(help="In pools of this size.")] = None,
    strategy: Annotated[str | None, typer.Option(help="Or as in this strategy.")] = None,
    size: options.PoolSize = None,
    result: options.PoolResult = None,
    count: options.PoolCount = None,
    pool: options.PoolId = None,
    ct_cutoff: options.CtCutoff = None,
    free: Annotated[list[str] | None, repeated("--free", "KEY", "Also fit this.")] = None,
    fixed: Annotated[list[str] | None, repeated("--fix", "KEY=VALUE", "Do not fit this.")] = None,
    priors: Annotated[list[str] | None, repeated("--prior", "KEY=LOW:HIGH", "A 90% range.")] = None,
    knot_days: Annotated[int | None, typer.Option(help="Of transmission. [default: 7]")] = None,
    holdout: Annotated[int | None, typer.Option(help="Days to test on. [default: 14]")] = None,
    method: Annotated[str | None, typer.Option(help="laplace (the default) or nuts.")] = None,
    draws: Annotated[int | None, typer.Option(help="To keep. [default: 200]")] = None,
    chains: Annotated[int | None, typer.Option(help="Of NUTS. [default: 2]")] = None,
    samples: Annotated[int | None, typer.Option(help="In each chain. [default: 500]")] = None,
    seed: options.Seed = None,
    encoding: options.Encoding = None,
    sheet: options.SheetName = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Fit the model to cases, screening positives or pool results over time."""
    keys = given(**locals())
    from poolwise.commands.fit.request import FitRequest
    from poolwise.scenario.document import load_scenario

    keys = {k: v for k, v in keys.items() if k not in ("table", "scenario", "as_json", "out")}
    keys["where"], keys["priors"] = pairs("--where", where), pairs("--prior", priors)
    keys["fixed"] = {key: number("--fix", text) for key, text in pairs("--fix", fixed).items()}
    check_folder(out)
    request = FitRequest(table, None if scenario is None else load_scenario(scenario), keys)
    start_jax(out)
    from poolwise.commands.fit.run import run_request

    emit(run_request(request, progress=True), as_json, out)
