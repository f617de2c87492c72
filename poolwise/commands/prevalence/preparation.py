"""The pools of a table, summed by group and size. No JAX is needed to refuse one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.groups import Grouping, groups_of
from poolwise.tables.numbers import looks_numeric, rough_number
from poolwise.tables.pools.apply import Pools, names_for, read_pools
from poolwise.tables.questions import settle
from poolwise.tables.reader import TableReader, names_in
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import COUNT, Range
from .request import ESTIMATORS, PrevalenceRequest

COLUMNS = ["estimate", "lower", "upper", "pools", "positive_pools", "samples", "next_pool_size"]
RATES = {"estimate": "rate", "lower": "rate_lower", "upper": "rate_upper"}
_EXTRA_COLUMNS = ["week_number", *RATES.values(), "abundance", "vector_index"]
_NIGHTS = Range(1e-3, 1e9, "Give the traps times the nights for which they ran.")


class Tally(NamedTuple):
    pools: Pools
    cells: pd.DataFrame
    """`pools` and `positives` by `group` and `size`."""
    labels: pd.DataFrame
    period: str | None
    """The last label, if it comes from dates."""
    species: str | None
    catches: pd.DataFrame | None
    """By group: `caught`, and the `effort` in trap nights or else in pools."""

    def essence(self) -> object:
        frames = self.cells, self.labels, self.catches
        return [None if frame is None else frame.to_numpy().tolist() for frame in frames]

    def __str__(self) -> str:
        return f"{self.pools}" + f" in {len(self.labels):,} groups" * (len(self.labels) > 1)


def _nights_column(sheet: Sheet, said: PrevalenceRequest) -> int | None:
    stated = str(said.trap_nights)
    is_number = looks_numeric(stated) and stated not in sheet.names
    return None if said.trap_nights is None or is_number else sheet.column(stated)


def _catches(pools: Pools, said: PrevalenceRequest, group: NDArray) -> pd.DataFrame:
    """A column is summed over the rows, where a blank adds nothing."""
    sheet, caught, effort = pools.sheet, pools.size * pools.pools, pools.pools
    if said.caught:
        caught = sheet.numbers(sheet.column(said.caught), COUNT)[pools.rows]
    if (nights := _nights_column(sheet, said)) is not None:
        effort = sheet.numbers(nights, COUNT)[pools.rows]
    sums = pd.DataFrame({"caught": caught, "effort": effort}).groupby(group).sum()
    if said.trap_nights is not None and nights is None:
        sums["stated"] = _NIGHTS.check("trap_nights", rough_number(str(said.trap_nights)))
    return sums.assign(tested=np.bincount(group, np.nan_to_num(pools.size * pools.pools)))


def _tally(sheet: Sheet, said: PrevalenceRequest) -> Tally:
    species = None if said.vector_index is None else sheet[sheet.column(said.vector_index)].name
    grouping = Grouping.of(sheet, [*said.by, *filter(None, [species])], said.date, said.weeks)
    effort = {
        _nights_column(sheet, said): "trap nights",
        said.caught and sheet.column(said.caught): "caught",
    }
    roles = {index: role for index, role in effort.items() if isinstance(index, int)}
    pools = read_pools(sheet, said, roles | grouping.roles())
    own, dated = grouping.labels(pools.sheet, said)
    used = {name: "group" for name in own if name in pools.reading.columns}
    pools = replace(pools, reading=replace(pools.reading, columns=pools.reading.columns | used))
    reserved = {*COLUMNS, *_EXTRA_COLUMNS, *ESTIMATORS, *dated}
    spelt = {name: name + "_label" * (name in reserved) for name in own}
    # An empty trap is no pool, but it is trapping effort.
    listed = (pools.size != 0) | (species is not None)
    group, labels = groups_of({spelt[name]: own[name] for name in own} | dated, pools.rows[listed])
    entries = pd.DataFrame({"size": pools.size, "pools": pools.pools, "positives": pools.positives})
    cells = entries[listed].assign(group=group)[pools.usable[listed]]
    return Tally(
        pools,
        cells.groupby(["group", "size"], as_index=False).sum(),
        labels,
        [None, *dated][-1],
        None if species is None else spelt[species],
        None if species is None else _catches(pools, said, group),
    )


def reader_of(request: PrevalenceRequest) -> TableReader:
    expected, needed = names_for(request)
    expected += [*names_in(request), *request.by, request.date, request.vector_index]
    return TableReader(request.table, expected, needed)


class Preparation:
    def __init__(self, request: PrevalenceRequest) -> None:
        reader, self.request = reader_of(request), request
        self.tally = settle(lambda said: _tally(reader(said), said), request, Tally.essence, str)
