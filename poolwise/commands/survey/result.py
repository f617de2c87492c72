"""Two survey designs with their simulated accuracy, or the number of pools to test."""

import textwrap
from typing import Any

import pandas as pd

from poolwise.report.result import Result, Table


class Survey(Result):
    """`sizes` has a row per test and `accuracy` one per design and prevalence."""

    title = "Pool sizes for a prevalence survey"

    best: str
    ratio: float
    """Bergel's q."""
    sizes: pd.DataFrame
    accuracy: pd.DataFrame

    def _tables(self) -> list[Table]:
        sizes = self.sizes[self.best].value_counts(sort=False)
        listing = ", ".join(
            f"{size}×{pools}" if pools > 1 else f"{size}" for size, pools in sizes.items()
        )
        rows = [[line] for line in textwrap.wrap(listing, 75)]
        return [
            *super()._tables(),
            Table(["Size × pools"], rows, [True], f"The {self.best} design"),
        ]

    def _document(self) -> dict[str, Any]:
        rows = self.summary.to_dict("index")
        return {
            "best": self.best,
            "ratio": self.ratio,
            "designs": {name: {**rows[name], "sizes": self.sizes[name].tolist()} for name in rows},
            "accuracy": self.accuracy.to_dict("records"),
        }

    def _files(self) -> dict[str, Any]:
        return {"sizes.csv": self.sizes.reset_index(), "accuracy.csv": self.accuracy}


class SurveySize(Result):
    """`summary` has the pools needed of the size asked for, and `by_size` those of other sizes."""

    title = "The pools that a survey needs"

    by_size: pd.DataFrame

    def _document(self) -> dict[str, Any]:
        return {**self.summary.to_dict("records")[0], "by_size": self.by_size.to_dict("records")}

    def _files(self) -> dict[str, Any]:
        return {"by_size.csv": self.by_size}


class SurveySites(Result):
    """`summary` has the design, and `by_pools_per_site` the others of its pool size."""

    title = "The sites that a survey needs"

    by_pools_per_site: pd.DataFrame

    def _document(self) -> dict[str, Any]:
        others = self.by_pools_per_site.to_dict("records")
        return {**self.summary.to_dict("records")[0], "by_pools_per_site": others}

    def _files(self) -> dict[str, Any]:
        return {"by_pools_per_site.csv": self.by_pools_per_site}
