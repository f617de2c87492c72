"""The observations that a fit uses, read from a user's table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError, naming
from poolwise.tables import series
from poolwise.tables.column import plain_name
from poolwise.tables.dates import DATE_NAMES, parse_date, read_dates
from poolwise.tables.options import PoolOptions, RowOptions
from poolwise.tables.pools import names
from poolwise.tables.pools.apply import read_pools
from poolwise.tables.questions import settle
from poolwise.tables.reader import TableReader, names_in
from poolwise.tables.reading import Reading
from poolwise.tables.rows import chosen_rows
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import Range, keys_of
from .request import FitRequest

MAX_DAYS = 730
_FEWEST = 5
_SCREENED_NAMES = ("screened", "peoplescreened", "numberscreened")
_POPULATION_NAMES = ("population", "pop", "populationsize", "anzeinwohner")


@dataclass(frozen=True)
class Data:
    kind: str
    """`cases`, `screening` or `pools`."""
    start: np.datetime64
    days: int
    table: pd.DataFrame
    """`first` and `last` day and `count`; for pools also `pools` and `pool_size`."""
    screened: NDArray | None
    """People on each day."""
    population: float | None
    reading: Reading
    notes: list[str]


def _bound(name: str, given: Any, default: Any) -> Any:
    if given is None:
        return default
    text = str(given).strip()
    date = (
        parse_date(text, "ymd")
        if text[:4].isdigit() and len(text) > 7
        else np.datetime64("NaT", "D")
    )
    if np.isnat(date):
        raise InputError(f"{name} = {given!r} is not a date. Write it like 2020-09-30.")
    return date


def _pool_table(sheet: Sheet, said: FitRequest, date: int) -> tuple[pd.DataFrame, Reading]:
    pools = read_pools(sheet, said, {date: "date"})
    dates = read_dates(pools.sheet, date, said.weeks or "iso")[pools.rows]
    columns = {"pool_size": pools.size, "pools": pools.pools, "count": pools.positives}
    table = pd.DataFrame({"first": dates, **columns})[pools.usable]
    table = table.groupby(["first", "pool_size"], as_index=False).sum()
    return table.assign(last=table["first"]), pools.reading


def _count_table(sheet: Sheet, said: FitRequest, date: int) -> tuple[pd.DataFrame, Reading]:
    screened = (
        sheet.column(said.screened) if said.screened else sheet.guess(_SCREENED_NAMES, "screened")
    )
    cases = series.count_column(sheet, said.cases, [date, screened])
    columns = [cases] if screened is None else [cases, screened]
    values = series.by_date(sheet, date, columns, said.weeks or "iso")
    ending = said.week_ending or "end" in plain_name(sheet.names[date])
    tables, understood = [], []
    for column in columns:
        total = said.cumulative
        total = series.is_cumulative(sheet, column, values[column]) if total is None else total
        with naming(sheet.source):
            table, meaning = series.intervals(values[column], total, ending)
        tables.append(table)
        understood.append(meaning)
    roles = {date: "date", cases: "cases"}
    if screened is not None:
        roles |= {cases: "positives", screened: "people screened"}
        tables[0] = tables[0].merge(tables[1].rename(columns={"count": "screened"}), how="left")
    return tables[0], sheet.reading(" and ".join(dict.fromkeys(understood)), roles)


def _usable(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    faults = {
        "have no count": table["count"].isna(),
        "are negative, or lie at or just after a fall in the totals": table["count"] < 0,
    }
    if "screened" in table:
        faults["have no number screened"] = ~(table.screened >= 0)
    kept = np.ones(len(table), bool)
    for fault, rows in faults.items():
        if (rows := rows.to_numpy() & kept).any():
            notes.append(
                f"Dates that {fault} were left out: {series.some_dates(table['last'][rows])}."
            )
            kept &= ~rows
    return table[kept]


def _population(sheet: Sheet) -> float | None:
    named = [i for i, name in enumerate(sheet.names) if plain_name(name) in _POPULATION_NAMES]
    if len(named) != 1 or len(sheet[named[0]].texts) != 1:
        return None
    size = sheet.numbers(named[0], Range(1, 1e11, "Give --population.", whole=True))[0]
    return None if np.isnan(size) else float(size)


def _data(sheet: Sheet, said: FitRequest) -> Data:
    keys = {column.key for column in sheet.columns}
    looks_pooled = not (
        said.cases or said.screened or keys.isdisjoint([*names.SIZES, *names.POOL_IDS])
    )
    pooled = looks_pooled or any(
        getattr(said, key) for key in keys_of(PoolOptions).keys() - keys_of(RowOptions).keys()
    )
    if not pooled:
        sheet = series.as_long(chosen_rows(sheet, said))
    date = series.date_column(sheet, said.date)
    table, reading = (_pool_table if pooled else _count_table)(sheet, said, date)
    earliest, latest = table["first"].min(), table["last"].max()
    first, last = _bound("start", said.start, earliest), _bound("end", said.end, latest)
    table = table[(table["first"] >= first) & (table["last"] <= last)]
    notes = [*reading.lines(), *sheet.notes]
    usable = _usable(table, notes)
    if usable["first"].nunique() < _FEWEST or not usable["count"].any():
        raise InputError(
            f"{sheet.source}: {usable['first'].nunique()} usable dates with "
            f"{usable['count'].sum():g} "
            f"positives are too little to fit. Give at least {_FEWEST} dates and one positive; the "
            f"table runs from {str(earliest)[:10]} to {str(latest)[:10]}."
        )
    start = usable["first"].min()
    days = (usable["last"].max() - start).days + 1
    if days > MAX_DAYS:
        raise InputError(
            f"{sheet.source}: {days:,} days are more than the limit of {MAX_DAYS}. "
            "Choose a period with --start and --end."
        )
    table = table.assign(**{key: (table[key] - start).dt.days for key in ("first", "last")})
    screened = None
    if "screened" in table:
        screened = np.zeros(days)
        for row in table[(table.screened > 0) & (table["first"] >= 0)].itertuples():
            screened[row.first : row.last + 1] = row.screened / (row.last + 1 - row.first)
    table = table.loc[usable.index].reset_index(drop=True)
    if not pooled and (unseen := days - int((table["last"] + 1 - table["first"]).sum())):
        idle = " Where the number screened is missing, it is taken as 0." * (screened is not None)
        notes.append(f"In all, {unseen:,} of {days:,} days have no usable count.{idle}")
    kind = "pools" if pooled else "cases" if screened is None else "screening"
    return Data(
        kind, np.datetime64(start, "D"), days, table, screened, _population(sheet), reading, notes
    )


def read_data(request: FitRequest) -> Data:
    hints = [request.date, request.cases, request.screened, request.result, *DATE_NAMES]
    hints += [*names_in(request), *(name for tier in series.CASE_NAMES for name in tier)]
    reader = TableReader(request.table, hints)
    return settle(
        lambda said: _data(reader(said), said),
        request,
        lambda data: (data.start, data.table.to_numpy().tolist()),
        lambda data: (
            f"{data.table['count'].sum():,.0f} positives in {data.days} days from {data.start}"
        ),
    )
