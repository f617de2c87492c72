"""Text with a separator between its cells: finding the separator, and cutting it into columns."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from poolwise.tables.column import Column, plain_name
from poolwise.tables.header import Header, Rows, find_header
from poolwise.tables.numbers import looks_numeric
from poolwise.tables.reading_options import LAST_HEADER_ROW

FIRST_ROWS = LAST_HEADER_ROW + 50
"""How many rows are examined to find the separator, the sheet and the header."""

_SEPARATORS = "\t;,|"
_SECTION_TITLE = re.compile(
    r"^(?:\[([^\]\n]+)\]|Start Worksheet - ([^\t,;\n]+))[\t,; ]*$", re.MULTILINE
)
"""As a QuantStudio and a Mic write it."""
_SECTION_END = re.compile(r"^End Worksheet.*", re.MULTILINE | re.DOTALL)


class _Score(NamedTuple):
    """How well a separator does. Scores compare field by field."""

    expected_names: int
    """In the header that it gives."""
    regularity: float
    """0 if it gives a single column; or else 1 plus the share of rows as wide as the header."""


def sections_of(text: str) -> dict[str, str]:
    """The parts of an export that has a [Title] over each; empty unless there are several.

    Blank lines stand in for what is above each part, so that its lines keep their numbers.
    """
    may_have_titles = "[" in text or "Start Worksheet" in text
    titles = list(itertools.islice(_SECTION_TITLE.finditer(text), 50)) if may_have_titles else []
    if len(titles) < 2:
        return {}
    ends = [*(title.start() for title in titles[1:]), len(text)]
    return {
        title[1] or title[2]: "\n" * text.count("\n", 0, title.end())
        + _SECTION_END.sub("", text[title.end() : end])
        for title, end in zip(titles, ends, strict=True)
    }


def first_lines(text: str) -> list[str]:
    """The first `FIRST_ROWS` lines, each with its line end."""
    return [line + "\n" for line in text.split("\n", FIRST_ROWS)[:FIRST_ROWS]]


def split_lines(lines: list[str], separator: str) -> Rows:
    """The rows of cells in these lines. A quoted cell may span several."""
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def separator_of(text: str, expected: Collection[str]) -> str:
    """The separator that gives the most `expected` names, then the most rows of the same width."""
    lines = first_lines(text)

    def score(separator: str) -> _Score:
        splits = [split_lines(lines, separator)]
        if len(splits[0]) < len(lines):
            # Line by line as well, in case a quote is left open.
            splits.append([split_lines([line], separator)[0] for line in lines])
        return max(_score([row for row in rows if row], separator, expected) for rows in splits)

    start = "".join(lines)
    scores = {mark: score(mark) for mark in _SEPARATORS if mark in start or mark == "\t"}
    best = max(scores, key=scores.__getitem__)
    if scores[best].regularity > 0:
        return best
    # With none of the usual separators, it is either a single column or aligned with spaces.
    spaces = score(" ")
    is_aligned = spaces.regularity == 2 and spaces.expected_names >= scores["\t"].expected_names
    return " " if is_aligned else "\t"


def _score(rows: Rows, separator: str, expected: Collection[str]) -> _Score:
    header = find_header(rows, expected)
    body = rows[header.end :]
    top = header.titles or (body[0] if body else [])
    expected_names = sum(plain_name(cell) in expected for cell in header.titles)
    # "31,2" is a single number, unless every row ends in what could be a result of 0 or 1.
    is_one_number = separator in ", " and looks_numeric(separator.join(top))
    if len(top) < 2 or (is_one_number and not all(row[-1] in ("0", "1") for row in body)):
        return _Score(expected_names, 0)
    as_wide_as_top = Counter(map(len, body))[len(top)]
    return _Score(expected_names, 1 + as_wide_as_top / max(len(body), 1))


def columns_of(
    text: str, separator: str, header: Header, first_rows: Rows, ragged: bool
) -> list[Column]:
    """The columns below the header, with no names yet, and a few spare columns after them.

    `first_rows` tell how wide the table is. If `ragged`, cells past the spare columns are dropped.
    """
    stream = io.StringIO(text)
    rows = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    for _ in itertools.islice(rows, header.end):
        pass
    width = max(map(len, [header.titles, *first_rows[header.end :]])) + 2
    # A first row of full width keeps the parser from guessing the width or an index.
    body = pd.read_csv(
        io.StringIO(separator.join(['""'] * width) + "\n" + stream.read()),
        sep=separator,
        header=None,
        usecols=range(width) if ragged else None,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    ).iloc[1:]
    return [Column.from_cells(body[index]) for index in body.columns]
