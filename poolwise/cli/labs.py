"""Commands for a lab lead: `design`, `screen` and `fit-assay`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import poolwise
from poolwise.cli import options
from poolwise.cli.options import given, python_arguments
from poolwise.cli.output import Json, Out, check_folder, emit, start
from poolwise.errors import InputError

_SEARCHED = "Searched over if left out."


def design(
    prevalence: Annotated[float, typer.Option(help="The infected share of those screened.")],
    protocol: Annotated[
        str | None,
        typer.Option(help="individual, regular, dorfman, hierarchical, square-array, mixed-array."),
    ] = None,
    pool_size: Annotated[int | None, typer.Option(help=_SEARCHED)] = None,
    max_pool_size: Annotated[int | None, typer.Option(help="[default: 32]")] = None,
    subpool_size: Annotated[int | None, typer.Option(help=f"Hierarchical. {_SEARCHED}")] = None,
    repeats: Annotated[int | None, typer.Option(help=f"Dorfman pool tests. {_SEARCHED}")] = None,
    confirmations: Annotated[int | None, typer.Option(help="Extra tests of a positive.")] = None,
    retest: Annotated[str | None, typer.Option(help="Arrays: intersections or lines.")] = None,
    batch_size: Annotated[int | None, typer.Option(help="Samples in a mixed array.")] = None,
    sensitivity: options.Sensitivity = None,
    specificity: options.Specificity = None,
    dilution: options.Dilution = False,
    assay: options.AssayFile = None,
    objective: Annotated[str | None, typer.Option(help="tests or false-negatives.")] = None,
    tests_per_day: Annotated[float | None, typer.Option(help="The budget.")] = None,
    people_per_day: Annotated[float | None, typer.Option(help="Who it must cover.")] = None,
    max_tests_per_person: Annotated[float | None, typer.Option(help="Or as a ratio.")] = None,
    max_false_negative_rate: Annotated[float | None, typer.Option(help="Of the infected.")] = None,
    max_false_positive_rate: Annotated[float | None, typer.Option(help="Of the healthy.")] = None,
    max_false_positives_per_person: Annotated[float | None, typer.Option(help="Of all.")] = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Rank pooling designs for a prevalence and a budget."""
    keys = python_arguments(given(**locals()))
    from poolwise.commands.design.request import DesignRequest

    DesignRequest(**keys)
    start(out)
    emit(poolwise.design(**keys), as_json, out)


def screen(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A screening file.")] = None,
    example: Annotated[
        str | None, typer.Option(help="optimistic, nominal (the default) or pessimistic.")
    ] = None,
    replications: Annotated[int | None, typer.Option(help="Runs of each cycle length.")] = None,
    seed: options.Seed = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Simulate screening in cycles, and find the best cycle length."""
    from poolwise.examples import example_path

    if file and example:
        raise InputError("Both a file and --example are given. Keep one.")
    if example:
        file = example_path(f"screen-{example.removeprefix('screen-')}")
    keys = poolwise.load_screening_plan(file).to_dict()
    plan = poolwise.ScreeningPlan(**keys | given(replications=replications, seed=seed))
    start(out)
    emit(poolwise.screen(plan), as_json, out)


def fit_assay(
    table: options.TableFile,
    ct: Annotated[str | None, typer.Option(metavar="COL", help="The column of Ct values.")] = None,
    components: Annotated[int | None, typer.Option(help="Chosen by BIC if left out.")] = None,
    encoding: options.Encoding = None,
    sheet: options.SheetName = None,
    decimal: options.Decimal = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Fit the dilution model to your lab's Ct values."""
    check_folder(out)
    reading = given(encoding=encoding, sheet=sheet, decimal=decimal)
    emit(poolwise.fit_assay(table, ct=ct, components=components, **reading), as_json, out)
