"""A table of text cells, what has been left out of it, and the ways to ask about it."""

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
from poolwise.tables.reading import MOST_ROWS, Counted, LeftOut, Reading, first_few
from poolwise.tables.reading_options import RowOptions, TableOptions, as_column_name
from testing_terms.ranges import Range, checked


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table below its header, as columns of text, in the course of being read under some options.

    A column is referred to by its index, and `sheet[index]` gives it. Rows are picked by masks of
    shape (rows,). Leaving rows out makes a new sheet, in which the columns keep their indices.
    """

    source: str
    """The file's name, with which every message starts."""
    columns: list[Column]
    rows: NDArray
    """Each row's number, as a spreadsheet shows it."""
    options: TableOptions
    """The user's, with any choices that `settle` is trying."""
    sheet_name: str | None = None
    """Of the workbook's sheet or the export's [Section], where there was a choice."""
    header_row: int | None = None
    usual_decimal: str | None = None
    """The mark to assume where either would do: a comma-separated file uses the point."""
    left_out: tuple[LeftOut, ...] = ()
    notes: list[str] = dataclasses.field(default_factory=list)
    """For the user. Sheets made from this sheet share the list, so any step can append to it."""
    doubts: list[str] = dataclasses.field(default_factory=list)
    """Shared likewise. They go into the finding; see `Reading.doubts`."""
    ignored: tuple[int, ...] = ()
    """The columns of `--ignore`. They are left blank and untitled, so that no guess sees them."""

    # Finding columns

    def __getitem__(self, index: int) -> Column:
        return self.columns[index]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def columns_except(self, taken: Collection[Any]) -> dict[int, Column]:
        """The columns by index, except those whose index is in `taken`, as they have a role."""
        return {index: column for index, column in enumerate(self.columns) if index not in taken}

    def column(self, name: str) -> int:
        """The index of the column that a user names: exactly, or else in any case and spacing."""
        name = checked("column", name, as_column_name)
        found = [index for index, column in enumerate(self.columns) if column.name == name]
        if not found and (key := plain_name(name)):
            columns = list(enumerate(self.columns))
            by_name = [index for index, column in columns if plain_name(column.name) == key]
            found = by_name or [index for index, column in columns if column.key == key]
        if len(found) > 1:
            names = " or ".join(repr(self[index].name) for index in found)
            raise InputError(f"{self.source}: several columns are named {name!r}. Write {names}.")
        if not found:
            raise InputError(f"{self.source}: no column {name!r}. {suggestion(name, self.names)}")
        if found[0] in self.ignored:
            raise InputError(f"{self.source}: {name!r} is used, and named by --ignore. Keep one.")
        return found[0]

    def columns_to_add(self, names: str) -> tuple[int, ...]:
        """The columns that a user names as A+B, or the one that has this very name."""
        parts = [names] if names in self.names else names.strip("+").split("+")
        return tuple(dict.fromkeys(self.column(part.strip()) for part in parts))

    def only_candidate(self, candidates: Iterable[int], option: str) -> int | None:
        """The column for an option if there is a single candidate, and None if there is none.

        If there are several, it asks which.
        """
        candidates = list(candidates)
        if len(candidates) > 1:
            names = [self[index].name for index in candidates]
            self.ask(
                f"{' and '.join(map(repr, names))} could each be the {option}.",
                (Choice({option: name}) for name in names),
                hint=f"Any other column can be named with --{option} too.",
            )
        return candidates[0] if candidates else None

    def find_by_name(
        self, usual_names: Collection[str], option: str, taken: Collection[Any] = ()
    ) -> int | None:
        """The `only_candidate` among the columns with one of these plain names."""
        named = (
            index
            for index, column in self.columns_except(taken).items()
            if column.key in usual_names
        )
        return self.only_candidate(named, option)

    def require(self, column: int | None, what: str, option: str, maybe: Iterable[int] = ()) -> int:
        """The column, if one was found. If not, it asks which holds `what`, and offers `maybe`."""
        if column is None:
            self.ask(
                f"cannot tell which column holds {what}.",
                (Choice({option: self[index].name}) for index in maybe),
                self.any_column(option),
            )
        return column

    def any_column(self, option: str) -> str:
        """A question's last remedy, in case the right column is not among its choices."""
        names = first_few(self.names, most=60)
        return f"Any column can be named with --{option}. The columns are: {names}."

    def choice_to_ignore(self, index: int, meaning: str = "if it has no bearing") -> Choice:
        """The choice that leaves a column out of every guess."""
        return Choice({"ignore": [self[index].name]}, meaning)

    # Changing the sheet, and keeping the record

    def with_column(self, index: int, column: Column) -> Sheet:
        """A copy with this column in place of that at `index`."""
        columns = list(self.columns)
        columns[index] = column
        return dataclasses.replace(self, columns=columns)

    def noting(self, rows: NDArray, reason: str) -> Sheet:
        """A copy that still has these rows, but has them on record as left out."""
        if not rows.any():
            return self
        entry = LeftOut(reason, int(rows.sum()), self.rows[rows][:MOST_ROWS].tolist())
        return dataclasses.replace(self, left_out=(*self.left_out, entry))

    def without(self, rows: NDArray, reason: str | None) -> Sheet:
        """A copy without these rows. They go on record if there is a `reason`."""
        if not rows.any():
            return self
        if rows.all():
            why = f" ({reason})" if reason else ""
            raise InputError(f"{self.source}: no rows are left{why}. Check the file and the flags.")
        columns = [column.select(~rows) for column in self.columns]
        noted = self.noting(rows, reason) if reason else self
        return dataclasses.replace(noted, columns=columns, rows=self.rows[~rows])

    def reading(
        self, layout: str, roles: Mapping[int, str], results: Iterable[Counted] = ()
    ) -> Reading:
        """The record of how the sheet was read.

        Args:
            layout: What a row is, in words.
            roles: The role of each column that was used, by its index.
            results: What each distinct result was counted as.
        """
        filters = self.options.where if isinstance(self.options, RowOptions) else None
        roles = dict.fromkeys(map(self.column, filters or ()), "filter") | dict(roles)
        roles |= dict.fromkeys(self.ignored, "ignored")
        columns = {
            column.name: roles.get(index, "unused")
            for index, column in enumerate(self.columns)
            if index in roles or column.title or not column.blank.all()
        }
        return Reading(
            source=self.source,
            sheet=self.sheet_name,
            header_row=self.header_row,
            layout=layout,
            columns=columns,
            results=list(results),
            left_out=list(self.left_out),
            doubts=list(dict.fromkeys(self.doubts)),
        )

    # Refusing and asking

    def describe_cell(self, column: int, rows: NDArray) -> str:
        """The place and text of the column's cell in the first of these rows, for a message."""
        first = int(np.argmax(rows))
        name, text = self[column].name, self[column].text_at(first)
        return f"row {self.rows[first]}, column {name!r}: {text[:60]!r}"

    def refuse(self, column: int, rows: NDArray, problem: str) -> NoReturn:
        """Raise an error about the column's cells in these rows. `problem` follows the first."""
        text = f"{self.source}: {self.describe_cell(column, rows)} {problem}"
        if more := int(rows.sum()) - 1:
            text += f" ({more:,} more rows are like it.)"
        if isinstance(self.options, RowOptions) and not rows.all():
            choice = self.choice_of_rows("exclude", column, np.argmax(rows))
            text += f" To leave such rows out, add {choice.flags}"
        raise InputError(text)

    def choice_of_rows(self, option: str, column: int, positions: Any, meaning: str = "") -> Choice:
        """The choice `--option COL=VALUE`, with the column's values at one position or several."""
        values = dict.fromkeys(self[column].text_at(row) for row in np.atleast_1d(positions))
        return Choice({option: {self[column].name: list(values)}}, meaning)

    def ask(
        self, text: str, choices: Iterable[Choice], otherwise: str = "", hint: str = ""
    ) -> NoReturn:
        """Stop this attempt at reading with a `Question`, which `settle` catches.

        Args:
            text: What is in doubt.
            choices: The likeliest first. Each must keep the question from coming up again.
            otherwise: The remedy if the choices may all be wrong. With this, the user is asked
                even if all the choices give the same answer.
            hint: A last line for the user, if the choices disagree.
        """
        choices = tuple(choices)
        if more := choices[MOST_CHOICES:]:
            otherwise = f"There are {len(more):,} more like these. {otherwise}".strip()
        raise AmbiguousTable(
            Question(f"{self.source}: {text}", choices[:MOST_CHOICES], otherwise, hint)
        )

    # Checked numbers

    def numbers(self, column: int, limits: Range, skipped: NDArray | None = None) -> NDArray:
        """A column's numbers by row, all under the same decimal mark. It asks if that is unclear.

        Args:
            column: The column's index.
            limits: A cell that is no number within these is refused.
            skipped: By text, the cells that give NaN instead; by default the missing ones.
        """
        cells = self[column]
        wanted = ~(cells.among(MISSING) if skipped is None else skipped)
        parsed = {mark: cells.parsed(mark) for mark in self.options.decimal or ".,"}
        with np.errstate(invalid="ignore"):
            faults = {mark: wanted & ~limits.holds(values) for mark, values in parsed.items()}

        # Prefer the marks that parse the most texts, then the usual mark, then those within limits.
        unparsed = {mark: int((wanted & np.isnan(values)).sum()) for mark, values in parsed.items()}
        marks = [mark for mark in parsed if unparsed[mark] == min(unparsed.values())]
        if self.usual_decimal in marks:
            marks = [self.usual_decimal]
        marks = [mark for mark in marks if not faults[mark].any()] or marks[:1]

        if faults[marks[0]].any():
            faulty_rows = faults[marks[0]][cells.codes]
            text = cells.text_at(np.argmax(faulty_rows))
            is_mixed = looks_numeric(text) and np.isnan(parse_number(text, marks[0]))
            remedy = "The column mixes decimal marks; use one." if is_mixed else limits.remedy
            self.refuse(column, faulty_rows, f"must be {limits.rule}. {remedy}")
        if len(marks) == 2 and (unclear := wanted & (parsed["."] != parsed[","])).any():
            # Whole numbers never show decimals in some rows only, so there it marks thousands.
            if not (limits.whole and (wanted & ~unclear).any()):
                cell = self.describe_cell(column, unclear[cells.codes])
                self.ask(
                    f"{cell} may have a decimal or a thousands mark.",
                    (Choice({"decimal": mark}, f"if {mark} is decimal") for mark in marks),
                )
            marks.sort(key=lambda mark: -parsed[mark][unclear].sum())
        return np.where(wanted, parsed[marks[0]], np.nan)[cells.codes]
