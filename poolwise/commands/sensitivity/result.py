"""Derivatives and elasticities of every outcome."""

from typing import Any

import pandas as pd

from poolwise.report.formatting import in_words, number
from poolwise.report.result import Result, Table

_MOST_ROWS = 40


class Sensitivities(Result):
    """`summary` has a row per strategy, outcome and key; `worth` the levers in plain units."""

    title = "What each parameter is worth"

    outcome: str
    outcomes: pd.DataFrame
    worth: pd.DataFrame

    def _ranked(self, name: str) -> pd.DataFrame:
        rows = self.summary.xs((name, self.outcome), level=("strategy", "outcome"))
        return rows.sort_values("elasticity", key=abs, ascending=False)

    def _tables(self) -> list[Table]:
        tables = [Table.of(self.worth, "In plain units")]
        for name in self.outcomes.index:
            value = number(self.outcomes.loc[name, self.outcome])
            title = f"{name}: {in_words(self.outcome)} {value}"
            tables.append(Table.of(self._ranked(name).head(_MOST_ROWS).reset_index(), title))
        return tables

    def _document(self) -> dict[str, Any]:
        def nested(column: str) -> dict[str, Any]:
            tree: dict[str, Any] = {}
            for (name, outcome, key), value in self.summary[column].items():
                tree.setdefault(name, {}).setdefault(outcome, {})[key] = value
            return tree

        return {
            "strategies": nested("derivative"),
            "elasticities": nested("elasticity"),
            "outcomes": self.outcomes.to_dict("index"),
            "worth": self.worth.to_dict("records"),
        }
