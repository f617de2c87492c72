"""Totals and subtotals that stand among the rows, and would count everything twice."""

import re

import numpy as np
from numpy.typing import NDArray

from poolwise.tables.column import Column
from poolwise.tables.reading_options import RowOptions
from poolwise.tables.rows import MANY_TOTALS, TOTAL, kept_by_user
from poolwise.tables.sheet import Sheet

_UNITS = (
    "site|region|area|trap|location|place|zone|district|count[yi]e?|state|province|village|farm|"
    "specie|age|group|week|month|year|date|day|pool|sample|lab|school|clinic|station|plate"
)
_LABEL_OF_A_TOTAL = (
    rf"(?:.+[ _:(-])?(?:{TOTAL})\)?|(?:{TOTAL})[ _:(-]+(?:(?:all|of|for|in|{_UNITS}|\d).*)|"
    rf"sub[ -]?total.*|all(?:[ _-](?:{_UNITS})s?)?(?: combined)?|overall|combined|insgesamt|"
    r"zwischensumme|összesen|totale|totaal|celkem|razem|итого|всего"
)
"""Such as "North total", "Total for 2021" and "All sites"."""

_NOT_AN_AMOUNT = r"\b(id|code|no|pool|year|week|month|day|plate|batch|zone|site|age)$"
_MOST_ROWS_FOR_SUBTOTALS = 20_000


def _amount_columns(sheet: Sheet) -> list[NDArray]:
    """The numbers, by row, of each column that a total might add up."""
    return [
        np.nan_to_num(column.row_values)
        for column in sheet.columns
        if column.is_whole and not column.is_named(_NOT_AN_AMOUNT) and not column.numbers_the_rows
    ]


def _add_up(amounts: NDArray, marked: NDArray) -> bool:
    """Whether the marked rows hold the sums of the rest.

    Either together they hold that sum up to three times, as totals at several levels do, or each
    holds the sum of a block of rows next to it.
    """
    parts, totals = amounts[~marked], amounts[marked]
    if len(parts) < 2 or totals.mean() < max(1.5 * parts.mean(), 5) or not np.median(parts):
        return False
    running = np.append(0, np.where(marked, 0, amounts).cumsum())
    at_totals = running[np.flatnonzero(marked)]
    sum_rows_above = np.isin(at_totals - totals, running).all()
    sum_rows_below = np.isin(at_totals + totals, running).all()
    return bool(totals.sum() / parts.sum() in (1, 2, 3) or sum_rows_above or sum_rows_below)


def labelled_as_totals(column: Column) -> NDArray:
    """By row: whether its label is that of a total.

    "Total North" counts only beside "North", as it might be the name of a place.
    """
    is_total = column.matching(_LABEL_OF_A_TOTAL)
    for code in np.flatnonzero(column.matching(rf"(?:{TOTAL})[ _:(-].+"))[:1000]:
        rest = re.sub(rf"^(?:{TOTAL})[ _:(-]+|\)$", "", column.lower_texts[code])
        is_total[code] |= rest in column.lower_texts
    return is_total[column.codes]


def without_totals(sheet: Sheet, options: RowOptions) -> Sheet:
    """Leave out the rows that are labelled as totals, if their numbers bear that out.

    If they do not, it asks about those whose label is plain or whose numbers are large.
    """
    rows_by_column = {}
    for index, column in enumerate(sheet.columns):
        if len(column.texts) > 1 and not column.is_whole:
            rows = labelled_as_totals(column)
            if rows.any() and (rows := rows & ~kept_by_user(sheet, options, index)).any():
                rows_by_column[index] = rows
    if not rows_by_column or (marked := np.any(list(rows_by_column.values()), axis=0)).all():
        return sheet
    amount_columns = _amount_columns(sheet)
    if any(_add_up(amounts, marked) for amounts in amount_columns):
        return sheet.without(marked, "a total")
    for index, rows in rows_by_column.items():
        is_plain = sheet[index].matching(TOTAL)[sheet[index].codes][rows].any()
        is_large = any(
            amounts[rows].min() > 1.2 * amounts[~marked].max() > 1.2 for amounts in amount_columns
        )
        is_ordinary = (
            rows.sum() >= MANY_TOTALS
            and bool(amount_columns)
            and all(
                amounts[rows].mean() <= 1.8 * amounts[~marked].mean() + 1
                for amounts in amount_columns
            )
        )
        if (is_plain and not is_ordinary) or is_large:
            _ask_if_total(sheet, index, rows)
    return sheet


def _ask_if_total(sheet: Sheet, column: int, rows: NDArray) -> None:
    positions = np.flatnonzero(rows)
    sheet.ask(
        f"{sheet.describe_cell(column, rows)} could be a total of other rows.",
        [
            sheet.choice_of_rows("exclude", column, positions, "if it is"),
            sheet.choice_of_rows("keep", column, positions, "if it is data of its own"),
        ],
    )


def _leading_subtotals(amounts: NDArray, positives: NDArray) -> list[int]:
    """The rows that each hold the sums of those up to the next, if such blocks fill the table."""
    running, subtotals, row = amounts.cumsum(), [], 0
    while row < len(amounts):
        last = int(np.searchsorted(running, running[row] + amounts[row], side="right")) - 1
        block = slice(row + 1, last + 1)
        if (amounts[block].sum(), positives[block].sum()) != (amounts[row], positives[row]):
            return []
        subtotals.append(row)
        row = last + 1
    # Blocks of a single row are only pairs of equal rows.
    return subtotals if len(amounts) - len(subtotals) > 1.4 * len(subtotals) else []


def check_for_hidden_totals(
    sheet: Sheet, options: RowOptions, amounts: NDArray, positives: NDArray
) -> None:
    """Ask about rows that add up the rest under any label, if chance would hardly do that.

    `amounts` has each row's number of pools or samples, and `positives` its positive pools.
    """
    amounts, positives = np.nan_to_num(amounts), np.nan_to_num(positives)
    # A grand total is half of its column's sum.
    marked = (2 * amounts == amounts.sum()) & (2 * positives == positives.sum()) & (amounts > 0)
    if len(amounts) <= _MOST_ROWS_FOR_SUBTOTALS and not marked.any():
        for step in (1, -1):  # subtotals above their rows, and below them
            marked[::step][_leading_subtotals(amounts[::step], positives[::step])] = True
    parts = ~marked & (amounts > 0)
    # Few or round numbers add up by chance more easily.
    evidence = parts.sum() + min(positives[marked].sum(), 2)
    if not ((amounts % 5 == 0).all() or amounts[parts].max(initial=0) == 1):
        evidence += 2
    if not marked.any() or parts.sum() < 2 or evidence < 5:
        return
    for index, column in enumerate(sheet.columns):
        singles_them_out = (np.isin(column.codes, column.codes[marked]) == marked).all()
        is_label = not column.has_numbers and not column.blank.all() and singles_them_out
        if is_label and not kept_by_user(sheet, options, index)[marked].all():
            _ask_if_total(sheet, index, marked)
