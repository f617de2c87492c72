"""Commands that start from a scenario: `init` and `compare`."""

from __future__ import annotations

import enum
from pathlib import Path
from typing import Annotated

import typer

import poolwise
from poolwise.cli import options
from poolwise.cli.output import Json, Out, ScenarioFile, emit, read_fit, start
from poolwise.errors import InputError
from poolwise.scenario import limits


class Method(enum.StrEnum):
    ERROR_CONTROLLED = "error-controlled"
    FIXED_STEP = "fixed-step"


def init(
    path: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Where to write.")] = None,
    example: Annotated[
        str, typer.Option(help="paper, budget, screen-nominal, simulated-cases, ...")
    ] = "paper",
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented scenario to edit."""
    from poolwise.examples import example_path
    from poolwise.tables.text import write_text

    source = example_path(example)
    path = path or Path("scenario.toml" if source.suffix == ".toml" else source.name)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name, such as {path / 'scenario.toml'}.")
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Give another name, or add --force to replace it.")
    write_text(path, source.read_text(encoding="utf-8"))
    usage = (
        "Its first lines say how to run it." if source.suffix == ".toml" else "Try poolwise fit."
    )
    print(f"Wrote {path}. {usage}")


def compare(
    scenario: ScenarioFile = None,
    solver: Annotated[Method, typer.Option(help="How to integrate.")] = Method.ERROR_CONTROLLED,
    rtol: Annotated[float | None, typer.Option(help="Relative tolerance. [default: 1e-8]")] = None,
    atol: Annotated[
        float | None,
        typer.Option(help="Absolute tolerance, as a population share. [default: 1e-12]"),
    ] = None,
    steps_per_day: Annotated[
        int | None, typer.Option(help="Fixed steps a day to start from. [default: 1]")
    ] = None,
    fit: options.FitFile = None,
    since: options.Since = "start",
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Compare testing strategies and say which to pick."""
    loaded, fitted = read_fit(scenario, fit, since)
    for flag, value, bounds, method in (
        ("--rtol", rtol, limits.TOLERANCE, Method.ERROR_CONTROLLED),
        ("--atol", atol, limits.TOLERANCE, Method.ERROR_CONTROLLED),
        ("--steps-per-day", steps_per_day, limits.STEPS_PER_DAY, Method.FIXED_STEP),
    ):
        if value is not None:
            bounds.check(flag, value)
            if method is not solver:
                raise InputError(
                    f"{flag} only applies with --solver {method}. Add that, or drop it."
                )
    start(out)
    chosen = (
        poolwise.FixedStep(steps_per_day or 1)
        if solver is Method.FIXED_STEP
        else poolwise.ErrorControlled(rtol, atol)
    )
    untouched = solver is Method.ERROR_CONTROLLED and rtol is None and atol is None
    result = poolwise.compare(loaded, solver=None if untouched else chosen, fit=fitted, since=since)
    emit(result, as_json, out)
