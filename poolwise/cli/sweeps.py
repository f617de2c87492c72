"""The `sweep` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from poolwise.cli import options
from poolwise.cli.options import given, pairs, repeated
from poolwise.cli.output import Json, Out, ScenarioFile, check_folder, emit, read_scenario, start


def sweep(
    scenario: ScenarioFile = None,
    vary: Annotated[
        list[str] | None, repeated("--vary", "KEY=VALUES", "LOW:HIGH:COUNT[:log], or A,B,C.")
    ] = None,
    sobol: Annotated[int | None, typer.Option(help="Sample this many points of LOW:HIGH.")] = None,
    draws: Annotated[Path | None, typer.Option(help="A table with a column per key.")] = None,
    strategies: Annotated[list[str] | None, repeated("--strategy", "NAME", "Only this.")] = None,
    outcomes: Annotated[list[str] | None, repeated("--outcome", "NAME", "Keep this.")] = None,
    gradients: Annotated[
        list[str] | None, repeated("--gradient", "OUTCOME", "Differentiate by the varied keys.")
    ] = None,
    trajectories: Annotated[
        list[str] | None, repeated("--trajectory", "COLUMN", "Keep this for every day.")
    ] = None,
    steps_per_day: Annotated[int | None, typer.Option(help="[default: 1]")] = None,
    estimate_error: Annotated[
        bool, typer.Option("--estimate-error", help="Check every run at half the step.")
    ] = False,
    tolerance: Annotated[float | None, typer.Option(help="Relative. [default: 0.01]")] = None,
    check: Annotated[int | None, typer.Option(help="Runs to solve exactly. [default: 16]")] = None,
    precision: Annotated[str | None, typer.Option(help="float64 or float32.")] = None,
    seed: options.Seed = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard the sweep in --out.")] = False,
    encoding: options.Encoding = None,
    sheet: options.SheetName = None,
    decimal: options.Decimal = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Solve a scenario over many values of its keys. With --out, it resumes if interrupted."""
    arguments = given(**locals())
    from poolwise.commands.sweep.request import Options, SweepRequest
    from poolwise.commands.sweep.store import Store

    chosen = Options(**{k: v for k, v in arguments.items() if k in Options.__dataclass_fields__})
    reading = given(encoding=encoding, sheet=sheet, decimal=decimal)
    request = SweepRequest(
        read_scenario(scenario), pairs("--vary", vary), strategies, sobol, draws, chosen, reading
    )
    check_folder(out)
    store = None if out is None else Store(out, request.fingerprint(), restart)
    start(out)
    from poolwise.commands.sweep.run import run_request

    emit(run_request(request, store, scheduler, progress=True), as_json, out)
