"""Estimate prevalence from a table of pool results."""

import datetime
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optimize.estimation.few_pools import FEW
from optimize.estimation.pool_counts import PoolCounts
from optimize.estimation.prevalence import Estimator
from poolwise.commands.request import command
from poolwise.errors import InputError
from poolwise.report.formatting import about, number, percent
from poolwise.runtime import in_float64
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.lab_tables import Assay
from poolwise.scenario.pool_curve import pool_curve
from poolwise.tables.dates import week_of
from testing_terms.pool_likelihood import ConstantPools
from .preparation import COLUMNS, RATES, Preparation
from .request import ESTIMATORS, PrevalenceRequest
from .result import Estimates
from .vectors import vector_index

MAX_SIZES = 10_000

_BATCH = 4000
"""Groups estimated at a time, which bounds the memory that their grids take."""

_CAUTIONS = {
    "too_few": "fewer pools are positive than false positives alone would make. Check the "
    "specificity: if it is too low, so are the estimate and its upper limit",
    "too_many": "more pools are positive than this sensitivity allows. Check it",
    "saturated": "the pools are saturated, so only the lower limit says much. Use smaller ones",
    "several_peaks": "the likelihood has several peaks. The estimate is the highest of them",
    "replaced": "the chosen interval breaks down, so the likelihood-ratio one is given",
    "few": "there are too few pools for the chosen interval to hold its level. The default does",
}


def _estimate(cells: pd.DataFrame, assay: Assay, level: float, *methods: str) -> pd.DataFrame:
    """A row for each group that has any pools."""
    curve, parts = pool_curve(assay), []
    for _, batch in cells.groupby(cells.group // _BATCH):
        groups, group = np.unique(batch.group, return_inverse=True)
        sizes, pools, positive = (batch[key].to_numpy() for key in ("size", "pools", "positives"))
        estimator = Estimator(PoolCounts(group, sizes, positive, pools - positive, curve), level)
        parts.append(pd.DataFrame(estimator.estimate(*methods), index=groups))
    return pd.concat(parts)


def _check_sizes(cells: pd.DataFrame, assay: Assay, interval: str) -> None:
    assay.check_pool_size("the largest pool size", float(cells["size"].max()))
    if cells["size"].nunique() > MAX_SIZES:
        raise InputError(f"There are more than {MAX_SIZES:,} different pool sizes. Check --size.")
    if assay.dilution and (cells["size"] % 1).any():
        raise InputError("Dilution needs whole pool sizes, not their means. Give --size.")
    many = cells.groupby("group").pools.transform("sum") > FEW
    if interval == "exact" and cells.group[many].duplicated().any():
        raise InputError(
            f"The exact interval needs pools of one size in each group of over {FEW}. "
            "Choose another."
        )


def _next_sizes(estimates: NDArray, assay: Assay, largest: int) -> NDArray:
    if assay.dilution:
        return _next_diluted_sizes(estimates, assay, largest)
    return ConstantPools(*assay.for_pools).best_dorfman_sizes(estimates, largest)


@in_float64
def _next_diluted_sizes(estimates: NDArray, assay: Assay, largest: int) -> NDArray:
    from optimize.policies import rules
    from poolwise.scenario.assembly import assay_of
    from testing_terms.arrays import as_floats
    from testing_terms.curves import ExactCurve
    from testing_terms.protocols.dorfman import Dorfman

    best = rules.best_sizes(
        as_floats(ExactCurve(Dorfman(), assay_of(assay).up_to(largest))), largest
    )
    position = np.interp(
        np.log(estimates + 1e-300), np.log(rules.PREVALENCES), np.arange(len(best))
    )
    return best[position.round().astype(int)]


def _cautions(flags: pd.DataFrame, labels: pd.DataFrame) -> Iterator[str]:
    for flag, text in _CAUTIONS.items():
        if len(groups := flags.index[flags[flag]]):
            first = ", ".join(labels.loc[groups[0]])
            more = f" and {len(groups) - 1:,} more groups" if len(groups) > 1 else ""
            yield f"In {first or 'these data'}{more}, {text}."


def _finding(summary: pd.DataFrame, level: float, per: int | None) -> str:
    def written(share: float) -> str:
        return number(about(per * share, 3)) if per else percent(share)

    unit = f" per {per:,}" if per else ""
    if len(summary) > 1:
        span = " to ".join(map(written, (summary.estimate.min(), summary.estimate.max())))
        return f"Estimates in {len(summary):,} groups run from {span}{unit}."
    row = summary.iloc[0]
    size = row.next_pool_size
    how = f"use Dorfman pools of {size:.0f}" if size > 1 else "test one by one"
    advice = f" To screen at that level, {how}." if row.mle < 1 else ""
    return (
        f"The prevalence is {written(row.estimate)}{unit} ({percent(level)} interval "
        f"{written(row.lower)} to {written(row.upper)}).{advice}"
    )


@command(PrevalenceRequest)
def prevalence(prepared: Preparation) -> Estimates:
    """Estimate prevalence from a file or DataFrame. Columns that are not named are guessed.

    Where two readings of the table give different answers, it raises `AmbiguousTable`.
    """
    request, tally = prepared.request, prepared.tally
    assay, largest = request.assay, request.max_pool_size
    interval, level, weeks = request.interval, request.level, request.weeks or "iso"
    estimator = request.estimator or ("firth" if tally.species else "mle")
    _check_sizes(tally.cells, assay, interval)
    estimates = _estimate(tally.cells, assay, level, estimator, interval)
    estimates["saturated"] = (estimates.mle == 1) & (estimates.samples > estimates.pools)
    estimates["few"] = (estimates.pools <= FEW) & (interval not in ("corrected", "exact"))
    estimates["next_pool_size"] = _next_sizes(estimates.estimate.to_numpy(), assay, largest)
    summary = tally.labels.join(estimates[[*COLUMNS, *ESTIMATORS]])
    counted = ["pools", "positive_pools", "samples"]
    summary[counted] = summary[counted].fillna(0).round().astype(int)
    summary["next_pool_size"] = summary.next_pool_size.astype("Int64")
    if tally.period == "week":
        numbered = {
            day: week_of(datetime.date.fromisoformat(day), weeks) for day in set(summary.week)
        }
        summary["week_number"] = [
            f"{numbered[day].year}-W{numbered[day].week:02}" for day in summary.week
        ]
    if request.per:
        summary = summary.assign(
            **{rate: summary[key] * request.per for key, rate in RATES.items()}
        )
    reading, totals = tally.pools.reading, None
    notes = [*reading.lines(), *tally.pools.sheet.notes, *_cautions(estimates, tally.labels)]
    vector_finding = ""
    if tally.species:
        summary, totals, vector_finding, vector_notes = vector_index(summary, tally, request)
        notes += vector_notes
    return Estimates(
        summary=summary,
        finding=reading.qualified(
            f"{vector_finding} {_finding(summary, level, request.per)}".strip()
        ),
        notes=notes,
        assumptions={
            "Model": "Samples in a group are infected independently, and pooled at random",
            "Assay": describe_assay(assay),
            "Method": f"{estimator} estimate, {percent(level)} {interval} interval",
            "Next pool size": f"The Dorfman pool of up to {largest} that finds most per test",
        },
        labels=list(tally.labels),
        level=level,
        left_out=tally.pools.left_out,
        reading=reading,
        period=tally.period,
        weeks=weeks,
        per=request.per,
        vector_index=totals,
    )
