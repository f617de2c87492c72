"""Which rows belong to one pool: as its specimens, or as wells that test it again."""

from collections.abc import Collection, Iterator
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.pools import amounts, cycles, names, wells
from poolwise.tables.pools.result_values import holds_ct, is_result
from poolwise.tables.questions import Choice
from poolwise.tables.reading import some
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.rows import as_labels
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import POSITIVE

ROWS = "rows"
"""The size of a pool that has a row for each specimen."""

_MOST_REPLICATES = 4

ONE_EACH = Choice({"count": 1}, "if each row is a pool")


def pool_codes(sheet: Sheet, said: PoolOptions, columns: Collection[int]) -> NDArray:
    """A number for each row's pool. A row without an id is on its own."""
    labels = [as_labels(sheet, said, index) for index in columns]
    alone = labels[0].blank * (1 + np.arange(len(sheet.rows)))
    return joint_codes([alone, *(own.codes for own in labels)], len(sheet.rows))


def varies(pools: NDArray, values: NDArray) -> NDArray:
    """The rows whose value differs from the first one given in their pool."""
    series = pd.Series(values)
    return (series.notna() & (series != series.groupby(pools).transform("first"))).to_numpy()


def known_codes(column: Column) -> NDArray:
    return np.where(column.blank, np.nan, column.codes)


def _rows_each(pools: NDArray) -> NDArray:
    return np.bincount(pools)[pools]


def _are_specimens(pools: NDArray, sizes: NDArray) -> bool:
    """Whether most pools have as many rows as their size."""
    pooled = sizes > 1
    return bool(pooled.any() and np.mean((_rows_each(pools) == sizes)[pooled]) > 0.5)


def _dividers(
    sheet: Sheet, said: PoolOptions, pools: NDArray, taken: Collection[int | None]
) -> list[int]:
    """The columns that could tell pools with one id apart, the likeliest first."""
    not_these = (*names.WELLS, *names.TARGETS, *names.MAYBE_TARGETS, *names.TASKS)
    found = [
        index
        for index, column in sheet.others(taken).items()
        if column.key not in not_these
        and not column.is_named(f"{names.REPLICATE}|{names.CT}|quant|note|comment|remark")
        and (
            column.is_named(names.BATCH)
            or (
                len(column.texts) <= len(pools) / 2
                and (not column.has_numbers or column.is_named(names.OTHER))
            )
        )
        and column.share(lambda own: is_result(own, said)) < 0.5
        and varies(pools, known_codes(column.in_one_spelling)).any()
    ]
    return sorted(found, key=lambda index: not sheet[index].is_named(names.BATCH))


def _with(sheet: Sheet, ids: Collection[int], meaning: str = "", **more: object) -> Choice:
    return Choice({"pool": [sheet[index].name for index in ids], **more}, meaning)


def _parts_runs(sheet: Sheet, pools: NDArray, index: int) -> bool:
    """Whether an id comes back in blocks of rows, each with its own value in this column."""
    finer = joint_codes([pools, sheet[index].codes], len(pools))
    blocks = np.count_nonzero(np.diff(pools)) + 1
    return bool(finer.max() + 1 == blocks <= len(pools) / 2 and blocks > pools.max() + 1)


def _check_reuse(sheet: Sheet, ids: list[int], pools: NDArray, dividers: list[int]) -> None:
    for index in dividers:
        if sheet[index].is_named(names.BATCH) or _parts_runs(sheet, pools, index):
            where = varies(pools, known_codes(sheet[index]))
            sheet.ask(
                f"{sheet.cell(index, where)} differs within one {sheet[ids[0]].name!r}.",
                [
                    _with(sheet, [*ids, index], "if ids are reused"),
                    _with(sheet, ids, "if they are not"),
                ],
            )


def _numbers_replicates(sheet: Sheet, pools: NDArray, pattern: str) -> bool:
    """Whether a column with such a name tells the few rows of each pool apart."""
    return np.median(_rows_each(pools)) <= _MOST_REPLICATES and any(
        joint_codes([pools, column.codes], len(pools)).max() + 1 == len(pools)
        for column in sheet.columns
        if column.is_named(pattern)
    )


def _look_retested(sheet: Sheet, pools: NDArray, result: Column, sizes: NDArray) -> bool:
    """Whether the rows with one id agree too well to be separate pools."""
    positive = result.among(POSITIVE) | (result.values == 1) | cycles.signals(result)
    shares = pd.Series(positive[result.codes]).groupby(pools).mean()
    mixed, whole = int(shares.between(0, 1, "neither").sum()), int((shares == 1).sum())
    in_blocks = np.count_nonzero(np.diff(pools)) == pools.max()
    if in_blocks and _numbers_replicates(sheet, pools, rf"{names.REPLICATE}|^well"):
        return True
    if len(np.unique(sizes)) > 3:  # and yet each id has only one
        return True
    if shares.all() or np.median(_rows_each(pools)) > _MOST_REPLICATES:
        return False
    return whole >= max(mixed, 1) if in_blocks else whole >= max(3 * mixed, 2)


def guessed_ids(
    sheet: Sheet,
    said: PoolOptions,
    result: int,
    size: int | None,
    sizes: NDArray | None,
    labels: Collection[int],
) -> list[int]:
    """The columns that name a row's pool; none if each row is its own."""
    repeated = [i for i in wells.named(sheet, names.POOL_IDS) if sheet[i].counts.max() > 1]
    index = repeated[0] if repeated else wells.id_column(sheet)
    if index is None or index in (result, size):
        return []
    is_pool, on_a_plate = sheet[index].key in names.POOL_IDS, wells.is_export(sheet)
    ids = [
        index,
        *(i for i in wells.named(sheet, names.TARGETS + names.MAYBE_TARGETS) if i in labels),
    ]
    if sizes is None and is_pool and sheet[index].blank.any():
        return ids
    pools = pool_codes(sheet, said, ids)
    if not (shared := float(np.mean(_rows_each(pools) > 1))):
        return []
    dividers = _dividers(sheet, said, pools, [*ids, result, size])
    if sizes is None:
        few = 0.5 if amounts.possible_sizes(sheet, [*ids, result]) else 0.1
        if not on_a_plate and not (is_pool and shared > few):
            return []
        _check_reuse(sheet, ids, pools, dividers)
        return ids
    if is_pool and not on_a_plate:
        for more in ([], *([other] for other in dividers)):
            if _are_specimens(pool_codes(sheet, said, [*ids, *more]), sizes):
                return [*ids, *more]
    alike = not varies(pools, sizes).any()
    if said.replicates or (on_a_plate and alike):
        batches = [i for i in dividers if sheet[i].is_named(names.BATCH) or i in labels]
        if batches and is_pool and _rows_each(pool_codes(sheet, said, [*ids, *batches])).max() == 1:
            return []
        _check_reuse(sheet, ids, pools, dividers)
        return ids
    if shared > 0.5 and sheet[index].key not in ("id", "name"):
        for more in ([], *([other] for other in dividers)):
            finer = pool_codes(sheet, said, [*ids, *more])
            parted = any(
                varies(finer, known_codes(sheet[i].in_one_spelling)).any() for i in dividers
            )
            if parted or varies(finer, sizes).any() or np.mean(_rows_each(finer) > 1) <= 0.5:
                continue
            if _look_retested(sheet, finer, sheet[result], sizes):
                sheet.ask(
                    f"most values of {sheet[index].name!r} stand on several rows.",
                    [
                        _with(sheet, [*ids, *more], "if those test one pool", replicates="any"),
                        ONE_EACH,
                    ],
                )
    if is_pool and not dividers:
        again = dict.fromkeys(sheet[index].texts[sheet[index].codes[_rows_each(pools) > 1]])
        sheet.notes.append(
            f"In {sheet[index].name!r}, each row was taken as a pool, though some ids repeat: "
            f"{some(list(again))}. If they are one pool, add --replicates any."
        )
    return []


def are_wells(sheet: Sheet, said: PoolOptions, pools: NDArray, result: Column) -> bool:
    """Whether a pool's rows are tests of it, and not the specimens in it."""
    if said.replicates or said.size == ROWS:
        return bool(said.replicates) and said.size != ROWS
    if np.ptp(np.bincount(pools)) == 0 and _numbers_replicates(sheet, pools, names.REPLICATE):
        return True
    if not holds_ct(result, said):
        return False
    ct = np.where(cycles.signals(result), result.values, np.nan)[result.codes]
    if (measured := len(np.unique(pools[~np.isnan(ct) & (_rows_each(pools) > 1)]))) and (
        len(np.unique(pools[varies(pools, ct)])) > measured / 2
    ):
        return True
    return wells.is_export(sheet) and not wells.named(sheet, names.POOL_IDS)


def ask_of_conflict(
    sheet: Sheet, said: PoolOptions, ids: list[int], column: int, values: NDArray, is_result: bool
) -> NoReturn:
    """The rows of one pool differ in something that a pool has only one of."""
    pools = pool_codes(sheet, said, ids)

    def choices() -> Iterator[Choice]:
        others = _dividers(sheet, said, pools, [*ids, column])
        for index in others if is_result else [column, *others]:
            if not varies(joint_codes([pools, sheet[index].codes], len(pools)), values).any():
                yield _with(sheet, [*ids, index], "if ids are reused")
        if is_result:
            yield _with(sheet, ids, "if any positive row makes its pool positive", replicates="any")
        yield ONE_EACH

    sheet.ask(
        f"{sheet.cell(column, varies(pools, values))} differs from another row with the same "
        f"{' and '.join(repr(sheet[index].name) for index in ids)}.",
        choices(),
        "Or name every column that identifies a pool, with --pool for each.",
    )
