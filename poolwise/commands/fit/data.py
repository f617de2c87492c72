"""The observations that a fit uses, read from a user's table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError, naming
from poolwise.tables import series
from poolwise.tables.dates import DATE_NAMES, parse_date, read_dates
from poolwise.tables.pools import ID_NAMES, SIZE_NAMES, left_out, read_pools
from poolwise.tables.reader import read_table
from poolwise.tables.sheet import Sheet, plain_name
from testing_terms.ranges import Range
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


def _pool_table(sheet: Sheet, said: FitRequest, date: int) -> tuple[pd.DataFrame, str]:
    pools = read_pools(sheet, said, [date])
    sheet.notes.extend(left_out(sheet, pools))
    columns = {"pool_size": pools.size, "pools": pools.pools, "count": pools.positives}
    table = pd.DataFrame({"first": read_dates(sheet, date)[pools.rows], **columns}).dropna()
    table = table[table.pools > 0].groupby(["first", "pool_size"], as_index=False).sum()
    return table.assign(last=table["first"]), ", ".join(pools.understood)


def _count_table(sheet: Sheet, said: FitRequest, date: int) -> tuple[pd.DataFrame, str]:
    screened = (
        sheet.column(said.screened) if said.screened else sheet.guess(_SCREENED_NAMES, "--screened")
    )
    cases = series.count_column(sheet, said.cases, [date, screened])
    columns = [cases] if screened is None else [cases, screened]
    values = series.by_date(sheet, date, columns)
    ending = said.week_ending or "end" in plain_name(sheet.names[date])
    tables, understood = [], []
    for column in columns:
        total = said.cumulative
        total = series.is_cumulative(sheet, column, values[column]) if total is None else total
        with naming(sheet.source):
            table, meaning = series.intervals(values[column], total, ending)
        tables.append(table)
        role = (
            "people screened"
            if column == screened
            else "cases"
            if screened is None
            else "positives"
        )
        understood.append(f"{role} in {sheet.names[column]!r} ({meaning})")
    if screened is not None:
        tables[0] = tables[0].merge(tables[1].rename(columns={"count": "screened"}), how="left")
    return tables[0], ", ".join(understood)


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
            notes.append(f"Dates that {fault} were left out: {series.some(table['last'][rows])}.")
            kept &= ~rows
    return table[kept]


def _population(sheet: Sheet) -> float | None:
    named = [i for i, name in enumerate(sheet.names) if plain_name(name) in _POPULATION_NAMES]
    if len(named) != 1 or len(sheet.distinct(named[0])[1]) != 1:
        return None
    size = sheet.numbers(named[0], Range(1, 1e11, "Give --population.", whole=True))[0]
    return None if np.isnan(size) else float(size)


def read_data(said: FitRequest) -> Data:
    where = said.where or {}
    hints = [said.date, said.cases, said.screened, said.result, *where, *DATE_NAMES]
    hints += [name for tier in series.CASE_NAMES for name in tier]
    sheet = series.as_long(series.select_rows(read_table(said.table, hints, said), where))
    date, names = series.date_column(sheet, said.date), set(map(plain_name, sheet.names))
    looks_pooled = not (said.cases or said.screened or names.isdisjoint([*SIZE_NAMES, *ID_NAMES]))
    pooled = bool(said.size or said.result or said.pool or said.count or looks_pooled)
    table, understood = (_pool_table if pooled else _count_table)(sheet, said, date)
    earliest, latest = table["first"].min(), table["last"].max()
    first, last = _bound("start", said.start, earliest), _bound("end", said.end, latest)
    table = table[(table["first"] >= first) & (table["last"] <= last)]
    notes = [f"Read {sheet.source} as {understood}.", *sheet.notes]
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
    return Data(kind, np.datetime64(start, "D"), days, table, screened, _population(sheet), notes)
