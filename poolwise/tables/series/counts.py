"""One count for each date: from a table of them, from parts to add up, or from a row per case."""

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
from poolwise.tables.reading import some
from poolwise.tables.reading_options import SeriesOptions
from poolwise.tables.rows import as_labels, check_blanks, vouched_for
from poolwise.tables.series.calendar import Times, time_column, times_of
from poolwise.tables.sheet import Sheet
from poolwise.tables.totals import called_totals
from testing_terms.ranges import Range

COUNT = Range(-1e12, 1e12, "Give raw counts, not averages or rates.", whole=True)
CASE_NAMES = (
    ("newcases", "dailycases", "newconfirmed", "incidence", "anzahlfaelle", "newpositives"),
    ("cases", "reportedcases", "confirmed", "confirmedcases", "positives", "totalpositives"),
    ("totalcases", "cumulativecases", "cumcases", "cumulative", "count", "positive"),
)
"""Usual names of the counts, best first."""

WIDE = "the counts by date"
_SCREENED_NAMES = ("screened", "peoplescreened", "numberscreened")
_OF_A_CASE = r"\b(id|age|sex|gender|code|zip|row|patient|ward|year|week|month)$"
_MOST_CELLS = 5_000_000


class Counts(NamedTuple):
    times: Times
    by_date: pd.DataFrame
    """`count`, and perhaps `screened`."""
    columns: dict[str, int]
    """Where each comes from; a line list has none."""
    is_line_list: bool


def as_long(sheet: Sheet) -> Sheet:
    """A table with a column per date, turned so that it has a row per date."""
    dated = [i for i, column in sheet.others().items() if looks_like_a_date(column.title)]
    if len(dated) < 5:
        return sheet
    if len(dated) * len(sheet.rows) > _MOST_CELLS:
        raise InputError(f"{sheet.source}: over {_MOST_CELLS:,} counts. Choose rows with --where.")
    turned = {
        "date": np.repeat([sheet[index].title for index in dated], len(sheet.rows)),
        WIDE: np.concatenate([sheet[index].texts[sheet[index].codes] for index in dated]),
    }
    columns = [dataclasses.replace(Column.of(own), name=n, title=n) for n, own in turned.items()]
    again = np.tile(np.arange(len(sheet.rows)), len(dated))
    columns += [column.only(again) for column in sheet.others(dated).values()]
    return dataclasses.replace(sheet, columns=columns, rows=sheet.rows[again])


def _usual_count(sheet: Sheet, said: SeriesOptions, taken: list[int | None]) -> int | None:
    if said.cases:
        return sheet.column(said.cases)
    taken = [*taken, *(i for i, own in sheet.others().items() if not own.has_numbers)]
    guesses = (sheet.guess(tier, "cases", taken) for tier in [[plain_name(WIDE)], *CASE_NAMES])
    return next((guess for guess in guesses if guess is not None), None)


def _dividers(times: Times, taken: list[int | None], keys: NDArray) -> list[int]:
    """The columns that tell apart rows with the same key, those that do it fully first."""
    sheet = times.sheet
    parts = {
        index: joint_codes([keys, column.codes], len(keys)).max()
        for index, column in sheet.others(taken).items()
        if len(column.texts) <= len(keys) / 3 + 1
    }
    found = [index for index in parts if parts[index] > keys.max()]
    return sorted(found, key=lambda i: (sheet[i].has_numbers, -parts[i], len(sheet[i].texts)))


def _is_panel(days: NDArray) -> bool:
    """Whether nearly every date has as many rows as the others."""
    rows = np.bincount(days)
    return bool(np.mean(rows == np.median(rows)) > 0.8)


def _ask_of_rows(times: Times, taken: list[int | None], keys: NDArray, problem: str) -> NoReturn:
    sheet, choices = times.sheet, []
    for index in _dividers(times, taken, keys)[:1]:
        name, values = sheet[index].name, list(sheet[index].texts)
        problem += f", as {name!r} has {some(values, most=12)}"
        choices = [Choice({"sum": [name]}), *(Choice({"where": {name: [v]}}) for v in values[:3])]
    if not choices or not _is_panel(keys):
        choices.append(Choice({"line_list": True}, "to add up all the rows of a date"))
    sheet.ask(f"{problem}.", choices, "--where takes any value of a column.")


def _check_for_a_total(times: Times, said: SeriesOptions, index: int, counts: NDArray) -> None:
    sheet, column = times.sheet, as_labels(times.sheet, said, index)
    parts = pd.Series(counts).groupby([times.dates, column.codes]).sum().unstack(fill_value=0)
    rest = parts.rsub(parts.sum(axis=1), axis=0)
    # A national figure may take in a few cases of no known region.
    near = ((parts - rest).abs() <= 0.03 * rest) | ((parts >= rest) & (parts <= 1.15 * rest))
    adds_up = (near[rest > 0].astype(float).mean() > 0.9) & (parts.shape[1] > 2)
    adds_up |= (parts == rest)[rest > 0].astype(float).mean() == 1
    marked = np.isin(column.codes, parts.columns[adds_up]) | called_totals(column)
    if (marked := marked & ~vouched_for(sheet, said, index)).any() and len(column.texts) > 1:
        row = np.argmax(marked)
        sheet.ask(
            f"{column.at(row)!r} seems to be a total among the values of {column.name!r}, so their "
            "sum would count cases twice.",
            [
                sheet.rows_like("exclude", index, row, "to add up the others"),
                sheet.rows_like("where", index, row, "to use it alone"),
                sheet.rows_like("keep", index, row, "if it is no total"),
            ],
        )


def _once_each(times: Times, table: pd.DataFrame, taken: list[int | None]) -> pd.DataFrame:
    """One row for each date and part."""
    sheet, key, some_dates = times.sheet, ["date", "part"], times.calendar.some
    keys, distinct = table.groupby(key, sort=False).ngroup().to_numpy(), table.drop_duplicates()
    clashes = distinct.duplicated(key, keep=False)
    if (many := distinct.duplicated(key).sum()) > max(1, 0.05 * (keys.max() + 1)):
        _ask_of_rows(
            times, taken, keys, f"{distinct.date[clashes].nunique():,} dates have several counts"
        )
    repeated = table.date[table.duplicated()]
    could_be_cases = table["count"].median() <= 3
    if len(repeated) > 0.2 * len(table) and (could_be_cases or _dividers(times, taken, keys)):
        _ask_of_rows(times, taken, keys, "most dates have several rows")
    if len(repeated):
        dates = some_dates(repeated[:1], len(repeated))
        sheet.notes.append(f"Rows that repeat a date and its counts were taken once: {dates}.")
    if many:
        dates = some_dates(distinct.date[clashes].unique())
        sheet.notes.append(f"Dates with two different counts were left out: {dates}.")
    values = distinct.drop(columns=key).mask(clashes)
    return distinct[key].join(values).drop_duplicates(key)


def _summed(times: Times, table: pd.DataFrame) -> pd.DataFrame:
    """A part without a row on a date has no cases there, unless parts say so with a 0."""
    by_date = table.drop(columns="part").groupby("date")
    sums, parts = by_date.sum().mask(by_date.count().lt(by_date.size(), axis=0)), by_date.size()
    if (short := parts < table.part.nunique()).any():
        dates = times.calendar.some(parts.index[short])
        sparse = not (table["count"] == 0).any() and table["count"].min() <= 2
        rising = table.sort_values("date").groupby("part")["count"].diff().lt(0).mean() < 0.02
        if short.mean() > 0.5 or (sparse and not rising):
            times.sheet.notes.append(f"A part that has no row was taken to have no cases: {dates}.")
        else:
            times.sheet.notes.append(f"Dates on which some part has no row were left out: {dates}.")
            sums[short] = np.nan
    return sums


def _is_line_list(times: Times, cases: int | None, numeric: list[int]) -> bool:
    sheet, days = times.sheet, pd.factorize(times.dates)[0]
    if len(days) < 1.2 * (days.max() + 1):
        has_numbers = any(own.has_numbers for own in sheet.others(times.roles).values())
        uncounted, repeats = cases is None and not numeric, len(days) > days.max() + 1
        if uncounted and not repeats and len(set(np.diff(np.sort(times.dates)))) == 1:
            if not has_numbers:
                raise InputError(
                    f"{sheet.source}: there is one row for each date, and no column has counts. "
                    "Export it again, or add --line-list if each row is one case."
                )
            return False
        return uncounted and (repeats or not has_numbers)
    if cases is not None:
        return bool((sheet[cases].values == 1).all())
    return not (numeric and _is_panel(days))


def _counts_in(sheet: Sheet, index: int) -> NDArray:
    """A cell that is merged over several rows is one report, on the last of them."""
    counts = sheet.numbers(index, COUNT, sheet[index].among(MISSING | {"suppressed"}))
    merged = sheet[index].merged
    return counts if merged is None else np.where(np.append(merged[1:], False), np.nan, counts)


def read_counts(sheet: Sheet, said: SeriesOptions) -> Counts:
    over = [sheet.column(name) for name in said.sum]
    screened = (
        sheet.column(said.screened) if said.screened else sheet.guess(_SCREENED_NAMES, "screened")
    )
    named_date = sheet.column(said.date) if said.date else None
    cases = _usual_count(sheet, said, [named_date, screened, *over])
    date = time_column(sheet, said, said.line_list or cases is None)
    for index in over:
        check_blanks(sheet, said, index)
    times = times_of(sheet, said, date)
    sheet, taken = times.sheet, [*times.roles, cases, screened, *over]
    free = {index: own for index, own in sheet.others(taken).items() if own.has_numbers}
    numeric = [
        i for i, own in free.items() if not (own.is_named(_OF_A_CASE) or own.numbers_the_rows)
    ]
    is_line_list = said.line_list or _is_line_list(times, cases, numeric)
    if is_line_list and cases is None and not said.line_list:
        if counted := [i for i in numeric if free[i].is_whole and len(sheet.columns) < 6]:
            sheet.ask(
                f"a row could be one case, or as many as {free[counted[0]].name!r} says.",
                [Choice({"line_list": True, "cases": free[i].name}) for i in counted]
                + [Choice({"line_list": True})],
            )
    elif cases is None and not is_line_list:
        only = numeric[0] if len(numeric) == 1 else None
        cases = sheet.require(
            next(iter(free)) if len(free) == 1 else only, "the cases", "cases", numeric
        )
    columns = {
        k: index for k, index in {"count": cases, "screened": screened}.items() if index is not None
    }
    values = {name: _counts_in(sheet, index) for name, index in columns.items()}
    parts = joint_codes((as_labels(sheet, said, index).codes for index in over), len(sheet.rows))
    table = pd.DataFrame({"date": times.dates, "part": parts, "count": 1.0, **values})
    for index in over:
        _check_for_a_total(times, said, index, table["count"].to_numpy())
    if is_line_list:
        by_date = table.drop(columns="part").groupby("date").sum()
    else:
        by_date = _summed(times, _once_each(times, table, [*taken, cases]))
    roles = times.roles | dict.fromkeys(over, "parts to add up")
    return Counts(times._replace(roles=roles), by_date, columns, is_line_list)
