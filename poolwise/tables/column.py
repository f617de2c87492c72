"""A column of text cells. Each distinct text is held, and so parsed, only once."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.numbers import MISSING, PLAIN, looks_numeric, parse_number, rough_number

_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\xad]")
_SPACE_NOT_BETWEEN_DIGITS = re.compile(r"(?<!\d) | (?!\d)")
_UNTIDY = ("\0 ", " \0", "  ", '\0="', *"\t\n\r\v\f\x1c\x1d\x1e\x1f")
"""What `tidy` would change in ASCII cells, when they are joined with NUL between them."""
_DIGITS_TO_1 = bytes.maketrans(b"0123456789", b"1" * 10)
_SAMPLE_ROWS = 3000


def tidy(cell: str) -> str:
    """A cell without invisible characters, surplus spaces, or Excel's ="..." around it."""
    if not cell.isascii():
        cell = _INVISIBLE.sub("", unicodedata.normalize("NFKC", cell))
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return " ".join(cell.split())


def plain_name(name: str) -> str:
    """A column name without its case, spaces and punctuation: "Pool Size" gives "poolsize"."""
    return "".join(filter(str.isalnum, tidy(name).casefold()))


def has_words(name: str, pattern: str) -> bool:
    """Whether a regular expression is found in a name's words.

    The pattern sees them in lower case with single spaces between, so "NumTicks" and "num_ticks"
    are both searched as "num ticks".
    """
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return any(
        re.search(pattern, " ".join(re.findall(r"[^\W_]+|#", spelling.casefold())))
        for spelling in (name, camel_case_split)
    )


def plain_label(label: str) -> str:
    """A label without its case and spaces, except spaces between digits: "1 12" is not "11 2"."""
    lower = label.casefold()
    return _SPACE_NOT_BETWEEN_DIGITS.sub("", lower) if " " in label else lower


def joint_codes(codes: Iterable[NDArray], rows: int) -> NDArray:
    """Number the distinct combinations of several columns' codes, from 0 in order of appearance.

    Each array of `codes`, and the result, has the shape (rows,). With no arrays, all rows get 0.
    """
    joint = np.zeros(rows, np.int64)
    for column_codes in codes:
        joint = pd.factorize(joint * (int(column_codes.max(initial=0)) + 1) + column_codes)[0]
    return joint


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """A column's cells as text, stored like a factor in R: row i holds `texts[codes[i]]`.

    Arrays are therefore either *by text*, of shape (texts,), or *by row*, of shape (rows,). Tests
    of cells, such as `among` and `matching`, answer by text. Index the answer with `codes` to have
    it by row: `column.among(MISSING)[column.codes]`.
    """

    name: str
    """Unique in its table. Messages and options use it."""
    title: str
    """As the header has it, which may be blank or repeated. Guesses use it."""
    codes: NDArray
    """By row: the position of the row's text in `texts`."""
    texts: NDArray
    """The distinct cells, in order of appearance."""
    merged: NDArray | None = None
    """By row: whether it shares a merged cell with the row above. None if no row does."""

    @staticmethod
    def from_cells(cells: Sequence[str] | pd.Series, merged: NDArray | None = None) -> Column:
        """A column of these cells, tidied, with no name yet."""
        codes, texts = pd.factorize(np.asarray(cells, object))
        column = Column("", "", codes, texts, merged)
        # Searching all the texts at once is far quicker than tidying each.
        joined = "\0".join(["", *texts, ""])
        if joined.isascii() and not any(part in joined for part in _UNTIDY):
            return column
        return column.recoded([tidy(text) for text in texts])

    def recoded(self, texts: Sequence[str] | NDArray) -> Column:
        """A copy with a new text in place of each of the old. Texts that become equal join."""
        codes, distinct = pd.factorize(np.asarray(texts, object))
        column = dataclasses.replace(self, codes=codes[self.codes], texts=distinct)
        return column.select(slice(None))  # drops any text that no row has

    def select(self, rows: Any) -> Column:
        """A copy with only these rows, which may be a mask, positions or a slice."""
        codes, used = pd.factorize(self.codes[rows])
        merged = None if self.merged is None else self.merged[rows]
        return Column(self.name, self.title, codes, self.texts[used], merged)

    def filled_down(self) -> Column:
        """A copy in which each blank repeats the cell above, as if they had been merged."""
        source_rows = np.maximum.accumulate(np.where(self.blank, 0, np.arange(len(self.codes))))
        return dataclasses.replace(self.select(source_rows), merged=self.blank)

    @cached_property
    def in_one_spelling(self) -> Column:
        """With labels that differ only in case or spaces all spelt as the commonest of them.

        It is this very column if there are no such labels.
        """
        # Labels can only coincide if their shapes do, and a million ids have few shapes.
        joined = "\n".join(self.texts).encode(errors="replace")
        shapes = set(joined.translate(_DIGITS_TO_1).split(b"\n"))
        if len({plain_label(shape.decode()) for shape in shapes}) == len(shapes):
            return self
        groups = pd.factorize(np.array([plain_label(text) for text in self.texts], object))[0]
        if groups.max(initial=-1) + 1 == len(self.texts):
            return self
        commonest = pd.Series(self.counts).groupby(groups).transform("idxmax")
        return self.recoded(self.texts[commonest.to_numpy()])

    # The title

    @cached_property
    def key(self) -> str:
        """The title as a `plain_name`, to look up in lists of usual names."""
        return plain_name(self.title)

    def is_named(self, pattern: str) -> bool:
        """Whether a regular expression is found in the title's words; see `has_words`."""
        return has_words(self.title, pattern)

    # The cells

    def text_at(self, row: Any) -> str:
        """The cell at this position, from 0."""
        return str(self.texts[self.codes[row]])

    @cached_property
    def blank(self) -> NDArray:
        """By row: whether the cell is empty."""
        return (self.texts == "")[self.codes]

    @cached_property
    def counts(self) -> NDArray:
        """By text: how many rows have it."""
        return np.bincount(self.codes, minlength=len(self.texts))

    @cached_property
    def lower_texts(self) -> pd.Index:
        """By text: the text in lower case."""
        return pd.Index([text.casefold() for text in self.texts], dtype=object)

    @cached_property
    def _shapes(self) -> tuple[NDArray, NDArray]:
        """Each text's code among the distinct shapes, and those shapes.

        A text's shape is the text in lower case with every digit a 1: "P-207" gives "p-111". A
        million ids or numbers have only a few, so a test of shapes is quick.
        """
        joined = "\n".join(self.texts).casefold().encode(errors="replace").translate(_DIGITS_TO_1)
        return pd.factorize(np.array(joined.decode().split("\n")[: len(self.texts)], object))

    def _test_shapes(self, test: Callable[[str], object]) -> NDArray:
        """By text: whether its shape passes the test."""
        codes, shapes = self._shapes
        return np.array([bool(test(shape)) for shape in shapes], bool)[codes]

    def among(self, words: Collection[str]) -> NDArray:
        """By text: whether it is among these words, which are in lower case and have no digits."""
        return self._test_shapes(words.__contains__)

    def matching(self, pattern: str) -> NDArray:
        """By text: whether it matches a pattern in full, in lower case and with each digit a 1."""
        return self._test_shapes(re.compile(pattern).fullmatch)

    def equal_to(self, values: Iterable[str], exactly: bool = False) -> NDArray:
        """By text: whether a user means it by any of these values.

        Unless `exactly`, case and spaces do not matter, and "1.0" equals "1".
        """
        wanted = [tidy(value) for value in values]
        if exactly or not wanted:
            return pd.Index(self.texts, dtype=object).isin(wanted)
        labels = pd.Index([plain_label(text) for text in self.texts], dtype=object)
        same_label = labels.isin(map(plain_label, wanted))
        numbers = [number for number in map(rough_number, wanted) if not np.isnan(number)]
        return same_label | np.isin(self.values, numbers) if numbers else same_label

    # The cells as numbers

    @cached_property
    def _parsed_by_mark(self) -> dict[str, NDArray]:
        return {}

    def parsed(self, decimal: str) -> NDArray:
        """By text: its number under this decimal mark, or NaN."""
        if decimal not in self._parsed_by_mark:
            is_number = self._test_shapes(lambda shape: not np.isnan(parse_number(shape, decimal)))
            is_plain = self._test_shapes(PLAIN[decimal].fullmatch)
            needs_parsing = is_number & ~is_plain
            values = np.full(len(self.texts), np.nan)
            values[is_plain] = self.texts[is_plain].astype(float)
            values[needs_parsing] = [
                parse_number(text, decimal) for text in self.texts[needs_parsing]
            ]
            self._parsed_by_mark[decimal] = values
        return self._parsed_by_mark[decimal]

    @cached_property
    def values(self) -> NDArray:
        """By text: its number under whichever decimal mark fits, or NaN.

        These serve to guess what the column is. Numbers that go into an answer come from
        `Sheet.numbers`, which checks them.
        """
        values = self.parsed(".").copy()
        has_marks = self._test_shapes(lambda shape: "," in shape or shape.count(".") > 1)
        if has_marks.any():
            has_marks &= self._test_shapes(looks_numeric)
            values[has_marks] = [rough_number(text) for text in self.texts[has_marks]]
        # Among whole numbers 1,400 is whole too, unless such numbers all look like Ct values.
        unclear = self.matching(r"1{1,3}[.,]111") & (values >= 1)
        among_whole = unclear.any() and not (values[~unclear] % 1 > 0).any()
        if among_whole and not 10 < np.median(values[unclear]) < 45:
            values[unclear] = np.round(1000 * values[unclear])
        return values

    @property
    def row_values(self) -> NDArray:
        """By row: `values`."""
        return self.values[self.codes]

    # What kind of column it is

    @cached_property
    def sample(self) -> Column:
        """A few thousand evenly spaced rows. The step is odd, so that alternating rows all show."""
        step = 2 * (len(self.codes) // _SAMPLE_ROWS // 2) + 1
        return self.select(slice(None, None, step))

    def share_of_cells(self, test: Callable[[Column], NDArray]) -> float:
        """The share of the cells that pass a test, among those of `sample` that are not missing.

        `test` takes the sample, and answers by text.
        """
        weights = self.sample.counts * ~self.sample.among(MISSING)
        return float(weights @ test(self.sample) / max(weights.sum(), 1))

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds counts, but for the odd cell."""
        share = self.share_of_cells(lambda sample: (sample.values % 1 == 0) & (sample.values >= 0))
        return share >= 0.75

    @cached_property
    def has_numbers(self) -> bool:
        """Whether most of its cells are numbers."""
        return self.share_of_cells(lambda sample: ~np.isnan(sample.values)) > 0.5

    @cached_property
    def numbers_the_rows(self) -> bool:
        """Whether it mostly goes up by 1 from row to row."""
        if not self.is_whole:
            return False
        values = self.select(slice(_SAMPLE_ROWS)).row_values
        return len(values) > 3 and bool(np.mean(np.diff(values) == 1) > 0.7)
