"""Apply a proposed layout: the pools that it gives, and the record of how."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables import totals
from poolwise.tables.pools import cycles, names, pool_membership, wells
from poolwise.tables.pools.column_roles import Layout, propose
from poolwise.tables.pools.result_values import (
    NO,
    POOL_COUNT,
    VOID,
    YES,
    Results,
    holds_ct,
    read_results,
)
from poolwise.tables.reading import Reading, some
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.rows import as_labels, check_blanks, chosen_rows
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import POSITIVE, kind_of
from testing_terms.assay_keys import SURVEY_POOL_SIZE

_SIZE = replace(SURVEY_POOL_SIZE, low=0)
_SAMPLES = replace(_SIZE, high=1e12, remedy="Give the number of samples in the row's pools.")
_RULES = {"any": ("positive", 1), "all": ("negative", 0), "agree": ("missing", np.nan)}
"""What a pool counts as when its wells disagree."""


@dataclass(frozen=True)
class Pools:
    """An entry for each pool, or for each row of like pools."""

    sheet: Sheet
    rows: NDArray
    """The position in the sheet of each entry's first row."""
    size: NDArray
    pools: NDArray
    positives: NDArray
    """NaN where the result or the size is missing, or the size is 0."""
    reading: Reading

    @property
    def usable(self) -> NDArray:
        return ~np.isnan(self.positives) & (self.pools > 0)

    @property
    def left_out(self) -> int:
        return int(np.nan_to_num(self.pools[np.isnan(self.positives)], nan=1).sum())

    def __str__(self) -> str:
        pools, size, positives = (a[self.usable] for a in (self.pools, self.size, self.positives))
        found = f"{positives.sum():,.0f} of {pools.sum():,.0f} pools positive"
        return f"{found}, {pools @ size:,.0f} samples"


def _without_remarks(sheet: Sheet, layout: Layout) -> Sheet:
    filled = np.sum([~column.blank for column in sheet.columns], axis=0)
    remarks = np.zeros(len(filled), bool)
    for index in {layout.size, *layout.count} - {None, layout.result}:
        for row in np.flatnonzero(filled == 1)[:1000]:
            remarks[row] |= kind_of(sheet[index].at(row)) == "text"  # type: ignore[index]
    sheet, spans = sheet.without(remarks, "a remark"), sheet[layout.result].merged
    if layout.ids or spans is None:
        return sheet
    with_size = True if layout.size is None else sheet[layout.size].merged
    same = spans[~remarks] & (with_size is not None and with_size)
    return sheet.without(same, "merged with the row above")


def _amounts(sheet: Sheet, layout: Layout) -> tuple[NDArray | None, NDArray | None]:
    """Each row's pool size and number of pools, where it has them."""
    sizes = layout.rough_sizes(sheet) if layout.size is None else sheet.numbers(layout.size, _SIZE)
    counts = [sheet.numbers(index, POOL_COUNT) for index in layout.count]
    pools = np.sum(counts, axis=0) if counts else None
    if layout.samples is None:
        return sizes, pools
    samples = sheet.numbers(layout.samples, _SAMPLES)
    if sizes is None:
        many = np.ones(len(samples)) if pools is None else pools
        sizes = samples / np.maximum(many, 1)
        if (fewer := (samples < many) & (samples > 0)).any():
            sheet.refuse(layout.samples, fewer, "is fewer samples than pools. Check --total-size.")
        if (sizes % 1 > 0).any():
            sheet.notes.append(
                "Each row's pools were given their mean size. Where sizes differ much and many "
                "pools are positive, that makes the estimate too low."
            )
        return sizes, pools
    implied = samples / np.maximum(sizes, 1)
    if (odd := (implied % 1 > 0) if pools is None else (abs(implied - pools) > 0)).any():
        sheet.refuse(layout.samples, odd, "is not the pools times their size. Check --total-size.")
    return sizes, implied


def _results(
    sheet: Sheet, said: PoolOptions, layout: Layout, empty: NDArray, pools: NDArray | None
) -> Results:
    """Those of empty pools are not read, as labs write anything there."""
    own = sheet[layout.result]
    said_yes = own.among(POSITIVE) | (own.values == 1) | own.equal_to(said.positive)
    if layout.size is not None and (odd := empty & said_yes[own.codes]).any():
        sheet.refuse(layout.size, odd, "is an empty pool, and yet positive. Correct its size.")
    tested = sheet.without(empty, None)
    found = read_results(
        tested,
        said,
        layout.result,
        layout.call,
        None if pools is None else pools[~empty],
        layout.ids,
    )
    meaning, positives = np.full(len(empty), VOID), np.full(len(empty), np.nan)
    meaning[~empty], positives[~empty] = found.meaning, found.positives
    return Results(meaning, positives, found.counted)


def _by_pool(
    sheet: Sheet,
    said: PoolOptions,
    layout: Layout,
    found: Results,
    sizes: NDArray | None,
    labels: Collection[int],
) -> tuple[NDArray, NDArray, NDArray]:
    """Each row's pool, and each pool's size and result."""
    ids = list(layout.ids)
    if sizes is None and (blank := sheet[ids[0]].blank).any():
        sheet.refuse(ids[0], blank, "names no pool. Fill in the pool on every specimen's row.")
    pools = pool_membership.pool_codes(sheet, said, ids)
    single = {index: as_labels(sheet, said, index).codes for index in labels}
    if layout.size is not None and sizes is not None:
        single[layout.size] = sizes
    if not (layout.retested or said.replicates):
        single[layout.result] = found.positives
    for index, values in single.items():
        if pool_membership.varies(pools, values).any():
            pool_membership.ask_of_conflict(sheet, said, ids, index, values, index == layout.result)
    yes, no, void = (np.bincount(pools, found.meaning == state) > 0 for state in (YES, NO, VOID))
    results, rows = np.where(yes, 1, np.where(no, 0, np.nan)), np.bincount(pools).astype(float)
    if not (layout.retested or said.replicates):
        results[void] = np.nan
    elif (split := yes & no).any():
        word, results[split] = _RULES[said.replicates or "any"]
        first = np.unique(pools, return_index=True)[1][split]
        sheet.notes.append(
            f"The rows of {some([sheet[ids[0]].at(row) for row in first[:3]], len(first))} "
            f"disagree, and such a pool was counted as {word}. --replicates changes that."
        )
    if sizes is None:
        return pools, rows, results
    stated = pd.Series(sizes).groupby(pools).first().to_numpy()
    if not layout.retested and (odd := (rows > 1) & (rows != stated)).any():
        sheet.notes.append(
            f"{odd.sum():,} pools have more or fewer rows than their size, which was used. To "
            "count the rows, add --size rows."
        )
    return pools, stated, results


def _note_other_evidence(sheet: Sheet, said: PoolOptions, layout: Layout, found: Results) -> None:
    """What the columns that were not used say against the reading."""
    used = list(layout.roles())
    if layout.one_size and (
        ignored := [i for i in wells.named(sheet, names.SIZES) if i not in used]
    ):
        sheet.notes.append(f"{sheet[ignored[0]].name!r} was not used, as --size is given.")
    targets, controls = cycles.target_columns(sheet, used)
    targets = [index for index in targets if cycles.is_named_ct(sheet[index])]
    if len(targets) == 1 and not holds_ct(sheet[layout.result], said):
        ct = sheet[targets[0]]
        odd = (found.meaning == NO) & cycles.signals(ct)[ct.codes]
        if (odd := odd | (found.meaning == YES) & cycles.silent(ct)[ct.codes]).any():
            sheet.notes.append(
                f"{ct.name!r} disagrees with the lab's call in row {some(sheet.rows[odd])}. The "
                "call was used; to go by the Ct, give --ct-cutoff."
            )
    for control in (sheet[index] for index in controls):
        if (failed := (found.meaning == NO) & cycles.silent(control)[control.codes]).any():
            choice = sheet.rows_like("exclude", sheet.column(control.name), np.argmax(failed))
            sheet.notes.append(
                f"The control failed in row {some(sheet.rows[failed])}, which counted as negative "
                f"all the same. To leave such rows out, add {choice.flags}"
            )


def _described(said: PoolOptions, layout: Layout, joined: bool) -> str:
    size = f" of {layout.one_size:,.0f}" if layout.one_size else ""
    if not joined:
        several = layout.count or (layout.samples is not None and (layout.size is not None or size))
        return f"several pools{size} a row" if several else f"a row per pool{size}"
    if not layout.retested:
        return "a row per specimen" + f", in pools{size}" * bool(size)
    rule = "any well is" if said.replicates in (None, "any") else "all its wells are"
    return f"a row per well, where a pool{size} is positive if {rule}"


def read_pools(sheet: Sheet, said: PoolOptions, labels: dict[int, str]) -> Pools:
    """`labels` has the roles of the columns that are taken, such as `group` and `date`."""
    grouping = [index for index, role in labels.items() if role in ("group", "date")]
    sheet = totals.without_totals(chosen_rows(sheet, said), said)
    sheet = wells.samples_only(sheet, said, grouping)
    for index in grouping:
        check_blanks(sheet, said, index)
    layout = propose(sheet, said, labels)
    sheet = _without_remarks(sheet, layout)
    sizes, counts = _amounts(sheet, layout)
    empty = np.zeros(len(sheet.rows), bool) if sizes is None else sizes == 0
    if sizes is not None and not layout.ids:
        own = sheet[layout.result]
        tallies = np.where(own.among(POSITIVE), 1, own.values if own.is_whole else 0)[own.codes]
        totals.check_sums(sheet, said, sizes if counts is None else counts, tallies)
    found = _results(sheet, said, layout, empty, counts)
    _note_other_evidence(sheet, said, layout, found)
    entry, positives = np.arange(len(empty)), found.positives
    if layout.ids:
        entry, sizes, positives = _by_pool(sheet, said, layout, found, sizes, grouping)
    assert sizes is not None
    counts = np.ones(len(sizes)) if counts is None else counts
    positives = np.where(np.isnan(sizes + counts), np.nan, positives)
    if not counts[~np.isnan(positives)].sum():
        raise InputError(f"{sheet.source}: no pool has a result. Check the column, with --result.")
    sheet = sheet.noting(np.isnan(positives)[entry] & ~empty, "no usable result, size or count")
    sheet = sheet.noting(empty, "a size of 0")
    described = _described(said, layout, len(sizes) < len(entry))
    reading = sheet.reading(described, labels | layout.roles(), found.counted)
    return Pools(sheet, np.unique(entry, return_index=True)[1], sizes, counts, positives, reading)


def names_for(said: PoolOptions) -> tuple[list[object], list[object]]:
    """The names that tell a header, and those of which the right sheet has one."""
    stated = [own for own in (said.size, said.count) if kind_of(str(own)) == "text" and own]
    return [*stated, said.total_size, *said.pool, *names.USUAL, *names.OF_RESULTS], [
        said.result
    ] if said.result else [*names.OF_RESULTS]
