"""Cycle lengths side by side."""

from typing import Any

import pandas as pd

from poolwise.report.result import Result, Table

BENCHMARK = "individual"


class Screening(Result):
    """`summary` has a row per cycle length and one for the benchmark; `daily` has their days."""

    title = "Screening cycles"

    daily: pd.DataFrame
    best: int | None
    """The feasible cycle length with the lowest mean final prevalence."""

    def _tables(self) -> list[Table]:
        prevalence = [f"final_prevalence{part}" for part in ("", "_lower", "_upper")]
        columns = ["plan", "status", *prevalence, "isolated", "tests_used"]
        return [Table.of(self.summary[columns])]

    def _document(self) -> dict[str, Any]:
        *cycles, benchmark = self.summary.to_dict("records")
        return {"best": self.best, "cycles": cycles, "benchmark": benchmark}

    def _files(self) -> dict[str, Any]:
        return {"daily.csv": self.daily}
