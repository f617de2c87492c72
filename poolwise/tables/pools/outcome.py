"""Which column holds the result."""

from collections.abc import Collection

from numpy.typing import NDArray

from poolwise.tables.column import Column
from poolwise.tables.pools import cycles, names
from poolwise.tables.pools.result_values import holds_ct, is_result_word
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import CALLS

_NOT_THE_RESULT = f"{names.CONTROL}|{names.FOLLOW_UP}|{names.NEGATIVES}"
_VAGUE_NAMES = ("status", "outcome", "x", "pos", *names.CALLS)
"""These name the result only if the cells bear that out."""


def _named_as_results(free: dict[int, Column], options: PoolOptions) -> list[int]:
    """The columns with a usual name for the result, or else for the lab's call."""

    def cells_fit(column: Column) -> bool:
        if column.key not in _VAGUE_NAMES:
            return not column.blank.all()
        has_words = column.share_of_cells(lambda sample: is_result_word(sample, options)) > 0.1
        return has_words or column.is_whole or (column.key != "x" and cycles.looks_like_ct(column))

    def named(usual_names: Collection[str]) -> list[int]:
        return [i for i, column in free.items() if column.key in usual_names and cells_fit(column)]

    return named(names.RESULTS) or named(names.CALLS)


def _holding_calls(free: dict[int, Column], options: PoolOptions) -> list[int]:
    """The columns, under any name, that are full of words like "Positive"."""
    users_words = [word for word in (*options.positive, *options.negative) if word[:1].isalpha()]

    def is_call(sample: Column) -> NDArray:
        return sample.among(CALLS) | sample.equal_to(users_words)

    return [
        index
        for index, column in free.items()
        if column.share_of_cells(is_call) > 0.3
        and not column.is_named(_NOT_THE_RESULT)
        and not holds_ct(column, options)
    ]


def _guess_result(sheet: Sheet, options: PoolOptions, taken: Collection[int | None]) -> int:
    """By its name; or else a column of calls or of Ct values; or else a count of positives."""
    free = sheet.columns_except(taken)
    if (named := sheet.only_candidate(_named_as_results(free, options), "result")) is not None:
        return named
    calls, cts = _holding_calls(free, options), cycles.target_columns(sheet, taken)[0]
    if cts and (options.ct_cutoff is not None or "pool" in sheet[cts[0]].key):
        calls = []
    if cts:
        calls = [index for index in calls if sheet[index].blank.mean() < 0.5]
    if calls:
        cts = [index for index in cts if cycles.is_named_ct(sheet[index])]
    tallies = [
        index
        for index, column in free.items()
        if column.is_named(names.TALLY)
        and column.is_whole
        and not column.is_named(f"{_NOT_THE_RESULT}|position|post|{names.CREATURES}")
    ]
    if (found := sheet.only_candidate([*calls, *cts] or tallies, "result")) is not None:
        return found
    cycles.target_column(sheet, taken, "result")  # for its question, if only controls have a Ct
    with_few_values = [
        index
        for index, column in free.items()
        if len(column.texts) <= 6 and column.key not in names.SIZES
    ]
    return sheet.require(None, "the result", "result", with_few_values[::-1])


def result_columns(
    sheet: Sheet, options: PoolOptions, taken: Collection[int | None]
) -> tuple[int, int | None]:
    """The column of results; and if those are Ct values, the lab's call for rows without a Ct.

    With `--ct-cutoff`, the Ct values are the result even if the user names the column of calls.
    """
    if options.result:
        result = sheet.column(options.result)
    else:
        result = _guess_result(sheet, options, taken)
    taken = [*taken, result]
    if holds_ct(sheet[result], options):
        calls = [
            index
            for index in _named_as_results(sheet.columns_except(taken), options)
            if sheet[index].share_of_cells(lambda sample: sample.among(CALLS)) > 0.5
        ]
        needs_call = options.ct_cutoff is not None or not cycles.silent(sheet[result]).any()
        return result, calls[0] if len(calls) == 1 and needs_call else None
    if options.ct_cutoff is None:
        return result, None
    if (ct := sheet.only_candidate(cycles.target_columns(sheet, taken)[0], "result")) is None:
        sheet.notes.append("--ct-cutoff has no effect: no column holds the target's Ct values.")
        return result, None
    return ct, result
