"""Propose a reading: each column's role. Where there is a rival reading, it asks."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.numbers import looks_numeric, rough_number
from poolwise.tables.pools import amounts, names, pool_membership, wells
from poolwise.tables.pools.outcome import result_columns
from poolwise.tables.pools.pool_membership import ROWS
from poolwise.tables.questions import Choice
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.rows import check_blanks
from poolwise.tables.sheet import Sheet
from testing_terms.assay_keys import SURVEY_POOL_SIZE


@dataclass
class Layout:
    result: int
    call: int | None = None
    """The lab's own, which decides where `result` has no Ct."""
    size: int | None = None
    one_size: float | None = None
    """With neither of these two, nor `samples`, a pool's size is its number of rows."""
    samples: int | None = None
    count: tuple[int, ...] = ()
    """Columns that add up to the pools in a row."""
    ids: tuple[int, ...] = ()
    retested: bool = False
    """Whether a pool's rows are tests of it, and not specimens."""

    def roles(self) -> dict[int, str]:
        single = {"size": self.size, "samples": self.samples, "call": self.call}
        roles = dict.fromkeys(self.ids, "pool") | dict.fromkeys(self.count, "count")
        roles |= {index: role for role, index in single.items() if index is not None}
        return roles | {self.result: "result"}

    def rough_sizes(self, sheet: Sheet) -> NDArray | None:
        if self.size is not None:
            return sheet[self.size].by_row
        return None if self.one_size is None else np.full(len(sheet.rows), self.one_size)


def _stated_count(sheet: Sheet, stated: str) -> tuple[int, ...]:
    if stated in sheet.names:
        return (sheet.column(stated),)
    if looks_numeric(stated) and rough_number(stated) != 1:
        raise InputError(f"count = {stated}: must be a column, or 1 if each row is one pool.")
    return (
        ()
        if stated == "" or looks_numeric(stated)
        else tuple(sheet.column(part.strip()) for part in stated.split("+"))
    )


def _stated_size(sheet: Sheet, stated: str) -> tuple[int | None, float | None]:
    if stated not in sheet.names and looks_numeric(stated):
        return None, float(SURVEY_POOL_SIZE.check("size", rough_number(stated)))
    is_column = stated in sheet.names or stated not in ("", ROWS)
    return sheet.column(stated) if is_column else None, None


def _ask_for_size(sheet: Sheet, maybe: list[int], *more: Choice) -> None:
    sheet.ask(
        "cannot tell the pool size.",
        [*(Choice({"size": sheet[index].name}) for index in maybe), *more],
        "Give one size for all, as in --size 10, or name its column with --size. The columns are: "
        f"{', '.join(sheet.names[:30])}.",
    )


def _size_of_named_pools(
    sheet: Sheet, said: PoolOptions, layout: Layout, taken: list[int | None]
) -> int | None:
    """A column that is the same on all of a pool's rows; None to count those rows."""
    pools = pool_membership.pool_codes(sheet, said, layout.ids)
    rows = np.bincount(pools)[pools]

    def steady(found: list[int]) -> list[int]:
        values = {index: sheet[index].by_row for index in found}
        return [
            index
            for index, own in values.items()
            if pool_membership.varies(pools, own).mean() < 0.2 and np.nanmax(own, initial=0) > 1
        ]

    named = steady(amounts.named_sizes(sheet, taken))
    maybe = steady(amounts.possible_sizes(sheet, taken))
    single = np.mean(rows == 1) > 0.5
    if named and (single or layout.retested or sheet[named[0]].key in names.SIZES):
        return sheet.one_of(named, "size")
    if layout.retested:
        by_rows = [Choice({"size": ROWS}, "if each row is a specimen")]
        _ask_for_size(sheet, maybe, *by_rows * (not wells.is_export(sheet)))
    could_be_wells = np.ptp(rows) == 0 and rows[0] <= 3
    if rivals := maybe if single or could_be_wells else named:
        sheet.ask(
            f"a pool's size could be in {sheet[rivals[0]].name!r}, or be its number of rows.",
            [*(Choice({"size": sheet[i].name}) for i in rivals), Choice({"size": ROWS})],
        )
    return None


def _guessed_ids(
    sheet: Sheet, said: PoolOptions, layout: Layout, labels: Collection[int]
) -> tuple[int, ...]:
    size, sizes = layout.size, layout.rough_sizes(sheet)
    # A size with an unusual name might describe a specimen: see first whether rows are those.
    unsure = size is not None and said.size is None and sheet[size].key not in names.SIZES
    if unsure and (
        ids := pool_membership.guessed_ids(sheet, said, layout.result, None, None, labels)
    ):
        layout.size = None
        return tuple(ids)
    return tuple(pool_membership.guessed_ids(sheet, said, layout.result, size, sizes, labels))


def _as_stated(sheet: Sheet, said: PoolOptions, labels: Collection[int]) -> Layout:
    """What the user said, and the result."""
    size, one_size = _stated_size(sheet, "" if said.size is None else str(said.size))
    count = _stated_count(sheet, "" if said.count is None else str(said.count))
    ids = tuple(map(sheet.column, said.pool))
    samples = sheet.column(said.total_size) if said.total_size else None
    if ids and (count or samples is not None):
        raise InputError(
            "--pool makes a row part of one pool, and --count or --total-size several. Keep one."
        )
    if ids and said.count:
        sheet.notes.append("--pool has no effect, as --count 1 makes each row a pool.")
    result, call = result_columns(sheet, said, [*labels, *ids, *count[-1:], size, samples])
    return Layout(result, call, size, one_size, samples, count, () if said.count else ids)


def propose(sheet: Sheet, said: PoolOptions, labels: Collection[int]) -> Layout:
    """`labels` are the columns that have some other role."""
    layout = _as_stated(sheet, said, labels)

    def taken() -> list[int | None]:
        return [*labels, *layout.roles()]

    if not (said.size or layout.ids or (layout.count and said.total_size)):
        sizes = amounts.named_sizes(sheet, taken())
        if said.total_size:
            sizes = [index for index in sizes if sheet[index].is_named(f"{names.PER_POOL}|size")]
        layout.size = sheet.one_of(sizes, "size")
    known = [layout.rough_sizes(sheet) is not None, bool(said.total_size)]
    if count_is_open := not (said.count or layout.ids) and sum(known) == 1:
        count = amounts.plain_count(sheet, taken(), layout.result)
        layout.count = () if count is None else (count,)
    if not (layout.ids or layout.count or said.count or said.total_size):
        layout.ids = _guessed_ids(sheet, said, layout, labels)
    if layout.ids:
        return _with_ids(sheet, said, layout, labels)
    if said.replicates:
        sheet.notes.append("--replicates has no effect: no pool has several rows. See --pool.")
    if not any(known):
        by_rows = [
            Choice({"pool": [sheet[index].name], "size": ROWS}, "if each row is a specimen")
            for index in wells.named(sheet, names.POOL_IDS)[:1]
            if not (said.count or said.size)
        ]
        _ask_for_size(sheet, amounts.possible_sizes(sheet, taken()), *by_rows)
    if count_is_open and not layout.count:
        each = layout.rough_sizes(sheet)
        each = np.full(len(sheet.rows), np.nan) if each is None else each
        amounts.check_for_counts(sheet, taken(), layout.result, layout.size, each)
    if layout.size is not None:
        _check_sizes(sheet, said, layout, layout.size)
    return layout


def _check_sizes(sheet: Sheet, said: PoolOptions, layout: Layout, size: int) -> None:
    if layout.count and not said.size:
        pools = np.sum([sheet[index].by_row for index in layout.count], axis=0)
        amounts.check_is_per_pool(sheet, size, pools)
    unnamed = [sheet[index].blank for index in wells.named(sheet, names.POOL_IDS)]
    if (tested := ~np.any([sheet[layout.result].blank, *unnamed], axis=0)).any():
        check_blanks(sheet, said, size, tested)


def _with_ids(sheet: Sheet, said: PoolOptions, layout: Layout, labels: Collection[int]) -> Layout:
    targets = wells.named(sheet, names.TARGETS + names.MAYBE_TARGETS)
    layout.ids = tuple(
        dict.fromkeys([*layout.ids, *(index for index in targets if index in labels)])
    )
    for index in layout.ids:
        check_blanks(sheet, said, index)
    pools = pool_membership.pool_codes(sheet, said, layout.ids)
    layout.retested = pool_membership.are_wells(sheet, said, pools, sheet[layout.result])
    if not said.size and layout.size is None:
        layout.size = _size_of_named_pools(sheet, said, layout, [*labels, *layout.roles()])
    if layout.rough_sizes(sheet) is not None and wells.is_export(sheet):
        layout.retested = True
    return layout
