"""A table's first rows as they were read, and what its columns hold, for the page's lists."""

from typing import Any

from poolwise.tables.column import Column
from poolwise.tables.numbers import looks_numeric
from poolwise.tables.questions import amended, read_likeliest
from poolwise.tables.reader import TableReader
from poolwise.tables.reading import Reading
from poolwise.tables.reading_options import TableOptions
from poolwise.tables.sheet import Sheet

_ROWS_SHOWN = 6
_MOST_COLUMNS = 200
_MOST_VALUES = 400
_LONGEST_CELL = 80


def _values_to_offer(column: Column) -> list[str]:
    """All its distinct texts, if they are few; or else the first that are no numbers."""
    texts = [text for text in column.texts[: 100 * _MOST_VALUES] if len(text) <= _LONGEST_CELL]
    if len(texts) > _MOST_VALUES:
        texts = [text for text in texts if not looks_numeric(text)][:_MOST_VALUES]
    return sorted(texts, key=str.casefold)


def preview(
    reader: TableReader, options: TableOptions, reading: Reading | None
) -> dict[str, Any] | None:
    """The table's first rows and its columns, or None if there are no rows to show.

    `reading` is None if the table was refused. It is then shown by the likeliest guesses.
    """
    if reading is not None and reading.sheet:
        options = amended(options, {"sheet": reading.sheet})
    sheet = read_likeliest(reader, options)[0]
    if not isinstance(sheet, Sheet):
        return None
    roles = reading.columns if reading else {}
    left_out = reading.left_out if reading else []
    reasons = {row: entry.reason for entry in left_out for row in entry.rows}
    columns = sheet.columns[:_MOST_COLUMNS]
    return {
        "rows": len(sheet.rows),
        "columns": [
            {
                "name": column.name,
                "role": roles.get(column.name),
                "values": _values_to_offer(column),
            }
            for column in columns
        ],
        "first": [
            {
                "number": int(number),
                "cells": [column.text_at(index)[:_LONGEST_CELL] for column in columns],
                "left_out": reasons.get(number),
            }
            for index, number in enumerate(sheet.rows[:_ROWS_SHOWN])
        ],
    }
