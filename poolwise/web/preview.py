"""A table's first rows as they were read, and what its columns hold, for the page's lists."""

from typing import Any

from poolwise.tables.column import Column
from poolwise.tables.numbers import looks_numeric
from poolwise.tables.questions import amended, likeliest
from poolwise.tables.reader import TableReader
from poolwise.tables.reading import Reading
from poolwise.tables.reading_options import TableOptions
from poolwise.tables.sheet import Sheet

_ROWS, _COLUMNS, _VALUES, _LETTERS = 6, 200, 400, 80


def _values(column: Column) -> list[str]:
    """All of a few; of many, the first that are no numbers."""
    texts = [text for text in column.texts[: 100 * _VALUES] if len(text) <= _LETTERS]
    if len(texts) > _VALUES:
        texts = [text for text in texts if not looks_numeric(text)][:_VALUES]
    return sorted(texts, key=str.casefold)


def preview(
    reader: TableReader, said: TableOptions, reading: Reading | None
) -> dict[str, Any] | None:
    """Without a `reading`, by the likeliest guesses; None if there are no rows to show."""
    if reading is not None and reading.sheet:
        said = amended(said, {"sheet": reading.sheet})
    sheet = likeliest(reader, said)[0]
    if not isinstance(sheet, Sheet):
        return None
    roles = reading.columns if reading else {}
    reasons = {row: own.reason for own in (reading.left_out if reading else ()) for row in own.rows}
    columns = sheet.columns[:_COLUMNS]
    return {
        "rows": len(sheet.rows),
        "columns": [
            {"name": own.name, "role": roles.get(own.name), "values": _values(own)}
            for own in columns
        ],
        "first": [
            {
                "number": int(number),
                "cells": [own.at(index)[:_LETTERS] for own in columns],
                "left_out": reasons.get(number),
            }
            for index, number in enumerate(sheet.rows[:_ROWS])
        ],
    }
