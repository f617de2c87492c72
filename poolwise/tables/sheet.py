"""A table of text cells, and the reading of its columns as names and numbers."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError, suggestion
from poolwise.tables.numbers import MISSING, looks_numeric, parse_number
from testing_terms.ranges import Range

_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\xad]")


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = _INVISIBLE.sub("", unicodedata.normalize("NFKC", cell))
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return " ".join(cell.split())


def is_ct_name(name: str) -> bool:
    return bool(re.search(r"(^|[^a-z])c[tq]($|[^a-z]|value)", name, re.IGNORECASE))


def plain_name(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, tidy(name).casefold()))


@dataclasses.dataclass(frozen=True)
class Sheet:
    source: str
    names: list[str]
    cells: pd.DataFrame
    """Columns by position, indexed by the row number that the user sees."""
    notes: list[str]
    decimal: str | None
    usual_decimal: str | None
    """The mark to assume where either would do: a comma-separated file uses the point."""
    date_order: str | None

    def only(self, rows: NDArray) -> Sheet:
        return dataclasses.replace(self, cells=self.cells[rows])

    def refuse(self, column: int, where: NDArray, problem: str) -> NoReturn:
        """Raise for the first of the rows marked in `where`."""
        first, more = int(np.argmax(where)), int(where.sum()) - 1
        raise InputError(
            f"{self.source}: row {self.cells.index[first]}, column {self.names[column]!r}: "
            f"{self.cells[column].iloc[first][:60]!r} {problem}"
            + (f" ({more:,} more rows are like it.)" if more else "")
        )

    def column(self, name: str) -> int:
        found = [i for i, own in enumerate(self.names) if own == name]
        found = found or [
            i for i, own in enumerate(self.names) if plain_name(own) == plain_name(name)
        ]
        if len(found) > 1:
            raise InputError(f"{self.source}: two columns are named {name!r}. Rename one.")
        if not found:
            raise InputError(f"{self.source}: no column {name!r}. {suggestion(name, self.names)}")
        return found[0]

    def guess(
        self, usual: Iterable[str], flag: str, taken: Collection[int | None] = ()
    ) -> int | None:
        """The one column with a usual name, if there is one."""
        usual = set(usual)
        found = [i for i, n in enumerate(self.names) if plain_name(n) in usual and i not in taken]
        if len(found) > 1:
            options = " and ".join(repr(self.names[i]) for i in found)
            raise InputError(f"{self.source}: {options} could each be meant. Choose with {flag}.")
        return found[0] if found else None

    def require(self, column: int | None, what: str, flag: str) -> int:
        if column is None:
            raise InputError(
                f"{self.source}: cannot tell which column holds {what}. Name it with {flag}. "
                f"The columns are: {', '.join(self.names[:30])}."
            )
        return column

    def distinct(self, column: int) -> tuple[NDArray, list[str]]:
        """A code for each row, and the text of each code; parsing once per text is fast."""
        codes, texts = pd.factorize(self.cells[column])
        return codes, list(texts)

    def numbers(self, column: int, limits: Range, words: Collection[str] = MISSING) -> NDArray:
        """The column's values, with NaN for any of `words`. Anything else must be in range."""
        codes, texts = self.distinct(column)
        given = np.array([text.casefold() not in words for text in texts])
        readings = {
            mark: np.array([parse_number(text, mark) for text in texts], float)
            for mark in self.decimal or ".,"
        }
        with np.errstate(invalid="ignore"):
            faults = {mark: given & ~limits.holds(values) for mark, values in readings.items()}
        unread = {mark: int((given & np.isnan(values)).sum()) for mark, values in readings.items()}
        marks = [mark for mark in readings if unread[mark] == min(unread.values())]
        if self.usual_decimal in marks:
            marks = [self.usual_decimal]
        marks = [mark for mark in marks if not faults[mark].any()] or marks[:1]
        if faults[marks[0]].any():
            where = faults[marks[0]][codes]
            text = texts[codes[np.argmax(where)]]
            mixed = looks_numeric(text) and np.isnan(parse_number(text, marks[0]))
            remedy = "The column mixes decimal marks; use one." if mixed else limits.remedy
            self.refuse(column, where, f"must be {limits.rule}. {remedy}")
        if len(marks) == 2 and (unclear := given & (readings["."] != readings[","])).any():
            # Whole numbers never show decimals in some rows only.
            if not (limits.whole and (given & ~unclear).any()):
                self.refuse(column, unclear[codes], "could have a decimal or a thousands mark. "
                            "Say which is decimal with --decimal . or --decimal ,")  # fmt: skip
            marks.sort(key=lambda mark: -readings[mark][unclear].sum())
        return np.where(given, readings[marks[0]], np.nan)[codes]
