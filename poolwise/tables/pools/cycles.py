"""Columns of Ct values: which they are, and the numbers in them that stand for no signal."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.pools import names
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import NEGATIVE, NO, PAST_LAST_CYCLE, UNDETERMINED
from testing_terms.assay_keys import CT

_EARLIEST, _LATE, _LAST, _EXTENDED = 5, 35, 40, 45
"""Cycles. Most runs end at one of the last two."""


def silent(column: Column) -> NDArray:
    """The texts that say in words that nothing amplified."""
    past = column.matching("[>≥].*")
    past[past] = [bool(PAST_LAST_CYCLE.fullmatch(text)) for text in column.texts[past]]
    return column.among(NEGATIVE | UNDETERMINED) | past


def _is_cycle(column: Column) -> NDArray:
    return (column.values >= _EARLIEST) & (column.values <= CT.high)


def is_named_ct(column: Column) -> bool:
    if not column.is_named(names.CT) or column.is_named(names.ABOUT_CT):
        return False
    is_setting = len(column.texts) == 1 or not column.share(_is_cycle)
    return not (column.is_named("threshold|cut ?off") and is_setting)


def looks_like_ct(column: Column) -> bool:
    """By its cells: cycles, with decimals or beside words for a negative."""
    own = column.sample
    cycles, worded = _is_cycle(own), (silent(own) & ~own.among(NO)).any()
    fits = column.share(lambda c: _is_cycle(c) | silent(c) | (c.values <= 0) | (c.values >= 99))
    return fits > 0.9 and bool(cycles.any() and (worded or (own.values[cycles] % 1).any()))


def _repeats(column: Column, pools: NDArray | None = None) -> tuple[NDArray, NDArray]:
    """How many have each text's number, and whether that is far more than is usual.

    Given each row's pool, a Ct that is copied to all its specimens counts once.
    """
    ct, counts = column.values, column.counts
    if pools is not None:
        first = np.unique(joint_codes([pools, column.codes], len(pools)), return_index=True)[1]
        counts = np.bincount(column.codes[first], minlength=len(counts))
    times = pd.Series(counts).groupby(ct).transform("sum").to_numpy(float)
    return times, times > 2 * times[(ct >= _EARLIEST) & (ct < _LATE)].max(initial=1)


def heaped_last(column: Column) -> NDArray:
    return _repeats(column)[1] & (column.values >= np.nanmax(column.values, initial=_LATE))


def stand_ins(column: Column, has_negatives: bool, pools: NDArray | None = None) -> NDArray:
    """The texts whose numbers are unlikely to be real cycles."""
    ct, (times, heaped) = column.values, _repeats(column, pools)
    distinct = np.unique(ct[~np.isnan(ct)])
    lonely = np.searchsorted(distinct, ct) - np.searchsorted(distinct, ct - 2) < 3
    round_ = ct % 5 < 0.11
    if has_negatives:
        late = (ct >= _LAST) & (heaped | lonely & ((ct >= _EXTENDED) | round_ & (times > 1)))
    else:
        late = (ct >= _LAST) & (round_ | lonely & ((ct > _EXTENDED) | (ct % 1 == 0) | (times > 1)))
        late |= heaped & ((ct >= _LATE) | (ct < _EARLIEST))
    return late | (ct < CT.low) | (ct > CT.high)


def signals(column: Column) -> NDArray:
    """The texts that are real cycles."""
    return ~np.isnan(column.values) & ~stand_ins(column, bool(silent(column).any()))


def _signal_share(column: Column) -> float:
    own = column.sample
    return float(own.counts @ signals(own) / own.counts.sum())


def target_columns(sheet: Sheet, taken: Collection[int | None]) -> tuple[list[int], list[int]]:
    """The columns that could hold the target's Ct, and those named as a control's."""
    free = {i: c for i, c in sheet.others(taken).items() if not c.is_named(names.ABOUT_CT)}
    by_name = [index for index, column in free.items() if is_named_ct(column)]
    unnamed = [
        index
        for index, column in free.items()
        if index not in by_name
        and not column.is_named(f"{names.OTHER}|{names.FOLLOW_UP}|{names.CT}")
        and looks_like_ct(column)
    ]
    controls = [i for i in (*by_name, *unnamed) if free[i].is_named(names.CONTROL)]
    by_name, unnamed = ([i for i in own if i not in controls] for own in (by_name, unnamed))
    by_name = [i for i in by_name if not free[i].blank.all()] or by_name
    if of_pools := [i for i in by_name if "pool" in free[i].key]:
        by_name, unnamed = of_pools, []
    by_name = [i for i in by_name if not free[i].is_named(r"mean|average|avg")] or by_name
    if by_name and min(_signal_share(free[index]) for index in by_name) < 0.9:
        # One that amplifies nearly everywhere is a control, and one without words anything at all.
        unnamed = [i for i in unnamed if silent(free[i]).any() and _signal_share(free[i]) < 0.9]
    else:
        unnamed = [i for i in unnamed if _signal_share(free[i]) < 0.9] or unnamed * (not by_name)
    return sorted([*by_name, *unnamed], key=lambda i: _signal_share(free[i]) >= 0.9), controls


def target_column(sheet: Sheet, taken: Collection[int | None], option: str) -> int | None:
    targets, controls = target_columns(sheet, taken)
    if controls and not targets:
        sheet.require(
            None, f"the target: {sheet[controls[0]].name!r} seems to be a control", option
        )
    return sheet.one_of(targets, option)
