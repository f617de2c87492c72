"""A square table of numbers, with or without names along its top and its side."""

import csv
import math
from os import PathLike

import pandas as pd

from poolwise.errors import InputError, naming
from poolwise.tables.column import plain_name, tidy
from poolwise.tables.numbers import looks_numeric, parse_number
from poolwise.tables.text import decode, read_bytes
from poolwise.tables.workbook import is_workbook, pages_of

_MOST_BYTES = 2_000_000
Rows = list[list[str]]


def _trimmed(rows: Rows) -> Rows:
    """Without comments, and without rows and columns that are empty."""
    rows = [[tidy(cell) for cell in row] for row in rows]
    rows = [row for row in rows if any(row) and not row[0].startswith(("#", "sep="))]
    used = [
        i for i in range(max(map(len, rows), default=0)) if any(any(r[i : i + 1]) for r in rows)
    ]
    rows = [[row[i] for i in used if i < len(row)] for row in rows]
    return [row[: max(i for i, cell in enumerate(row) if cell) + 1] for row in rows]


def _order(labels: list[str], names: list[str]) -> list[int] | None:
    """Where each name stands among the labels; None if the labels could be data."""
    for same in (tidy, plain_name):
        own, wanted = list(map(same, labels)), list(map(same, names))
        if sorted(own) == sorted(wanted) and len(set(own)) == len(own):
            return [own.index(name) for name in wanted]
    misplaced = [names[i] for i, name in enumerate(wanted) if name in own and own[i] != name]
    numbers = [parse_number(label, ".") for label in labels]
    counts = any(numbers == list(range(first, first + len(names))) for first in (0, 1))
    if misplaced and not counts:
        raise InputError(
            f"its labels ({', '.join(labels)}) put {misplaced[0]} in another place, yet are not "
            f"the groups' names ({', '.join(names)}). Make them the same, with no totals."
        )
    worded = not any(map(looks_numeric, labels))
    return list(range(len(names))) if counts or worded else None


def _square(rows: Rows, names: list[str], decimal: str) -> list[list[float]] | None:
    size = len(names)

    def numbers_in(row: list[str]) -> int:
        return sum(not math.isnan(parse_number(cell, decimal)) for cell in row)

    filled = [index for index, row in enumerate(rows) if numbers_in(row) >= min(size, 2)]
    end = filled[-1] + 1 if filled else 0
    above, body = rows[: max(end - size, 0)], rows[max(end - size, 0) : end]
    if len(body) < size or {len(row) for row in body} not in ({size}, {size + 1}):
        return None
    header = above.pop() if above and len(above[-1]) in (size, size + 1) else None
    if any(numbers_in(row) > 1 for row in above):
        return None
    labelled = len(body[0]) > size
    by_column = header and _order(header[-size:], names)
    by_row = _order([row[0] for row in body], names) if labelled else None
    # Numbers, such as ages, can be labels too, if the corner shows that there are labels.
    cornered = (
        labelled and header is not None and (len(header) == size or not numbers_in(header[:1]))
    )
    if not cornered and ((header and not by_column) or (labelled and not by_row)):
        return None
    values = [[parse_number(cell, decimal) for cell in row[-size:]] for row in body]
    if any(math.isnan(value) for row in values for value in row):
        return None
    usual = list(range(size))
    return [
        [values[r][c] for c in by_column or by_row or usual] for r in by_row or by_column or usual
    ]


def _splits(data: bytes, path: str) -> list[tuple[Rows, str]]:
    """Every way to cut the file into cells, with each decimal mark."""
    if is_workbook(data):
        if len(pages := pages_of(data, path)) > 1:
            raise InputError(f"{path}: has the sheets {', '.join(pages)}. Save one as a CSV file.")
        tables = [page.texts() for page in pages.values()]
    else:
        lines = decode(data, path)[0].splitlines(keepends=True)
        try:
            tables = [list(csv.reader(lines, delimiter=d, skipinitialspace=True)) for d in ",;\t| "]
        except csv.Error as error:
            raise InputError(f"{path}: not a readable table ({error}). Check its quotes.") from None
    return [(rows, decimal) for rows in map(_trimmed, tables) for decimal in ".,"]


def read_matrix(source: str | PathLike[str] | pd.DataFrame, names: list[str]) -> list[list[float]]:
    """A row and a column for each name. Labels that are those names may be in any order."""
    if isinstance(source, pd.DataFrame):
        path, data = "the table", source.to_csv().encode()
    else:
        path, data = str(source), read_bytes(source, _MOST_BYTES)
    splits = _splits(data, path)
    with naming(path):
        readings = [found for rows, decimal in splits if (found := _square(rows, names, decimal))]
        if not readings:
            rows = max(
                (rows for rows, _ in splits),
                key=lambda rows: sum(looks_numeric(c) for r in rows for c in r),
            )
            odd = [cell for row in rows[1:] for cell in row[1:] if not looks_numeric(cell)]
            raise InputError(
                f"has {len(rows)} rows of up to {max(map(len, rows), default=0)} cells"
                + (f", among them {odd[0][:40]!r}" if odd else "")
                + f". It needs a row and a column of numbers for each of the {len(names)} groups, "
                "with no totals; names may stand along the top and the side."
            )
        if any(other != readings[0] for other in readings):
            raise InputError(
                "its numbers could have a decimal or a thousands mark. Save it with commas "
                "between the cells and points for decimals."
            )
    return readings[0]
