"""Estimate prevalence from a table of pool results."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optimize.estimation.pool_counts import PoolCounts
from optimize.estimation.prevalence import Estimator
from poolwise.commands.request import command
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.runtime import in_float64
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.lab import Assay
from poolwise.scenario.pool_curve import pool_curve
from poolwise.tables.dates import DATE_NAMES, mondays, read_dates
from poolwise.tables.numbers import parse_number
from poolwise.tables.pools import USUAL_NAMES, left_out, read_pools
from poolwise.tables.reader import read_table
from poolwise.tables.sheet import Sheet, plain_name
from .request import ESTIMATORS, PrevalenceRequest
from .result import COLUMNS, Estimates

MAX_GROUPS = 200_000
MAX_SIZES = 10_000

_BATCH = 4000
_CAUTIONS = {
    "too_few": "fewer pools are positive than false positives alone would make. Check the "
    "specificity: if it is too low, so are the estimate and its upper limit",
    "too_many": "more pools are positive than this sensitivity allows. Check it",
    "saturated": "the pools are saturated, so only the lower limit says much. Use smaller ones",
    "several_peaks": "the likelihood has several peaks. The estimate is the highest of them",
    "replaced": "the chosen interval breaks down, so the likelihood-ratio one is given",
}


def _label_columns(
    sheet: Sheet, by: Sequence[str], date: str | None
) -> tuple[list[int], int | None]:
    """The columns to group by, and the one whose dates give the week."""
    has_own = "week" in map(plain_name, sheet.names)
    weekly = [name for name in by if plain_name(name) == "week" and (date or not has_own)]
    columns = list(dict.fromkeys(sheet.column(name) for name in by if name not in weekly))
    if not (weekly or date):
        return columns, None
    dates = sheet.column(date) if date else sheet.guess(DATE_NAMES, "--date")
    return columns, sheet.require(dates, "the dates", "--date")


def _groups(labels: pd.DataFrame) -> tuple[NDArray, pd.DataFrame]:
    """Each entry's group, and the groups' labels, with numbers in numerical order."""
    if labels.columns.empty:
        return np.zeros(len(labels), int), pd.DataFrame(index=[0])
    codes = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
    if codes.max() >= MAX_GROUPS:
        raise InputError(
            f"{codes.max() + 1:,} groups are more than the limit of {MAX_GROUPS:,}. Group by less."
        )

    def natural(column: pd.Series) -> pd.Series:
        numbers = column.map(lambda text: parse_number(text, "."))
        return numbers if numbers.notna().all() else column

    ordered = labels.drop_duplicates().reset_index(drop=True).sort_values(list(labels), key=natural)
    return np.argsort(ordered.index)[codes], ordered.reset_index(drop=True)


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
    if interval == "exact" and cells.group.duplicated().any():
        raise InputError(
            "The exact interval needs pools of one size in each group. Choose another."
        )


@in_float64
def _next_sizes(estimates: NDArray, assay: Assay, largest: int) -> NDArray:
    from optimize.policies import rules
    from poolwise.scenario.assembly import assay_of
    from testing_terms.arrays import as_floats
    from testing_terms.curves import ExactCurve
    from testing_terms.protocols.dorfman import Dorfman

    best = rules.best_sizes(
        as_floats(ExactCurve(Dorfman(), assay_of(assay).up_to(largest))), largest
    )
    place = np.interp(np.log(estimates + 1e-300), np.log(rules.PREVALENCES), np.arange(len(best)))
    return best[place.round().astype(int)]


def _cautions(flags: pd.DataFrame, labels: pd.DataFrame) -> Iterator[str]:
    for flag, text in _CAUTIONS.items():
        if len(groups := flags.index[flags[flag]]):
            first = ", ".join(labels.loc[groups[0]])
            more = f" and {len(groups) - 1:,} more groups" * (len(groups) > 1)
            yield f"In {first or 'these data'}{more}, {text}."


def _finding(summary: pd.DataFrame, level: float) -> str:
    if len(summary) > 1:
        span = " to ".join(map(percent, (summary.estimate.min(), summary.estimate.max())))
        return f"Estimates in {len(summary):,} groups run from {span}."
    row = summary.iloc[0]
    return (
        f"The prevalence is {percent(row.estimate)} ({percent(level)} interval "
        f"{percent(row.lower)} to {percent(row.upper)}). To screen at that level, use Dorfman "
        f"pools of {row.next_pool_size:.0f}."
    )


@command(PrevalenceRequest)
def prevalence(request: PrevalenceRequest) -> Estimates:
    """Estimate prevalence from a file or DataFrame. Columns that are not named are guessed."""
    by, date, tested, largest = request.by, request.date, request.assay, request.max_pool_size
    estimator, interval, level = request.estimator, request.interval, request.level
    hints = [str(request.size or ""), request.result, request.count, *request.pool, *by, date]
    sheet = read_table(request.table, [*hints, *USUAL_NAMES], request)
    columns, dates = _label_columns(sheet, by, date)
    pools = read_pools(sheet, request, [*columns, *([] if dates is None else [dates])])
    notes = [f"Read {sheet.source} as {', '.join(pools.understood)}.", *left_out(sheet, pools)]

    reserved = {*COLUMNS, *ESTIMATORS, *(["week"] * (dates is not None))}
    named = {
        sheet.names[c] + "_label" * (sheet.names[c] in reserved): sheet.cells[c] for c in columns
    }
    labels = pd.DataFrame(named, index=sheet.cells.index)
    if dates is not None:
        labels["week"] = mondays(read_dates(sheet, dates)).astype(str)
    group, labels = _groups(labels.iloc[pools.rows])
    known = ~np.isnan(pools.positives)
    entries = {
        "group": group,
        "size": pools.size,
        "pools": pools.pools,
        "positives": pools.positives,
    }
    cells = pd.DataFrame(entries)[known & (pools.pools > 0)]
    cells = cells.groupby(["group", "size"], as_index=False).sum()
    _check_sizes(cells, tested, interval)
    found = _estimate(cells, tested, level, estimator, interval)
    found["saturated"] = (found.mle == 1) & (found.samples > found.pools)
    found["next_pool_size"] = _next_sizes(found.estimate.to_numpy(), tested, largest)
    summary = labels.join(found[[*COLUMNS, *ESTIMATORS]])
    counted = ["pools", "positive_pools", "samples"]
    summary[counted] = summary[counted].fillna(0).astype(int)
    summary["next_pool_size"] = summary.next_pool_size.astype("Int64")
    return Estimates(
        summary=summary,
        finding=_finding(summary, level),
        notes=[*notes, *sheet.notes, *_cautions(found, labels)],
        assumptions={
            "Model": "Samples in a group are infected independently, and pooled at random",
            "Assay": describe_assay(tested),
            "Method": f"{estimator} estimate, {percent(level)} {interval} interval",
            "Next pool size": f"The Dorfman pool of up to {largest} that finds most per test",
        },
        labels=list(labels),
        weekly=dates is not None,
        level=level,
        left_out=int(np.nan_to_num(pools.pools[~known], nan=1).sum()),
    )
