"""Pool results from a table with a row per pool, per group of pools, or per specimen."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.numbers import MISSING, looks_numeric
from poolwise.tables.options import PoolColumns
from poolwise.tables.results import POOL_COUNT, read_results
from poolwise.tables.sheet import Sheet, is_ct_name, plain_name
from testing_terms.keys import SURVEY_POOL_SIZE

SIZE_NAMES = (
    *("poolsize", "size", "numinpool", "numberinpool", "ninpool", "samplesperpool", "groupsize"),
    *("samplesinpool", "samples", "nsamples", "numsamples", "specimens", "nspecimens", "m", "k"),
)
_SINGLE_NAMES = ("result", "results", "poolresult", "testresult", "pcrresult", "outcome", "status")
_TALLY_NAMES = ("positive", "positives", "pos", "detected", "positivepools", "poolspositive", "x")
RESULT_NAMES = (*_SINGLE_NAMES, *_TALLY_NAMES, "npositive", "numpositive", "npos", "numpos")
COUNT_NAMES = ("count", "pools", "npools", "numpools", "numberofpools", "poolstested", "n")
ID_NAMES = ("poolid", "poolnumber", "poolno", "poolnum", "poolname", "poolcode", "pool")
USUAL_NAMES = (*SIZE_NAMES, *RESULT_NAMES, *COUNT_NAMES, *ID_NAMES, "ct", "cq", "poolct")
_BATCH_NAMES = ("date", "day", "week", "batch", "plate", "run")


@dataclass(frozen=True)
class Pools:
    rows: NDArray
    """The position in the sheet of each entry's first row."""
    size: NDArray
    pools: NDArray
    positives: NDArray
    """NaN where the result or the size is missing."""
    understood: list[str] = field(default_factory=list)


def _result_column(sheet: Sheet, name: str | None, taken: list[int | None]) -> int:
    if name:
        return sheet.column(name)
    cts = [plain_name(own) for own in sheet.names if is_ct_name(own)]
    tiers = RESULT_NAMES, [ct for ct in cts if "pool" in ct], cts
    guesses = (sheet.guess(tier, "--result", taken) for tier in tiers)
    return sheet.require(
        next((g for g in guesses if g is not None), None), "the result", "--result"
    )


def _count_column(sheet: Sheet, result: int, taken: list[int | None]) -> int | None:
    column = sheet.guess(COUNT_NAMES, "--count", taken)
    if column is None or not any(map(looks_numeric, sheet.distinct(column)[1][:20])):
        return None
    several = np.nanmax(sheet.numbers(column, POOL_COUNT), initial=0) > 1
    if several and (
        plain_name(sheet.names[result]) in _SINGLE_NAMES or is_ct_name(sheet.names[result])
    ):
        raise InputError(
            f"{sheet.source}: {sheet.names[column]!r} may be a number of pools. If it is, and "
            f"{sheet.names[result]!r} says how many were positive, add --count; if not, rename it."
        )
    return column


def _varies(ids: NDArray, values: NDArray) -> NDArray:
    """The rows whose value differs from the first one given in their pool."""
    series = pd.Series(values)
    return (series.notna() & (series != series.groupby(ids).transform("first"))).to_numpy()


def _ids(sheet: Sheet, columns: list[int]) -> NDArray:
    return sheet.cells.groupby(columns, sort=False).ngroup().to_numpy()


def _by_specimen(
    sheet: Sheet, columns: list[int], result: int, positives: NDArray, labels: Sequence[int]
) -> tuple[NDArray, NDArray, NDArray]:
    """Each pool's first row, its number of rows, and its result."""
    for column in columns:
        if (blank := (sheet.cells[column] == "").to_numpy()).any():
            sheet.refuse(column, blank, "names no pool. Fill in the pool on every specimen's row.")
    ids = _ids(sheet, columns)
    reused = "If ids are reused, name every column that identifies a pool, with --pool for each."
    if (differs := _varies(ids, positives)).any():
        sheet.refuse(
            result, differs, f"differs from the result of another row of its pool. {reused}"
        )
    for column in labels:
        if (differs := _varies(ids, sheet.distinct(column)[0])).any():
            sheet.refuse(column, differs, f"differs within one pool. {reused}")
    _, first, sizes = np.unique(ids, return_index=True, return_counts=True)
    codes, texts = sheet.distinct(result)
    unusable = np.isnan(positives) & ~np.array([t.casefold() in MISSING for t in texts])[codes]
    results = pd.Series(positives).groupby(ids).first().to_numpy()
    return first, sizes, np.where(np.bincount(ids, unusable) > 0, np.nan, results)


def read_pools(sheet: Sheet, said: PoolColumns, labels: Sequence[int] = ()) -> Pools:
    """`labels` are the columns by which results will be grouped."""
    names, rows = sheet.names, np.arange(len(sheet.cells))
    ids = [sheet.column(name) for name in said.pool]
    count = sheet.column(said.count) if said.count else None
    taken = [*labels, *ids, count]
    result = _result_column(sheet, said.result, taken)
    size, sizes, stated = None, None, str(said.size or "")
    if said.size is not None and looks_numeric(str(said.size)) and stated not in names:
        sizes = np.full(len(rows), SURVEY_POOL_SIZE.check("size", float(said.size)), float)
    elif stated or not ids:
        size = (
            sheet.column(stated) if stated else sheet.guess(SIZE_NAMES, "--size", [*taken, result])
        )
        sizes = None if size is None else sheet.numbers(size, SURVEY_POOL_SIZE)
    if count is None and sizes is not None and not ids:
        count = _count_column(sheet, result, [*taken, result, size])
    pools = None if count is None else sheet.numbers(count, POOL_COUNT)
    positives, meaning = read_results(sheet, result, pools, said.ct_cutoff)
    understood = [f"results in {names[result]!r} ({meaning})"]
    if not ids and count is None and (guess := sheet.guess(ID_NAMES, "--pool", taken)) is not None:
        own = _ids(sheet, [guess])
        repeats = np.bincount(own)[own]
        # Beside a size, an id marks specimens only where it has about as many rows as that size.
        if repeats.max() > 1 and (sizes is None or np.mean((repeats == sizes)[sizes != 1]) > 0.5):
            ids = [guess]
            labels = [*labels, *(i for i, n in enumerate(names) if plain_name(n) in _BATCH_NAMES)]
    if ids and count is not None:
        raise InputError(
            "Both --pool and --count are given. A row is a specimen or pools: keep one."
        )
    if ids:
        rows, counted, positives = _by_specimen(sheet, ids, result, positives, labels)
        layout = f"a row per specimen, pooled by {' and '.join(repr(names[i]) for i in ids)}"
        sizes = counted.astype(float) if sizes is None else sizes[rows]
    elif sizes is None:
        sheet.require(None, "the pool size", "--size, or the pool's id with --pool")
    else:
        layout = "a row per pool" if count is None else f"{names[count]!r} pools a row"
    assert sizes is not None
    if size is not None:
        understood.append(f"sizes in {names[size]!r}")
    pools = np.ones(len(rows)) if pools is None else pools
    positives = np.where(np.isnan(sizes + pools), np.nan, positives)
    return Pools(rows, sizes, pools, positives, [layout, *understood])


def left_out(sheet: Sheet, pools: Pools) -> list[str]:
    """A note on the pools without a usable result; an error if that is all of them."""
    unknown = np.isnan(pools.positives)
    if not np.sum(pools.pools[~unknown]):
        raise InputError(f"{sheet.source}: no pool has a result. Check the column, with --result.")
    if not unknown.any():
        return []
    return [
        f"{np.nan_to_num(pools.pools[unknown], nan=1).sum():,.0f} pool(s) with a missing or "
        "inconclusive result, size or count were left out, the first in row "
        f"{sheet.cells.index[pools.rows[unknown][0]]}."
    ]
