"""A single count for each date: from a table of them, from parts to add up, or from a line list.

A *part* is a value of the columns that `--sum` names, such as a region. A *line list* has a row
for each case. A *panel* has the same rows, such as a row for each region, on every date.
"""

import dataclasses
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import Column, joint_codes, plain_name
from poolwise.tables.dates import looks_like_a_date
from poolwise.tables.numbers import MISSING
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import SeriesOptions
from poolwise.tables.rows import as_labels, check_blanks, kept_by_user
from poolwise.tables.series import unused_columns
from poolwise.tables.series.calendar import Times, time_column, times_of
from poolwise.tables.series.versions import latest_versions
from poolwise.tables.sheet import Sheet
from poolwise.tables.totals import labelled_as_totals
from testing_terms.ranges import Range

COUNT = Range(-1e12, 1e12, "Give raw counts, not averages or rates.", whole=True)
CASE_NAMES = (
    ("newcases", "dailycases", "newconfirmed", "incidence", "anzahlfaelle", "newpositives"),
    ("cases", "reportedcases", "confirmed", "confirmedcases", "positives", "totalpositives"),
    ("totalcases", "cumulativecases", "cumcases", "cumulative", "count", "positive"),
)
"""The usual plain names of the counts, in tiers with the best first."""

WIDE_COUNTS = "the counts by date"
"""The name of the column of counts that `as_long` makes."""

_SCREENED_NAMES = ("screened", "peoplescreened", "numberscreened")
_MOST_CELLS = 5_000_000


class Counts(NamedTuple):
    """A table's counts by date, which may still be running totals."""

    times: Times
    by_date: pd.DataFrame
    """`count`, and perhaps `screened`."""
    columns: dict[str, int]
    """The sheet's column for each of those. A line list has none, unless its rows have counts."""
    is_line_list: bool


def as_long(sheet: Sheet) -> Sheet:
    """A wide table, with a column per date, turned to have a row per date; any other as it is."""
    dated = [index for index, column in enumerate(sheet.columns) if looks_like_a_date(column.title)]
    if len(dated) < 5:
        return sheet
    if len(dated) * len(sheet.rows) > _MOST_CELLS:
        raise InputError(f"{sheet.source}: over {_MOST_CELLS:,} counts. Choose rows with --where.")
    stacked = {
        "date": np.repeat([sheet[index].title for index in dated], len(sheet.rows)),
        WIDE_COUNTS: np.concatenate([sheet[index].texts[sheet[index].codes] for index in dated]),
    }
    columns = [
        dataclasses.replace(Column.from_cells(cells), name=name, title=name)
        for name, cells in stacked.items()
    ]
    source_rows = np.tile(np.arange(len(sheet.rows)), len(dated))
    columns += [column.select(source_rows) for column in sheet.columns_except(dated).values()]
    return dataclasses.replace(sheet, columns=columns, rows=sheet.rows[source_rows])


def _named_cases(sheet: Sheet, options: SeriesOptions, taken: list[int | None]) -> int | None:
    """The column of cases that the user names, or else that which has a usual name."""
    if options.cases:
        return sheet.column(options.cases)
    taken = [*taken, *(i for i, column in enumerate(sheet.columns) if not column.has_numbers)]
    for tier in [[plain_name(WIDE_COUNTS)], *CASE_NAMES]:
        if (found := sheet.find_by_name(tier, "cases", taken)) is not None:
            return found
    return None


def _with_added_cases(sheet: Sheet, options: SeriesOptions) -> tuple[Sheet, dict[int, str]]:
    """For `--cases A+B`, the sheet with their sum under that very name, and their roles."""
    if not options.cases or len(parts := sheet.columns_to_add(options.cases)) < 2:
        return sheet, {}
    counts = np.array([_counts_in(sheet, index) for index in parts])
    # A column that never has a 0 leaves it blank.
    omits_zeros = ~(counts == 0).any(axis=1) & (np.nanmin(counts, axis=1, initial=np.inf) <= 2)
    is_zero = np.isnan(counts) & omits_zeros[:, None] & ~np.isnan(counts).all(axis=0)
    sums = np.where(is_zero, 0, counts).sum(axis=0)
    column = Column.from_cells(["" if np.isnan(n) else f"{n:.0f}" for n in sums])
    column = dataclasses.replace(column, name=options.cases, title=options.cases)
    return dataclasses.replace(sheet, columns=[*sheet.columns, column]), dict.fromkeys(
        parts, "part of the cases"
    )


def _require_cases(sheet: Sheet, taken: list[int | None], possible: list[int]) -> int:
    """The only column that could hold the counts; otherwise it asks."""
    numeric = [index for index, column in sheet.columns_except(taken).items() if column.has_numbers]
    if len(candidates := numeric if len(numeric) == 1 else possible) == 1:
        return candidates[0]
    choices = [Choice({"cases": sheet[index].name}) for index in possible]
    if len(whole := [sheet[index].name for index in possible if sheet[index].is_whole]) == 2:
        choices.append(Choice({"cases": "+".join(whole)}, "to add them up"))
    remedy = f"--cases A+B adds columns up. {sheet.any_column('cases')}"
    sheet.ask("cannot tell which column holds the cases.", choices, remedy)


def _dividers(sheet: Sheet, taken: list[int | None], keys: NDArray) -> list[int]:
    """The free columns that tell apart rows with the same key, the likeliest first.

    `keys` numbers each row's date and part. Words come before numbers, and then the columns that
    tell apart the most rows with the fewest values.
    """
    highest_key = {
        index: joint_codes([keys, column.codes], len(keys)).max()
        for index, column in sheet.columns_except(taken).items()
        if len(column.texts) <= len(keys) / 3 + 1
    }
    found = [index for index in highest_key if highest_key[index] > keys.max()]
    return sorted(found, key=lambda i: (sheet[i].has_numbers, -highest_key[i], len(sheet[i].texts)))


def _is_panel(date_codes: NDArray) -> bool:
    """Whether nearly every date has the same number of rows."""
    rows = np.bincount(date_codes)
    return bool(np.mean(rows == np.median(rows)) > 0.8)


def _ask_about_repeated_dates(
    sheet: Sheet, taken: list[int | None], keys: NDArray, problem: str
) -> NoReturn:
    choices = []
    if dividers := _dividers(sheet, taken, keys):
        name, values = sheet[dividers[0]].name, list(sheet[dividers[0]].texts)
        problem += f", as {name!r} has {first_few(values, most=12)}"
        choices.append(Choice({"sum": [name]}))
        choices += [Choice({"where": {name: [value]}}) for value in values[:3]]
    if not choices or not _is_panel(keys):
        choices.append(Choice({"line_list": True}, "to add up all the rows of a date"))
    sheet.ask(f"{problem}.", choices, "--where takes any value of a column.")


def _check_for_a_total(times: Times, options: SeriesOptions, index: int, counts: NDArray) -> None:
    """Ask if a part in the column at `index` is the total of the rest, by name or by counts."""
    sheet, column = times.sheet, as_labels(times.sheet, options, index)
    # Both have the shape (dates, parts); `rest` is the sum of the remaining parts.
    parts = pd.Series(counts).groupby([times.dates, column.codes]).sum().unstack(fill_value=0)
    rest = parts.rsub(parts.sum(axis=1), axis=0)
    # A national figure may take in a few cases of no known region.
    is_near = ((parts - rest).abs() <= 0.03 * rest) | ((parts >= rest) & (parts <= 1.15 * rest))
    is_total = (parts == rest)[rest > 0].astype(float).mean() == 1
    if parts.shape[1] > 2:  # two parts may simply be alike
        is_total |= is_near[rest > 0].astype(float).mean() > 0.9
    marked = np.isin(column.codes, parts.columns[is_total]) | labelled_as_totals(column)
    marked &= ~kept_by_user(sheet, options, index)
    if marked.any() and len(column.texts) > 1:
        row = np.argmax(marked)
        sheet.ask(
            f"{column.text_at(row)!r} seems to be a total among the values of {column.name!r}, so "
            "their sum would count cases twice.",
            [
                sheet.choice_of_rows("exclude", index, row, "to add up the others"),
                sheet.choice_of_rows("where", index, row, "to use it alone"),
                sheet.choice_of_rows("keep", index, row, "if it is no total"),
            ],
        )


def _without_repeats(times: Times, table: pd.DataFrame, taken: list[int | None]) -> pd.DataFrame:
    """The table with a single row for each date and part. It asks if repeats are many."""
    sheet, date_and_part = times.sheet, ["date", "part"]
    keys = table.groupby(date_and_part, sort=False).ngroup().to_numpy()
    distinct = table.drop_duplicates()
    conflicting = distinct.duplicated(date_and_part, keep=False)
    conflicts = distinct.duplicated(date_and_part).sum()
    if conflicts > max(1, 0.05 * (keys.max() + 1)):
        problem = f"{distinct.date[conflicting].nunique():,} dates have several counts"
        _ask_about_repeated_dates(sheet, taken, keys, problem)
    repeated = table.date[table.duplicated()]
    could_be_cases = table["count"].median() <= 3
    if len(repeated) > 0.2 * len(table) and (could_be_cases or _dividers(sheet, taken, keys)):
        _ask_about_repeated_dates(sheet, taken, keys, "most dates have several rows")
    if len(repeated):
        dates = times.calendar.first_few(repeated[:1], len(repeated))
        sheet.notes.append(f"Rows that repeat a date and its counts were taken once: {dates}.")
    if conflicts:
        dates = times.calendar.first_few(distinct.date[conflicting].unique())
        sheet.notes.append(f"Dates with two different counts were left out: {dates}.")
    values = distinct.drop(columns=date_and_part).mask(conflicting)
    return distinct[date_and_part].join(values).drop_duplicates(date_and_part)


def _sum_of_parts(times: Times, table: pd.DataFrame) -> pd.DataFrame:
    """The sums by date, which are NaN where a part's count is missing.

    A part with no row on a date has no cases there if the table seems to leave out its zeros.
    Otherwise that count is missing too.
    """
    by_date = table.drop(columns="part").groupby("date")
    parts_present = by_date.size()
    sums = by_date.sum().mask(by_date.count().lt(parts_present, axis=0))
    if (incomplete := parts_present < table.part.nunique()).any():
        dates = times.calendar.first_few(parts_present.index[incomplete])
        omits_zeros = not (table["count"] == 0).any() and table["count"].min() <= 2
        changes = table.sort_values("date").groupby("part")["count"].diff()
        like_running_totals = changes.lt(0).mean() < 0.02
        if incomplete.mean() > 0.5 or (omits_zeros and not like_running_totals):
            times.sheet.notes.append(f"A part that has no row was taken to have no cases: {dates}.")
        else:
            times.sheet.notes.append(f"Dates on which some part has no row were left out: {dates}.")
            sums[incomplete] = np.nan
    return sums


def _is_line_list(times: Times, cases: int | None, possible_counts: list[int]) -> bool:
    """Whether each row is a case. `cases` is the column that is named so, if there is such."""
    sheet, date_codes = times.sheet, pd.factorize(times.dates)[0]
    rows, dates = len(date_codes), date_codes.max() + 1
    if rows >= 1.2 * dates:
        if cases is not None:
            return bool((sheet[cases].values == 1).all())
        return not (possible_counts and _is_panel(date_codes))
    if cases is not None or possible_counts:
        return False
    if rows > dates:
        return True
    # Each date has a single row, and nothing looks like a count.
    if any(column.has_numbers for column in sheet.columns_except(times.roles).values()):
        return False
    if len(set(np.diff(np.sort(times.dates)))) == 1:
        raise InputError(
            f"{sheet.source}: there is one row for each date, and no column has counts. "
            "Export it again, or add --line-list if each row is one case."
        )
    return True


def _counts_in(sheet: Sheet, index: int) -> NDArray:
    """By row. A cell that is merged over several rows is a single report, on the last of them."""
    counts = sheet.numbers(index, COUNT, sheet[index].among(MISSING | {"suppressed"}))
    merged = sheet[index].merged
    return counts if merged is None else np.where(np.append(merged[1:], False), np.nan, counts)


def read_counts(sheet: Sheet, options: SeriesOptions) -> Counts:
    """A sheet's counts by date. It raises a question wherever there is a rival reading."""
    sheet, added = _with_added_cases(sheet, options)
    part_columns = [sheet.column(name) for name in options.sum]
    if options.screened:
        screened: int | None = sheet.column(options.screened)
    else:
        screened = sheet.find_by_name(_SCREENED_NAMES, "screened")
    stated_date = sheet.column(options.date) if options.date else None
    taken = [stated_date, screened, *part_columns, *added]
    cases = _named_cases(sheet, options, taken)
    likeliest = [cases] if cases is not None else unused_columns.possible_counts(sheet, taken)[:3]
    if versions := next(
        filter(None, (latest_versions(sheet, options, i) for i in likeliest)), None
    ):
        sheet, date = versions.sheet, versions.date
        added[versions.column] = "version"
        part_columns = [index for index in part_columns if index != versions.column]
    else:
        date = time_column(sheet, options, of_cases=options.line_list or cases is None)
    for index in part_columns:
        check_blanks(sheet, options, index)
    times = times_of(sheet, options, date)
    sheet, taken = times.sheet, [*times.roles, cases, screened, *part_columns, *added]

    possible = unused_columns.possible_counts(sheet, taken)
    is_line_list = not versions and (options.line_list or _is_line_list(times, cases, possible))
    if cases is None and not is_line_list:
        cases = _require_cases(sheet, taken, possible)
    elif cases is None and not options.line_list:
        unused_columns.check_line_list(times, possible)

    sources = {"count": cases, "screened": screened}
    columns = {name: index for name, index in sources.items() if index is not None}
    values = {name: _counts_in(sheet, index) for name, index in columns.items()}
    part_labels = (as_labels(sheet, options, index).codes for index in part_columns)
    parts = joint_codes(part_labels, len(sheet.rows))
    # With no column of cases, each row counts 1.
    table = pd.DataFrame({"date": times.dates, "part": parts, "count": 1.0, **values})
    for index in part_columns:
        _check_for_a_total(times, options, index, table["count"].to_numpy())
    if is_line_list:
        by_date = table.drop(columns="part").groupby("date").sum()
    else:
        by_date = _sum_of_parts(times, _without_repeats(times, table, [*taken, cases]))
    roles = times.roles | added | dict.fromkeys(part_columns, "parts to add up")
    return Counts(times._replace(roles=roles), by_date, columns, is_line_list)
