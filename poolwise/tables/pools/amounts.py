"""Which columns say how large a pool is, and how many pools a row stands for."""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.pools import cycles, names, wells
from poolwise.tables.questions import Choice
from poolwise.tables.sheet import Sheet

_LARGEST_LIKELY_POOL = 5000
_MOST_LIKELY_POOLS = 1000


def is_multiple(total: NDArray, part: NDArray) -> bool:
    both = (total >= 0) & (part > 0)
    return bool((total[both] > part[both]).any() and not (total[both] % part[both]).any())


def possible_sizes(sheet: Sheet, taken: Collection[int | None]) -> list[int]:
    """Columns of whole numbers with no other known use, the likeliest first."""
    found = [
        index
        for index, column in sheet.others(taken).items()
        if column.is_whole
        and np.nanmedian(column.sample.values) < _LARGEST_LIKELY_POOL
        and column.key not in names.POOL_IDS + names.SAMPLE_IDS
        and not column.is_named(f"{names.CT}|{names.CONTROL}|{names.TALLY}|{names.NEGATIVES}")
        and (
            column.is_named(f"{names.CREATURES}|{names.PER_POOL}")
            or not column.is_named(names.OTHER)
        )
        and np.nanmax(column.values) > 1
        and not column.numbers_the_rows
    ]
    return sorted(found, key=lambda i: not sheet[i].is_named(f"{names.CREATURES}|{names.TESTED}"))


def named_sizes(sheet: Sheet, taken: Collection[int | None]) -> list[int]:
    free = sheet.others(taken)
    usual = [
        i for i, column in free.items() if column.key in names.SIZES and not column.blank.all()
    ]
    usual = [index for index in usual if free[index].has_numbers] or usual
    possible = [index for index in possible_sizes(sheet, taken) if index not in usual]
    per_pool = [i for i in (*usual, *possible) if free[i].is_named(names.PER_POOL)]
    creatures = [i for i in possible if free[i].is_named(names.CREATURES)]
    creatures = [index for index in creatures if not free[index].is_named(names.OTHER)]
    if exact := [index for index in per_pool if index in usual] or per_pool:
        sizes = free[exact[0]].by_row
        rest = [i for i in usual if i not in exact and not is_multiple(free[i].by_row, sizes)]
        return [*exact, *rest]
    vague = all(
        free[i].key in ("m", "k") or np.nanmax(free[i].values, initial=0) <= 1 for i in usual
    )
    return [*creatures * vague, *usual]


def check_is_per_pool(sheet: Sheet, size: int, pools: NDArray) -> None:
    """Beside a number of pools, "mosquitoes" may well be all of them."""
    column, samples = sheet[size], sheet[size].by_row
    if column.is_named(f"{names.PER_POOL}|size|^[mk]$") or (samples < pools).any():
        return
    both = (samples > 0) & (pools > 0)
    if not (pools[both] > 1).any():
        return
    spread, per_pool = np.log(samples[both]).std(), np.log(samples[both] / pools[both]).std()
    in_step = per_pool < (spread / 2 if both.sum() > 4 else spread / 10)
    if in_step or column.key not in names.SIZES or np.median(samples[both]) > 200:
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
        for index, column in sheet.others().items()
        if index == size
        or not column.has_numbers
        or (column.is_whole and column.is_named(names.OTHER))
    ]
    return bool(joint_codes(labels, len(sheet.rows)).max() + 1 == len(sheet.rows))


def _count_choices(
    sheet: Sheet, free: dict[int, Column], result: Column, size: int | None, sizes: NDArray
) -> Iterator[Choice]:
    is_tally = result.is_whole and not cycles.is_named_ct(result)
    positives = result.by_row if is_tally else np.zeros(len(sizes))
    several, has_ids = bool(np.nanmax(positives, initial=0) > 1), wells.id_column(sheet) is not None
    may_be_sums = is_tally and (several or result.key not in (*names.ONE_RESULT, "detected"))
    for column in sorted(free.values(), key=lambda own: own.is_named(names.OTHER)):
        values, name = column.by_row, column.name
        if not np.nanmax(values, initial=0) > 1 or column.key in names.POOL_IDS + names.SAMPLE_IDS:
            continue
        if column.is_named(names.NEGATIVES) and is_tally:
            yield Choice({"count": f"{result.name}+{name}"}, f"if {name!r} counts negative pools")
            continue
        of_pools = column.key in names.COUNTS or column.is_named(names.POOLS)
        other = column.is_named(names.OTHER) and not (of_pools or several)
        if other or column.is_named(f"{names.CT}|{names.TALLY}"):
            continue
        if (values < positives).any() or (np.array_equal(values, sizes, True) and not several):
            continue
        if of_pools:
            likely = True
        elif column.is_named(f"{names.TESTED}|{names.CREATURES}"):
            likely = is_tally and (several or not has_ids)
        else:
            likely = several or (
                may_be_sums
                and not has_ids
                and not column.numbers_the_rows
                and np.nanmedian(values) < _MOST_LIKELY_POOLS
                and _rows_are_strata(sheet, size)
            )
        if likely and is_multiple(values, sizes) and np.nanmax(sizes) > 1:
            yield Choice({"total_size": name}, "if it counts their samples")
        if likely and not column.is_named(names.CREATURES):
            yield Choice({"count": name}, "if it counts a row's pools")


def plain_count(sheet: Sheet, taken: Collection[int | None], result: int) -> int | None:
    """The column of the pools in each row, if one is plainly that."""
    free = {index: column for index, column in sheet.others(taken).items() if column.has_numbers}
    own = sheet[result]
    if own.key in names.ONE_RESULT or cycles.is_named_ct(own):
        return None
    usual = [index for index, column in free.items() if column.key in names.COUNTS]
    if own.is_whole and not usual:
        apart = f"{names.TALLY}|{names.NEGATIVES}|{names.OTHER}|{names.CREATURES}"
        usual = [i for i, c in free.items() if c.is_named(r"\bpools\b") and not c.is_named(apart)]
    return sheet.one_of(usual, "count") if own.is_whole or own.key in names.RESULTS else None


def check_for_counts(
    sheet: Sheet, taken: Collection[int | None], result: int, size: int | None, sizes: NDArray
) -> None:
    """Ask if a column that is not used could make a row several pools. `sizes` may be NaN."""
    free = {index: column for index, column in sheet.others(taken).items() if column.is_whole}
    own = sheet[result]
    if choices := list(_count_choices(sheet, free, own, size, sizes)):
        columns = [str(*choice.options.values()).removeprefix(f"{own.name}+") for choice in choices]
        listed = " or ".join(map(repr, dict.fromkeys(columns)))
        if not (own.is_whole and np.nanmax(own.values) > 2):
            choices.append(Choice({"count": 1}, "if each row is one pool"))
        otherwise = "Or name the column of pools with --count." * (len(choices) == 1)
        sheet.ask(f"a row could be several pools, going by {listed}.", choices, otherwise)
