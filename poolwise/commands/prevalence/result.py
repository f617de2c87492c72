"""Estimates of prevalence, by group."""

from typing import Any

import pandas as pd

from poolwise.report.result import Result, Table
from poolwise.tables.reading import Reading
from .preparation import COLUMNS, RATES

_SHOWN = 40


class Estimates(Result):
    """`summary` has a row per group: its labels, then `estimate`, `lower` and `upper`."""

    title = "Prevalence from pooled results"

    labels: list[str]
    level: float
    left_out: int
    """Pools with no usable result, or of size 0."""
    reading: Reading
    period: str | None = None
    """`week`, `month` or `year`, where the last label comes from dates."""
    weeks: str = "iso"
    per: int | None = None
    """What `rate`, `rate_lower` and `rate_upper` are per."""
    vector_index: pd.DataFrame | None = None
    """By group, over all species."""

    @property
    def weekly(self) -> bool:
        """Whether the groups are weeks."""
        return self.period == "week"

    def _tables(self) -> list[Table]:
        title = ""
        if len(self.summary) > _SHOWN:
            title = f"The first {_SHOWN} groups; JSON and CSV have all"
        labels = [*self.labels, "week_number"] if self.weekly else self.labels
        names = [RATES.get(name, name) if self.per else name for name in COLUMNS]
        if self.vector_index is not None:
            names[-1:] = ["abundance", "vector_index"]
        table = Table.of(self.summary[labels + names].head(_SHOWN), title, self.labels)
        if self.per:
            first = len(labels)
            table.headers[first : first + 3] = [f"Per {self.per:,}", "Lower", "Upper"]
        if self.vector_index is None or len(self.vector_index) == 1:
            return [table]
        return [table, Table.of(self.vector_index.head(_SHOWN), "All species", self.labels)]

    def _document(self) -> dict[str, Any]:
        document = {
            "level": self.level,
            "left_out": self.left_out,
            "estimates": self.summary.to_dict("records"),
            "reading": self.reading.to_dict(),
        }
        if self.per:
            document["per"] = self.per
        if self.vector_index is not None:
            document["vector_index"] = self.vector_index.to_dict("records")
        return document

    def _files(self) -> dict[str, Any]:
        return {} if self.vector_index is None else {"vector_index.csv": self.vector_index}
