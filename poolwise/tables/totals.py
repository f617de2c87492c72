"""Totals and subtotals that stand among the rows."""

import re

import numpy as np
from numpy.typing import NDArray

from poolwise.tables.column import Column
from poolwise.tables.reading_options import RowOptions
from poolwise.tables.rows import TOTAL, vouched_for
from poolwise.tables.sheet import Sheet

_UNITS = (
    "site|region|area|trap|location|place|zone|district|count[yi]e?|state|province|village|farm|"
    "specie|age|group|week|month|year|date|day|pool|sample|lab|school|clinic|station|plate"
)
_ALL_ROWS = (
    rf"(?:.+[ _:(-])?(?:{TOTAL})\)?|(?:{TOTAL})[ _:(-]+(?:(?:all|of|for|in|{_UNITS}|\d).*)|"
    rf"sub[ -]?total.*|all(?:[ _-](?:{_UNITS})s?)?(?: combined)?|overall|combined|insgesamt|"
    r"zwischensumme|összesen|totale|totaal|celkem|razem|итого|всего"
)
_NO_AMOUNT = r"\b(id|code|no|pool|year|week|month|day|plate|batch|zone|site|age)$"
_MOST_IN_BLOCKS = 20_000


def _amounts(sheet: Sheet) -> list[NDArray]:
    whole = (own for own in sheet.columns if own.is_whole and not own.is_named(_NO_AMOUNT))
    return [np.nan_to_num(own.by_row) for own in whole if not own.numbers_the_rows]


def _add_up(amounts: NDArray, marked: NDArray) -> bool:
    """Whether the marked rows hold the rest's sum a whole number of times, or each a block's."""
    rest, own = amounts[~marked], amounts[marked]
    if len(rest) < 2 or own.mean() < 1.5 * rest.mean() or own.mean() < 5 or not np.median(rest):
        return False
    sums = np.append(0, np.where(marked, 0, amounts).cumsum())
    places = np.flatnonzero(marked)
    above, below = np.isin(sums[places] - own, sums), np.isin(sums[places] + own, sums)
    return bool(own.sum() / rest.sum() in (1, 2, 3) or above.all() or below.all())


def called_totals(column: Column) -> NDArray:
    """By row. "Total North" is one only beside "North", as it might be a place."""
    called = column.matching(_ALL_ROWS)
    for code in np.flatnonzero(column.matching(rf"(?:{TOTAL})[ _:(-].+"))[:1000]:
        called[code] |= re.sub(rf"^(?:{TOTAL})[ _:(-]+|\)$", "", column.words[code]) in column.words
    return called[column.codes]


def without_totals(sheet: Sheet, said: RowOptions) -> Sheet:
    """Leave out the rows that are called totals, if their numbers bear that out."""
    called = {}
    for index, column in sheet.others().items():
        if len(column.texts) > 1 and not column.is_whole:
            rows = called_totals(column)
            if rows.any() and (rows := rows & ~vouched_for(sheet, said, index)).any():
                called[index] = rows
    if not called or (marked := np.any(list(called.values()), axis=0)).all():
        return sheet
    amounts = _amounts(sheet)
    if any(_add_up(own, marked) for own in amounts):
        return sheet.without(marked, "a total")
    for index, rows in called.items():
        plainly = sheet[index].matching(TOTAL)[sheet[index].codes][rows].any()
        large = (own[rows].min() > 1.2 * own[~marked].max() > 1.2 for own in amounts)
        if plainly or any(large):
            ask_if_total(sheet, index, rows)
    return sheet


def ask_if_total(sheet: Sheet, column: int, rows: NDArray) -> None:
    places = np.flatnonzero(rows)
    sheet.ask(
        f"{sheet.cell(column, rows)} could be a total of other rows.",
        [
            sheet.rows_like("exclude", column, places, "if it is"),
            sheet.rows_like("keep", column, places, "if it is data of its own"),
        ],
    )


def _heads_of_blocks(amounts: NDArray, positives: NDArray) -> list[int]:
    """The rows that each hold the sums of those up to the next, if that takes up the table."""
    sums, heads, row = amounts.cumsum(), [], 0
    while row < len(amounts):
        last = int(np.searchsorted(sums, sums[row] + amounts[row], side="right")) - 1
        block = slice(row + 1, last + 1)
        if (amounts[block].sum(), positives[block].sum()) != (amounts[row], positives[row]):
            return []
        heads.append(row)
        row = last + 1
    return heads if len(amounts) - len(heads) > 1.4 * len(heads) else []


def check_sums(sheet: Sheet, said: RowOptions, amounts: NDArray, positives: NDArray) -> None:
    """Ask about rows that add up others under any name, if chance would hardly do that."""
    amounts, positives, count = np.nan_to_num(amounts), np.nan_to_num(positives), len(amounts)
    marked = (2 * amounts == amounts.sum()) & (2 * positives == positives.sum()) & (amounts > 0)
    if count <= _MOST_IN_BLOCKS and not marked.any():
        for side in (1, -1):
            marked[::side][_heads_of_blocks(amounts[::side], positives[::side])] = True
    rest = ~marked & (amounts > 0)
    is_round = (amounts % 5 == 0).all() or amounts[rest].max(initial=0) == 1
    evidence = rest.sum() + min(positives[marked].sum(), 2) + 2 * (not is_round)
    if not marked.any() or rest.sum() < 2 or evidence < 5:
        return
    for index, column in sheet.others().items():
        own = np.isin(column.codes, column.codes[marked])
        is_label = not column.has_numbers and not column.blank.all() and (own == marked).all()
        if is_label and not vouched_for(sheet, said, index)[marked].all():
            ask_if_total(sheet, index, marked)
