"""Estimate prevalence from a table of pool results."""

import datetime
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optimize.estimation.few_pools import FEW
from optimize.estimation.prevalence import Estimator
from optimize.estimation.site_effects import FEWEST_SITES
from poolwise.commands.request import command
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.runtime import in_float64
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.lab_tables import Assay
from poolwise.scenario.pool_curve import pool_curve
from poolwise.tables.dates import week_of
from testing_terms.pool_likelihood import ConstantPools, PoolCurve
from . import sites
from .counts import counts_of
from .difference import about_differences, differences
from .finding import about_estimates
from .preparation import COLUMNS, OF_SITES, RATES, Preparation
from .regression import about_regression, regression_of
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


def _estimate(cells: pd.DataFrame, curve: PoolCurve, level: float, *methods: str) -> pd.DataFrame:
    """A row for each group that has any pools."""
    parts = []
    for _, batch in cells.groupby(cells.group // _BATCH):
        estimator = Estimator(counts_of(batch, batch.group, curve), level)
        parts.append(pd.DataFrame(estimator.estimate(*methods), index=np.unique(batch.group)))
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


def _assumptions(request: PrevalenceRequest, estimator: str) -> dict[str, str]:
    model = "Samples in a group are infected independently, and pooled at random"
    method = f"{estimator} estimate, {percent(request.level)} {request.interval} interval"
    if request.cluster:
        model = "Sites are a random sample with logit-normal prevalences, and pool at random"
        method = f"The mean over sites, with a {percent(request.level)} profile interval"
    largest = request.max_pool_size
    return {
        "Model": model,
        "Assay": describe_assay(request.assay),
        "Method": method,
        "Next pool size": f"The Dorfman pool of up to {largest} that finds most per test",
    }


@command(PrevalenceRequest)
def prevalence(prepared: Preparation) -> Estimates:
    """Estimate prevalence from a file or DataFrame. Columns that are not named are guessed.

    Where two readings of the table give different answers, it raises `AmbiguousTable`.
    """
    request, tally = prepared.request, prepared.tally
    assay, largest = request.assay, request.max_pool_size
    interval, level, weeks = request.interval, request.level, request.weeks or "iso"
    estimator = request.estimator or ("firth" if tally.species or tally.compared else "mle")
    _check_sizes(tally.cells, assay, interval)
    curve = pool_curve(assay)
    estimates = _estimate(tally.cells, curve, level, estimator, interval)
    estimates["saturated"] = (estimates.mle == 1) & (estimates.samples > estimates.pools)
    estimates["few"] = (estimates.pools <= FEW) & (interval not in ("corrected", "exact"))
    if request.cluster:
        estimates = sites.over_sites(tally, estimates, curve, level)
        estimates["replaced"] &= estimates.sites < FEWEST_SITES
    estimates["next_pool_size"] = _next_sizes(estimates.estimate.to_numpy(), assay, largest)
    of_sites = OF_SITES if request.cluster else []
    summary = tally.labels.join(estimates[[*COLUMNS, *ESTIMATORS, *of_sites]])
    counted = ["pools", "positive_pools", "samples", *of_sites[:1]]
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
    findings, regression, difference = [], None, None
    if request.cluster:
        notes = [*sites.about_sites(tally, estimates), *notes]
    else:
        notes += sites.about_unused_sites(tally, estimates, curve)
    if tally.compared:
        difference = differences(tally, estimates, curve, request)
        findings.append(about_differences(difference, tally.compared, level, request.per))
    if tally.covariates:
        overall = np.average(estimates.mle, weights=estimates.samples)
        regression, more_notes = regression_of(tally, curve, request, float(overall))
        findings.append(about_regression(regression, level))
        notes += more_notes
    if tally.species:
        summary, totals, vector_finding, more_notes = vector_index(summary, tally, request)
        findings.append(vector_finding)
        notes += more_notes
    if difference is None:
        findings.append(about_estimates(tally, estimates, curve, request))
    return Estimates(
        summary=summary,
        finding=reading.qualified(" ".join(filter(None, findings))),
        notes=notes,
        assumptions=_assumptions(request, estimator),
        labels=list(tally.labels),
        level=level,
        left_out=tally.pools.left_out,
        reading=reading,
        period=tally.period,
        weeks=weeks,
        per=request.per,
        vector_index=totals,
        regression=regression,
        difference=difference,
    )
