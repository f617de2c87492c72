"""Which column holds the result."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from poolwise.tables.column import Column
from poolwise.tables.dates import holds_times, holds_year_numbers
from poolwise.tables.numbers import MISSING
from poolwise.tables.pools import cycles, names
from poolwise.tables.pools.result_values import holds_ct, is_result_word
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import CALLS, NO_WORDS, SOUNDS_NEGATIVE, SOUNDS_POSITIVE, YES_WORDS

_NOT_THE_RESULT = f"{names.CONTROL}|{names.FOLLOW_UP}|{names.NEGATIVES}"
_VAGUE_NAMES = ("status", "outcome", "x", "pos", *names.CALLS)
"""These name the result only if the cells bear that out."""


def _share_of_calls(column: Column, options: PoolOptions) -> float:
    """Of the cells that are a result in words, in any of several languages."""
    return column.share_of_cells(
        lambda sample: (
            is_result_word(sample, options)
            | sample.matching(f"{SOUNDS_POSITIVE}|{SOUNDS_NEGATIVE}")
        )
    )


def _is_tally_of(tallies: Column, totals: Column) -> bool:
    """Whether it could count the positives among what another column counts."""
    part, whole = tallies.sample.row_values, totals.sample.row_values
    return not (part > whole).any() and np.nansum(part) < 0.6 * np.nansum(whole)


def _likeness_to_results(column: Column, others: list[Column], options: PoolOptions) -> float:
    """From its cells: 4 for calls, 3 for Ct values, 2 for tallies or 0 and 1, 1 for two words."""
    is_ordinary = column.is_named(f"{names.STRATUM}|{names.BATCH}|{names.CONTROL}|type|note|remark")
    # Most pools are negative, so a result seldom splits the rows evenly.
    unevenness = column.counts.max() / len(column.codes)
    if _share_of_calls(column, options) > 0.5:
        return 1 + unevenness if column.among(YES_WORDS | NO_WORDS).all() else 4
    if cycles.looks_like_ct(column):
        return 0.5 if cycles.nearly_always_amplifies(column) or is_ordinary else 3.5
    if is_ordinary or column.key in names.SIZES or column.numbers_the_rows or column.blank.all():
        return 0
    if holds_year_numbers(column) or holds_times(column):
        return 0
    is_varied = len(column.texts) > 1
    if not column.is_whole:
        return (is_varied and (~column.among(MISSING)).sum() <= 3) * (0.5 + unevenness)
    if np.nanmax(column.values) <= 1:
        return 2.5 + unevenness if is_varied else 0.5
    totals = [other for other in others if other.is_whole and not holds_year_numbers(other)]
    if any(_is_tally_of(column, total) for total in totals):
        return 2 + (column.values == 0).any() / 2 + 1 / np.nanmax(column.values)
    return 0.5 * (is_varied and len(column.texts) <= 3)


def possible_results(free: dict[int, Column], options: PoolOptions) -> list[int]:
    """The free columns whose cells could be results, the likeliest first."""
    scores = {
        index: _likeness_to_results(column, [c for c in free.values() if c is not column], options)
        for index, column in free.items()
    }
    return sorted(filter(scores.__getitem__, free), key=lambda index: -scores[index])


def _named_as_results(free: dict[int, Column], options: PoolOptions) -> list[int]:
    """The columns with a usual name for the result, or else for the lab's call."""

    has_ct = any(map(cycles.is_named_ct, free.values()))

    def cells_fit(column: Column) -> bool:
        if column.key not in _VAGUE_NAMES:
            # A Mic has a column "Result" beside its Cq, which holds only the odd remark.
            is_remark = has_ct and column.blank.mean() > 0.7 and not column.has_numbers
            return not column.blank.all() and not (
                is_remark and not _share_of_calls(column, options)
            )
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
        and not column.is_named(f"{_NOT_THE_RESULT}|^ct comment")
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
    is_unnamed = cts and options.ct_cutoff is None and not cycles.is_named_ct(sheet[cts[0]])
    # Decimals in every row could be anything, and would make every pool positive.
    if is_unnamed and cycles.nearly_always_amplifies(sheet[cts[0]]):
        cts = cts if possible_results(free, options) == cts else []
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
    if not (possible := possible_results(free, options)) or sheet[possible[0]].is_named(
        names.CONTROL
    ):
        cycles.target_column(sheet, taken, "result")  # for its question, if only controls have a Ct
    return sheet.require(None, "the result", "result", possible)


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
