"""Which columns say how large a pool is, and how many pools a row stands for."""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.dates import holds_year_numbers
from poolwise.tables.pools import cycles, names, wells
from poolwise.tables.questions import Choice
from poolwise.tables.sheet import Sheet

_LARGEST_LIKELY_POOL = 5000
_MOST_LIKELY_POOLS = 1000


def _is_multiple(totals: NDArray, parts: NDArray) -> bool:
    """Whether each row's total is a multiple of its part, and somewhere larger than it."""
    known = (totals >= 0) & (parts > 0)
    return bool((totals[known] > parts[known]).any() and not (totals[known] % parts[known]).any())


def possible_sizes(sheet: Sheet, taken: Collection[int | None]) -> list[int]:
    """The free columns of whole numbers with no other known use, the likeliest sizes first."""
    found = [
        index
        for index, column in sheet.columns_except(taken).items()
        if column.is_whole
        and np.nanmedian(column.sample.values) < _LARGEST_LIKELY_POOL
        and column.key not in names.POOL_IDS + names.SAMPLE_IDS
        and not column.is_named(f"{names.CT}|{names.CONTROL}|{names.TALLY}|{names.NEGATIVES}")
        and (
            column.is_named(f"{names.CREATURES}|{names.PER_POOL}")
            or not column.is_named(names.NOT_AN_AMOUNT)
        )
        and np.nanmax(column.values) > 1
        and not (column.numbers_the_rows or holds_year_numbers(column))
    ]
    return sorted(found, key=lambda i: not sheet[i].is_named(f"{names.CREATURES}|{names.TESTED}"))


def named_sizes(sheet: Sheet, taken: Collection[int | None]) -> list[int]:
    """The free columns whose names say that they hold pool sizes, the likeliest first."""
    usual = [
        index
        for index, column in sheet.columns_except(taken).items()
        if column.key in names.SIZES and not column.blank.all()
    ]
    usual = [index for index in usual if sheet[index].has_numbers] or usual
    possible = [index for index in possible_sizes(sheet, taken) if index not in usual]

    def named_per_pool(indices: list[int]) -> list[int]:
        return [index for index in indices if sheet[index].is_named(names.PER_POOL)]

    if per_pool := named_per_pool(usual) or named_per_pool(possible):
        # A multiple of such a size, as under "samples", is the row's total and so no rival.
        sizes = sheet[per_pool[0]].row_values
        rivals = [
            index
            for index in usual
            if index not in per_pool and not _is_multiple(sheet[index].row_values, sizes)
        ]
        return [*per_pool, *rivals]

    def is_vague(column: Column) -> bool:
        return bool(column.key in ("m", "k") or np.nanmax(column.values, initial=0) <= 1)

    if not all(is_vague(sheet[index]) for index in usual):
        return usual
    creatures = [
        index
        for index in possible
        if sheet[index].is_named(names.CREATURES) and not sheet[index].is_named(names.NOT_AN_AMOUNT)
    ]
    return [*creatures, *usual]


def check_is_per_pool(sheet: Sheet, size: int, pools: NDArray) -> None:
    """Ask if the column `size` could count the samples in all of a row's `pools` together.

    Beside a number of pools, a column such as "mosquitoes" may well do that.
    """
    column, samples = sheet[size], sheet[size].row_values
    if column.is_named(f"{names.PER_POOL}|size|^[mk]$") or (samples < pools).any():
        return
    filled = (samples > 0) & (pools > 0)
    samples, pools = samples[filled], pools[filled]
    if not (pools > 1).any():
        return
    # A total grows with the pools, so that dividing by them takes away much of its spread.
    spread, spread_per_pool = np.log(samples).std(), np.log(samples / pools).std()
    grows_with_pools = spread_per_pool < (spread / 2 if len(samples) > 4 else spread / 10)
    if grows_with_pools or column.key not in names.SIZES or np.median(samples) > 200:
        sheet.ask(
            f"{column.name!r} could be the size of each pool, or of all in its row together.",
            [
                Choice({"total_size": column.name}, "together"),
                Choice({"size": column.name}, "each"),
            ],
        )


def _rows_are_strata(sheet: Sheet, size: int | None) -> bool:
    """Whether no two rows have the same labels and size, as in a table of sums."""
    if any(map(cycles.is_named_ct, sheet.columns)):
        return False
    if size is not None and len(sheet[size].texts) > max(len(sheet.rows) / 2, 8):
        return False
    labels = [
        column.codes
        for index, column in enumerate(sheet.columns)
        if index == size
        or not column.has_numbers
        or (column.is_whole and column.is_named(names.NOT_AN_AMOUNT))
    ]
    return bool(joint_codes(labels, len(sheet.rows)).max() + 1 == len(sheet.rows))


def _is_frequency_table(sheet: Sheet, result: Column, size: int | None, counts: Column) -> bool:
    """Whether most sets of labels have one row for their positives and one for their negatives."""
    labels = [
        column.codes
        for index, column in enumerate(sheet.columns)
        if column is not result
        and (index == size or not column.has_numbers or holds_year_numbers(column))
    ]
    strata = joint_codes(labels, len(sheet.rows))
    are_distinct = joint_codes([strata, result.codes], len(strata)).max() + 1 == len(strata)
    paired = np.bincount(strata)[strata] == 2
    if len(result.texts) != 2 or not are_distinct or paired.mean() < 0.6 or paired.sum() < 6:
        return False
    return not counts.numbers_the_rows


def _rank_of_count(column: Column, positives: NDArray) -> tuple[bool, float]:
    """For sorting. The more pools a row has, the more positives."""
    with np.errstate(invalid="ignore", divide="ignore"):
        known = ~np.isnan(column.row_values + positives)
        together = (
            np.corrcoef(column.row_values[known], positives[known])[0, 1] if known.sum() > 2 else 0
        )
    return column.is_named(names.NOT_AN_AMOUNT), -float(np.nan_to_num(together))


def _count_choices(
    sheet: Sheet, candidates: list[Column], result: Column, size: int | None, sizes: NDArray
) -> Iterator[tuple[str, Choice]]:
    """Each way in which a candidate could make a row several pools, with the candidate's name."""
    is_tally = result.is_whole and not cycles.is_named_ct(result)
    positives = result.row_values if is_tally else np.zeros(len(sizes))
    several_positives = bool(np.nanmax(positives, initial=0) > 1)
    has_ids = wells.id_column(sheet) is not None
    may_be_sums = is_tally and result.key not in (*names.SINGLE_RESULT, "detected")
    for column in sorted(candidates, key=lambda column: _rank_of_count(column, positives)):
        values, name = column.row_values, column.name
        if not np.nanmax(values, initial=0) > 1 or column.key in names.POOL_IDS + names.SAMPLE_IDS:
            continue
        if holds_year_numbers(column) or (
            column.is_named(names.BATCH) and not column.is_named(names.POOLS)
        ):
            continue
        if column.is_named(names.NEGATIVES) and is_tally:
            meaning = f"if {name!r} counts negative pools"
            yield name, Choice({"count": f"{result.name}+{name}"}, meaning)
            continue
        is_named_pools = column.key in names.COUNTS or column.is_named(names.POOLS)
        if column.is_named(names.NOT_AN_AMOUNT) and not (is_named_pools or several_positives):
            continue
        if column.is_named(f"{names.CT}|{names.TALLY}") or (values < positives).any():
            continue
        if np.array_equal(values, sizes, equal_nan=True) and not several_positives:
            continue
        if is_named_pools or _is_frequency_table(sheet, result, size, column):
            is_likely = True
        elif column.is_named(f"{names.TESTED}|{names.CREATURES}"):
            is_likely = is_tally and (several_positives or not has_ids)
        else:
            is_likely = several_positives or (
                may_be_sums
                and not has_ids
                and not column.numbers_the_rows
                and np.nanmedian(values) < _MOST_LIKELY_POOLS
                and _rows_are_strata(sheet, size)
            )
        if is_likely and _is_multiple(values, sizes) and np.nanmax(sizes) > 1:
            yield name, Choice({"total_size": name}, "if it counts their samples")
        if is_likely and not column.is_named(names.CREATURES):
            yield name, Choice({"count": name}, "if it counts a row's pools")


def named_count(sheet: Sheet, taken: Collection[int | None], result: int) -> int | None:
    """The column of the pools in each row, if its name and the `result` column make that plain."""
    free = {
        index: column for index, column in sheet.columns_except(taken).items() if column.has_numbers
    }
    results = sheet[result]
    if results.key in names.SINGLE_RESULT or cycles.is_named_ct(results):
        return None
    candidates = [index for index, column in free.items() if column.key in names.COUNTS]
    if results.is_whole and not candidates:
        other_use = f"{names.TALLY}|{names.NEGATIVES}|{names.NOT_AN_AMOUNT}|{names.CREATURES}"
        candidates = [
            index
            for index, column in free.items()
            if column.is_named(r"\bpools\b") and not column.is_named(other_use)
        ]
    if results.is_whole or results.key in names.RESULTS:
        return sheet.only_candidate(candidates, "count")
    return None


def check_for_counts(
    sheet: Sheet, taken: Collection[int | None], result: int, size: int | None, sizes: NDArray
) -> None:
    """Ask if a column that is not used could make a row several pools.

    `result` and `size` are columns. `sizes` has each row's pool size, which may be NaN.
    """
    candidates = [column for column in sheet.columns_except(taken).values() if column.is_whole]
    results = sheet[result]
    found = list(_count_choices(sheet, candidates, results, size, sizes))
    if not found:
        return
    listed = " or ".join(dict.fromkeys(repr(name) for name, _ in found))
    choices = [choice for _, choice in found]
    if not (results.is_whole and np.nanmax(results.values) > 2):
        choices.append(Choice({"count": 1}, "if each row is one pool"))
    problem, remedy = f"a row could be several pools, going by {listed}.", sheet.any_column("count")
    if len(choices) == 1:
        sheet.ask(problem, choices, otherwise=remedy)
    sheet.ask(problem, choices, hint=remedy)
