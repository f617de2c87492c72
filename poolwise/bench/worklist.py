"""What `pool` and `decode` both hand to the bench: a layout, its transfers and its plate map."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from poolwise.bench.plates import Plates
from poolwise.report.result import Result
from poolwise.report.writing import write_text

AN_AID = "This is an aid, which your lab must validate. It is no certified diagnostic."


class Worklist(Result):
    """A result that has pools to test."""

    _plates: Plates

    @property
    def layout(self) -> pd.DataFrame:
        """A row for each sample and pool, at every stage so far. It is what `decode` takes."""
        return self._plates.layout.table()

    @property
    def transfers(self) -> pd.DataFrame:
        """For the pools that are to be tested: from which well, to which, and how much."""
        return self._plates.transfers().reset_index(drop=True)

    def _pools_to_test(self) -> list[dict[str, Any]]:
        pools = self._plates.pools.join(self._plates.layout.members().rename("samples"))
        return pools.rename_axis("pool").reset_index().to_dict("records")  # type: ignore[no-any-return]

    def _printable(self) -> str:
        """The plate map, as HTML."""
        pools = self._pools_to_test()
        return self._render("plates.html", grids=self._plates.grids(), pools=pools, caveat=AN_AID)

    def _files(self) -> dict[str, pd.DataFrame | Callable[[Path], None]]:
        # Written even when empty, so that no earlier stage's files are left in the folder.
        return {
            "layout.csv": self.layout,
            "transfers.csv": self.transfers,
            "plates.html": lambda path: write_text(path, self._printable()),
        }
