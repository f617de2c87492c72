"""Which rows are data: not the clutter around a table, nor those that a user leaves out."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError, suggestion
from poolwise.tables.column import Column
from poolwise.tables.questions import Choice
from poolwise.tables.reading import some
from poolwise.tables.reading_options import Matches, RowOptions, as_matches
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import kind_of

TOTAL = r"(?:(?:grand|sub)[ -]?)?totals?:?|sum:?|summe:?|gesamt:?"
_MOST_FOOTERS = 10


def without_clutter(sheet: Sheet) -> Sheet:
    """Without empty rows, repeats of the header, and the remarks and totals at the foot."""
    empty = np.all([column.blank for column in sheet.columns], axis=0)
    if any(kind_of(column.title) == "text" for column in sheet.columns):
        repeats = np.all([(own.texts == own.title)[own.codes] for own in sheet.columns], axis=0)
        sheet, empty = sheet.noting(repeats & ~empty, "the header again"), empty | repeats
    if len(sheet.columns) > 2:  # a rule under the header
        empty[0] |= not any(column.at(0).strip("-–=: ") for column in sheet.columns)
    footer = np.zeros_like(empty)
    for row in np.flatnonzero(~empty)[::-1][:_MOST_FOOTERS]:
        cells = [cell for column in sheet.columns if (cell := column.at(row))]
        alone = len(cells) == 1 < len(sheet.columns) and not sheet[0].blank[row]
        remark = alone and (" " in cells[0] or cells[0] == "```") and not cells[0][0].isdigit()
        if not (
            Column.of(cells[:1]).matching(TOTAL)[0] or (remark and kind_of(cells[0]) == "text")
        ):
            break
        footer[row] = True
    if (empty | footer).all():
        raise InputError(f"{sheet.source}: there are no rows below the header. Export it again.")
    return sheet.noting(footer, "a footer").without(empty | footer, None)


def _rows_with(sheet: Sheet, said: RowOptions, name: str, values: Iterable[str]) -> NDArray:
    column = sheet[sheet.column(name)]
    return column.equal_to(values, said.exact_labels)[column.codes]


def _any_of(sheet: Sheet, said: RowOptions, matches: Matches) -> NDArray:
    each = [_rows_with(sheet, said, *match) for match in as_matches(matches or {}).items()]
    return np.any([np.zeros(len(sheet.rows), bool), *each], axis=0)


def vouched_for(sheet: Sheet, said: RowOptions, column: int | None = None) -> NDArray:
    """The rows that a user keeps, or asked for by their value in this column."""
    asked = {n: v for n, v in as_matches(said.where or {}).items() if sheet.column(n) == column}
    return _any_of(sheet, said, said.keep) | _any_of(sheet, said, asked)


def check_blanks(sheet: Sheet, said: RowOptions, index: int, rows: NDArray | None = None) -> None:
    """Ask about a column that looks like merged cells after they were saved as text."""
    column = sheet[index] if rows is None else sheet[index].only(rows)
    if column.blank[0] or column.blank.mean() < 1 / 3 or column.blank.sum() < 2:
        return
    settled = [*as_matches(said.keep or {}).items(), *as_matches(said.exclude or {}).items()]
    if any(sheet.column(name) == index and "" in values for name, values in settled):
        return
    if (np.diff(column.codes[~column.blank]) != 0).all() or column.blank.mean() > 0.7:
        sheet.ask(
            f"{column.name!r} is blank in {column.blank.sum():,} rows, as under merged cells.",
            [
                Choice({"fill_down": [column.name]}, "if a blank repeats the cell above"),
                Choice({"keep": {column.name: [""]}}, "if it is unknown"),
            ],
        )


def chosen_rows(sheet: Sheet, said: RowOptions) -> Sheet:
    for index in map(sheet.column, said.fill_down):
        sheet = sheet.with_column(index, sheet[index].filled_down())
    for option in ("exclude", "keep"):
        for name, values in as_matches(getattr(said, option) or {}).items():
            if idle := [v for v in values if not _rows_with(sheet, said, name, [v]).any()]:
                sheet.notes.append(f"--{option} has no effect: no row has {name} = {idle[0]!r}.")
    unwanted = np.zeros(len(sheet.rows), bool)
    for name, values in as_matches(said.where or {}).items():
        check_blanks(sheet, said, sheet.column(name))
        for value in values:
            if not _rows_with(sheet, said, name, [value]).any():
                remedy = suggestion(value, sheet[sheet.column(name)].texts[:5000])
                raise InputError(f"{sheet.source}: no row has {name} = {value!r}. {remedy}")
        unwanted |= ~_rows_with(sheet, said, name, values)
    sheet = sheet.without(unwanted, f"another {' or '.join(map(repr, said.where or ()))}")
    return sheet.without(_any_of(sheet, said, said.exclude), "named by --exclude")


def as_labels(sheet: Sheet, said: RowOptions, index: int) -> Column:
    """A column whose texts name things, with a note if some were spelt in two ways."""
    column = sheet[index]
    if said.exact_labels or (labels := column.in_one_spelling) is column:
        return column
    kept = set(labels.texts)
    note = (
        f"In {column.name!r}, labels that differ only in case or spaces were joined: "
        f"{some([repr(text) for text in column.texts if text not in kept])}. "
        "--exact-labels keeps them apart."
    )
    sheet.notes.extend([note] * (note not in sheet.notes))
    return labels
