"""Text with a separator, as a header and columns."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection

import pandas as pd

from poolwise.tables.column import Column, plain_name
from poolwise.tables.header import Header, Rows, header_of
from poolwise.tables.numbers import looks_numeric
from poolwise.tables.reading_options import LAST_HEADER_ROW

SAMPLE = LAST_HEADER_ROW + 50
_SEPARATORS = "\t;,|"
_SECTION = re.compile(r"^\[([^\]\n]+)\][\t,; ]*$", re.MULTILINE)


def sections_of(text: str) -> dict[str, str]:
    """The parts of an export that has a [title] over each. Their lines keep their numbers."""
    marks = list(itertools.islice(_SECTION.finditer(text), 50)) if "[" in text else []
    ends = [mark.start() for mark in marks[1:]]
    return {
        mark[1]: "\n" * text.count("\n", 0, mark.end()) + text[mark.end() : end]
        for mark, end in zip(marks, [*ends, None] if ends else [], strict=False)
    }


def first_lines(text: str) -> list[str]:
    return [line + "\n" for line in text.split("\n", SAMPLE)[:SAMPLE]]


def separator_of(text: str, hints: Collection[str]) -> str:
    """The separator that gives a header of names and the most rows as wide as that header."""
    lines = first_lines(text)

    def score(separator: str) -> tuple[int, float]:
        # Line by line as well, in case a quote is left open.
        splits = [records(lines, separator)]
        if len(splits[0]) < len(lines):
            splits.append([records([line], separator)[0] for line in lines])
        return max(_fit([row for row in rows if row], separator, hints) for rows in splits)

    start = "".join(lines)
    scores = {mark: score(mark) for mark in _SEPARATORS if mark in start or mark == "\t"}
    best = max(scores, key=scores.__getitem__)
    if scores[best][1] > 0:
        return best
    # With none of the usual ones, it is either a single column or aligned with spaces.
    known, fit = score(" ")
    return " " if fit == 2 and known >= scores["\t"][0] else "\t"


def records(lines: list[str], separator: str) -> Rows:
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _fit(rows: Rows, separator: str, hints: Collection[str]) -> tuple[int, float]:
    header = header_of(rows, hints)
    body = rows[header.end :]
    top = header.titles or (body[0] if body else [])
    known = sum(plain_name(cell) in hints for cell in header.titles)
    is_one_number = separator in ", " and looks_numeric(separator.join(top))
    if len(top) < 2 or (is_one_number and not all(row[-1] in ("0", "1") for row in body)):
        return known, 0
    return known, 1 + Counter(map(len, body))[len(top)] / max(len(body), 1)


def columns_of(text: str, separator: str, header: Header, rows: Rows, ragged: bool) -> list[Column]:
    """What follows the header. `rows` are the first few."""
    stream = io.StringIO(text)
    for _ in itertools.islice(
        csv.reader(stream, delimiter=separator, skipinitialspace=True), header.end
    ):
        pass
    width = max(map(len, [header.titles, *rows[header.end :]])) + 2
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
    return [Column.of(body[index]) for index in body.columns]
