"""Which rows belong to the same pool: as its specimens, or as wells that test it again.

`ids` are the columns that together name a pool, and `pool_of_row`, of shape (rows,), numbers each
row's pool from 0. A *divider* is a column, such as a date, that could tell apart different pools
with the same id.
"""

from collections.abc import Collection
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.pools import amounts, cycles, names, targets, wells
from poolwise.tables.pools.result_values import holds_ct, is_result_word
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.rows import as_labels
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import POSITIVE

ROWS = "rows"
"""The value of `--size` for pools that have a row for each specimen."""

MOST_REPLICATES = 4
EACH_ROW_A_POOL = Choice({"count": 1}, "if each row is a pool")


def pool_codes(sheet: Sheet, options: PoolOptions, ids: Collection[int]) -> NDArray:
    """Number each row's pool. A row whose first id is blank makes a pool by itself."""
    labels = [as_labels(sheet, options, index) for index in ids]
    unique_if_blank = np.where(labels[0].blank, 1 + np.arange(len(sheet.rows)), 0)
    return joint_codes([unique_if_blank, *(label.codes for label in labels)], len(sheet.rows))


def rows_in_pool(pool_of_row: NDArray) -> NDArray:
    """By row: how many rows its pool has."""
    return np.bincount(pool_of_row)[pool_of_row]


def varies_in_pool(pool_of_row: NDArray, values: NDArray) -> NDArray:
    """By row: whether its value differs from the first in its pool. NaN counts as no value."""
    series = pd.Series(values)
    first = series.groupby(pool_of_row).transform("first")
    return (series.notna() & (series != first)).to_numpy()


def _label_varies(pool_of_row: NDArray, column: Column) -> NDArray:
    """`varies_in_pool` for a column's cells, of which blanks count as no value."""
    return varies_in_pool(pool_of_row, np.where(column.blank, np.nan, column.codes))


def _split_by(pool_of_row: NDArray, column: Column) -> NDArray:
    """The pools that there would be if this column were among the ids."""
    return joint_codes([pool_of_row, column.codes], len(pool_of_row))


def _rows_match_sizes(pool_of_row: NDArray, sizes: NDArray) -> bool:
    """Whether most pools have as many rows as their size, so that the rows are specimens."""
    pooled = sizes > 1
    return bool(pooled.any() and np.mean((rows_in_pool(pool_of_row) == sizes)[pooled]) > 0.5)


def _dividers(
    sheet: Sheet, options: PoolOptions, pool_of_row: NDArray, taken: Collection[int | None]
) -> list[int]:
    """The free columns that could tell apart pools with the same id, the likeliest first."""

    def could_divide(column: Column) -> bool:
        if column.key in (*names.WELLS, *names.TARGETS, *names.MAYBE_TARGETS, *names.TASKS):
            return False
        if column.is_named(f"{names.REPLICATE}|{names.CT}|quant|note|comment|remark"):
            return False
        is_label = column.is_named(names.BATCH) or (
            len(column.texts) <= len(pool_of_row) / 2
            and (not column.has_numbers or column.is_named(names.NOT_AN_AMOUNT))
        )
        return bool(
            is_label
            and column.share_of_cells(lambda sample: is_result_word(sample, options)) < 0.5
            and _label_varies(pool_of_row, column.in_one_spelling).any()
        )

    found = [index for index, column in sheet.columns_except(taken).items() if could_divide(column)]
    return sorted(found, key=lambda index: not sheet[index].is_named(names.BATCH))


def _ids_choice(sheet: Sheet, ids: Collection[int], meaning: str, **options: object) -> Choice:
    return Choice({"pool": [sheet[index].name for index in ids], **options}, meaning)


def _ids_return_in_blocks(pool_of_row: NDArray, divider: Column) -> bool:
    """Whether an id comes back in separate blocks of rows, each with another value of `divider`."""
    blocks = np.count_nonzero(np.diff(pool_of_row)) + 1
    split_pools = _split_by(pool_of_row, divider).max() + 1
    return bool(split_pools == blocks <= len(pool_of_row) / 2 and blocks > pool_of_row.max() + 1)


def _check_for_reused_ids(
    sheet: Sheet, ids: list[int], pool_of_row: NDArray, dividers: list[int]
) -> None:
    for index in dividers:
        if sheet[index].is_named(names.BATCH) or _ids_return_in_blocks(pool_of_row, sheet[index]):
            cell = sheet.describe_cell(index, _label_varies(pool_of_row, sheet[index]))
            sheet.ask(
                f"{cell} differs within one {sheet[ids[0]].name!r}.",
                [
                    _ids_choice(sheet, [*ids, index], "if ids are reused"),
                    _ids_choice(sheet, ids, "if they are not"),
                ],
            )


def _has_replicate_column(sheet: Sheet, pool_of_row: NDArray, pattern: str) -> bool:
    """Whether a column named like `pattern` tells apart the few rows of each pool."""
    return np.median(rows_in_pool(pool_of_row)) <= MOST_REPLICATES and any(
        _split_by(pool_of_row, column).max() + 1 == len(pool_of_row)
        for column in sheet.columns
        if column.is_named(pattern)
    )


def _look_like_replicates(
    sheet: Sheet, pool_of_row: NDArray, result: Column, sizes: NDArray
) -> bool:
    """Whether the rows with the same id agree too well to be separate pools."""
    are_adjacent = np.count_nonzero(np.diff(pool_of_row)) == pool_of_row.max()
    if are_adjacent and _has_replicate_column(sheet, pool_of_row, rf"{names.REPLICATE}|^well"):
        return True
    if len(np.unique(sizes)) > 3:  # sizes vary, and yet never within an id
        return True
    is_positive = result.among(POSITIVE) | (result.values == 1) | cycles.signals(result)
    share_positive = pd.Series(is_positive[result.codes]).groupby(pool_of_row).mean()
    if share_positive.all() or np.median(rows_in_pool(pool_of_row)) > MOST_REPLICATES:
        return False
    mixed = int(share_positive.between(0, 1, "neither").sum())
    all_positive = int((share_positive == 1).sum())
    return all_positive >= (max(mixed, 1) if are_adjacent else max(3 * mixed, 2))


def _with_each_divider(ids: list[int], dividers: list[int]) -> list[list[int]]:
    """The ids alone, and then with each divider in turn."""
    return [ids, *([*ids, divider] for divider in dividers)]


def _check_for_replicates(
    sheet: Sheet,
    options: PoolOptions,
    ids: list[int],
    dividers: list[int],
    result: int,
    sizes: NDArray,
) -> None:
    """Ask if the rows that share an id, and agree in all else, could be tests of the same pool."""
    for candidate in _with_each_divider(ids, dividers):
        pool_of_row = pool_codes(sheet, options, candidate)
        if any(_label_varies(pool_of_row, sheet[i].in_one_spelling).any() for i in dividers):
            continue
        if (
            varies_in_pool(pool_of_row, sizes).any()
            or np.mean(rows_in_pool(pool_of_row) > 1) <= 0.5
        ):
            continue
        if _look_like_replicates(sheet, pool_of_row, sheet[result], sizes):
            sheet.ask(
                f"most values of {sheet[ids[0]].name!r} stand on several rows.",
                [
                    _ids_choice(sheet, candidate, "if those test one pool", replicates="any"),
                    EACH_ROW_A_POOL,
                ],
            )


def guess_ids(
    sheet: Sheet,
    options: PoolOptions,
    result: int,
    size: int | None,
    sizes: NDArray | None,
    labels: Collection[int],
) -> list[int]:
    """The columns that name a row's pool; none if each row is a pool by itself.

    Args:
        sheet: The rows of samples.
        options: The user's.
        result: The column of results.
        size: The column of pool sizes, if there is such a column.
        sizes: Each row's pool size; None if that would have to come from counting rows.
        labels: The columns that the command itself uses.
    """
    repeating = [i for i in wells.named(sheet, names.POOL_IDS) if sheet[i].counts.max() > 1]
    index = repeating[0] if repeating else wells.id_column(sheet)
    if index is None or index in (result, size):
        return []
    id_column, ids = sheet[index], [index, *targets.grouped_targets(sheet, labels)]
    is_named_pool, is_export = id_column.key in names.POOL_IDS, wells.is_qpcr_export(sheet)
    if sizes is None and is_named_pool and id_column.blank.any():
        return ids
    pool_of_row = pool_codes(sheet, options, ids)
    shares_its_id = rows_in_pool(pool_of_row) > 1
    if not shares_its_id.any():
        return []
    dividers = _dividers(sheet, options, pool_of_row, [*ids, result, size])

    # With no sizes, the rows are specimens if enough of them share an id.
    if sizes is None:
        enough = 0.5 if amounts.possible_sizes(sheet, [*ids, result]) else 0.1
        if not is_export and not (is_named_pool and shares_its_id.mean() > enough):
            return []
        _check_for_reused_ids(sheet, ids, pool_of_row, dividers)
        return ids

    # With sizes, they are specimens if a pool has that many rows.
    if is_named_pool and not is_export:
        for candidate in _with_each_divider(ids, dividers):
            if _rows_match_sizes(pool_codes(sheet, options, candidate), sizes):
                return candidate

    # They are wells if the user says so, or on a plate, unless each batch has an id only once.
    if options.replicates or (is_export and not varies_in_pool(pool_of_row, sizes).any()):
        batches = [i for i in dividers if sheet[i].is_named(names.BATCH) or i in labels]
        if batches and is_named_pool:
            pools_by_batch = pool_codes(sheet, options, [*ids, *batches])
            if rows_in_pool(pools_by_batch).max() == 1:
                return []
        _check_for_reused_ids(sheet, ids, pool_of_row, dividers)
        return ids

    # Otherwise each row is a pool, and the ids are merely reused.
    if shares_its_id.mean() > 0.5 and id_column.key not in ("id", "name"):
        _check_for_replicates(sheet, options, ids, dividers, result, sizes)
    if is_named_pool and not dividers:
        repeated = dict.fromkeys(id_column.texts[id_column.codes[shares_its_id]])
        sheet.notes.append(
            f"In {id_column.name!r}, each row was taken as a pool, though some ids repeat: "
            f"{first_few(list(repeated))}. If they are one pool, add --replicates any."
        )
    return []


def check_number_of_wells(sheet: Sheet, ids: Collection[int], pool_of_row: NDArray) -> None:
    """Ask if a pool has far more wells than any lab gives one, as when nobody typed the names."""
    rows = np.bincount(pool_of_row)
    others = np.delete(rows, rows.argmax())
    if rows.max() <= 2 * MOST_REPLICATES or (
        len(others) > 1 and rows.max() < 3 * np.median(others)
    ):
        return
    name = sheet[next(iter(ids))].text_at(np.argmax(pool_of_row == rows.argmax()))
    by_well = [_ids_choice(sheet, [i], "if each well is a pool") for i in wells.well_columns(sheet)]
    sheet.ask(
        f"{rows.max():,} wells have the name {name!r}, and would count as one pool.",
        [*(by_well[:1] or [EACH_ROW_A_POOL]), _ids_choice(sheet, ids, "if they are one pool")],
    )


def possible_ids(sheet: Sheet, result: int, taken: Collection[int | None]) -> list[int]:
    """The free columns that could name a specimen's pool, as the result is the same within each."""
    found = [
        index
        for index, column in sheet.columns_except(taken).items()
        if 2 < len(column.texts) <= len(sheet.rows) / 1.5
        and (column.is_whole or not column.has_numbers)
        and _label_varies(column.codes, sheet[result]).mean() < 0.02
    ]
    return sorted(found, key=lambda index: -len(sheet[index].texts))


def rows_are_wells(
    sheet: Sheet, options: PoolOptions, pool_of_row: NDArray, result: Column
) -> bool:
    """Whether a pool's rows are tests of it, and not the specimens in it."""
    if options.size == ROWS:
        return False
    if options.replicates:
        return True
    same_number_each = np.ptp(np.bincount(pool_of_row)) == 0
    if same_number_each and _has_replicate_column(sheet, pool_of_row, names.REPLICATE):
        return True
    if not holds_ct(result, options):
        return False
    # Specimens have a copy of their pool's Ct, whereas wells each measure it anew.
    ct = np.where(cycles.signals(result), result.values, np.nan)[result.codes]
    pools_with_ct = len(np.unique(pool_of_row[~np.isnan(ct) & (rows_in_pool(pool_of_row) > 1)]))
    pools_that_vary = len(np.unique(pool_of_row[varies_in_pool(pool_of_row, ct)]))
    if pools_with_ct and pools_that_vary > pools_with_ct / 2:
        return True
    return wells.is_qpcr_export(sheet) and not wells.named(sheet, names.POOL_IDS)


def ask_about_conflict(
    sheet: Sheet,
    options: PoolOptions,
    ids: list[int],
    column: int,
    values: NDArray,
    is_result: bool,
) -> NoReturn:
    """Ask why a pool's rows differ in `column`, where a pool can have only a single value.

    `values` are that column's by row, and `is_result` says whether it is the column of results.
    """
    pool_of_row = pool_codes(sheet, options, ids)
    dividers = _dividers(sheet, options, pool_of_row, [*ids, column])
    choices = [
        _ids_choice(sheet, [*ids, index], "if ids are reused")
        for index in (dividers if is_result else [column, *dividers])
        if not varies_in_pool(_split_by(pool_of_row, sheet[index]), values).any()
    ]
    if is_result:
        meaning = "if any positive row makes its pool positive"
        choices.append(_ids_choice(sheet, ids, meaning, replicates="any"))
    cell = sheet.describe_cell(column, varies_in_pool(pool_of_row, values))
    sheet.ask(
        f"{cell} differs from another row with the same "
        f"{' and '.join(repr(sheet[index].name) for index in ids)}.",
        [*choices, EACH_ROW_A_POOL],
        "Or name every column that identifies a pool, with --pool for each.",
    )
