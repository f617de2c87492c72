"""A layout, with the results that a lab's table gives for its pools."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from poolwise.bench.layout import (
    AWAITED,
    INVALID,
    NEGATIVE,
    POSITIVE,
    Layout,
    cells_of,
    read_layout,
)
from poolwise.errors import InputError
from poolwise.tables.column import plain_label
from poolwise.tables.pools import names, wells
from poolwise.tables.pools.apply import names_for, read_pools
from poolwise.tables.questions import amended, settle
from poolwise.tables.reader import TableReader, names_in
from poolwise.tables.reading import Reading, first_few
from poolwise.tables.sheet import Sheet
from .request import DecodeRequest

_POSITIVE_CONTROL = (
    r"(?:.*[ _-])?(?:pos[a-z]*[ ._-]*(?:[ck]ontr?ol+e?|ctrl|ctl)|pt?c)(?:[ _#-]*\d+)?"
)


class Results(NamedTuple):
    by_pool: dict[str, str]
    """By the layout's names."""
    unknown: dict[str, str]
    """Those of names that the layout does not have."""
    reading: Reading
    notes: list[str]


class _Names:
    """Finds a layout's pool by a name in the results."""

    def __init__(self, layout: Layout) -> None:
        pools, rows = layout.pools, layout.rows
        self.exact = set(pools.index)
        # A lab may name a single retest after its sample, unless a pool could be meant.
        awaited = rows[rows.pool.map((pools["size"] == 1) & (pools.result == AWAITED))]
        aliases = pd.Series(awaited.pool.to_numpy(), awaited["sample"].map(plain_label))
        loose = pd.Series(pools.index, pools.index.map(plain_label))
        self.loose = {
            key: name
            for found in (aliases, loose)
            for key, name in found[~found.index.duplicated(keep=False)].items()
        }

    def __call__(self, text: str) -> str | None:
        return text if text in self.exact else self.loose.get(plain_label(text))


def _id_column(sheet: Sheet, request: DecodeRequest, pool_named: _Names) -> int:
    if request.pool:
        return sheet.column(request.pool[0])
    matches = {
        index: sum(pool_named(text) is not None for text in column.texts[:20_000])
        for index, column in enumerate(sheet.columns)
    }
    usual = wells.named(sheet, (*names.POOL_IDS, *names.SAMPLE_IDS))
    # Pools that are only numbered would match a column of wells or of results too.
    named = [i for i, column in enumerate(sheet.columns) if not column.has_numbers]
    for candidates in (usual, named):
        if best := max((matches[index] for index in candidates), default=0):
            return sheet.only_candidate((i for i in candidates if matches[i] == best), "pool")  # type: ignore[return-value]
    return sheet.require(
        next(iter(usual), None), "the pools' names", "pool", filter(matches.get, matches)
    )


def _results(sheet: Sheet, request: DecodeRequest, pool_named: _Names) -> Results:
    column = sheet[index := _id_column(sheet, request, pool_named)]
    is_control = column.matching(_POSITIVE_CONTROL)
    # The layout's pools are no controls, whatever they are called. A positive control must be read.
    kept = [text for text, c in zip(column.texts, is_control, strict=True) if c or pool_named(text)]
    stated = {"size": 1, "pool": [column.name], **({"keep": {column.name: kept}} if kept else {})}
    pools = read_pools(sheet, amended(request, stated), {})
    texts, controls = cells_of(pools.sheet, index)[pools.rows], set(column.texts[is_control])
    found: dict[bool, dict[str, str]] = {True: {}, False: {}}
    for text, positives in zip(texts, pools.positives, strict=True):
        result = INVALID if np.isnan(positives) else POSITIVE if positives else NEGATIVE
        if (name := pool_named(text)) is None and text in controls:
            if result != POSITIVE:
                raise InputError(
                    f"{sheet.source}: the positive control {text!r} is {result}, so this run's "
                    "negatives clear nobody. Run the plate again."
                )
            continue
        table, name = found[name is not None], name or text
        # Of several results for one pool, the one that clears fewest holds.
        table[name] = min(table.get(name, result), result, key=(POSITIVE, INVALID, NEGATIVE).index)
    reading = replace(pools.reading, layout=pools.reading.layout.replace(" of 1", ""))
    return Results(found[True], found[False], reading, pools.sheet.notes)


def reader_of(request: DecodeRequest) -> TableReader:
    """For the results."""
    expected, needed = names_for(request)
    return TableReader(request.results, [*expected, *names_in(request)], needed)


class Preparation:
    """A checked `request`, the `results` of its table, and its `layout` with those filled in."""

    def __init__(self, request: DecodeRequest) -> None:
        self.request, layout = request, read_layout(request.layout)
        reader, pool_named = reader_of(request), _Names(layout)
        self.results = results = settle(
            lambda variant: _results(reader(variant), variant, pool_named),
            request,
            lambda results: results[:2],
            lambda results: (
                f"{list(results.by_pool.values()).count(POSITIVE)} of {len(results.by_pool)} "
                "pools positive"
            ),
        )
        source, before = results.reading.source, layout.pools.result.to_dict()
        self.awaited = [name for name, result in before.items() if result == AWAITED]
        if not self.awaited:
            raise InputError("The layout awaits no results: every sample has its answer already.")
        if results.by_pool.keys().isdisjoint(self.awaited):
            raise InputError(
                f"{source} has none of the pools that the layout awaits "
                f"({first_few(self.awaited)}), but "
                f"{first_few([*results.by_pool, *results.unknown])}. Check that the two files are "
                "of the same stage, and --pool."
            )
        new = {
            name: result
            for name, result in results.by_pool.items()
            if before[name] not in (POSITIVE, NEGATIVE)
        }
        for name, result in results.by_pool.items():
            if name not in new and result != before[name]:
                raise InputError(
                    f"{source}: pool {name!r} is {result}, and the layout has it as {before[name]} "
                    "already. To correct that, decode the earlier stage again."
                )
        self.layout = layout.with_results(new)

    def warnings(self) -> Iterator[str]:
        """About results and pools that did not meet."""
        if unknown := self.results.unknown:
            positive = [name for name, result in unknown.items() if result == POSITIVE]
            of_them = (
                f" {first_few(positive)} tested positive, so find out whose." if positive else ""
            )
            yield (
                f"Warning: the layout has no pool {first_few(list(unknown))}, so those results "
                f"clear nobody.{of_them}"
            )
        if self.unread:
            yield f"Warning: {first_few(self.unread)} had no valid result, and cleared nobody."

    @property
    def unread(self) -> list[str]:
        """The pools that were awaited, and are missing or invalid."""
        return [name for name in self.awaited if self.results.by_pool.get(name, INVALID) == INVALID]
