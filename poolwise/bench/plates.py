"""Wells for the pools that await a result, and the transfers that fill them."""

import string
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd

from poolwise.bench.layout import AWAITED, Layout
from poolwise.scenario.schema import whole
from testing_terms.ranges import Key, Range

_SHAPES = {96: (8, 12), 384: (16, 24)}
_WELLS = Range(96, 384, "Plates have 96 or 384 wells.", whole=True, gap=(96, 384))
_VOLUME = Range(1, 1e5, "Give microlitres, such as 200.")
_SMALLEST_TRANSFER = 1.0
"""In microlitres."""


def _wells(value: Any) -> int:
    try:
        return int(_WELLS(value))
    except ValueError:
        raise ValueError("must be 96 or 384.") from None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class PlateOptions:
    """How pools go onto plates."""

    wells: Annotated[int, Key("Of a plate: 96 or 384.", _wells)] = 96
    controls: Annotated[int, Key("The last wells, kept for controls.", whole(0, 48, 2))] = 2
    volume: Annotated[float, Key("Of each pool, in microlitres.", _VOLUME)] = 100.0


def well_names(wells: int) -> list[str]:
    """Down each column in turn, as a multichannel pipette goes: A1, B1, ..."""
    rows, columns = _SHAPES[wells]
    letters = string.ascii_uppercase[:rows]
    return [f"{row}{column}" for column in range(1, columns + 1) for row in letters]


def places(count: int, wells: int, kept_free: int = 0) -> tuple[Any, Any]:
    """The plate's number and the well, for so many things in turn."""
    plate, well = np.divmod(np.arange(count), wells - kept_free)
    return plate + 1, np.array(well_names(wells))[well]


@dataclass(frozen=True)
class Plates:
    layout: Layout
    options: PlateOptions

    @cached_property
    def pools(self) -> pd.DataFrame:
        """By name: the `plate`, `well` and `size` of each pool that is to be tested."""
        pools = self.layout.pools[self.layout.pools.result == AWAITED]
        plate, well = places(len(pools), self.options.wells, self.options.controls)
        return pd.DataFrame({"plate": plate, "well": well, "size": pools["size"]})

    @property
    def count(self) -> int:
        return int(self.pools.plate.to_numpy().max(initial=0))

    def transfers(self) -> pd.DataFrame:
        """A row for each sample and pool. A pool's members give equal parts of its volume."""
        rows = self.layout.rows.join(self.pools, on="pool", how="inner")
        sources = [key for key in ("source_plate", "source_well") if key in rows]
        return rows[["sample", *sources, "pool"]].assign(
            destination_plate=rows.plate,
            destination_well=rows.well,
            volume_ul=(self.options.volume / rows["size"]).round(2),
        )

    def notes(self) -> list[str]:
        largest = self.pools["size"].to_numpy().max(initial=1)
        if (part := self.options.volume / largest) >= _SMALLEST_TRANSFER:
            return []
        return [f"Warning: {part:.2g} µL a sample is hard to pipette. Raise --volume."]

    def grids(self, most: int | None = None) -> list[pd.DataFrame]:
        """Each plate by row and column: a pool's name, "control", or nothing."""
        wells, (rows, columns) = self.options.wells, _SHAPES[self.options.wells]
        grids, letters = [], list(string.ascii_uppercase[:rows])
        for _, pools in list(self.pools.groupby("plate"))[:most]:
            cells = np.full(wells, "", object)
            cells[: len(pools)], cells[wells - self.options.controls :] = pools.index, "control"
            grids.append(
                pd.DataFrame(cells.reshape(columns, rows).T, letters, range(1, columns + 1))
            )
        return grids
