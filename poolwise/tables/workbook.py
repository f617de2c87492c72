"""The sheets of a workbook, and typed cells as text."""

import datetime
import io
import re
from typing import Any, NamedTuple

import numpy as np

from poolwise.errors import InputError


class Worksheet(NamedTuple):
    """A workbook's sheet as it is stored, with typed cells."""

    rows: list[list[Any]]
    merged: list[tuple[int, int, int]]
    """The column, first row and last row of each merged cell."""

    def texts(self, most: int | None = None) -> list[list[str]]:
        """The first `most` rows as text; by default all."""
        return [[as_text(cell) for cell in row] for row in self.rows[:most]]


def is_workbook(data: bytes) -> bool:
    """Whether a file starts as a zip archive (xlsx, ods) or an OLE document (xls) does."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def as_text(value: Any) -> str:
    """A typed cell as text that cannot be misread."""
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        text = f"{value:.15g}"
        # With just three decimals, the point could be taken for a thousands mark.
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def worksheets_of(data: bytes, source: object) -> dict[str, Worksheet]:
    """The sheets that hold anything, by name. `source` is the file's name, for messages."""
    from python_calamine import CalamineError, CalamineWorkbook

    worksheets = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            merged = [
                (column, first_row, last_row)
                for (first_row, column), (last_row, _) in sheet.merged_cell_ranges or ()
                if last_row > first_row
            ]
            worksheets[name] = Worksheet(sheet.to_python(skip_empty_area=False), merged)
    except CalamineError as error:
        raise InputError(f"{source}: not a readable workbook ({error}). Save it as CSV.") from None
    return {name: worksheet for name, worksheet in worksheets.items() if worksheet.rows}
