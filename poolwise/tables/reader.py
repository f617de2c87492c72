"""From the bytes of a CSV, TSV or workbook to a header and rows of text."""

import contextlib
import csv
import datetime
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from poolwise.errors import InputError, suggestion
from poolwise.tables.numbers import looks_numeric
from poolwise.tables.options import Source, TableOptions
from poolwise.tables.sheet import Sheet, plain_name, tidy
from poolwise.tables.text import decode, read_bytes

MAX_BYTES = 500_000_000
_SEPARATORS = "\t;,|"
_SAMPLE = 200
_TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|sum:?|summe:?|gesamt:?", re.IGNORECASE)


def read_table(source: Source, expected: Iterable[str | None], options: TableOptions) -> Sheet:
    """Read a file or a DataFrame. `expected` names help to tell the header from a title."""
    hints = {plain_name(name) for name in expected if name}
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=not any(source.index.names))
        header = [_text(name) for name in frame.columns]
        body = pd.DataFrame({i: _texts(frame.iloc[:, i]) for i in range(len(header))})
        return _sheet("the table", header, body.set_axis(body.index + 1), [], ".", options)
    data = read_bytes(source, MAX_BYTES)
    if is_workbook(data):
        rows, notes = workbook_rows(data, source, options.sheet, hints)
        top = _header_row(rows[:_SAMPLE], hints)
        body = pd.DataFrame(rows[top + 1 :], index=range(top + 2, len(rows) + 1), dtype=object)
        return _sheet(source, rows[top] if rows else [], body, notes, None, options)
    text, note = decode(data, source, options.encoding)
    try:
        header, body, separator = _split(text, source, hints)
    except (csv.Error, pd.errors.ParserError) as error:
        raise InputError(f"{source}: not a readable table ({error}). Check its quotes.") from None
    notes = [note] if note else []
    return _sheet(source, header, body, notes, "." if separator == "," else None, options)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _text(value: Any) -> str:
    """A typed cell as text that cannot be misread."""
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        text = f"{value:.15g}"
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def _texts(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column)
    return np.array([*map(_text, values), ""], dtype=object)[codes]


def workbook_rows(
    data: bytes, source: object, wanted: str | None, hints: set[str]
) -> tuple[list[list[str]], list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(
                f"{source}: no sheet {wanted!r}. {suggestion(wanted, book.sheet_names)}"
            )
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([wanted] if wanted else book.sheet_names)
        }
    except CalamineError as error:
        raise InputError(f"{source}: not a readable workbook ({error}). Save it as CSV.") from None
    filled = {name: rows for name, rows in sheets.items() if rows}
    likely = [
        name
        for name, rows in filled.items()
        if any(plain_name(str(cell)) in hints for row in rows[:30] for cell in row)
    ] or list(filled)
    if len(likely) > 1:
        raise InputError(f"{source}: has the sheets {', '.join(likely)}. Choose one with --sheet.")
    rows = [[_text(cell) for cell in row] for row in filled[likely[0]]] if likely else []
    return rows, [f"Read the sheet {likely[0]!r}."] if len(filled) > 1 else []


def _header_row(rows: list[list[str]], hints: set[str]) -> int:
    """The first row with the most expected names, and then with the most words."""

    def score(row: list[str]) -> tuple[int, int]:
        words = {cell for cell in map(tidy, row) if cell and not looks_numeric(cell)}
        corner = len(row) > 1 and not tidy(row[0]) and bool(words)
        return sum(plain_name(word) in hints for word in words), len(words) + corner

    return max(range(min(len(rows), 40)), key=lambda index: score(rows[index]), default=0)


def _records(lines: list[str], separator: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _separator(lines: list[str], hints: set[str]) -> str:
    """The separator that gives a header of names and the most rows as wide as that header."""

    def score(separator: str) -> tuple[int, float]:
        rows = [row for row in _records(lines, separator) if row]
        top = _header_row(rows, hints)
        header, widths = rows[top], Counter(len(row) for row in rows[top + 1 :])
        known = sum(plain_name(cell) in hints for cell in header)
        if len(header) < 2 or all(looks_numeric(cell) for cell in header):
            return known, 0
        return known, 1 + widths[len(header)] / max(widths.total(), 1)

    best = max(_SEPARATORS, key=score)
    if score(best)[1] > 0:
        return best
    # With none of the usual ones, it is either a single column or aligned with spaces.
    return " " if score(" ")[1] == 2 and score(" ")[0] >= score("\t")[0] else "\t"


def _split(text: str, source: object, hints: set[str]) -> tuple[list[str], pd.DataFrame, str]:
    if not text.strip():
        raise InputError(f"{source}: the file is empty. Export it again.")
    lines = list(itertools.islice(io.StringIO(text.lstrip("\n")), _SAMPLE))
    skipped = len(text) - len(text.lstrip("\n"))
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _separator(lines, hints)
    rows = _records(lines, separator)
    top = _header_row(rows, hints)
    stream = io.StringIO(text[skipped:])
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=False)
    header = next(itertools.islice(reader, top, None), [])
    width = max(len(header), *map(len, rows[top:])) + 2
    body = pd.DataFrame()
    with contextlib.suppress(pd.errors.EmptyDataError):
        # A first row of full width keeps the parser from guessing the width or an index.
        body = pd.read_csv(
            io.StringIO(separator.join(['""'] * width) + "\n" + stream.read()),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    return header, body.set_axis(body.index + skipped + reader.line_num), separator


def _sheet(
    source: object,
    header: list[str],
    body: pd.DataFrame,
    notes: list[str],
    usual_decimal: str | None,
    options: TableOptions,
) -> Sheet:
    names = [tidy(name) for name in header]
    columns = {}
    for index in body.columns:
        codes, values = pd.factorize(body[index])
        columns[index] = np.array([*map(tidy, values), ""], dtype=object)[codes]
    filled = np.array([column != "" for column in columns.values()]).reshape(
        len(columns), len(body)
    )
    keep: Any = filled.any(axis=0)
    if names and keep.any():
        keep &= ~np.all(
            [columns[i] == name for i, name in enumerate(names) if i in columns], axis=0
        )
    for row in np.flatnonzero(keep)[::-1][:10]:
        cells = [column[row] for column in columns.values() if column[row]]
        remark = len(cells) == 1 < len(names) and filled[0, row] and " " in cells[0]
        if not (_TOTAL.fullmatch(cells[0]) or (remark and not cells[0][0].isdigit())):
            break
        keep[row] = False
        notes.append(f"Row {body.index[row]} ({cells[0][:40]!r}) is a footer and was left out.")
    if not keep.any():
        raise InputError(f"{source}: there are no rows below the header. Export it again.")
    beyond = filled[len(names) :].any(axis=0) & keep
    if beyond.any():
        raise InputError(
            f"{source}: row {body.index[beyond][0]} has more cells than the header's {len(names)}. "
            "Name every column, and put quotes around values that hold the separator."
        )
    cells = pd.DataFrame(
        {i: columns[i][keep] if i in columns else "" for i in range(len(names))},
        index=body.index[keep],
        dtype=object,
    )
    return Sheet(
        str(source), names, cells, notes, options.decimal, usual_decimal, options.date_order
    )
