"""Estimates of prevalence, by group."""

from typing import Any

import pandas as pd

from poolwise.report.formatting import cell, label
from poolwise.report.result import Result, Table
from poolwise.tables.reading import Reading
from .preparation import COLUMNS, OF_SITES, RATES
from .regression import Regression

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
    regression: Regression | None = None
    difference: pd.DataFrame | None = None
    """By group: the `first` value's prevalence less the `second`'s, with `lower` and `upper`."""

    @property
    def weekly(self) -> bool:
        """Whether the groups are weeks."""
        return self.period == "week"

    def _tables(self) -> list[Table]:
        tables = self._tables_of_estimates()
        if self.difference is not None and len(self.difference) > 1:
            rows = self.difference.drop(columns="interval").head(_SHOWN)
            tables.append(Table.of(rows, "First less second", self.labels))
        if self.regression is not None:
            tables.insert(0, self._table_of_terms(self.regression))
        return tables

    @staticmethod
    def _table_of_terms(regression: Regression) -> Table:
        rows = [
            [
                row["term"],
                row["reference"] or f"per {row['per']}",
                *(cell("ratio", row[key]) for key in (regression.ratio, "lower", "upper")),
                cell("p_value", row["p_value"]) if row["status"] == "ok" else row["status"],
            ]
            for row in regression.coefficients.to_dict("records")[1:]
        ]
        headers = ["Term", "Against", label(regression.ratio), "Lower", "Upper", "p"]
        return Table(headers, rows, [True, True, False, False, False, False])

    def _tables_of_estimates(self) -> list[Table]:
        title = ""
        if len(self.summary) > _SHOWN:
            title = f"The first {_SHOWN} groups; JSON and CSV have all"
        labels = [*self.labels, "week_number"] if self.weekly else self.labels
        names = [RATES.get(name, name) if self.per else name for name in COLUMNS]
        if self.vector_index is not None:
            names[-1:] = ["abundance", "vector_index"]
        if "icc" in self.summary and "icc" not in self.labels:
            names[3:3] = OF_SITES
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
        if self.regression is not None:
            document["regression"] = self.regression.to_dict()
        if self.difference is not None:
            document["difference"] = self.difference.to_dict("records")
        return document

    def _files(self) -> dict[str, Any]:
        tables = {
            "vector_index.csv": self.vector_index,
            "regression.csv": self.regression and self.regression.coefficients,
            "difference.csv": self.difference,
        }
        return {name: table for name, table in tables.items() if table is not None}
