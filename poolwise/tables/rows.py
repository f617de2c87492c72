"""Which rows are data: not the clutter around a table, nor those that a user leaves out."""

import dataclasses
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError, suggestion
from poolwise.tables.column import Column
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import Matches, RowOptions, as_matches
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import kind_of

TOTAL = r"(?:(?:grand|sub)[ -]?)?totals?:?|sum:?|summe:?|gesamt:?"
"""A pattern for the labels that plainly mark a total."""

MANY_TOTALS = 3
_MOST_FOOTERS = 10


def _is_footer(sheet: Sheet, row: int) -> bool:
    """Whether a row starts with "Total", or has nothing but a remark in its first cell."""
    cells = [column for column in sheet.columns if column.text_at(row)]
    first = cells[0].text_at(row)
    if Column.from_cells([first]).matching(TOTAL)[0]:
        # A label that many rows have, as "Sum" for summer, is judged later by their numbers.
        return bool(cells[0].counts[cells[0].codes[row]] < MANY_TOTALS)
    stands_alone = len(cells) == 1 < len(sheet.columns) and not sheet[0].blank[row]
    is_prose = (" " in first or first == "```") and not first[0].isdigit()
    return stands_alone and is_prose and kind_of(first) == "text"


def without_clutter(sheet: Sheet) -> Sheet:
    """The sheet without empty rows, repeats of the header, and remarks and totals at the foot."""
    clutter = np.all([column.blank for column in sheet.columns], axis=0)
    if any(kind_of(column.title) == "text" for column in sheet.columns):
        is_title = [(column.texts == column.title)[column.codes] for column in sheet.columns]
        repeats_header = np.all(is_title, axis=0)
        sheet = sheet.noting(repeats_header & ~clutter, "the header again")
        clutter |= repeats_header
    if len(sheet.columns) > 2:  # a line of dashes under the header
        clutter[0] |= not any(column.text_at(0).strip("-–=: ") for column in sheet.columns)
    footer = np.zeros_like(clutter)
    for row in np.flatnonzero(~clutter)[::-1][:_MOST_FOOTERS]:
        if not _is_footer(sheet, row):
            break
        footer[row] = True
    if (clutter | footer).all():
        raise InputError(f"{sheet.source}: there are no rows below the header. Export it again.")
    return sheet.noting(footer, "a footer").without(clutter | footer, None)


def _rows_with(sheet: Sheet, options: RowOptions, name: str, values: Iterable[str]) -> NDArray:
    """By row: whether the named column has any of these values.

    A value that ends in `*`, and that no cell has, stands for all that start like it.
    """
    column, values = sheet[sheet.column(name)], list(values)
    texts = column.equal_to(values, options.exact_labels)
    for value in values:
        if value.endswith("*") and value not in column.texts:
            texts = texts | np.asarray(column.lower_texts.str.startswith(value[:-1].casefold()))
    return texts[column.codes]


def _rows_matching(sheet: Sheet, options: RowOptions, matches: Matches) -> NDArray:
    """By row: whether any COL=VALUE of `matches` holds."""
    rows = np.zeros(len(sheet.rows), bool)
    for name, values in as_matches(matches or {}).items():
        rows |= _rows_with(sheet, options, name, values)
    return rows


def kept_by_user(sheet: Sheet, options: RowOptions, column: int | None = None) -> NDArray:
    """By row: whether the user says that it is data, so that no guess may leave it out.

    Those are the rows of `--keep`, and those that `--where` picks by their value in `column`.
    """
    picked = {
        name: values
        for name, values in as_matches(options.where or {}).items()
        if sheet.column(name) == column
    }
    return _rows_matching(sheet, options, options.keep) | _rows_matching(sheet, options, picked)


def check_blanks(
    sheet: Sheet, options: RowOptions, index: int, rows: NDArray | None = None
) -> None:
    """Ask about a column that looks like merged cells after they were saved as text.

    Only `rows` are examined, if that mask is passed.
    """
    column = sheet[index] if rows is None else sheet[index].select(rows)
    if column.blank[0] or column.blank.mean() < 1 / 3 or column.blank.sum() < 2:
        return
    decided = [*as_matches(options.keep or {}).items(), *as_matches(options.exclude or {}).items()]
    if any(sheet.column(name) == index and "" in values for name, values in decided):
        return
    always_changes = (np.diff(column.codes[~column.blank]) != 0).all()
    if always_changes or column.blank.mean() > 0.7:
        sheet.ask(
            f"{column.name!r} is blank in {column.blank.sum():,} rows, as under merged cells.",
            [
                Choice({"fill_down": [column.name]}, "if a blank repeats the cell above"),
                Choice({"keep": {column.name: [""]}}, "if it is unknown"),
            ],
        )


def _absent_values(
    sheet: Sheet, options: RowOptions, name: str, values: Iterable[str]
) -> list[str]:
    """Those of the values that no row has in the named column."""
    written = set(sheet[sheet.column(name)].texts)  # so that thousands of values are quick
    doubtful = [value for value in values if value not in written]
    return [value for value in doubtful if not _rows_with(sheet, options, name, [value]).any()]


def _with_ignored(sheet: Sheet, options: RowOptions) -> Sheet:
    ignored = tuple(map(sheet.column, options.ignore))
    for index in ignored:
        blank = Column(sheet[index].name, "", 0 * sheet[index].codes, np.array([""], object))
        sheet = sheet.with_column(index, blank)
    return dataclasses.replace(sheet, ignored=ignored)


def chosen_rows(sheet: Sheet, options: RowOptions) -> Sheet:
    """The sheet after `--ignore`, `--fill-down`, `--where` and `--exclude`."""
    sheet = _with_ignored(sheet, options)
    for index in map(sheet.column, options.fill_down):
        sheet = sheet.with_column(index, sheet[index].filled_down())
    for option in ("exclude", "keep"):
        for name, values in as_matches(getattr(options, option) or {}).items():
            if absent := _absent_values(sheet, options, name, values):
                sheet.notes.append(f"--{option} has no effect: no row has {name} = {absent[0]!r}.")
    unwanted = np.zeros(len(sheet.rows), bool)
    for name, values in as_matches(options.where or {}).items():
        check_blanks(sheet, options, sheet.column(name))
        if absent := _absent_values(sheet, options, name, values):
            remedy = suggestion(absent[0], sheet[sheet.column(name)].texts[:5000])
            raise InputError(f"{sheet.source}: no row has {name} = {absent[0]!r}. {remedy}")
        unwanted |= ~_rows_with(sheet, options, name, values)
    sheet = sheet.without(unwanted, f"another {' or '.join(map(repr, options.where or ()))}")
    return sheet.without(_rows_matching(sheet, options, options.exclude), "named by --exclude")


def as_labels(sheet: Sheet, options: RowOptions, index: int) -> Column:
    """A column whose texts name things. Two spellings of a label are joined, with a note."""
    column = sheet[index]
    if options.exact_labels or (labels := column.in_one_spelling) is column:
        return column
    kept = set(labels.texts)
    note = (
        f"In {column.name!r}, labels that differ only in case or spaces were joined: "
        f"{first_few([repr(text) for text in column.texts if text not in kept])}. "
        "--exact-labels keeps them apart."
    )
    if note not in sheet.notes:
        sheet.notes.append(note)
    return labels
