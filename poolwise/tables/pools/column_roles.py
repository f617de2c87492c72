"""Propose each column's role in a table of pools. Where there is a rival reading, it asks."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.numbers import looks_numeric, rough_number
from poolwise.tables.pools import amounts, names, pool_membership, targets, wells
from poolwise.tables.pools.outcome import result_columns
from poolwise.tables.pools.pool_membership import ROWS
from poolwise.tables.questions import Choice
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.rows import check_blanks
from poolwise.tables.sheet import Sheet
from testing_terms.assay_keys import SURVEY_POOL_SIZE


@dataclass
class Layout:
    """The columns that have each role, by index.

    A row is a pool, unless `count` makes it several, or `ids` make it a specimen or a well of a
    pool. With no `size`, `fixed_size` or `total_size`, a pool's size is its number of rows.
    """

    result: int
    call: int | None = None
    """The lab's verdict in words, which decides where `result` has no Ct."""
    size: int | None = None
    """The samples in each pool."""
    fixed_size: float | None = None
    """Not a column, but the size of every pool, as in `--size 10`."""
    total_size: int | None = None
    """The samples in all of a row's pools together."""
    count: tuple[int, ...] = ()
    """These add up to the pools in a row."""
    ids: tuple[int, ...] = ()
    """Together these name the pool that a row belongs to."""
    rows_are_wells: bool = False
    """Whether a pool's rows are tests of it, and not the specimens in it."""

    def roles(self) -> dict[int, str]:
        """The role of each column that is used, as the `Reading` names it."""
        optional = {"size": self.size, "samples": self.total_size, "call": self.call}
        roles = dict.fromkeys(self.ids, "pool") | dict.fromkeys(self.count, "count")
        roles |= {index: role for role, index in optional.items() if index is not None}
        return roles | {self.result: "result"}

    def rough_sizes(self, sheet: Sheet) -> NDArray | None:
        """By row: its pool's size, not yet checked. None if no column or number gives that."""
        if self.size is not None:
            return sheet[self.size].row_values
        return None if self.fixed_size is None else np.full(len(sheet.rows), self.fixed_size)


def _stated_count(sheet: Sheet, stated: str) -> tuple[int, ...]:
    """The columns of `--count`, which is a column, several as in A+B, or 1."""
    if stated in sheet.names:
        return (sheet.column(stated),)
    if looks_numeric(stated) and rough_number(stated) != 1:
        raise InputError(f"count = {stated}: must be a column, or 1 if each row is one pool.")
    if stated == "" or looks_numeric(stated):
        return ()
    return sheet.columns_to_add(stated)


def _stated_size(sheet: Sheet, stated: str) -> tuple[int | None, float | None]:
    """The column or the fixed size of `--size`; neither if it is left out, or is `rows`."""
    if stated not in sheet.names and looks_numeric(stated):
        return None, float(SURVEY_POOL_SIZE.check("size", rough_number(stated)))
    is_column = stated in sheet.names or stated not in ("", ROWS)
    return sheet.column(stated) if is_column else None, None


def _stated_layout(sheet: Sheet, options: PoolOptions, labels: Collection[int]) -> Layout:
    """The roles that the user states, and the result, which is guessed if need be."""
    size, fixed_size = _stated_size(sheet, "" if options.size is None else str(options.size))
    count = _stated_count(sheet, "" if options.count is None else str(options.count))
    ids = tuple(map(sheet.column, options.pool))
    total_size = sheet.column(options.total_size) if options.total_size else None
    if ids and (count or total_size is not None):
        raise InputError(
            "--pool makes a row part of one pool, and --count or --total-size several. Keep one."
        )
    if ids and options.count:
        sheet.notes.append("--pool has no effect, as --count 1 makes each row a pool.")
    # In --count POSITIVES+NEGATIVES the first column is also the result, so it stays free.
    result, call = result_columns(sheet, options, [*labels, *ids, *count[-1:], size, total_size])
    return Layout(result, call, size, fixed_size, total_size, count, () if options.count else ids)


def _ask_for_size(sheet: Sheet, candidates: list[int], more_choices: list[Choice]) -> None:
    sheet.ask(
        "cannot tell the pool size.",
        [*(Choice({"size": sheet[index].name}) for index in candidates), *more_choices],
        f"One size for all is given as in --size 10. {sheet.any_column('size')}",
    )


def _size_of_named_pools(
    sheet: Sheet, options: PoolOptions, layout: Layout, taken: list[int | None]
) -> int | None:
    """The column of sizes where `ids` name the pools; None if a pool's rows are to be counted."""
    pool_of_row = pool_membership.pool_codes(sheet, options, layout.ids)
    rows_in_pool = pool_membership.rows_in_pool(pool_of_row)

    def describes_pools(index: int) -> bool:
        values = sheet[index].row_values
        is_steady = pool_membership.varies_in_pool(pool_of_row, values).mean() < 0.2
        return bool(is_steady and np.nanmax(values, initial=0) > 1)

    named = list(filter(describes_pools, amounts.named_sizes(sheet, taken)))
    possible = list(filter(describes_pools, amounts.possible_sizes(sheet, taken)))
    mostly_single_rows = np.mean(rows_in_pool == 1) > 0.5
    if named and (
        mostly_single_rows or layout.rows_are_wells or sheet[named[0]].key in names.SIZES
    ):
        return sheet.only_candidate(named, "size")
    if layout.rows_are_wells:
        by_rows = Choice({"size": ROWS}, "if each row is a specimen")
        _ask_for_size(sheet, possible, [] if wells.is_qpcr_export(sheet) else [by_rows])
    could_be_wells = np.ptp(rows_in_pool) == 0 and rows_in_pool[0] <= 3
    if rivals := possible if mostly_single_rows or could_be_wells else named:
        sheet.ask(
            f"a pool's size could be in {sheet[rivals[0]].name!r}, or be its number of rows.",
            [*(Choice({"size": sheet[index].name}) for index in rivals), Choice({"size": ROWS})],
        )
    return None


def _guess_ids(sheet: Sheet, options: PoolOptions, layout: Layout, labels: Collection[int]) -> None:
    """Set the layout's `ids`, and drop a guessed size that they put in doubt."""
    size, sizes = layout.size, layout.rough_sizes(sheet)
    # A size with an unusual name might describe a specimen: see first whether rows are those.
    if size is not None and options.size is None and sheet[size].key not in names.SIZES:
        ids = pool_membership.guess_ids(sheet, options, layout.result, None, None, labels)
        if ids:
            layout.ids, layout.size = tuple(ids), None
            return
    layout.ids = tuple(
        pool_membership.guess_ids(sheet, options, layout.result, size, sizes, labels)
    )


def propose_layout(
    sheet: Sheet, options: PoolOptions, labels: Collection[int], grouping: Collection[int]
) -> Layout:
    """Take the roles that the user states, and guess in turn the size, the count and the ids.

    `labels` are the columns that the command itself uses, and `grouping` those of them that have
    one value in each pool.
    """
    layout = _stated_layout(sheet, options, labels)

    def taken() -> list[int | None]:
        return [*labels, *layout.roles()]

    if not (options.size or layout.ids or (layout.count and options.total_size)):
        candidates = amounts.named_sizes(sheet, taken())
        if options.total_size:
            candidates = [i for i in candidates if sheet[i].is_named(f"{names.PER_POOL}|size")]
        layout.size = sheet.only_candidate(candidates, "size")

    # Size × count = total size, so the count is needed only if just one of those two is known.
    has_size, has_total = layout.rough_sizes(sheet) is not None, bool(options.total_size)
    may_have_count = not (options.count or layout.ids) and has_size != has_total
    if may_have_count:
        count = amounts.named_count(sheet, taken(), layout.result)
        layout.count = () if count is None else (count,)

    if not (layout.ids or layout.count or options.count or options.total_size):
        _guess_ids(sheet, options, layout, grouping)
    if layout.ids:
        layout.ids = tuple(dict.fromkeys([*layout.ids, *targets.grouped_targets(sheet, grouping)]))
        _complete_for_named_pools(sheet, options, layout, labels)
        return layout

    if options.replicates:
        sheet.notes.append("--replicates has no effect: no pool has several rows. See --pool.")
    if not (has_size or has_total):
        ids = wells.named(sheet, names.POOL_IDS)[:1]
        by_rows = [
            Choice({"pool": [sheet[index].name], "size": ROWS}, "if each row is a specimen")
            for index in ids or pool_membership.possible_ids(sheet, layout.result, taken())[:2]
            if not (options.count or options.size)
        ]
        _ask_for_size(sheet, amounts.possible_sizes(sheet, taken()), by_rows)
    if may_have_count and not layout.count:
        sizes = layout.rough_sizes(sheet)
        sizes = np.full(len(sheet.rows), np.nan) if sizes is None else sizes
        amounts.check_for_counts(sheet, taken(), layout.result, layout.size, sizes)
    if layout.size is not None:
        _check_sizes(sheet, options, layout, layout.size)
    return layout


def _check_sizes(sheet: Sheet, options: PoolOptions, layout: Layout, size: int) -> None:
    """Ask if the column of sizes could be total sizes, or is blank as under merged cells."""
    if layout.count and not options.size:
        pools = np.sum([sheet[index].row_values for index in layout.count], axis=0)
        amounts.check_is_per_pool(sheet, size, pools)
    without_id = [sheet[index].blank for index in wells.named(sheet, names.POOL_IDS)]
    if (tested := ~np.any([sheet[layout.result].blank, *without_id], axis=0)).any():
        check_blanks(sheet, options, size, tested)


def _complete_for_named_pools(
    sheet: Sheet, options: PoolOptions, layout: Layout, labels: Collection[int]
) -> None:
    """Where `ids` name the pools, set whether their rows are wells, and where their size is."""
    for index in layout.ids:
        check_blanks(sheet, options, index)
    pool_of_row = pool_membership.pool_codes(sheet, options, layout.ids)
    layout.rows_are_wells = pool_membership.rows_are_wells(
        sheet, options, pool_of_row, sheet[layout.result]
    )
    if not options.size and layout.size is None:
        layout.size = _size_of_named_pools(sheet, options, layout, [*labels, *layout.roles()])
    if layout.rough_sizes(sheet) is not None and wells.is_qpcr_export(sheet):
        layout.rows_are_wells = True
    if layout.rows_are_wells and not options.pool:
        pool_membership.check_number_of_wells(sheet, layout.ids, pool_of_row)
