"""Read a sheet as pools: apply the proposed layout, and keep the record of how."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables import totals
from poolwise.tables.column import Column
from poolwise.tables.pools import controls, names, pool_membership, targets
from poolwise.tables.pools.column_roles import Layout, propose_layout
from poolwise.tables.pools.result_values import (
    NO,
    POOL_COUNT,
    VOID,
    YES,
    Results,
    read_results,
)
from poolwise.tables.pools.unused_columns import judge_unused_columns
from poolwise.tables.reading import Reading, first_few
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.rows import as_labels, check_blanks, chosen_rows
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import POSITIVE, kind_of
from testing_terms.assay_keys import SURVEY_POOL_SIZE

_SIZE = replace(SURVEY_POOL_SIZE, low=0)
_TOTAL_SIZE = replace(_SIZE, high=1e12, remedy="Give the number of samples in the row's pools.")
_IF_WELLS_DISAGREE = {"any": ("positive", 1), "all": ("negative", 0), "agree": ("missing", np.nan)}
"""By `--replicates`: what such a pool counts as, in words and in positives."""


@dataclass(frozen=True)
class Pools:
    """A table's pools. Each array has an entry for each pool, or for each row of like pools."""

    sheet: Sheet
    """Without the rows that are no samples."""
    rows: NDArray
    """The position in the sheet of each entry's first row."""
    entry_of_row: NDArray
    """By row of the sheet: its entry."""
    size: NDArray
    """The samples in each of the entry's pools."""
    pools: NDArray
    """How many pools the entry stands for."""
    positives: NDArray
    """How many of those are positive; NaN if the result or size is missing, or the size is 0."""
    reading: Reading

    @property
    def usable(self) -> NDArray:
        """Whether each entry can go into an estimate."""
        return ~np.isnan(self.positives) & (self.pools > 0)

    @property
    def left_out(self) -> int:
        """The number of pools that cannot. An entry with no count is taken as a single pool."""
        return int(np.nan_to_num(self.pools[np.isnan(self.positives)], nan=1).sum())

    def __str__(self) -> str:
        usable = self.usable
        pools, positives = self.pools[usable], self.positives[usable]
        return (
            f"{positives.sum():,.0f} of {pools.sum():,.0f} pools positive, "
            f"{pools @ self.size[usable]:,.0f} samples"
        )


def _without_remarks(sheet: Sheet, layout: Layout) -> Sheet:
    """Leave out the rows that hold nothing but some text where a size or a count belongs."""
    filled_cells = np.sum([~column.blank for column in sheet.columns], axis=0)
    remarks = np.zeros(len(filled_cells), bool)
    for index in (layout.size, *layout.count):
        if index is not None and index != layout.result:
            for row in np.flatnonzero(filled_cells == 1)[:1000]:
                remarks[row] |= kind_of(sheet[index].text_at(row)) == "text"
    return sheet.without(remarks, "a remark")


def _without_merged_rows(sheet: Sheet, layout: Layout) -> Sheet:
    """Rows whose result and size are both merged cells are the same pool, which counts once."""
    repeats = sheet[layout.result].merged
    if layout.ids or repeats is None:
        return sheet
    if layout.size is not None:
        if (merged_sizes := sheet[layout.size].merged) is None:
            return sheet
        repeats = repeats & merged_sizes
    return sheet.without(repeats, "merged with the row above")


def _sizes_and_counts(sheet: Sheet, layout: Layout) -> tuple[NDArray | None, NDArray | None]:
    """Each row's pool size and number of pools; None for either that the table does not give."""
    sizes = layout.rough_sizes(sheet) if layout.size is None else sheet.numbers(layout.size, _SIZE)
    count_columns = [sheet.numbers(index, POOL_COUNT) for index in layout.count]
    counts = np.sum(count_columns, axis=0) if count_columns else None
    if layout.total_size is None:
        return sizes, counts
    samples = sheet.numbers(layout.total_size, _TOTAL_SIZE)
    if sizes is None:
        pools = np.ones(len(samples)) if counts is None else counts
        sizes = samples / np.maximum(pools, 1)
        if (too_few := (samples < pools) & (samples > 0)).any():
            problem = "is fewer samples than pools. Check --total-size."
            sheet.refuse(layout.total_size, too_few, problem)
        if (sizes % 1 > 0).any():
            sheet.notes.append(
                "Each row's pools were given their mean size. Where sizes differ much and many "
                "pools are positive, that makes the estimate too low."
            )
        return sizes, counts
    implied_counts = samples / np.maximum(sizes, 1)
    mismatch = implied_counts % 1 > 0 if counts is None else abs(implied_counts - counts) > 0
    if mismatch.any():
        problem = "is not the pools times their size. Check --total-size."
        sheet.refuse(layout.total_size, mismatch, problem)
    return sizes, implied_counts


def _rough_positives(result: Column) -> NDArray:
    """By row: its positive pools, as far as can be told before the results are read."""
    tallies = result.values if result.is_whole else 0
    return np.where(result.among(POSITIVE), 1, tallies)[result.codes]


def _row_results(
    sheet: Sheet, options: PoolOptions, layout: Layout, empty: NDArray, counts: NDArray | None
) -> Results:
    """Each row's result. Those of `empty` pools are not read, as labs write anything there."""
    column = sheet[layout.result]
    is_positive = column.among(POSITIVE) | (column.values == 1) | column.equal_to(options.positive)
    if layout.size is not None and (impossible := empty & is_positive[column.codes]).any():
        problem = "is an empty pool, and yet positive. Correct its size."
        sheet.refuse(layout.size, impossible, problem)
    tested = read_results(
        sheet.without(empty, None),
        options,
        layout.result,
        layout.call,
        None if counts is None else counts[~empty],
        layout.ids,
    )
    meaning, positives = np.full(len(empty), VOID), np.full(len(empty), np.nan)
    meaning[~empty], positives[~empty] = tested.meaning, tested.positives
    return Results(meaning, positives, tested.counted)


def _join_into_pools(
    sheet: Sheet,
    options: PoolOptions,
    layout: Layout,
    results: Results,
    sizes: NDArray | None,
    labels: Collection[int],
) -> tuple[NDArray, NDArray, NDArray]:
    """Where a pool has several rows: each row's pool, and each pool's size and result (1 or 0)."""
    ids = list(layout.ids)
    if sizes is None and (blank := sheet[ids[0]].blank).any():
        sheet.refuse(ids[0], blank, "names no pool. Fill in the pool on every specimen's row.")
    pool_of_row = pool_membership.pool_codes(sheet, options, ids)
    may_disagree = layout.rows_are_wells or options.replicates

    must_agree = {index: as_labels(sheet, options, index).codes for index in labels}
    if layout.size is not None and sizes is not None:
        must_agree[layout.size] = sizes
    if not may_disagree:
        must_agree[layout.result] = results.positives
    for index, values in must_agree.items():
        if pool_membership.varies_in_pool(pool_of_row, values).any():
            is_result = index == layout.result
            pool_membership.ask_about_conflict(sheet, options, ids, index, values, is_result)

    any_positive, any_negative, any_void = (
        np.bincount(pool_of_row, results.meaning == meaning) > 0 for meaning in (YES, NO, VOID)
    )
    positives = np.where(any_positive, 1, np.where(any_negative, 0, np.nan))
    if not may_disagree:
        positives[any_void] = np.nan
    elif (disagree := any_positive & any_negative).any():
        counted_as, positives[disagree] = _IF_WELLS_DISAGREE[options.replicates or "any"]
        first_rows = np.unique(pool_of_row, return_index=True)[1][disagree]
        pool_names = first_few(
            [sheet[ids[0]].text_at(row) for row in first_rows[:3]], len(first_rows)
        )
        sheet.notes.append(
            f"The rows of {pool_names} disagree, and such a pool was counted as {counted_as}. "
            "--replicates changes that."
        )

    rows_in_pool = np.bincount(pool_of_row).astype(float)
    if sizes is None:
        return pool_of_row, rows_in_pool, positives
    stated_sizes = pd.Series(sizes).groupby(pool_of_row).first().to_numpy()
    mismatch = (rows_in_pool > 1) & (rows_in_pool != stated_sizes)
    if not layout.rows_are_wells and mismatch.any():
        sheet.notes.append(
            f"{mismatch.sum():,} pools have more or fewer rows than their size, which was used. To "
            "count the rows, add --size rows."
        )
    return pool_of_row, stated_sizes, positives


def _layout_in_words(options: PoolOptions, layout: Layout, rows_were_joined: bool) -> str:
    of_size = f" of {layout.fixed_size:,.0f}" if layout.fixed_size else ""
    if not rows_were_joined:
        has_size = layout.size is not None or layout.fixed_size
        if layout.count or (layout.total_size is not None and has_size):
            return f"several pools{of_size} a row"
        return f"a row per pool{of_size}"
    if not layout.rows_are_wells:
        return f"a row per specimen, in pools{of_size}" if of_size else "a row per specimen"
    rule = "any well is" if options.replicates in (None, "any") else "all its wells are"
    return f"a row per well, where a pool{of_size} is positive if {rule}"


def read_pools(sheet: Sheet, options: PoolOptions, labels: dict[int, str]) -> Pools:
    """The pools in a sheet. It raises a question wherever there is a rival reading.

    `labels` has the roles, by index, of the columns that the command itself uses. Those whose role
    is `group`, `date` or `site` must not vary within a pool.
    """
    grouping = [index for index, role in labels.items() if role in ("group", "date", "site")]
    sheet = totals.without_totals(chosen_rows(sheet, options), options)
    sheet = controls.samples_only(sheet, options, grouping)
    for index in grouping:
        check_blanks(sheet, options, index)
    layout = propose_layout(sheet, options, labels, grouping)
    sheet = _without_merged_rows(_without_remarks(sheet, layout), layout)

    sizes, counts = _sizes_and_counts(sheet, layout)
    empty = np.zeros(len(sheet.rows), bool) if sizes is None else sizes == 0
    if sizes is not None and not layout.ids:
        amounts = sizes if counts is None else counts
        rough_positives = _rough_positives(sheet[layout.result])
        totals.check_for_hidden_totals(sheet, options, amounts, rough_positives)
    results = _row_results(sheet, options, layout, empty, counts)
    judge_unused_columns(sheet, options, layout, labels, results, sizes)
    if not options.replicates:
        taken = [*labels, *layout.roles()]
        # The rows of a pool may be its tests for several targets, unless they are its specimens.
        no_ids = [i for i in taken if not (i in layout.ids and layout.rows_are_wells)]
        no_ids = [i for i in no_ids if i not in labels]
        targets.check_unnamed_targets(sheet, taken, no_ids, sizes, counts)

    entry_of_row, positives = np.arange(len(sheet.rows)), results.positives
    if layout.ids:
        entry_of_row, sizes, positives = _join_into_pools(
            sheet, options, layout, results, sizes, grouping
        )
    assert sizes is not None
    counts = np.ones(len(sizes)) if counts is None else counts
    positives = np.where(np.isnan(sizes + counts), np.nan, positives)
    if not counts[~np.isnan(positives)].sum():
        raise InputError(f"{sheet.source}: no pool has a result. Check the column, with --result.")

    unusable = np.isnan(positives)[entry_of_row] & ~empty
    sheet = sheet.noting(unusable, "no usable result, size or count").noting(empty, "a size of 0")
    in_words = _layout_in_words(options, layout, rows_were_joined=len(sizes) < len(sheet.rows))
    reading = sheet.reading(in_words, labels | layout.roles(), results.counted)
    first_rows = np.unique(entry_of_row, return_index=True)[1]
    return Pools(sheet, first_rows, entry_of_row, sizes, counts, positives, reading)


def names_for(options: PoolOptions) -> tuple[list[object], list[object]]:
    """The `expected` and the `needed` column names of a `TableReader` for a table of pools."""
    stated = [
        name for name in (options.size, options.count) if name and kind_of(str(name)) == "text"
    ]
    expected: list[object] = [*stated, options.total_size, *options.pool]
    expected += [*names.USUAL, *names.OF_RESULTS]
    return expected, [options.result] if options.result else [*names.OF_RESULTS]
