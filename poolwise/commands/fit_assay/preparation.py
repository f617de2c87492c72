"""The Ct values of a table's positive samples."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import joint_codes
from poolwise.tables.numbers import MISSING
from poolwise.tables.pools import controls, cycles, names, targets
from poolwise.tables.pools.result_values import OPEN, YES, declared, note_idle_words
from poolwise.tables.questions import Choice, settle
from poolwise.tables.reader import TableReader, names_in
from poolwise.tables.reading import Counted, Reading, first_few
from poolwise.tables.rows import chosen_rows, kept_by_user
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import INCONCLUSIVE, POSITIVE
from testing_terms.assay_keys import CT
from .request import FitAssayRequest


class CtValues(NamedTuple):
    """The Ct values, the name of their column, and how the table was read."""

    values: NDArray
    column: str
    reading: Reading
    notes: list[str]


def _ct_column(sheet: Sheet, request: FitAssayRequest) -> int:
    if request.ct or len(sheet.columns) == 1:
        return sheet.column(request.ct) if request.ct else 0
    index = cycles.target_column(sheet, (), "ct")
    if index is None or not (cycles.is_named_ct(sheet[index]) or cycles.silent(sheet[index]).any()):
        like_cts = [i for i, column in enumerate(sheet.columns) if cycles.looks_like_ct(column)]
        return sheet.require(None, "the Ct values", "ct", like_cts)
    return index


def _without_copies(sheet: Sheet, request: FitAssayRequest, index: int) -> Sheet:
    """A specimen that stands on several rows with the very same Ct was measured once."""
    ct = sheet[index]
    has_ct = cycles.signals(ct)[ct.codes]
    for column in sheet.columns_except([index]).values():
        is_id = not column.has_numbers or column.is_named(f"{names.OF_A_POOL}|\\bid\\b")
        if not is_id or len(column.texts) < len(ct.texts) / 2:
            continue
        rows = has_ct & ~column.blank
        repeats_id = pd.Series(np.where(rows, column.codes, -1)).duplicated().to_numpy() & rows
        both = joint_codes([column.codes, ct.codes], len(rows))
        copies = pd.Series(both).duplicated().to_numpy() & rows
        if copies.sum() >= max(0.8 * repeats_id.sum(), 2):
            copies &= ~kept_by_user(sheet, request)
            return sheet.without(copies, f"repeats an earlier row's {column.name!r} and its Ct")
    return sheet


def _read_ct_values(sheet: Sheet, request: FitAssayRequest) -> CtValues:
    sheet = controls.samples_only(chosen_rows(sheet, request), request)
    index = _ct_column(sheet, request)
    targets.check_unnamed_targets(sheet, [index], [index])
    sheet = _without_copies(sheet, request, index)
    column, meaning = sheet[index], declared(sheet, request, index)
    note_idle_words(sheet, request, [index])
    is_word = cycles.silent(column) | column.among(MISSING | INCONCLUSIVE | POSITIVE)
    is_early = column.values < cycles.EARLIEST_CYCLE
    stand_ins = cycles.stand_ins(column, True) | cycles.heaped_last(column) | is_early
    stand_ins &= meaning == OPEN
    dropped = is_word | stand_ins | ~np.isin(meaning, (OPEN, YES))
    values = sheet.numbers(index, CT, dropped)
    if stand_ins.any():
        flags = Choice({"positive": [column.texts[stand_ins][0]]}).flags
        sheet.notes.append(
            f"{first_few(column.texts[stand_ins])} was taken for no signal, and left out of "
            f"{column.counts @ stand_ins:,} rows. If it is a real Ct, add {flags}"
        )
    results = [
        Counted(column.texts[code], "no Ct", int(column.counts[code]))
        for code in np.flatnonzero(dropped)[:100]
    ]
    sheet = sheet.noting(np.isnan(values), "no Ct")
    reading = sheet.reading("a row per sample", {index: "Ct values"}, results)
    return CtValues(values[~np.isnan(values)], column.name, reading, sheet.notes)


class Preparation:
    """A checked `request`, and the `ct_values` of its table."""

    def __init__(self, request: FitAssayRequest) -> None:
        needed = [request.ct] if request.ct else names.CTS
        reader = TableReader(request.table, [*names.OF_WELLS, *names_in(request)], needed)
        self.request = request
        self.ct_values = settle(
            lambda variant: _read_ct_values(reader(variant), variant),
            request,
            lambda found: found.values.tolist(),
            lambda found: f"{len(found.values):,} values",
        )
