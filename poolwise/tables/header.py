"""Which of a file's first rows name the columns."""

import itertools
import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from poolwise.tables.column import plain_name, tidy
from poolwise.tables.reading_options import LAST_HEADER_ROW
from poolwise.tables.words import kind_of

Rows = list[list[str]]

_USUALLY_WITHIN = 40
_COMPARED = 30
_COMMENT = "# ", "//"


class Header(NamedTuple):
    titles: list[str]
    """Empty if the table has no header."""
    row: int
    """Its number from 1, or 0."""
    end: int
    """How many rows come before the data."""
    doubtful: bool = False
    """Whether the first row of data could be a header after all."""


class _Start:
    """The first rows of a file."""

    def __init__(self, rows: Rows, hints: Collection[str]) -> None:
        self.rows, self.hints = [[tidy(cell) for cell in row] for row in rows], hints
        self.kinds = [[kind_of(cell) for cell in row] for row in self.rows]

    def below(self, index: int) -> list[int]:
        later = range(index + 1, len(self.rows))
        own = (i for i in later if any(self.rows[i]) and self.rows[i] != self.rows[index])
        return list(itertools.islice(own, _COMPARED))

    def over(self, index: int) -> list[tuple[str, set[str]]]:
        """The kind of each cell of a row, and the kinds under it."""
        columns = itertools.zip_longest(*(self.kinds[i] for i in self.below(index)), fillvalue="")
        under = itertools.chain((set(kinds) - {""} for kinds in columns), itertools.repeat(set()))
        return list(zip(self.kinds[index], under, strict=False))

    def expected(self, index: int) -> list[str]:
        """The expected names in a row. A name is not also a value of its own column."""
        below = [self.rows[i] for i in self.below(index)]
        return [
            cell
            for place, cell in enumerate(self.rows[index])
            if plain_name(cell) in self.hints and all(r[place : place + 1] != [cell] for r in below)
        ]

    def names_figures(self, index: int) -> bool:
        return any(own == "text" and under and own not in under for own, under in self.over(index))

    def is_data(self, index: int) -> bool:
        named = any(len(cell) > 2 and kind_of(cell) != "call" for cell in self.expected(index))
        return not (named or self.names_figures(index)) and any(
            own in under or (own != "call" and under <= {"call"})
            for own, under in self.over(index)
            if own in ("number", "date", "call")
        )

    def score(self, index: int) -> tuple[int, int]:
        row = self.rows[index]
        words = {cell for cell in row if cell and kind_of(cell) != "number"}
        corner = len(row) > 1 and not row[0] and bool(words)
        is_comment = row[0].startswith(_COMMENT)
        return len(set(self.expected(index))), 1 if is_comment else len(words) + corner

    def is_header_line(self, index: int) -> bool:
        """Whether a row beside the header is a part of it."""
        return (
            0 <= index < len(self.rows)
            and not {"number", "date"} & set(self.kinds[index])
            and not any(own == "call" and own in under for own, under in self.over(index))
            and any(self.rows[index])
            and not self.rows[index][0].startswith(_COMMENT)
        )


def _joined(upper: list[str], lower: list[str], hints: Collection[str]) -> list[str]:
    """The titles of a header of two lines. A blank in the upper goes on with its neighbour."""
    titles, times, over = [], Counter(lower), ""
    for top, own in itertools.zip_longest(upper, lower, fillvalue=""):
        over = top or over
        if not own or own == top or own[0] in "([":
            titles.append(top or own)
        elif times[own] == 1 and plain_name(own) in hints and plain_name(top + own) not in hints:
            titles.append(own)
        else:
            titles.append(f"{over if times[own] > 1 else top} {own}".strip())
    return titles


def _numbers_the_columns(start: _Start, index: int) -> bool:
    cells = [cell for cell in start.rows[index] if cell] if index < len(start.rows) else []
    counts = len(cells) > 1 and all(
        re.fullmatch(rf"[(\[]?{place}[)\].]?", cell) for place, cell in enumerate(cells, 1)
    )
    unlike_data = counts and any(under and own not in under for own, under in start.over(index))
    return counts and (unlike_data or not cells[0].isdigit())


def header_of(rows: Rows, hints: Collection[str], stated: int | None = None) -> Header:
    """The first row with the most expected names, and then words, of those that are not data."""
    start = _Start(rows, hints)
    filled = [index for index, row in enumerate(start.rows[:LAST_HEADER_ROW]) if any(row)]
    if stated == 0 or not filled:
        return Header([], 0, 0)
    if stated:
        return Header([*start.rows[stated - 1 : stated], [""]][0], stated, stated)
    early = [index for index in filled if index < _USUALLY_WITHIN]
    data = [index for index in early if start.is_data(index)]
    top = max((index for index in early if index not in data), key=start.score, default=None)
    names, words = (0, 0) if top is None else start.score(top)
    for index in filled[len(early) :]:
        may_beat = sum(plain_name(cell) in hints for cell in start.rows[index]) > names
        if may_beat and start.score(index)[0] > names and not start.is_data(index):
            top, (names, words) = index, start.score(index)
    top = filled[0] if top is None and not data else top
    if data and not names:
        widths = {index: sum(map(bool, start.rows[index])) for index in data}
        first = next(index for index in data if 2 * widths[index] > max(widths.values()))
        if top is None or words == 1 < widths[first] or (first < top and widths[first] >= words):
            row = start.rows[first]
            could_name = any(plain_name(cell) in hints for cell in row)
            has_figures = bool({"number", "date"} & set(start.kinds[first]))
            return Header([], 0, first, could_name and not has_figures)
    assert top is not None
    titles, end = start.rows[top], top + 1
    if start.is_header_line(end) and start.names_figures(end):
        titles, end = _joined(titles, start.rows[end], hints), end + 1
    elif start.is_header_line(top - 1) and sum(map(bool, start.rows[top - 1])) > 1:
        above = start.rows[top - 1]
        pairs = list(itertools.zip_longest(above, titles, fillvalue=""))
        if any(up and (not own or titles.count(own) > 1) for up, own in pairs):
            titles = _joined(above, titles, hints)
    return Header(titles, top + 1, end + _numbers_the_columns(start, end))
