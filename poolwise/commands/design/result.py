"""Pooling designs, ranked."""

from typing import Any

import numpy as np
import pandas as pd

from poolwise.report.result import Result, Table
from .request import DesignRequest

IDENTITY = ["protocol", "pool_size", "subpool_size", "repeats"]
_SHOWN = 3


def leaders(ranked: pd.DataFrame) -> pd.DataFrame:
    """Each protocol's best design; or the best few, where one protocol was asked for."""
    best = ranked.drop_duplicates("protocol")
    if (best.protocol != "individual").sum() > 1:
        return best
    return ranked[ranked.index.isin(best.index) | (np.arange(len(ranked)) < _SHOWN)]


class Designs(Result):
    """`summary` has the feasible designs, best first; `nearest` those that miss by least."""

    title = "Pooling designs"

    request: DesignRequest
    candidates: pd.DataFrame
    nearest: pd.DataFrame

    def _tables(self) -> list[Table]:
        shown = self.nearest if self.summary.empty else leaders(self.summary)
        columns = [*IDENTITY, "tests_per_person", "sensitivity", "specificity", "ppv", "npv"]
        columns += [key for key in ("people_per_day", "pareto") if key in shown]
        title = "Nearest, but not feasible" if self.summary.empty else ""
        return [Table.of(shown[columns], title)]

    def _document(self) -> dict[str, Any]:
        return {
            "prevalence": self.request.prevalence,
            "feasible": not self.summary.empty,
            "designs": self.summary.to_dict("records"),
            "nearest": self.nearest.to_dict("records"),
        }
