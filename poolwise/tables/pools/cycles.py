"""Columns of Ct values: which they are, and the numbers in them that stand for no signal.

A Ct is the PCR cycle at which a well's signal crosses the threshold. Where none does, an instrument
writes a word such as "Undetermined", or a stand-in number such as 0, 40 or 55.55.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.numbers import MISSING
from poolwise.tables.pools import names
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import NEGATIVE, NO_WORDS, PAST_LAST_CYCLE, UNDETERMINED
from testing_terms.assay_keys import CT

EARLIEST_CYCLE = 5
"""No real sample amplifies sooner."""
_LATE_CYCLE = 35
_USUAL_LAST_CYCLE = 40
_EXTENDED_LAST_CYCLE = 45
_CONTROL_SIGNAL_SHARE = 0.9
"""A column that amplifies in this share of the rows is likelier a control than the target."""


def silent(column: Column) -> NDArray:
    """By text: whether it says in words, or as ">40" does, that nothing amplified."""
    is_past_end = column.matching("[>≥].*")
    is_past_end[is_past_end] = [
        bool(PAST_LAST_CYCLE.fullmatch(text)) for text in column.texts[is_past_end]
    ]
    return column.among(NEGATIVE | UNDETERMINED) | is_past_end


def _is_cycle(column: Column) -> NDArray:
    return (column.values >= EARLIEST_CYCLE) & (column.values <= CT.high)


def is_named_ct(column: Column) -> bool:
    """Whether the title is that of Ct values, and not of their spread or of a threshold setting."""
    if not column.is_named(names.CT) or column.is_named(names.ABOUT_CT):
        return False
    numbers = column.sample.values[column.sample.values > 1]
    if len(numbers) > 3 and np.mean(numbers < EARLIEST_CYCLE) > 0.5:  # such as a difference of two
        return False
    is_setting = len(column.texts) == 1 or not column.share_of_cells(_is_cycle)
    return not (column.is_named("threshold|cut ?off") and is_setting)


def looks_like_ct(column: Column) -> bool:
    """Whether the cells are those of Ct values: cycles, with decimals or beside words for none."""

    def fits(sample: Column) -> NDArray:
        return _is_cycle(sample) | silent(sample) | (sample.values <= 0) | (sample.values >= 99)

    sample = column.sample
    cycles = sample.values[_is_cycle(sample)]
    if not len(cycles):
        return False
    has_silent_words = (silent(sample) & ~sample.among(NO_WORDS)).any()
    has_decimals = (cycles % 1).any()
    # Among such decimals, a single word that fills many cells is the lab's own for no signal.
    words = np.isnan(sample.values) & ~sample.among(MISSING) & ~silent(sample)
    own_word = words & (words.sum() == 1) & has_decimals & (sample.counts > 0.2 * len(sample.codes))
    share = column.share_of_cells(lambda sample: fits(sample) | own_word)
    return share > 0.9 and bool(has_silent_words or has_decimals)


def _frequencies(column: Column, pool_of_row: NDArray | None = None) -> tuple[NDArray, NDArray]:
    """By text: how often its number occurs, and whether it is heaped.

    A heaped number is over twice as common as any ordinary Ct. With `pool_of_row`, a Ct that is
    copied to all of a pool's specimens counts once.
    """
    ct, counts = column.values, column.counts
    if pool_of_row is not None:
        pairs = joint_codes([pool_of_row, column.codes], len(pool_of_row))
        first_rows = np.unique(pairs, return_index=True)[1]
        counts = np.bincount(column.codes[first_rows], minlength=len(counts))
    frequency = pd.Series(counts).groupby(ct).transform("sum").to_numpy(float)
    is_ordinary = (ct >= EARLIEST_CYCLE) & (ct < _LATE_CYCLE)
    return frequency, frequency > 2 * frequency[is_ordinary].max(initial=1)


def heaped_last(column: Column) -> NDArray:
    """By text: whether it is the highest Ct, late and far too common, as a run's last cycle is."""
    _, is_heaped = _frequencies(column)
    return is_heaped & (column.values >= np.nanmax(column.values, initial=_LATE_CYCLE))


def stand_ins(column: Column, has_negatives: bool, pool_of_row: NDArray | None = None) -> NDArray:
    """By text: whether its number is unlikely to be a real Ct.

    Args:
        column: Of Ct values.
        has_negatives: Whether negatives are already marked in another way. If so, a late number
            needs more evidence against it.
        pool_of_row: Each row's pool, where a pool has several rows.
    """
    ct = column.values
    frequency, is_heaped = _frequencies(column, pool_of_row)
    distinct = np.unique(ct[~np.isnan(ct)])
    # Fewer than three other numbers lie in the two cycles below it.
    is_isolated = np.searchsorted(distinct, ct) - np.searchsorted(distinct, ct - 2) < 3
    is_round, recurs = ct % 5 < 0.11, frequency > 1
    if has_negatives:
        is_odd = is_isolated & ((ct >= _EXTENDED_LAST_CYCLE) | (is_round & recurs))
        is_suspect = (ct >= _USUAL_LAST_CYCLE) & (is_heaped | is_odd)
    else:
        is_odd = is_isolated & ((ct > _EXTENDED_LAST_CYCLE) | (ct % 1 == 0) | recurs)
        is_suspect = (ct >= _USUAL_LAST_CYCLE) & (is_round | is_odd)
        is_suspect |= is_heaped & ((ct >= _LATE_CYCLE) | (ct < EARLIEST_CYCLE))
    return is_suspect | (ct < CT.low) | (ct > CT.high)


def signals(column: Column) -> NDArray:
    """By text: whether it is a real Ct."""
    return ~np.isnan(column.values) & ~stand_ins(column, bool(silent(column).any()))


def nearly_always_amplifies(column: Column) -> bool:
    """As an internal control does, or a column of other numbers that only look like cycles."""
    sample = column.sample
    return bool(sample.counts @ signals(sample) / sample.counts.sum() >= _CONTROL_SIGNAL_SHARE)


def target_columns(sheet: Sheet, taken: Collection[int | None]) -> tuple[list[int], list[int]]:
    """The free columns that could hold the target's Ct, likeliest first; and those of controls."""
    free = [
        i
        for i, column in sheet.columns_except(taken).items()
        if not column.is_named(names.ABOUT_CT)
    ]
    by_name = [index for index in free if is_named_ct(sheet[index])]
    by_cells = [
        index
        for index in free
        if index not in by_name
        and not sheet[index].is_named(f"{names.NOT_AN_AMOUNT}|{names.FOLLOW_UP}|{names.CT}")
        and looks_like_ct(sheet[index])
    ]
    controls = [index for index in (*by_name, *by_cells) if sheet[index].is_named(names.CONTROL)]
    by_name = [index for index in by_name if index not in controls]
    by_cells = [index for index in by_cells if index not in controls]

    # Prefer a column that is filled in, a pool's Ct to a specimen's, and a well's to a mean.
    by_name = [index for index in by_name if not sheet[index].blank.all()] or by_name
    if of_pools := [index for index in by_name if "pool" in sheet[index].key]:
        by_name, by_cells = of_pools, []
    by_name = [i for i in by_name if not sheet[i].is_named(r"mean|average|avg|^rep\b")] or by_name

    like_control = {i: nearly_always_amplifies(sheet[i]) for i in (*by_name, *by_cells)}
    rivals = [index for index in by_cells if not like_control[index]]
    if not all(like_control[index] for index in by_name):
        # Beside a plausible named column, numbers with no words among them could be anything.
        rivals = [index for index in rivals if silent(sheet[index]).any()]
    elif not (by_name or rivals):
        rivals = by_cells
    return sorted([*by_name, *rivals], key=like_control.__getitem__), controls


def target_column(sheet: Sheet, taken: Collection[int | None], option: str) -> int | None:
    """The column of the target's Ct. With several, or only controls, it asks for `option`."""
    targets, controls = target_columns(sheet, taken)
    if controls and not targets:
        sheet.require(
            None, f"the target: {sheet[controls[0]].name!r} seems to be a control", option
        )
    return sheet.only_candidate(targets, option)
