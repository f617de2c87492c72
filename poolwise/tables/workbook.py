"""The sheets of a workbook, and typed cells as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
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


def _errors_in_xlsx(data: bytes) -> Iterator[tuple[str, int, int, str]]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    sheets = [name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/.*\.xml", name)]
    if not any(b' t="e"' in archive.read(name) for name in sheets):  # openpyxl is slow
        return
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
            sheet.reset_dimensions()
            for cell in (
                cell for row in sheet.iter_rows() for cell in row if cell.data_type == "e"
            ):
                yield sheet.title, cell.row - 1, cell.column - 1, cell.value or "#N/A"


def _errors_in_xls(data: bytes) -> Iterator[tuple[str, int, int, str]]:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), ignore_workbook_corruption=True
        )
    except (
        Exception
    ):  # some instruments write files that only calamine reads; they have no formulas
        return
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    code = sheet.cell_value(row, column)
                    yield sheet.name, row, column, xlrd.error_text_from_code.get(code, "#N/A")


def _restore_errors(worksheets: dict[str, Worksheet], data: bytes) -> None:
    """Put back the values of broken formulas, such as #REF!, which calamine reads as blanks."""
    errors = _errors_in_xlsx(data) if data.startswith(b"PK") else _errors_in_xls(data)
    for name, row, column, text in errors:
        rows = worksheets[name].rows
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text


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
    _restore_errors(worksheets, data)
    return {name: worksheet for name, worksheet in worksheets.items() if worksheet.rows}
