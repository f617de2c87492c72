"""A layout: which sample is in which pool, at every stage so far, and the results that are known.

It is a table with a row for each sample and pool. Another tool's needs only those two columns.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError, naming
from poolwise.report.writing import FORMAT_VERSION, check_version, unescaped
from poolwise.scenario.lab_tables import OPTIONS, LabProtocol
from poolwise.scenario.schema import Document, stated_keys
from poolwise.tables.pools import names
from poolwise.tables.questions import amended
from poolwise.tables.reader import TableReader
from poolwise.tables.reading_options import RowOptions, Source
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import SHARE, Range, checked

MOST_SAMPLES = 100_000
MOST_ROWS = 1_000_000
POSITIVE, NEGATIVE, INVALID, AWAITED = RESULTS = "positive", "negative", "invalid", ""
OF_A_SAMPLE = ("source_plate", "source_well", "risk")
"""Columns that a layout carries along, if it has them."""

SAMPLE_NAMES = (*names.SAMPLE_IDS, "samples", "specimen", "specimenid", "individual", "person")
_STAGE = Range(1, 100, "Count the stages from 1.", whole=True)


class Method(Document, LabProtocol):
    """A protocol with its options, as one cell can hold it: "hierarchical subpool_size=4"."""

    def __str__(self) -> str:
        options = [f"{key}={value}" for key, value in stated_keys(self).items() if key in OPTIONS]
        return " ".join([self.protocol, *options])

    @staticmethod
    def read(text: str) -> "Method":
        protocol, *options = text.split()
        keys: dict[str, Any] = dict(option.partition("=")[::2] for option in options)
        keys |= {key: int(value) for key, value in keys.items() if value.isdigit()}
        keys["protocol"] = protocol
        return Method(**keys)


@dataclass(frozen=True)
class Layout:
    rows: pd.DataFrame
    """`sample`, `pool`, `stage` and `result`; and any of `OF_A_SAMPLE`."""
    method: Method | None
    """None for another tool's."""

    @cached_property
    def samples(self) -> pd.DataFrame:
        """By id, in the order of the rows: those of `OF_A_SAMPLE` that are known."""
        known = [key for key in OF_A_SAMPLE if key in self.rows]
        return self.rows.drop_duplicates("sample").set_index("sample")[known]

    @cached_property
    def pools(self) -> pd.DataFrame:
        """By name, in the order of the rows: `stage`, `result` and `size`."""
        pools = self.rows.drop_duplicates("pool").set_index("pool")[["stage", "result"]]
        return pools.assign(size=np.bincount(self.pool_of_row))

    @cached_property
    def sample_of_row(self) -> NDArray:
        """Positions in `samples`."""
        return pd.factorize(self.rows["sample"])[0]  # type: ignore[no-any-return]

    @cached_property
    def pool_of_row(self) -> NDArray:
        """Positions in `pools`."""
        return pd.factorize(self.rows.pool)[0]  # type: ignore[no-any-return]

    def members(self, among: Any = slice(None)) -> pd.Series:
        """By pool, a list of its samples. `among` is a mask of the rows that count."""
        return self.rows[among].groupby("pool", sort=False)["sample"].agg(list)

    def with_results(self, results: dict[str, str]) -> "Layout":
        """With these results, by the pool's name, in place of those that it had."""
        new = self.rows.pool.map(self.pools.result.to_dict() | results)
        return Layout(self.rows.assign(result=new), self.method)

    def with_pools(self, pools: dict[str, list[str]], stage: int) -> "Layout":
        """With more pools of its samples, which await their results."""
        rows = rows_of(pools, stage).join(self.samples, on="sample")
        return (
            Layout(pd.concat([self.rows, rows], ignore_index=True), self.method) if pools else self
        )

    def table(self) -> pd.DataFrame:
        """As `layout.csv` has it."""
        protocol = {} if self.method is None else {"protocol": str(self.method)}
        return self.rows.assign(**protocol, format_version=FORMAT_VERSION)


def rows_of(pools: dict[str, list[str]], stage: int) -> pd.DataFrame:
    """A layout's rows, for the samples of each named pool."""
    pairs = [(sample, name) for name, members in pools.items() for sample in members]
    return pd.DataFrame(pairs, columns=["sample", "pool"]).assign(stage=stage, result=AWAITED)


def cells_of(sheet: Sheet, index: int, rule: str | None = None) -> NDArray:
    """A column's texts by row, as they were before a file of ours guarded them from formulas.

    With a `rule`, a blank is refused in its words.
    """
    column = sheet[index]
    if rule and column.blank.any():
        sheet.refuse(index, column.blank, rule)
    return np.array(list(map(unescaped, column.texts)), object)[column.codes]  # type: ignore[no-any-return]


def _method_of(sheet: Sheet, index: int | None) -> Method | None:
    if index is None:
        return None
    if len(texts := sheet[index].texts) > 1 or not texts[0]:
        raise InputError(f"{sheet.source}: its rows differ in protocol. Decode each layout apart.")
    with naming(sheet.source):
        return Method.read(texts[0])


def _is_a_matrix(sheet: Sheet, rows: slice = slice(None)) -> bool:
    marks = (column.texts[np.unique(column.codes[rows])] for column in sheet.columns[1:])
    return len(sheet.columns) > 2 and all({*texts} <= {"0", "1", ""} for texts in marks)


def _from_matrix(sheet: Sheet) -> pd.DataFrame:
    """Of 0 and 1, with labels down the side. The samples are the more numerous."""
    labels = cells_of(sheet, 0, "names nothing. Label every row.")
    if (repeats := pd.Index(labels).duplicated()).any():
        sheet.refuse(0, repeats, "is repeated. Label each row of a table of 0 and 1 on its own.")
    marks = np.array([(column.texts == "1")[column.codes] for column in sheet.columns[1:]]).T
    titles = np.array(sheet.names[1:], object)
    rows_are_pools = "pool" in sheet[0].key or (
        sheet[0].key not in SAMPLE_NAMES and len(labels) < len(titles)
    )
    samples, pools, marks = (titles, labels, marks.T) if rows_are_pools else (labels, titles, marks)
    if not marks.any(axis=1).all():
        lost = samples[~marks.any(axis=1)][0]
        raise InputError(
            f"{sheet.source}: sample {lost!r} is in no pool. Add it to one, or remove it."
        )
    sample, pool = np.nonzero(marks)
    return pd.DataFrame({"sample": samples[sample], "pool": pools[pool]})


def _from_rows(sheet: Sheet) -> pd.DataFrame:
    """A row for each sample and pool; or for each sample, with its pools in several columns."""
    keys = [column.key for column in sheet.columns]
    sample = next((keys.index(name) for name in SAMPLE_NAMES if name in keys), None)
    pools = [
        i for i, key in enumerate(keys) if key in names.POOL_IDS or re.fullmatch(r"pool\d+", key)
    ]
    if sample is None or not pools:
        raise InputError(
            f"{sheet.source}: a layout needs the columns sample and pool, or must be a table of 0 "
            f"and 1 with labels. Its columns are {', '.join(sheet.names[:12])}. Rename them."
        )
    ids = cells_of(sheet, sample, "names no sample. Fill it in.")
    first = cells_of(sheet, pools[0], "names no pool. Fill it in.")
    tables = [
        pd.DataFrame({"sample": ids, "pool": cells})
        for cells in (first, *(cells_of(sheet, index) for index in pools[1:]))
    ]
    return pd.concat(tables).query("pool != ''").sort_index(kind="stable")


def read_layout(source: Source) -> Layout:
    """Ours, or another tool's."""
    reader = TableReader(source, [*SAMPLE_NAMES, *names.POOL_IDS])
    sheet = reader(RowOptions())
    if not sheet.header_row and not _is_a_matrix(sheet) and _is_a_matrix(sheet, slice(1, None)):
        titled = amended(RowOptions(), {"header_row": int(sheet.rows[0])})  # with numbers
        sheet = reader(titled)
    if len(sheet.rows) > MOST_ROWS:
        raise InputError(f"{sheet.source}: over {MOST_ROWS:,} rows are too many. Split it by day.")
    rows = (_from_matrix if _is_a_matrix(sheet) else _from_rows)(sheet)
    rows, method = rows.assign(stage=1, result=AWAITED), None
    if "format_version" in (place := {name: i for i, name in enumerate(sheet.names)}):
        for version in sheet.numbers(place["format_version"], _STAGE)[:1]:
            checked(f"{sheet.source}: format_version", int(version), check_version)
        rows["stage"] = sheet.numbers(sheet.column("stage"), _STAGE, np.zeros(1, bool)).astype(int)
        rows["result"] = cells_of(sheet, result := sheet.column("result"))
        if (odd := ~rows.result.isin(RESULTS).to_numpy()).any():
            sheet.refuse(
                result, odd, "is no result that decode wrote. Give results in their own file."
            )
        method = _method_of(sheet, place.get("protocol"))
        for key in filter(place.__contains__, OF_A_SAMPLE):
            rows[key] = (
                sheet.numbers(place[key], SHARE) if key == "risk" else cells_of(sheet, place[key])
            )
    rows = rows.drop_duplicates(["sample", "pool"]).reset_index(drop=True)
    if (varies := rows.groupby("pool")[["stage", "result"]].nunique().max(axis=1) > 1).any():
        raise InputError(
            f"{sheet.source}: the rows of pool {varies.idxmax()!r} differ in stage or result. Use "
            "the layout as it was written."
        )
    if rows["sample"].nunique() > MOST_SAMPLES:
        raise InputError(f"{sheet.source}: over {MOST_SAMPLES:,} samples are too many. Split it.")
    return Layout(rows, method)
