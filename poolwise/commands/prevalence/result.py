"""Estimates of prevalence, by group."""

from typing import Any

from poolwise.report.result import Result, Table

_SHOWN = 40
COLUMNS = ["estimate", "lower", "upper", "pools", "positive_pools", "samples", "next_pool_size"]


class Estimates(Result):
    """`summary` has a row per group: its labels, then `estimate`, `lower` and `upper`."""

    title = "Prevalence from pooled results"

    labels: list[str]
    weekly: bool
    level: float
    left_out: int
    """Pools with no usable result."""

    def _tables(self) -> list[Table]:
        more = f"The first {_SHOWN} groups; JSON and CSV have all" * (len(self.summary) > _SHOWN)
        return [Table.of(self.summary[self.labels + COLUMNS].head(_SHOWN), more, self.labels)]

    def _document(self) -> dict[str, Any]:
        records = self.summary.to_dict("records")
        return {"level": self.level, "left_out": self.left_out, "estimates": records}
