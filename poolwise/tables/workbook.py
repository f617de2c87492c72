"""The sheets of a workbook, and typed cells as text."""

import datetime
import io
import re
from typing import Any, NamedTuple

import numpy as np

from poolwise.errors import InputError


class Page(NamedTuple):
    rows: list[list[Any]]
    merged: list[tuple[int, int, int]]
    """The column, first row and last row of each merged cell."""

    def texts(self, most: int | None = None) -> list[list[str]]:
        return [[as_text(cell) for cell in row] for row in self.rows[:most]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def as_text(value: Any) -> str:
    """A typed cell as text that cannot be misread."""
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        text = f"{value:.15g}"
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def pages_of(data: bytes, source: object) -> dict[str, Page]:
    """The sheets that hold anything."""
    from python_calamine import CalamineError, CalamineWorkbook

    pages = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            spans = [(a[1], a[0], b[0]) for a, b in sheet.merged_cell_ranges or () if b[0] > a[0]]
            pages[name] = Page(sheet.to_python(skip_empty_area=False), spans)
    except CalamineError as error:
        raise InputError(f"{source}: not a readable workbook ({error}). Save it as CSV.") from None
    return {name: page for name, page in pages.items() if page.rows}
