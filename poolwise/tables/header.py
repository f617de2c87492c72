"""Which of a file's first rows name the columns.

Throughout, `expected` holds the plain names that the table's columns may well have, and a cell's
kind is what `words.kind_of` says.
"""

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
"""Rows. A later row is the header only if it has more expected names than any before."""
_ROWS_COMPARED = 30
_COMMENT_MARKS = "# ", "//"
_IDS = re.compile(r"(sample|specimen|tube|patient|person|lab)?(id|barcode|name|no|number)?")
_REST_OF_IDS = re.compile(r"id|no\.?|nr\.?|#|number|name|(bar)?code|[(\[].*", re.IGNORECASE)
"""A second line of such a title."""


class Header(NamedTuple):
    """The columns' titles, and where in the file they stand."""

    titles: list[str]
    """Empty if the table has no header."""
    row: int
    """Its number from 1, or 0 if there is none."""
    end: int
    """How many rows come before the data."""
    doubtful: bool = False
    """Whether the first row of data could be a header after all."""


class _Score(NamedTuple):
    """How much a row is like a header. Scores compare field by field."""

    expected_names: int
    words: int


class _FirstRows:
    """The first rows of a file, and tests of the row at an index against those below it."""

    def __init__(self, rows: Rows, expected: Collection[str]) -> None:
        self.rows, self.expected = [[tidy(cell) for cell in row] for row in rows], expected
        self.kinds = [[kind_of(cell) for cell in row] for row in self.rows]

    def below(self, index: int) -> list[int]:
        """The next rows that are neither empty nor a repeat of this row."""
        different = (
            later
            for later in range(index + 1, len(self.rows))
            if any(self.rows[later]) and self.rows[later] != self.rows[index]
        )
        return list(itertools.islice(different, _ROWS_COMPARED))

    def kinds_and_below(self, index: int) -> list[tuple[str, set[str]]]:
        """For each cell of a row, its kind and the kinds of the cells below it."""
        rows_below = (self.kinds[later] for later in self.below(index))
        columns = itertools.zip_longest(*rows_below, fillvalue="")
        below = itertools.chain((set(kinds) - {""} for kinds in columns), itertools.repeat(set()))
        return list(zip(self.kinds[index], below, strict=False))

    def expected_names(self, index: int) -> list[str]:
        """The expected names in a row. A cell that recurs in its column is a value, not a name."""
        rows_below = [self.rows[later] for later in self.below(index)]
        return [
            cell
            for place, cell in enumerate(self.rows[index])
            if plain_name(cell) in self.expected
            and all(row[place : place + 1] != [cell] for row in rows_below)
        ]

    def has_text_over_data(self, index: int) -> bool:
        """Whether some text in a row stands over nothing but numbers, dates or results."""
        return any(
            kind == "text" and below and "text" not in below
            for kind, below in self.kinds_and_below(index)
        )

    def has_number_or_date(self, index: int) -> bool:
        return bool({"number", "date"} & set(self.kinds[index]))

    def is_data(self, index: int) -> bool:
        """Whether a row names nothing, and has a number, date or result like those below it."""
        names = self.expected_names(index)
        if any(len(name) > 2 and kind_of(name) != "call" for name in names):
            return False
        return not self.has_text_over_data(index) and any(
            kind in below or (kind != "call" and below <= {"call"})
            for kind, below in self.kinds_and_below(index)
            if kind in ("number", "date", "call")
        )

    def score(self, index: int) -> _Score:
        row = self.rows[index]
        words = len({cell for cell in row if cell and kind_of(cell) != "number"})
        if row[0].startswith(_COMMENT_MARKS):
            words = 1
        elif words and len(row) > 1 and not row[0]:
            words += 1  # the blank corner over a column of row names
        return _Score(len(set(self.expected_names(index))), words)

    def could_extend_header(self, index: int) -> bool:
        """Whether a row just above or below the header could be a second line of it."""
        return (
            0 <= index < len(self.rows)
            and not self.has_number_or_date(index)
            and not any(
                kind == "call" and kind in below for kind, below in self.kinds_and_below(index)
            )
            and any(self.rows[index])
            and not self.rows[index][0].startswith(_COMMENT_MARKS)
        )

    def shares_a_cell_with_next(self, index: int) -> bool:
        """Whether the next row repeats one of its cells, which is then a value and no title."""
        return any(
            cell and cell == beneath
            for later in self.below(index)[:1]
            for cell, beneath in zip(self.rows[index], self.rows[later], strict=False)
        )

    def is_an_id_over_numbers(self, index: int) -> bool:
        """Whether a row's only text over data is among ids, where CTRL may precede 1, 2."""
        cells = zip(self.rows[index - 1], self.rows[index], strict=False)
        of_ids = [
            bool(title and _IDS.fullmatch(plain_name(title)) and not _REST_OF_IDS.fullmatch(cell))
            for title, cell in cells
        ]
        return all(
            any(of_ids[place : place + 1])
            for place, (kind, below) in enumerate(self.kinds_and_below(index))
            if kind == "text" and below and "text" not in below
        )

    def numbers_the_columns(self, index: int) -> bool:
        """Whether a row is (1), (2), (3), ..., as official tables have below their header."""
        cells = [cell for cell in self.rows[index] if cell] if index < len(self.rows) else []
        counts_up = len(cells) > 1 and all(
            re.fullmatch(rf"[(\[]?{place}[)\].]?", cell) for place, cell in enumerate(cells, 1)
        )
        if not counts_up:
            return False
        unlike_data = any(
            below and kind not in below for kind, below in self.kinds_and_below(index)
        )
        return unlike_data or not cells[0].isdigit()


def _joined_titles(upper: list[str], lower: list[str], expected: Collection[str]) -> list[str]:
    """The titles of a header of two lines. An upper title spans the blanks to its right."""
    titles, occurrences, spanning = [], Counter(lower), ""
    for top, bottom in itertools.zip_longest(upper, lower, fillvalue=""):
        spanning = top or spanning
        if not bottom or bottom == top or bottom[0] in "([":  # brackets hold a unit
            titles.append(top or bottom)
        elif occurrences[bottom] > 1:
            titles.append(f"{spanning} {bottom}".strip())
        elif plain_name(bottom) in expected and plain_name(top + bottom) not in expected:
            titles.append(bottom)
        else:
            titles.append(f"{top} {bottom}".strip())
    return titles


def _header_at(start: _FirstRows, index: int) -> Header:
    """The header in this row, with any second line above or below it."""
    titles, end = start.rows[index], index + 1
    if (
        start.could_extend_header(end)
        and start.has_text_over_data(end)
        and not start.shares_a_cell_with_next(end)
        and not start.is_an_id_over_numbers(end)
    ):
        titles, end = _joined_titles(titles, start.rows[end], start.expected), end + 1
    elif start.could_extend_header(index - 1) and sum(map(bool, start.rows[index - 1])) > 1:
        above = start.rows[index - 1]
        pairs = itertools.zip_longest(above, titles, fillvalue="")
        # The line above is needed only if it names a column whose title is blank or repeated.
        if any(top and (not title or titles.count(title) > 1) for top, title in pairs):
            titles = _joined_titles(above, titles, start.expected)
    if start.numbers_the_columns(end):
        end += 1
    return Header(titles, index + 1, end)


def find_header(rows: Rows, expected: Collection[str], stated: int | None = None) -> Header:
    """The first row with the most expected names, and then words, of those that are not data.

    Args:
        rows: The file's first rows.
        expected: Plain names that its columns may well have.
        stated: The header's number from 1, or 0 for no header, if the user gave it.
    """
    start = _FirstRows(rows, expected)
    filled = [index for index, row in enumerate(start.rows[:LAST_HEADER_ROW]) if any(row)]
    if stated == 0 or not filled:
        return Header([], 0, 0)
    if stated:
        return Header(start.rows[stated - 1] if stated <= len(rows) else [""], stated, stated)

    near_top = [index for index in filled if index < _USUALLY_WITHIN]
    data = [index for index in near_top if start.is_data(index)]
    best = max((index for index in near_top if index not in data), key=start.score, default=None)
    names, words = (0, 0) if best is None else start.score(best)
    for index in filled[len(near_top) :]:
        # A cheap bound first, as scoring a row looks at those below it.
        may_beat = sum(plain_name(cell) in expected for cell in start.rows[index]) > names
        if may_beat and start.score(index).expected_names > names and not start.is_data(index):
            best, (names, words) = index, start.score(index)

    if data and not names:
        # There is no header if the best row is only a title, or comes after data that are as wide.
        widths = {index: sum(map(bool, start.rows[index])) for index in data}
        first = next(index for index in data if 2 * widths[index] > max(widths.values()))
        if best is None or words == 1 < widths[first] or (first < best and widths[first] >= words):
            has_name = any(plain_name(cell) in expected for cell in start.rows[first])
            return Header([], 0, first, doubtful=has_name and not start.has_number_or_date(first))
    return _header_at(start, filled[0] if best is None else best)
