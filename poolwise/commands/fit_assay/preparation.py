"""The Ct values of a table's positive samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from poolwise.tables.numbers import MISSING
from poolwise.tables.pools import cycles, names, wells
from poolwise.tables.pools.result_values import OPEN, YES, declared, note_idle_words
from poolwise.tables.questions import Choice, settle
from poolwise.tables.reader import TableReader, names_in
from poolwise.tables.reading import Counted, Reading, first_few
from poolwise.tables.rows import chosen_rows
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


def _read_ct_values(sheet: Sheet, request: FitAssayRequest) -> CtValues:
    sheet = wells.samples_only(chosen_rows(sheet, request), request)
    if request.ct or len(sheet.columns) == 1:
        index = sheet.column(request.ct) if request.ct else 0
    else:
        index = sheet.require(cycles.target_column(sheet, (), "ct"), "the Ct values", "ct")
        if not cycles.is_named_ct(sheet[index]) and not cycles.silent(sheet[index]).any():
            sheet.require(None, "the Ct values", "ct", [index])
    column, meaning = sheet[index], declared(sheet, request, index)
    note_idle_words(sheet, request, [index])
    is_word = cycles.silent(column) | column.among(MISSING | INCONCLUSIVE | POSITIVE)
    stand_ins = (cycles.stand_ins(column, True) | cycles.heaped_last(column)) & (meaning == OPEN)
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
