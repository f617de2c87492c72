"""A table of text cells, what has been left out of it, and its columns as numbers."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError, suggestion
from poolwise.tables.column import Column, plain_name
from poolwise.tables.numbers import MISSING, looks_numeric, parse_number
from poolwise.tables.questions import MOST_CHOICES, AmbiguousTable, Choice, Question
from poolwise.tables.reading import MOST_ROWS, Counted, LeftOut, Reading
from poolwise.tables.reading_options import RowOptions, TableOptions, as_column_name
from testing_terms.ranges import Range, checked


@dataclasses.dataclass(frozen=True)
class Sheet:
    source: str
    columns: list[Column]
    rows: NDArray
    """Each row's number, as a spreadsheet shows it."""
    said: TableOptions
    page: str | None = None
    header_row: int | None = None
    usual_decimal: str | None = None
    """The mark to assume where either would do: a comma-separated file uses the point."""
    left_out: tuple[LeftOut, ...] = ()
    notes: list[str] = dataclasses.field(default_factory=list)

    def __getitem__(self, index: int) -> Column:
        return self.columns[index]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def others(self, taken: Collection[Any] = ()) -> dict[int, Column]:
        return {i: column for i, column in enumerate(self.columns) if i not in taken}

    def with_column(self, index: int, column: Column) -> Sheet:
        return dataclasses.replace(self, columns=list((self.others() | {index: column}).values()))

    def noting(self, rows: NDArray, reason: str) -> Sheet:
        """With these rows on record as left out."""
        if not rows.any():
            return self
        entry = LeftOut(reason, int(rows.sum()), self.rows[rows][:MOST_ROWS].tolist())
        return dataclasses.replace(self, left_out=(*self.left_out, entry))

    def without(self, rows: NDArray, reason: str | None) -> Sheet:
        if not rows.any():
            return self
        if rows.all():
            why = f" ({reason})" if reason else ""
            raise InputError(f"{self.source}: no rows are left{why}. Check the file and the flags.")
        columns = [column.only(~rows) for column in self.columns]
        noted = self.noting(rows, reason) if reason else self
        return dataclasses.replace(noted, columns=columns, rows=self.rows[~rows])

    def reading(
        self, layout: str, roles: Mapping[int, str], results: Iterable[Counted] = ()
    ) -> Reading:
        chosen = self.said.where or () if isinstance(self.said, RowOptions) else ()
        roles = dict.fromkeys(map(self.column, chosen), "filter") | dict(roles)
        columns = {
            column.name: roles.get(index, "unused")
            for index, column in self.others().items()
            if index in roles or column.title or not column.blank.all()
        }
        return Reading(
            self.source, self.page, self.header_row, layout, columns, [*results], [*self.left_out]
        )

    def cell(self, column: int, where: NDArray) -> str:
        """The first of the rows marked in `where`, for a message."""
        first = int(np.argmax(where))
        own = self[column]
        return f"row {self.rows[first]}, column {own.name!r}: {own.at(first)[:60]!r}"

    def refuse(self, column: int, where: NDArray, problem: str) -> NoReturn:
        more = int(where.sum()) - 1
        text = f"{self.source}: {self.cell(column, where)} {problem}"
        text += f" ({more:,} more rows are like it.)" if more else ""
        if isinstance(self.said, RowOptions) and not where.all():
            choice = self.rows_like("exclude", column, np.argmax(where))
            text += f" To leave such rows out, add {choice.flags}"
        raise InputError(text)

    def rows_like(self, option: str, column: int, rows: Any, meaning: str = "") -> Choice:
        """The choice that gives an option these rows' values in a column."""
        values = dict.fromkeys(self[column].at(row) for row in np.atleast_1d(rows))
        return Choice({option: {self[column].name: list(values)}}, meaning)

    def ask(self, text: str, choices: Iterable[Choice], otherwise: str = "") -> NoReturn:
        """Put a question to `settle`. Each choice must keep it from coming up again."""
        choices = tuple(choices)
        if more := choices[MOST_CHOICES:]:
            otherwise = f"There are {len(more):,} more like these. {otherwise}".strip()
        raise AmbiguousTable(Question(f"{self.source}: {text}", choices[:MOST_CHOICES], otherwise))

    def column(self, name: str) -> int:
        name = checked("column", name, as_column_name)
        found = [i for i, own in self.others().items() if own.name == name]
        for spelt in (lambda own: plain_name(own.name), lambda own: own.key):
            found = found or [
                i for i, c in self.others().items() if spelt(c) == plain_name(name) != ""
            ]
        if len(found) > 1:
            names = " or ".join(repr(self[i].name) for i in found)
            raise InputError(f"{self.source}: several columns are named {name!r}. Write {names}.")
        if not found:
            raise InputError(f"{self.source}: no column {name!r}. {suggestion(name, self.names)}")
        return found[0]

    def one_of(self, found: Iterable[int], option: str) -> int | None:
        """The column for an option, of those that could be."""
        found = list(found)
        if len(found) > 1:
            names = [self[index].name for index in found]
            self.ask(
                f"{' and '.join(map(repr, names))} could each be the {option}.",
                (Choice({option: name}) for name in names),
            )
        return found[0] if found else None

    def guess(self, usual: Collection[str], option: str, taken: Collection[Any] = ()) -> int | None:
        """The one column with a usual name, if there is one."""
        return self.one_of((i for i, c in self.others(taken).items() if c.key in usual), option)

    def require(self, column: int | None, what: str, option: str, maybe: Iterable[int] = ()) -> int:
        if column is None:
            self.ask(
                f"cannot tell which column holds {what}.",
                (Choice({option: self[index].name}) for index in maybe),
                f"Name it with --{option}. The columns are: {', '.join(self.names[:30])}.",
            )
        return column

    def numbers(self, column: int, limits: Range, skipped: NDArray | None = None) -> NDArray:
        """The column's values, which must be in range; NaN for missing or `skipped` texts."""
        codes = self[column].codes
        given = ~(self[column].among(MISSING) if skipped is None else skipped)
        readings = {mark: self[column].parsed(mark) for mark in self.said.decimal or ".,"}
        with np.errstate(invalid="ignore"):
            faults = {mark: given & ~limits.holds(values) for mark, values in readings.items()}
        unread = {mark: int((given & np.isnan(values)).sum()) for mark, values in readings.items()}
        marks = [mark for mark in readings if unread[mark] == min(unread.values())]
        if self.usual_decimal in marks:
            marks = [self.usual_decimal]
        marks = [mark for mark in marks if not faults[mark].any()] or marks[:1]
        if faults[marks[0]].any():
            where = faults[marks[0]][codes]
            text = self[column].at(np.argmax(where))
            mixed = looks_numeric(text) and np.isnan(parse_number(text, marks[0]))
            remedy = "The column mixes decimal marks; use one." if mixed else limits.remedy
            self.refuse(column, where, f"must be {limits.rule}. {remedy}")
        if len(marks) == 2 and (unclear := given & (readings["."] != readings[","])).any():
            # Whole numbers never show decimals in some rows only.
            if not (limits.whole and (given & ~unclear).any()):
                self.ask(
                    f"{self.cell(column, unclear[codes])} may have a decimal or a thousands mark.",
                    (Choice({"decimal": mark}, f"if {mark} is decimal") for mark in marks),
                )
            marks.sort(key=lambda mark: -readings[mark][unclear].sum())
        return np.where(given, readings[marks[0]], np.nan)[codes]
