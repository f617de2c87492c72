"""Which of a series' other columns could hold its counts, going by their cells."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.dates import holds_year_numbers
from poolwise.tables.questions import Choice
from poolwise.tables.series.calendar import Times
from poolwise.tables.sheet import Sheet

_DESCRIBES_A_CASE = r"\b(id|age|sex|gender|code|zip|row|patient|ward|year|week|month)$"
_NO_COUNT = r"popul|\b(pop|lat|lon|long|fips|days?|doses?)\b|latit|longit|rate|percent|household"
_NAMED_COUNT = r"\b(value|count|n|num|number|freq\w*|total|cases?|anzahl|wert|casos|valor|nombre)$"
_FEW_COLUMNS = 6


def possible_counts(sheet: Sheet, taken: Collection[int | None]) -> list[int]:
    """The free columns of numbers that may count cases, the likeliest first."""
    found = [
        index
        for index, column in sheet.columns_except(taken).items()
        if column.has_numbers
        and not (column.is_named(_DESCRIBES_A_CASE) or column.numbers_the_rows)
        and not holds_year_numbers(column)
    ]

    def rank(column: Column) -> tuple[bool, ...]:
        is_constant, is_named = len(column.texts) == 1, column.is_named(_NAMED_COUNT)
        return not column.is_whole, is_constant, column.is_named(_NO_COUNT), not is_named

    return sorted(found, key=lambda index: rank(sheet[index]))


def _rows_are_strata(times: Times) -> bool:
    """Whether no two rows have the same date and labels, where single cases often would."""
    sheet, dates = times.sheet, pd.factorize(times.dates)[0]
    labels = joint_codes(
        (
            column.codes
            for column in sheet.columns_except(times.roles).values()
            if not column.has_numbers and len(column.texts) < len(dates) / 3
        ),
        len(dates),
    )
    # The pairs of rows that would agree by chance, if a date's rows drew their labels at random.
    chance_of_a_match = np.sum((np.bincount(labels) / len(labels)) ** 2)
    expected = chance_of_a_match * np.sum(np.bincount(dates) * (np.bincount(dates) - 1)) / 2
    repeats = len(dates) - 1 - joint_codes([dates, labels], len(dates)).max()
    return bool(expected >= 5 and repeats <= 0.02 * expected)


def _is_like_tallies(column: Column) -> bool:
    """Whether it is mostly 1, never 0, and now and then more, as where like cases share a row."""
    values = column.row_values
    return bool(np.nanmin(values) == 1 and np.nanmax(values) > 2 and np.mean(values == 1) > 0.4)


def check_line_list(times: Times, candidates: list[int]) -> None:
    """Ask if a row of what seems to be a line list could stand for several cases."""
    sheet = times.sheet
    whole = [sheet[i] for i in candidates if sheet[i].is_whole and np.nanmax(sheet[i].values) != 1]
    likely = [column for column in whole if not column.is_named(_NO_COUNT)]
    has_ids = any(len(column.texts) == len(sheet.rows) for column in sheet.columns)
    named = [
        column for column in likely if column.is_named(_NAMED_COUNT) and not column.numbers_the_rows
    ]
    named = [column for column in named if len(column.texts) < len(sheet.rows) or not has_ids]
    if likely and _rows_are_strata(times):
        choices = [Choice({"cases": column.name}) for column in likely]
    else:
        rivals = whole if len(sheet.columns) < _FEW_COLUMNS else named
        choices = [Choice({"line_list": True, "cases": column.name}) for column in rivals]
    if choices:
        sheet.ask(
            f"a row could be one case, or as many as {choices[0].options['cases']!r} says.",
            [*choices, Choice({"line_list": True}, "if each row is one case")],
            hint=sheet.any_column("cases"),
        )
    for column in filter(_is_like_tallies, [] if has_ids else likely):
        choice = Choice({"line_list": True, "cases": column.name})
        sheet.doubts.append(
            f"Each row counted as one case. If {column.name!r} says how many, add {choice.flags}"
        )
