"""Which column holds the result."""

from collections.abc import Collection

import numpy as np

from poolwise.tables.column import Column
from poolwise.tables.pools import cycles, names
from poolwise.tables.pools.result_values import holds_ct, is_result
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import CALLS

_NOT_THE_RESULT = f"{names.CONTROL}|{names.FOLLOW_UP}|{names.NEGATIVES}"


def _by_name(free: dict[int, Column], said: PoolOptions) -> list[int]:
    def fits(column: Column) -> bool:
        if column.key not in ("status", "outcome", "x", "pos", *names.CALLS):
            return not column.blank.all()
        worded = column.share(lambda own: is_result(own, said)) > 0.1
        return worded or column.is_whole or (column.key != "x" and cycles.looks_like_ct(column))

    usual = [i for i, column in free.items() if column.key in names.RESULTS and fits(column)]
    return usual or [i for i, column in free.items() if column.key in names.CALLS and fits(column)]


def _by_words(free: dict[int, Column], said: PoolOptions) -> list[int]:
    def is_call(column: Column) -> np.ndarray:
        own = [word for word in (*said.positive, *said.negative) if word[:1].isalpha()]
        return column.among(CALLS) | column.equal_to(own)

    return [
        index
        for index, column in free.items()
        if column.share(is_call) > 0.3
        and not column.is_named(_NOT_THE_RESULT)
        and not holds_ct(column, said)
    ]


def _guessed(sheet: Sheet, said: PoolOptions, taken: Collection[int | None]) -> int:
    free = sheet.others(taken)
    if (usual := sheet.one_of(_by_name(free, said), "result")) is not None:
        return usual
    worded, cts = _by_words(free, said), cycles.target_columns(sheet, taken)[0]
    if cts and (said.ct_cutoff is not None or "pool" in sheet[cts[0]].key):
        worded = []
    worded = [index for index in worded if not cts or sheet[index].blank.mean() < 0.5]
    cts = [index for index in cts if not worded or cycles.is_named_ct(sheet[index])]
    tallies = [
        index
        for index, column in free.items()
        if column.is_named(names.TALLY)
        and column.is_whole
        and not column.is_named(f"{_NOT_THE_RESULT}|position|post|{names.CREATURES}")
    ]
    if (found := sheet.one_of([*worded, *cts] or tallies, "result")) is not None:
        return found
    cycles.target_column(sheet, taken, "result")
    few = [i for i, own in free.items() if len(own.texts) <= 6 and own.key not in names.SIZES]
    return sheet.require(None, "the result", "result", sorted(few, key=lambda i: -i))


def result_columns(
    sheet: Sheet, said: PoolOptions, taken: Collection[int | None]
) -> tuple[int, int | None]:
    """The result; and if that is a Ct under a cut-off, the lab's call for rows without one."""
    result = sheet.column(said.result) if said.result else _guessed(sheet, said, taken)
    taken = [*taken, result]
    if holds_ct(sheet[result], said):
        calls = _by_name(sheet.others(taken), said)
        worded = [i for i in calls if sheet[i].share(lambda own: own.among(CALLS)) > 0.5]
        needed = said.ct_cutoff is not None or not cycles.silent(sheet[result]).any()
        return result, worded[0] if len(worded) == 1 and needed else None
    if said.ct_cutoff is None:
        return result, None
    if (ct := sheet.one_of(cycles.target_columns(sheet, taken)[0], "result")) is None:
        sheet.notes.append("--ct-cutoff has no effect: no column holds the target's Ct values.")
        return result, None
    return ct, result
