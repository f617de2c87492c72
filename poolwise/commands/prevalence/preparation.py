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
from poolwise.tables.rows import as_labels
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import COUNT, Range
from .covariates import Covariate, columns_of, covariate_of
from .request import ESTIMATORS, PrevalenceRequest

COLUMNS = ["estimate", "lower", "upper", "pools", "positive_pools", "samples", "next_pool_size"]
RATES = {"estimate": "rate", "lower": "rate_lower", "upper": "rate_upper"}
_EXTRA_COLUMNS = ["week_number", *RATES.values(), "abundance", "vector_index"]
OF_SITES = ["sites", "icc", "design_effect"]
_OF_A_DIFFERENCE = ["first", "second", "interval"]
_NIGHTS = Range(1e-3, 1e9, "Give the traps times the nights for which they ran.")


class Tally(NamedTuple):
    """A table's pools, counted by group."""

    pools: Pools
    entries: pd.DataFrame
    """The usable entries of `pools`: their `size`, `pools`, `positives`, `group` and `site`."""
    cells: pd.DataFrame
    """`pools` and `positives` by `group` and `size`."""
    labels: pd.DataFrame
    """A row for each group, and a column for each thing that it is grouped by."""
    period: str | None
    """The last label, if it comes from dates."""
    species: str | None
    catches: pd.DataFrame | None
    """By group: `caught`, and the `effort` in trap nights or else in pools."""
    compared: str | None
    """The label of `--difference`."""
    covariates: list[Covariate]

    def fingerprint(self) -> object:
        """What two readings of a table must agree on to give the same estimates."""
        frames = self.cells, self.labels, self.catches
        sums = [np.nansum(covariate.values) for covariate in self.covariates]
        return [sums, *(None if frame is None else frame.to_numpy().tolist() for frame in frames)]

    def __str__(self) -> str:
        if len(self.labels) > 1:
            return f"{self.pools} in {len(self.labels):,} groups"
        return str(self.pools)


def _nights_column(sheet: Sheet, request: PrevalenceRequest) -> int | None:
    stated = str(request.trap_nights)
    is_number = looks_numeric(stated) and stated not in sheet.names
    return None if request.trap_nights is None or is_number else sheet.column(stated)


def _catches(pools: Pools, request: PrevalenceRequest, group: NDArray) -> pd.DataFrame:
    """A column is summed over the rows, where a blank adds nothing."""
    sheet, caught, effort = pools.sheet, pools.size * pools.pools, pools.pools
    if request.caught:
        caught = sheet.numbers(sheet.column(request.caught), COUNT)[pools.rows]
    if (nights := _nights_column(sheet, request)) is not None:
        effort = sheet.numbers(nights, COUNT)[pools.rows]
    sums = pd.DataFrame({"caught": caught, "effort": effort}).groupby(group).sum()
    if request.trap_nights is not None and nights is None:
        sums["stated"] = _NIGHTS.check("trap_nights", rough_number(str(request.trap_nights)))
    return sums.assign(tested=np.bincount(group, np.nan_to_num(pools.size * pools.pools)))


def _sites(pools: Pools, request: PrevalenceRequest, index: int) -> NDArray:
    """Each entry's, by number."""
    column = as_labels(pools.sheet, request, index)
    if unnamed := int(column.blank[pools.rows].sum()):
        pools.sheet.notes.append(
            f"The {unnamed:,} rows without a {column.name!r} count as one site."
        )
    return column.codes[pools.rows]


def _tally(sheet: Sheet, request: PrevalenceRequest) -> Tally:
    species, compared = (
        None if name is None else sheet[sheet.column(name)].name
        for name in (request.vector_index, request.difference)
    )
    by = [*request.by, *filter(None, [species, compared])]
    grouping, regressed = (
        Grouping.of(sheet, by, request.date, request.weeks),
        columns_of(sheet, request),
    )
    site = None if request.cluster is None else sheet.column(request.cluster)
    effort: dict[int | None, str] = {
        _nights_column(sheet, request): "trap nights",
        sheet.column(request.caught) if request.caught else None: "caught",
        **dict.fromkeys(regressed.values(), "covariate"),
        site: "site",
    }
    roles = {index: role for index, role in effort.items() if isinstance(index, int)}
    pools = read_pools(sheet, request, roles | grouping.roles())
    column_labels, date_labels = grouping.labels(pools.sheet, request)
    used = {name: "group" for name in column_labels if name in pools.reading.columns}
    pools = replace(pools, reading=replace(pools.reading, columns=pools.reading.columns | used))
    reserved = {*COLUMNS, *_EXTRA_COLUMNS, *ESTIMATORS, *date_labels}
    reserved |= {*(OF_SITES if request.cluster else ()), *(_OF_A_DIFFERENCE if compared else ())}
    output_names = {name: f"{name}_label" if name in reserved else name for name in column_labels}
    # An empty trap is no pool, but it is trapping effort.
    listed = (pools.size != 0) | (species is not None)
    group, labels = groups_of(
        {output_names[name]: column_labels[name] for name in column_labels} | date_labels,
        pools.rows[listed],
    )
    entries = pd.DataFrame({"size": pools.size, "pools": pools.pools, "positives": pools.positives})
    entries["site"] = 0 if site is None else _sites(pools, request, site)
    entries = entries[listed].assign(group=group)[pools.usable[listed]]
    return Tally(
        pools,
        entries,
        entries.groupby(["group", "size"], as_index=False)[["pools", "positives"]].sum(),
        labels,
        [None, *date_labels][-1],
        None if species is None else output_names[species],
        None if species is None else _catches(pools, request, group),
        None if compared is None else output_names[compared],
        [covariate_of(pools.sheet, request, name, index) for name, index in regressed.items()],
    )


def reader_of(request: PrevalenceRequest) -> TableReader:
    """A reader of the request's table, which finds the header by the names that pools have."""
    expected, needed = names_for(request)
    expected += [*names_in(request), *request.by, request.date, request.vector_index]
    expected += [request.cluster, request.difference, *request.regress]
    return TableReader(request.table, expected, needed)


class Preparation:
    """A checked `request`, and the `tally` of its table."""

    def __init__(self, request: PrevalenceRequest) -> None:
        reader, self.request = reader_of(request), request
        self.tally = settle(
            lambda variant: _tally(reader(variant), variant), request, Tally.fingerprint, str
        )
