"""The observations that a fit uses, read from a user's table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError, naming
from poolwise.tables.column import joint_codes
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
from poolwise.tables.series.intervals import ends_weeks, intervals, is_cumulative
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import Range, keys_of
from .request import FitRequest

MAX_DAYS = 730
FEWEST = 5
_POPULATION_NAMES = ("population", "pop", "populationsize", "anzeinwohner")


@dataclass(frozen=True)
class Data:
    kind: str
    """`cases`, `screening` or `pools`."""
    start: np.datetime64
    days: int
    calendar: Calendar
    table: pd.DataFrame
    """`first` and `last` day and `count`; for pools also `pools` and `pool_size`."""
    faulty: NDArray
    """The days that have a count, though not one that can be used."""
    screened: NDArray | None
    """People on each day."""
    population: float | None
    is_line_list: bool
    reading: Reading
    notes: list[str]

    def date(self, day: Any) -> Any:
        return days_after(self.start, day)


def _pool_table(sheet: Sheet, said: FitRequest) -> tuple[pd.DataFrame, Times, Reading]:
    date = time_column(sheet, said)
    pools = read_pools(sheet, said, {date: "date"})
    times = times_of(pools.sheet, said, date)
    dates = pd.Series(times.dates, times.sheet.rows).reindex(pools.sheet.rows[pools.rows])
    columns = {"pool_size": pools.size, "pools": pools.pools, "count": pools.positives}
    table = pd.DataFrame({"first": dates.to_numpy(), **columns})[pools.usable]
    table = table.groupby(["first", "pool_size"], as_index=False).sum()
    reading = replace(pools.reading, left_out=list(times.sheet.left_out))
    return table.assign(last=table["first"]), times, reading


def _with_zeros(counts: Counts, said: FitRequest) -> pd.DataFrame:
    """A line list's counts on every day, or in every week if it has only weeks."""
    dates = counts.by_date.index
    weekly = len(dates) > 2 and not ((dates - dates[0]).days % 7).any()
    end = dates[-1] if said.end is None else counts.times.calendar.bound("end", said.end)
    end = min(max(end, dates[-1]), days_after(dates[-1], MAX_DAYS))
    every = pd.date_range(dates[0], end, freq="7D" if weekly else "D")
    return counts.by_date.reindex(every, fill_value=0)


def _count_table(counts: Counts, said: FitRequest) -> tuple[pd.DataFrame, Reading]:
    sheet, roles, listed = counts.times.sheet, counts.times.roles, counts.is_line_list
    dated = [sheet[index] for index, role in roles.items() if role == "date"]
    # A numbered week has its own days, whatever its column is called.
    ending = bool(dated) and (said.week_ending or ends_weeks(dated[0]))
    tables, meanings = [], []
    for name, values in (_with_zeros(counts, said) if listed else counts.by_date).items():
        total = said.cumulative
        if total is None:
            total = not listed and is_cumulative(sheet, sheet[counts.columns[name]], values)
        with naming(sheet.source):
            table, meaning = intervals(values, total, ending)
        tables.append(table.rename(columns={"count": name}))
        meanings.append(
            "a line list, where a day without a row has no cases" if listed else meaning
        )
    own = {"count": "positives" if tables[1:] else "cases", "screened": "people screened"}
    roles = roles | {index: own[name] for name, index in counts.columns.items()}
    table = tables[0].merge(tables[1], how="left") if tables[1:] else tables[0]
    return table, sheet.reading(" and ".join(dict.fromkeys(meanings)), roles)


def _by_day(rows: pd.DataFrame, values: Any, days: int) -> NDArray:
    """Each row's value, spread evenly over its days."""
    daily = np.zeros(days)
    for first, last, value in zip(rows["first"], rows["last"], values, strict=True):
        if first >= 0:
            daily[first : last + 1] = value / (last + 1 - first)
    return daily


def _usable(table: pd.DataFrame, calendar: Calendar, notes: list[str]) -> pd.DataFrame:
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
                    f"Dates that {fault} were left out: {calendar.some(table['last'][rows])}."
                )
            kept &= ~rows
    return table[kept]


def _population(sheet: Sheet, said: FitRequest) -> tuple[str, float] | None:
    """A column that has one value, or one for each of the parts that are added up; and the sum."""
    named = [index for index, column in sheet.others().items() if column.key in _POPULATION_NAMES]
    if len(named) != 1:
        return None
    parts = joint_codes(
        (sheet[sheet.column(name)].in_one_spelling.codes for name in said.sum), len(sheet.rows)
    )
    if joint_codes([parts, sheet[named[0]].codes], len(parts)).max() > parts.max():
        return None
    sizes = sheet.numbers(named[0], Range(1, 1e11, "Give --population.", whole=True))
    size = sizes[np.unique(parts, return_index=True)[1]].sum()
    return None if np.isnan(size) else (sheet[named[0]].name, float(size))


def _is_pooled(sheet: Sheet, said: FitRequest) -> bool:
    stated = [
        key for key in keys_of(PoolOptions) if key not in keys_of(RowOptions) and getattr(said, key)
    ]
    of_counts = [key for key in ("cases", "screened", "line_list", "sum") if getattr(said, key)]
    if stated and of_counts:
        pool, count = (f"--{key[0].replace('_', '-')}" for key in (stated, of_counts))
        sheet.notes.append(f"{count} has no effect, as {pool} makes these pool results.")
    keys = {column.key for column in sheet.columns}
    return bool(stated or not (of_counts or keys.isdisjoint([*names.SIZES, *names.POOL_IDS])))


def _idle_flags(said: FitRequest, reading: Reading, counts: Counts | None) -> Iterator[str]:
    if said.week_ending and "end on their date" not in reading.layout:
        yield "--week-ending has no effect: these are not weekly counts with a date each."
    if said.cumulative is not None and counts is None:
        yield "--cumulative and --new have no effect on pool results."


def _data(sheet: Sheet, said: FitRequest, wants_population: bool) -> Data:
    counts = None
    if _is_pooled(sheet, said):
        table, (sheet, _, calendar, _), reading = _pool_table(sheet, said)
    else:
        counts = read_counts(as_long(chosen_rows(sheet, said)), said)
        (table, reading), (sheet, _, calendar, _) = _count_table(counts, said), counts.times
    earliest, latest = table["first"].min(), table["last"].max()
    first = earliest if said.start is None else calendar.bound("start", said.start)
    last = latest if said.end is None else calendar.bound("end", said.end)
    table = table[(table["first"] >= first) & (table["last"] <= last)]
    column, population = (wants_population and _population(sheet, said)) or (None, None)
    if column is not None:
        reading = replace(reading, columns=reading.columns | {column: "population"})
    notes = [*reading.lines(), *sheet.notes, *_idle_flags(said, reading, counts)]
    usable = _usable(table, calendar, notes)
    if (dates := usable["first"].nunique()) < FEWEST or not usable["count"].any():
        raise InputError(
            f"{sheet.source}: {dates} usable dates with {usable['count'].sum():g} positives are "
            f"too little to fit. Give at least {FEWEST} dates and one positive; the table runs "
            f"from {calendar.name(earliest)} to {calendar.name(latest)}."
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
    return Data(
        "pools" if counts is None else "cases" if screened is None else "screening",
        np.datetime64(start, "D"),
        days,
        calendar,
        usable,
        np.flatnonzero(_by_day(table, table["count"] < 0, days)),
        screened,
        population,
        bool(counts and counts.is_line_list),
        reading,
        notes,
    )


def reader_of(request: FitRequest) -> TableReader:
    hints = [request.date, request.cases, request.screened, request.result, *DATE_NAMES, "year"]
    hints += [*names_in(request), *request.sum, *(name for tier in CASE_NAMES for name in tier)]
    return TableReader(request.table, hints)


def read_data(request: FitRequest, wants_population: bool) -> Data:
    reader = reader_of(request)
    return settle(
        lambda said: _data(reader(said), said, wants_population),
        request,
        lambda data: (data.start, data.table.to_numpy().tolist()),
        lambda data: (
            f"{data.table['count'].sum():,.0f} in {data.days} days "
            f"from {data.calendar.name(data.start)}"
        ),
    )
