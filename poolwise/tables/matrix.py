"""A square table of numbers, such as a contact matrix, with or without labels on two sides."""

import csv
import math
from os import PathLike

import pandas as pd

from poolwise.errors import InputError, naming
from poolwise.tables.column import plain_name, tidy
from poolwise.tables.header import Rows
from poolwise.tables.numbers import looks_numeric, parse_number
from poolwise.tables.packing import unpacked
from poolwise.tables.text import decode, read_bytes
from poolwise.tables.workbook import is_workbook, worksheets_of

_MOST_BYTES = 2_000_000
_SEPARATORS = ",;\t| "


def _trimmed(rows: Rows) -> Rows:
    """Without comments, empty rows and columns, and the blanks at the end of each row."""
    rows = [[tidy(cell) for cell in row] for row in rows]
    rows = [row for row in rows if any(row) and not row[0].startswith(("#", "sep="))]
    used_columns = sorted({place for row in rows for place, cell in enumerate(row) if cell})
    rows = [[row[place] for place in used_columns if place < len(row)] for row in rows]
    return [row[: max(place for place, cell in enumerate(row) if cell) + 1] for row in rows]


def _positions(labels: list[str], names: list[str]) -> list[int] | None:
    """Where each group's name stands among the labels; None if the labels could be data.

    Labels that are other words, or that count from 0 or 1, are taken to be in the groups' order.
    """
    for normalise in (tidy, plain_name):
        found, wanted = list(map(normalise, labels)), list(map(normalise, names))
        if sorted(found) == sorted(wanted) and len(set(found)) == len(found):
            return [found.index(name) for name in wanted]
    misplaced = [
        names[place] for place, name in enumerate(wanted) if name in found and found[place] != name
    ]
    numbers = [parse_number(label, ".") for label in labels]
    counts_up = any(numbers == list(range(first, first + len(names))) for first in (0, 1))
    if misplaced and not counts_up:
        raise InputError(
            f"its labels ({', '.join(labels)}) put {misplaced[0]} in another place, yet are not "
            f"the groups' names ({', '.join(names)}). Make them the same, with no totals."
        )
    are_words = not any(map(looks_numeric, labels))
    return list(range(len(names))) if counts_up or are_words else None


def _matrix_in(rows: Rows, names: list[str], decimal: str) -> list[list[float]] | None:
    """The matrix in the last rows of numbers, in the order of `names`; None if they hold none."""
    size = len(names)

    def numbers_in(row: list[str]) -> int:
        return sum(not math.isnan(parse_number(cell, decimal)) for cell in row)

    numeric = [index for index, row in enumerate(rows) if numbers_in(row) >= min(size, 2)]
    end = numeric[-1] + 1 if numeric else 0
    start = max(end - size, 0)
    above, body = rows[:start], rows[start:end]
    if len(body) < size or {len(row) for row in body} not in ({size}, {size + 1}):
        return None
    header = above.pop() if above and len(above[-1]) in (size, size + 1) else None
    if any(numbers_in(row) > 1 for row in above):
        return None
    has_row_labels = len(body[0]) > size
    column_order = _positions(header[-size:], names) if header else None
    row_order = _positions([row[0] for row in body], names) if has_row_labels else None
    # Numbers, such as ages, can be labels too, if the corner shows that there are labels.
    has_corner = (
        has_row_labels
        and header is not None
        and (len(header) == size or not numbers_in(header[:1]))
    )
    if not has_corner and ((header and not column_order) or (has_row_labels and not row_order)):
        return None
    values = [[parse_number(cell, decimal) for cell in row[-size:]] for row in body]
    if any(math.isnan(value) for row in values for value in row):
        return None
    # Labels on a single side order both.
    row_order = row_order or column_order or list(range(size))
    return [[values[row][column] for column in column_order or row_order] for row in row_order]


def _ways_to_split(data: bytes, path: str) -> list[Rows]:
    """The file's cells under each separator that it might have."""
    if is_workbook(data):
        if len(sheets := worksheets_of(data, path)) > 1:
            raise InputError(f"{path}: has the sheets {', '.join(sheets)}. Save one as a CSV file.")
        return [_trimmed(sheet.texts()) for sheet in sheets.values()]
    lines = decode(data, path)[0].splitlines(keepends=True)
    try:
        return [
            _trimmed(list(csv.reader(lines, delimiter=separator, skipinitialspace=True)))
            for separator in _SEPARATORS
        ]
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table ({error}). Check its quotes.") from None


def _no_matrix_error(splits: list[Rows], groups: int) -> InputError:
    """It describes the split that gives the most numbers."""
    rows = max(splits, key=lambda rows: sum(looks_numeric(cell) for row in rows for cell in row))
    found = f"has {len(rows)} rows of up to {max(map(len, rows), default=0)} cells"
    if not_numbers := [cell for row in rows[1:] for cell in row[1:] if not looks_numeric(cell)]:
        found += f", among them {not_numbers[0][:40]!r}"
    return InputError(
        f"{found}. It needs a row and a column of numbers for each of the {groups} groups, "
        "with no totals; names may stand along the top and the side."
    )


def read_matrix(source: str | PathLike[str] | pd.DataFrame, names: list[str]) -> list[list[float]]:
    """A matrix with a row and a column for each of the groups' `names`, in their order.

    Labels that are those names may be in any order in the file. Every separator and decimal mark
    is tried, and all that give a matrix must give the same.
    """
    if isinstance(source, pd.DataFrame):
        path, data = "the table", source.to_csv().encode()
    else:
        path, data = str(source), read_bytes(source, _MOST_BYTES)
        data = unpacked(data, path, _MOST_BYTES)
    splits = _ways_to_split(data, path)
    with naming(path):
        attempts = (_matrix_in(rows, names, decimal) for rows in splits for decimal in ".,")
        matrices = [matrix for matrix in attempts if matrix]
        if not matrices:
            raise _no_matrix_error(splits, len(names))
        if any(matrix != matrices[0] for matrix in matrices):
            raise InputError(
                "its numbers could have a decimal or a thousands mark. Save it with commas "
                "between the cells and points for decimals."
            )
    return matrices[0]
