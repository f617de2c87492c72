"""A column of text cells. Each distinct text is held, and so parsed, once."""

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
_IDLE_SPACE = re.compile(r"(?<!\d) | (?!\d)")
_UNTIDY = ("\0 ", " \0", "  ", '\0="', *"\t\n\r\v\f\x1c\x1d\x1e\x1f")
_ANY_DIGIT = bytes.maketrans(b"0123456789", b"1" * 10)
_SAMPLE = 3000


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = _INVISIBLE.sub("", unicodedata.normalize("NFKC", cell))
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return " ".join(cell.split())


def plain_name(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, tidy(name).casefold()))


def has_words(name: str, pattern: str) -> bool:
    """Search a name's words, in lower case and parted by single spaces."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return any(
        re.search(pattern, " ".join(re.findall(r"[^\W_]+|#", spelling.casefold())))
        for spelling in (name, parted)
    )


def folded(label: str) -> str:
    """A label without its case, and without the spaces that part no two digits."""
    return _IDLE_SPACE.sub("", label.casefold()) if " " in label else label.casefold()


def joint_codes(codes: Iterable[NDArray], rows: int) -> NDArray:
    """A number for each combination, in order of appearance."""
    joint = np.zeros(rows, np.int64)
    for own in codes:
        joint = pd.factorize(joint * (int(own.max(initial=0)) + 1) + own)[0]
    return joint


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    name: str
    """Unique in its table."""
    title: str
    """As it was written."""
    codes: NDArray
    texts: NDArray
    merged: NDArray | None = None
    """The rows that lie in one merged cell with the row above."""

    @staticmethod
    def of(cells: Sequence[str] | pd.Series, merged: NDArray | None = None) -> Column:
        codes, texts = pd.factorize(np.asarray(cells, object))
        raw, joined = Column("", "", codes, texts, merged), "\0".join(["", *texts, ""])
        if joined.isascii() and not any(part in joined for part in _UNTIDY):
            return raw
        return raw.recoded([tidy(text) for text in texts])

    def recoded(self, texts: Sequence[str] | NDArray) -> Column:
        """With a new text for each of the old."""
        codes, distinct = pd.factorize(np.asarray(texts, object))
        return dataclasses.replace(self, codes=codes[self.codes], texts=distinct).only(slice(None))

    def only(self, rows: Any) -> Column:
        codes, used = pd.factorize(self.codes[rows])
        merged = None if self.merged is None else self.merged[rows]
        return Column(self.name, self.title, codes, self.texts[used], merged)

    @property
    def by_row(self) -> NDArray:
        """Each row's number, where `values` has each text's."""
        return self.values[self.codes]

    def at(self, row: Any) -> str:
        return str(self.texts[self.codes[row]])

    @cached_property
    def key(self) -> str:
        return plain_name(self.title)

    def is_named(self, pattern: str) -> bool:
        return has_words(self.title, pattern)

    @cached_property
    def words(self) -> pd.Index:
        return pd.Index([text.casefold() for text in self.texts], dtype=object)

    @cached_property
    def _shapes(self) -> tuple[NDArray, NDArray]:
        """The texts in lower case, with every digit a 1. A million ids have only a few."""
        joined = "\n".join(self.texts).casefold().encode(errors="replace").translate(_ANY_DIGIT)
        return pd.factorize(np.array(joined.decode().split("\n")[: len(self.texts)], object))

    def _by_shape(self, test: Callable[[str], object]) -> NDArray:
        codes, shapes = self._shapes
        return np.array([bool(test(shape)) for shape in shapes], bool)[codes]

    @cached_property
    def counts(self) -> NDArray:
        return np.bincount(self.codes, minlength=len(self.texts))

    def parsed(self, decimal: str) -> NDArray:
        """Each text's number under this mark, or NaN."""
        if decimal not in self._parsed:
            values = np.full(len(self.texts), np.nan)
            plain = self._by_shape(PLAIN[decimal].fullmatch)
            other = (
                self._by_shape(lambda shape: not np.isnan(parse_number(shape, decimal))) & ~plain
            )
            values[plain] = self.texts[plain].astype(float)
            values[other] = [parse_number(text, decimal) for text in self.texts[other]]
            self._parsed[decimal] = values
        return self._parsed[decimal]

    @cached_property
    def _parsed(self) -> dict[str, NDArray]:
        return {}

    @cached_property
    def values(self) -> NDArray:
        """Each text's rough number, or NaN."""
        values, other = (
            self.parsed(".").copy(),
            self._by_shape(lambda s: "," in s or s.count(".") > 1),
        )
        other &= self._by_shape(looks_numeric) if other.any() else False
        values[other] = [rough_number(text) for text in self.texts[other]]
        unclear = self.matching(r"1{1,3}[.,]111") & (values >= 1)
        # Among whole numbers 1,400 is one too, unless such numbers all look like Ct values.
        among_whole = unclear.any() and not (values[~unclear] % 1 > 0).any()
        if among_whole and not 10 < np.median(values[unclear]) < 45:
            values[unclear] = np.round(1000 * values[unclear])
        return values

    def among(self, words: Collection[str]) -> NDArray:
        """Which texts are one of these words, which have no digits."""
        return self._by_shape(words.__contains__)

    def matching(self, pattern: str) -> NDArray:
        """Which texts are, as a whole, of a pattern that takes any digit for any other."""
        return self._by_shape(re.compile(pattern).fullmatch)

    def equal_to(self, values: Iterable[str], exactly: bool = False) -> NDArray:
        """Which texts a user means by these values: in any case, or as the same number."""
        wanted = [tidy(value) for value in values]
        if exactly or not wanted:
            return pd.Index(self.texts, dtype=object).isin(wanted)
        same = pd.Index([folded(text) for text in self.texts], dtype=object).isin(
            map(folded, wanted)
        )
        numbers = [number for number in map(rough_number, wanted) if not np.isnan(number)]
        return same | np.isin(self.values, numbers) if numbers else same

    @cached_property
    def blank(self) -> NDArray:
        """By row."""
        return (self.texts == "")[self.codes]

    @cached_property
    def sample(self) -> Column:
        return self.only(slice(None, None, 2 * (len(self.codes) // _SAMPLE // 2) + 1))

    def share(self, test: Callable[[Column], NDArray]) -> float:
        """Roughly, of the cells that say anything, how many pass a test of texts."""
        own = self.sample
        weights = own.counts * ~own.among(MISSING)
        return float(weights @ test(own) / max(weights.sum(), 1))

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds counts, but for the odd cell."""
        return self.share(lambda own: (own.values % 1 == 0) & (own.values >= 0)) >= 0.75

    @cached_property
    def has_numbers(self) -> bool:
        return self.share(lambda own: ~np.isnan(own.values)) > 0.5

    @cached_property
    def numbers_the_rows(self) -> bool:
        start = self.only(slice(_SAMPLE))
        values = start.by_row if self.is_whole else np.array([])
        return len(values) > 3 and bool(np.mean(np.diff(values) == 1) > 0.7)

    @cached_property
    def in_one_spelling(self) -> Column:
        """Labels that differ only in case or spaces, all as the commonest of them."""
        cased = set(
            "\n".join(self.texts).encode(errors="replace").translate(_ANY_DIGIT).split(b"\n")
        )
        if len({folded(shape.decode()) for shape in cased}) == len(cased):
            return self
        groups = pd.factorize(np.array([folded(text) for text in self.texts], object))[0]
        if groups.max(initial=-1) + 1 == len(self.texts):
            return self
        commonest = pd.Series(self.counts).groupby(groups).transform("idxmax")
        return self.recoded(self.texts[commonest.to_numpy()])

    def filled_down(self) -> Column:
        above = np.maximum.accumulate(np.where(self.blank, 0, np.arange(len(self.codes))))
        return dataclasses.replace(self.only(above), merged=self.blank)
