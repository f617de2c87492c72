"""Commands for measuring prevalence: `prevalence` and `survey`."""

from __future__ import annotations

from typing import Annotated

import typer

import poolwise
from poolwise.cli import options
from poolwise.cli.options import given, python_arguments
from poolwise.cli.output import Json, Out, check_folder, emit, start


def prevalence(
    table: options.TableFile,
    size: options.PoolSize = None,
    result: options.PoolResult = None,
    count: options.PoolCount = None,
    pool: options.PoolId = None,
    ct_cutoff: options.CtCutoff = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="Group by this, or week. Repeatable.")
    ] = None,
    date: Annotated[str | None, typer.Option(metavar="COL", help="Group by its weeks.")] = None,
    estimator: Annotated[str, typer.Option(help="mle, firth or mir.")] = "mle",
    interval: Annotated[
        str, typer.Option(help="corrected, skew-score, score, lrt, exact, wald or mir.")
    ] = "corrected",
    level: Annotated[float, typer.Option(help="Of the interval.")] = 0.95,
    sensitivity: options.Sensitivity = None,
    specificity: options.Specificity = None,
    dilution: options.Dilution = False,
    assay: options.AssayFile = None,
    max_pool_size: Annotated[int, typer.Option(help="For the pool size to use next.")] = 32,
    encoding: options.Encoding = None,
    sheet: options.SheetName = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Estimate prevalence from pool results. The assay is perfect unless you say otherwise."""
    arguments = python_arguments(given(**locals()))
    check_folder(out)
    emit(poolwise.prevalence(**arguments), as_json, out)


def survey(
    low: Annotated[float, typer.Option(help="The lowest prevalence to measure.")],
    high: Annotated[float, typer.Option(help="The highest.")],
    tests: Annotated[int, typer.Option(help="The number of pools.")],
    max_samples: Annotated[int | None, typer.Option(help="In all pools together.")] = None,
    max_pool_size: Annotated[int | None, typer.Option(help="In one pool.")] = None,
    ratio: Annotated[float | None, typer.Option(help="Bergel's q; chosen if left out.")] = None,
    sensitivity: options.Sensitivity = None,
    specificity: options.Specificity = None,
    dilution: options.Dilution = False,
    assay: options.AssayFile = None,
    replications: Annotated[int | None, typer.Option(help="[default: 4000]")] = None,
    seed: options.Seed = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Choose pool sizes that measure any prevalence in a range."""
    arguments = python_arguments(given(**locals()))
    from poolwise.commands.survey.request import SurveyRequest

    SurveyRequest(**arguments)
    start(out)
    emit(poolwise.survey(**arguments), as_json, out)
