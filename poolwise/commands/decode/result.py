"""What a stage's results say of each sample."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from poolwise.bench.layout import NEGATIVE
from poolwise.bench.worklist import Worklist
from poolwise.report.formatting import percent
from poolwise.report.result import Table
from poolwise.tables.reading import Reading

_MOST_SHOWN = 60


class Decoding(Worklist):
    """`summary` has each sample's `probability` and `status`; `layout` is the next stage's."""

    title = "What the pools say"

    unexplained_pools: list[str]
    """The positive pools whose members are all cleared by other tests."""
    unread_pools: list[str]
    """Those that were awaited, and are missing or invalid."""
    unknown_pools: list[str]
    """The names in the results that the layout does not have."""
    sampling_error: float
    """The largest standard error of a probability; 0 if all are exact."""
    pool_results: pd.DataFrame
    """First-stage pools that share no sample, as `prevalence` and `fit` read them."""
    reading: Reading

    @property
    def finished(self) -> bool:
        """Whether nothing is left to test."""
        return not self._plates.count

    def _not_negative(self) -> pd.DataFrame:
        rows = self.summary[self.summary.status != NEGATIVE].round(9)  # so that ties keep order
        return rows.sort_values(["status", "probability"], ascending=[True, False])

    def _tables(self) -> list[Table]:
        rows = self._not_negative()
        shown = [
            [str(name), row.status, percent(row.probability)]
            for name, row in rows[:_MOST_SHOWN].iterrows()
        ]
        title = f"The first {_MOST_SHOWN}; summary.csv has all" if len(rows) > _MOST_SHOWN else ""
        return (
            [Table(["Sample", "Status", "Chance of infection"], shown, [True, True, False], title)]
            if shown
            else []
        )

    def _document(self) -> dict[str, Any]:
        return {
            "finished": self.finished,
            "samples": self.summary.reset_index().to_dict("records"),
            "unexplained_pools": self.unexplained_pools,
            "unread_pools": self.unread_pools,
            "unknown_pools": self.unknown_pools,
            "sampling_error": self.sampling_error,
            "next_pools": self._pools_to_test(),
            "reading": self.reading.to_dict(),
        }

    def _files(self) -> dict[str, pd.DataFrame | Callable[[Path], None]]:
        return super()._files() | {"pool-results.csv": self.pool_results}
