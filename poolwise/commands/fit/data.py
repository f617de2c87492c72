"""The observations that a fit uses, read from a user's table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import joint_codes, plain_name
from poolwise.tables.dates import DATE_NAMES, days_after
from poolwise.tables.pools import names
from poolwise.tables.pools.apply import read_pools
from poolwise.tables.questions import settle
from poolwise.tables.reader import TableReader, names_in
from poolwise.tables.reading import Reading
from poolwise.tables.reading_options import PoolOptions, RowOptions
from poolwise.tables.rows import chosen_rows
from poolwise.tables.series.calendar import Calendar, Times, time_column, times_of
from poolwise.tables.series.counts import CASE_NAMES, Counts, as_long, read_counts
from poolwise.tables.series.intervals import (
    Covering,
    ends_weeks,
    from_new_counts,
    from_totals,
    is_cumulative,
)
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import Range, keys_of
from .group_rows import check_has_all_groups
from .request import FitRequest

MAX_DAYS = 730
FEWEST_DATES = 5
_POPULATION_NAMES = ("population", "pop", "populationsize", "anzeinwohner")


@dataclass(frozen=True)
class Data:
    """A table's counts, with days numbered from `start`, which is the first usable date."""

    kind: str
    """`cases`, `screening` or `pools`."""
    start: np.datetime64
    days: int
    calendar: Calendar
    table: pd.DataFrame
    """`first` and `last` day and `count`; for pools also `pools` and `pool_size`."""
    faulty_days: NDArray
    """The days that have a count, though not one that can be used."""
    screened: NDArray | None
    """People on each day."""
    population: float | None
    is_line_list: bool
    reading: Reading
    notes: list[str]

    def with_roles(self, roles: dict[str, str]) -> "Data":
        """As one of several series, which give these columns their roles and share the rows."""
        plain = {plain_name(name): role for name, role in roles.items()}
        columns = {
            name: plain.get(plain_name(name), role) for name, role in self.reading.columns.items()
        }
        left_out = self.reading.left_out
        if "group" in roles.values():  # the other groups' rows are read in their turn
            left_out = [rows for rows in left_out if not rows.reason.startswith("another")]
        reading = replace(self.reading, columns=columns, left_out=left_out)
        notes = [*reading.lines(), *self.notes[len(self.reading.lines()) :]]
        return replace(self, reading=reading, notes=notes)

    def date(self, day: Any) -> Any:
        """The date of a day's number, or of each in an array."""
        return days_after(self.start, day)


def _pool_table(sheet: Sheet, request: FitRequest) -> tuple[pd.DataFrame, Times, Reading]:
    date = time_column(sheet, request)
    pools = read_pools(sheet, request, {date: "date"})
    times = times_of(pools.sheet, request, date)
    dates = pd.Series(times.dates, times.sheet.rows).reindex(pools.sheet.rows[pools.rows])
    columns = {"pool_size": pools.size, "pools": pools.pools, "count": pools.positives}
    table = pd.DataFrame({"first": dates.to_numpy(), **columns})[pools.usable]
    table = table.groupby(["first", "pool_size"], as_index=False).sum()
    reading = replace(pools.reading, left_out=list(times.sheet.left_out))
    return table.assign(last=table["first"]), times, reading


def _period(request: FitRequest, calendar: Calendar) -> list[np.datetime64 | None]:
    """The first and the last day that the user wants; None for either that is open."""
    ends = {"start": request.start, "end": request.end}
    return [None if day is None else calendar.bound(option, day) for option, day in ends.items()]


def _with_zeros(counts: Counts, request: FitRequest) -> pd.DataFrame:
    """A line list's counts on every day, or in every week if it has only weeks."""
    dates = counts.by_date.index
    weekly = len(dates) > 2 and not ((dates - dates[0]).days % 7).any()
    end = dates[-1] if request.end is None else counts.times.calendar.bound("end", request.end)
    end = min(max(end, dates[-1]), days_after(dates[-1], MAX_DAYS))
    all_dates = pd.date_range(dates[0], end, freq="7D" if weekly else "D")
    return counts.by_date.reindex(all_dates, fill_value=0)


def _count_table(counts: Counts, request: FitRequest) -> tuple[pd.DataFrame, Reading]:
    sheet, roles, is_line_list = counts.times.sheet, counts.times.roles, counts.is_line_list
    date_columns = [sheet[index] for index, role in roles.items() if role == "date"]
    # A numbered week has its own days, whatever its column is called.
    week_ending = bool(date_columns) and (request.week_ending or ends_weeks(date_columns[0]))
    by_date = _with_zeros(counts, request) if is_line_list else counts.by_date
    said = Covering(week_ending, request.gaps, slice(*_period(request, counts.times.calendar)))
    tables, meanings = [], []
    for name, values in by_date.items():
        cumulative = request.cumulative
        if cumulative is None:
            # A line list may have no column of counts to look up.
            cumulative = not is_line_list and is_cumulative(
                sheet, sheet[counts.columns[name]], values
            )
        if cumulative:
            table, meaning = from_totals(values), "running totals"
        else:
            table, meaning = from_new_counts(counts.times, values, said)
        tables.append(table.rename(columns={"count": name}))
        meanings.append(
            "a line list, where a day without a row has no cases" if is_line_list else meaning
        )
    is_screening = len(tables) > 1
    role_of = {"count": "positives" if is_screening else "cases", "screened": "people screened"}
    roles = roles | {index: role_of[name] for name, index in counts.columns.items()}
    table = tables[0].merge(tables[1], how="left") if is_screening else tables[0]
    return table, sheet.reading(" and ".join(dict.fromkeys(meanings)), roles)


def _by_day(rows: pd.DataFrame, values: Any, days: int) -> NDArray:
    """Each row's value, spread evenly over its days."""
    daily = np.zeros(days)
    for first, last, value in zip(rows["first"], rows["last"], values, strict=True):
        if first >= 0:
            daily[first : last + 1] = value / (last + 1 - first)
    return daily


def _usable(table: pd.DataFrame, calendar: Calendar, notes: list[str]) -> pd.DataFrame:
    """The rows whose counts can be used. Adds to `notes` why the rest cannot."""
    faults = {
        "have no count": table["count"].isna(),
        "are negative, or lie at or just after a fall in the totals": table["count"] < 0,
    }
    if "screened" in table:
        faults["have no number screened"] = ~(table.screened >= 0)
    kept = np.ones(len(table), bool)
    for fault, rows in faults.items():
        if (rows := rows.to_numpy() & kept).any():
            # What becomes of a blank among cases is said with the other gaps.
            if "screened" in table or fault != "have no count":
                notes.append(
                    f"Dates that {fault} were left out: {calendar.first_few(table['last'][rows])}."
                )
            kept &= ~rows
    return table[kept]


def _population(sheet: Sheet, request: FitRequest) -> tuple[str, float] | None:
    """The population column's name and total, if it is constant within each part that is summed."""
    candidates = [
        index for index, column in enumerate(sheet.columns) if column.key in _POPULATION_NAMES
    ]
    if len(candidates) != 1:
        return None
    parts = joint_codes(
        (sheet[sheet.column(name)].in_one_spelling.codes for name in request.sum), len(sheet.rows)
    )
    if joint_codes([parts, sheet[candidates[0]].codes], len(parts)).max() > parts.max():
        return None
    sizes = sheet.numbers(candidates[0], Range(1, 1e11, "Give --population.", whole=True))
    size = sizes[np.unique(parts, return_index=True)[1]].sum()
    return None if np.isnan(size) else (sheet[candidates[0]].name, float(size))


def _is_pooled(sheet: Sheet, request: FitRequest) -> bool:
    """Whether the table holds pool results, going by the options or else by its columns."""
    pool_options = [
        key
        for key in keys_of(PoolOptions)
        if key not in keys_of(RowOptions) and getattr(request, key)
    ]
    count_options = [
        key for key in ("cases", "screened", "line_list", "sum") if getattr(request, key)
    ]
    if pool_options and count_options:
        pool, count = (f"--{keys[0].replace('_', '-')}" for keys in (pool_options, count_options))
        sheet.notes.append(f"{count} has no effect, as {pool} makes these pool results.")
    if pool_options or count_options:
        return bool(pool_options)
    return any(column.key in (*names.SIZES, *names.POOL_IDS) for column in sheet.columns)


def _idle_flags(request: FitRequest, reading: Reading, counts: Counts | None) -> Iterator[str]:
    if request.week_ending and "end on their date" not in reading.layout:
        yield "--week-ending has no effect: these are not weekly counts with a date each."
    if request.cumulative is not None and counts is None:
        yield "--cumulative and --new have no effect on pool results."


def _data(
    sheet: Sheet, request: FitRequest, wants_population: bool, groups: list[str], may_be_zero: bool
) -> Data:
    counts = None
    if _is_pooled(sheet, request):
        table, times, reading = _pool_table(sheet, request)
    else:
        counts = read_counts(as_long(chosen_rows(sheet, request)), request)
        table, reading = _count_table(counts, request)
        times = counts.times
    sheet, calendar = times.sheet, times.calendar
    check_has_all_groups(sheet, request, groups)
    earliest, latest = table["first"].min(), table["last"].max()
    first, last = _period(request, calendar)
    table = table[
        (table["first"] >= (earliest if first is None else first))
        & (table["last"] <= (latest if last is None else last))
    ]
    population = None
    if wants_population and (found := _population(sheet, request)):
        column, population = found
        reading = replace(reading, columns=reading.columns | {column: "population"})
    notes = [*reading.lines(), *sheet.notes, *_idle_flags(request, reading, counts)]
    usable = _usable(table, calendar, notes)
    if (dates := usable["first"].nunique()) < FEWEST_DATES or not (
        may_be_zero or usable["count"].any()
    ):
        raise InputError(
            f"{sheet.source}: {dates} usable dates with {usable['count'].sum():g} positives are "
            f"too little to fit. Give at least {FEWEST_DATES} dates and one positive; the table "
            f"runs from {calendar.name(earliest)} to {calendar.name(latest)}."
        )
    start = usable["first"].min()
    # A correction on the last day does not make the cases end sooner.
    reported = usable if "screened" in table else table.dropna()
    days = (reported["last"].max() - start).days + 1
    if days > MAX_DAYS:
        raise InputError(
            f"{sheet.source}: {days:,} days are more than the limit of {MAX_DAYS}. "
            "Choose a period with --start and --end."
        )
    table = table.assign(**{key: (table[key] - start).dt.days for key in ("first", "last")})
    usable, screened = table.loc[usable.index].reset_index(drop=True), None
    if "screened" in table:
        screened = _by_day(table, table.screened.fillna(0).clip(0), days)
        if unseen := days - int((usable["last"] + 1 - usable["first"]).sum()):
            notes.append(
                f"In all, {unseen:,} of {days:,} days have no usable count. Where the number "
                "screened is missing, it is taken as 0."
            )
    kind = "pools"
    if counts is not None:
        kind = "cases" if screened is None else "screening"
    return Data(
        kind=kind,
        start=np.datetime64(start, "D"),
        days=days,
        calendar=calendar,
        table=usable,
        faulty_days=np.flatnonzero(_by_day(table, table["count"] < 0, days)),
        screened=screened,
        population=population,
        is_line_list=bool(counts and counts.is_line_list),
        reading=reading,
        notes=notes,
    )


def reader_of(request: FitRequest) -> TableReader:
    """A reader of the request's table, which finds the header by the names that a series has."""
    hints = [request.date, request.cases, request.screened, request.result, *DATE_NAMES, "year"]
    hints += [request.by, *(request.entries or {}).values()]
    hints += (request.cases or "").split("+")
    hints += [*names_in(request), *request.sum, *(name for tier in CASE_NAMES for name in tier)]
    return TableReader(request.table, hints)


def read_data(
    request: FitRequest, wants_population: bool, groups: list[str], may_be_zero: bool = False
) -> Data:
    """Read the table, and refuse it if plausible readings disagree.

    With `wants_population`, a column that holds the population is read too. `groups` are the
    names of the scenario's. A series that `may_be_zero` throughout is not fitted alone.
    """
    reader = reader_of(request)
    return settle(
        lambda variant: _data(reader(variant), variant, wants_population, groups, may_be_zero),
        request,
        lambda data: (data.start, data.table.to_numpy().tolist()),
        lambda data: (
            f"{data.table['count'].sum():,.0f} in {data.days} days "
            f"from {data.calendar.name(data.start)}"
        ),
    )
