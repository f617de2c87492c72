"""The samples of a list, and the protocol by which to pool them."""

import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from poolwise.bench.layout import MOST_SAMPLES, SAMPLE_NAMES, Method, cells_of
from poolwise.bench.plates import places
from poolwise.errors import InputError
from poolwise.report.writing import FORMAT_VERSION, check_version
from poolwise.scenario.document import pool_assay
from poolwise.scenario.lab_tables import ARRAYS, OPTIONS, WITHOUT_RETESTS
from poolwise.tables.pools import wells
from poolwise.tables.questions import AmbiguousTable, Choice, settle
from poolwise.tables.reader import TableReader, names_in
from poolwise.tables.reading import Reading
from poolwise.tables.rows import as_labels, chosen_rows
from poolwise.tables.sheet import Sheet
from poolwise.tables.text import read_bytes
from testing_terms.assay_keys import usual_subpool_size
from testing_terms.ranges import SHARE, checked
from .request import PoolRequest

_LARGEST_BY_RISK = 32
_RACKS = ("sourceplate", "plate", "plateid", "rack", "rackid")
_RACK_WELLS = 96


class Samples(NamedTuple):
    table: pd.DataFrame
    """By id: `source_plate` and `source_well`; and `risk` or `together`, if asked for."""
    reading: Reading
    notes: list[str]


def _id_column(sheet: Sheet, request: PoolRequest, taken: list[int]) -> int:
    if request.sample:
        return sheet.column(request.sample)
    if (named := sheet.find_by_name(SAMPLE_NAMES, "sample", taken)) is not None:
        return named
    free = sheet.columns_except([*taken, *sheet.ignored])
    if len(free) == 1 and not sheet.header_row and not sheet[first := next(iter(free))].title:
        return first
    # The first id of a bare list must not be lost as a title.
    unique = [column for column in free.values() if len(column.texts) > 0.9 * len(sheet.rows)]
    choices = [Choice({"sample": column.name}) for column in unique]
    if sheet.header_row and len(free) == 1:
        choices.append(Choice({"header_row": 0}, f"if {sheet[0].name!r} is a sample"))
    sheet.ask("cannot tell which column holds the ids.", choices, sheet.any_column("sample"))


def _refuse_repeats(sheet: Sheet, index: int, keys: Any, remedy: str) -> None:
    if (repeats := pd.Index(keys).duplicated()).any():
        earlier = sheet.rows[list(keys).index(keys[repeats.argmax()])]
        sheet.refuse(index, repeats, f"is in row {earlier} too. {remedy}")


def _sources(sheet: Sheet, roles: dict[int, str]) -> dict[str, Any]:
    """Each sample's place: from the list's own columns, or else in its order. Adds to `roles`."""
    columns = [*wells.named(sheet, ("sourcewell", "position")), *wells.well_columns(sheet)]
    if (well := next((index for index in columns if index not in roles), None)) is None:
        sheet.notes.append(
            f"The list gives no wells, so the samples are taken to stand in its order in racks of "
            f"{_RACK_WELLS}, down each column: A1, B1 and so on."
        )
        return dict(
            zip(("source_plate", "source_well"), places(len(sheet.rows), _RACK_WELLS), strict=True)
        )
    roles[well], plates = "well", np.full(len(sheet.rows), "1", object)
    if racks := wells.named(sheet, _RACKS):
        roles.setdefault(racks[0], "plate")
        plates = cells_of(sheet, racks[0], "names no plate. Fill it in, or add --fill-down.")
    named = cells_of(sheet, well, "names no well. Fill it in.")
    _refuse_repeats(sheet, well, plates + " " + named, "Add a column plate, if they stand on two.")
    return {"source_plate": plates, "source_well": named}


def _samples(sheet: Sheet, request: PoolRequest) -> Samples:
    sheet = chosen_rows(sheet, request)
    if len(sheet.rows) > MOST_SAMPLES:
        raise InputError(f"{sheet.source}: over {MOST_SAMPLES:,} samples are too many. Split it.")
    roles = {
        sheet.column(name): key for key in ("together", "risk") if (name := getattr(request, key))
    }
    columns: dict[str, Any] = {}
    for index, key in roles.items():
        if key == "risk":
            columns[key] = sheet.numbers(index, SHARE, np.zeros(len(sheet[index].texts), bool))
        else:
            labels = as_labels(sheet, request, index)
            columns[key] = np.where(labels.blank, -1 - np.arange(len(sheet.rows)), labels.codes)
    roles[index := _id_column(sheet, request, list(roles))] = "sample"
    ids = cells_of(sheet, index, "names no sample. Fill it in.")
    _refuse_repeats(sheet, index, ids, "Give each sample an id of its own.")
    table = pd.DataFrame(_sources(sheet, roles) | columns, pd.Index(ids, name="sample"))
    return Samples(table, sheet.reading("a row per sample", roles), sheet.notes)


def _plan_sheet(source: Any) -> Mapping[str, Any]:
    """From a plan, its `sheet`, its folder, its sheet.json or its whole JSON."""
    keys, label = getattr(source, "sheet", source), "sheet"
    if isinstance(source, str | PathLike):
        path = Path(source) / "sheet.json" if Path(source).is_dir() else Path(source)
        if path.suffix.lower() != ".json":
            raise InputError(
                f"--sheet {source}: must be a plan's sheet.json. For a sheet of a workbook, use "
                "--worksheet."
            )
        try:
            keys, label = json.loads(read_bytes(path, 50_000_000)), path.name
        except (json.JSONDecodeError, UnicodeDecodeError):
            keys = None
    if isinstance(keys, Mapping):
        checked(
            f"{label}: format_version", keys.get("format_version", FORMAT_VERSION), check_version
        )
        keys = keys.get("sheet", keys)
    if isinstance(keys, Mapping) and keys.get("protocol") == "none":
        raise InputError(f"{label}: that plan is not to screen. Give --pool-size instead.")
    levels = keys.get("levels") if isinstance(keys, Mapping) else None
    is_listed = levels and isinstance(levels, list) and "protocol" in keys
    if not is_listed or not all(isinstance(x, Mapping) and "pool_size" in x for x in levels):  # type: ignore[union-attr]
        raise InputError(f"{label} is no plan's sheet. Use the sheet.json that plan --out wrote.")
    return keys  # type: ignore[no-any-return]


def reader_of(request: PoolRequest) -> TableReader:
    """For the list of samples."""
    named = [request.sample, request.together, request.risk, *names_in(request)]
    return TableReader(request.samples, [*SAMPLE_NAMES, *named, "well", "plate"])


def table_options(request: PoolRequest) -> PoolRequest:
    """The request as a reader takes it, with `sheet` as the workbook's and not the plan's."""
    return request.model_copy(update={"sheet": request.worksheet})


class Preparation:
    """A checked `request`, its `samples`, the `method` and the pool `size`, and `notes`."""

    def __init__(self, request: PoolRequest) -> None:
        self.request, self.notes = request, list[str]()
        options, reader = table_options(request), reader_of(request)
        try:
            self.samples = settle(
                lambda variant: _samples(reader(variant), variant),
                options,
                lambda samples: samples.table.to_csv(),
                lambda samples: f"{len(samples.table):,} samples",
            )
        except AmbiguousTable as doubt:
            raise AmbiguousTable(*map(_about_worksheets, doubt.questions)) from None
        keys = {key: getattr(request, key) for key in OPTIONS if getattr(request, key) is not None}
        keys["protocol"] = request.protocol or "dorfman"
        self.size = request.pool_size or (
            1 if request.protocol == "individual" else _LARGEST_BY_RISK
        )
        if request.sheet is not None:
            keys |= self._from_sheet(_plan_sheet(request.sheet))
        self.method = self._method(keys)

    def _from_sheet(self, sheet: Mapping[str, Any]) -> dict[str, Any]:
        levels, count = sheet["levels"], len(self.samples.table)
        number = self.request.level or sheet.get("expected_first_level", 1)
        if number not in range(1, len(levels) + 1):
            raise InputError(f"level = {number}: the sheet has {len(levels)}. Choose one of them.")
        level = levels[number - 1]
        self.size = checked(
            "pool_size", level["pool_size"], PoolRequest.declared()["pool_size"].rule
        )
        if len(levels) > 1 and self.request.level is None:
            self.notes.append(
                f"This is the sheet's level {number} of {len(levels)}. If the last week's "
                "positives call for another, add --level."
            )
        if count > (most := level.get("swabs_per_day") or math.inf):
            self.notes.append(
                f"Warning: {count:,} samples are more than this level's {most:,} a day, so the "
                "day's tests may not cover their retests."
            )
        confirming = {"confirmations": n} if (n := sheet.get("confirmations")) else {}
        return {"protocol": sheet["protocol"], **confirming}

    def _method(self, keys: dict[str, Any]) -> Method:
        request, protocol = self.request, keys["protocol"]
        if protocol in ARRAYS and protocol not in WITHOUT_RETESTS:
            keys.setdefault("retest", "lines")  # a positive line that nothing explains is retested
        try:
            Method(**keys).check_pool_size(float(self.size))
        except ValueError as error:
            raise InputError(str(error)) from None
        if protocol == "hierarchical" and self.size > 2:
            keys.setdefault("subpool_size", round(usual_subpool_size(self.size)))
        if request.risk and (protocol != "dorfman" or keys.get("repeats", 1) > 1):
            raise InputError("risk cuts plain Dorfman pools. Drop it, or the protocol and repeats.")
        if request.together and protocol in ("mixed-array", "individual"):
            raise InputError(f"together does not go with {protocol}. Choose another protocol.")
        if request.risk:
            request.assay.check_pool_size("pool_size", self.size)
        elif request.assay != pool_assay(None):
            self.notes.append("The assay's flags have no effect here without --risk.")
        return Method(**keys)


def _about_worksheets(question: Any) -> Any:
    """The reader's option `sheet` is `worksheet` here."""
    choices = (
        choice._replace(options={"worksheet": choice.options["sheet"]})
        if "sheet" in choice.options
        else choice
        for choice in question.choices
    )
    return question._replace(choices=tuple(choices))
