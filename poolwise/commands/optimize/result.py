"""A policy beside the one that it improves on."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from poolwise.commands.compare.result import Comparison
from poolwise.report.result import Result, Table
from poolwise.scenario.document import Scenario


class Optimization(Result):
    """`summary` has the outcomes `before` and `after`, and `scenario` those two strategies."""

    title = "An optimised testing policy"

    kind: str
    scenario: Scenario
    policy: pd.DataFrame
    """What the lab is to do: a row per prevalence range, per period or per group."""
    comparison: Comparison
    objective: dict[str, float]
    starts: pd.DataFrame
    """Each start's final loss, relative to the starting policy, and whether it converged."""
    history: np.ndarray
    """The lowest loss so far, by step and start."""
    trade_off: pd.DataFrame
    rule: Callable[[Any], Any] | None
    """The learned real pool size as a function of prevalence, if a rule was sought."""

    @property
    def converged(self) -> bool:
        """Whether the best start had converged; true where no descent was needed."""
        return bool(self.starts.empty or self.starts.converged[self.starts.loss.idxmin()])

    def _tables(self) -> list[Table]:
        shown = self.policy
        if self.kind == "schedule":
            shown = shown[shown.tests_per_day > 0]
        titles = {
            "schedule": "Periods with testing",
            "rule": "Rule",
            "capacity": "Capacity",
            "shares": "Shares",
        }
        return [*self.comparison._tables(), Table.of(shown, titles[self.kind])]

    def _document(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "days": self.scenario.days,
            **self.comparison._by_strategy(),
            "policy": self.policy.to_dict("records"),
            "objective": self.objective,
            "converged": self.converged,
            "starts": self.starts.to_dict("records"),
            "trade_off": self.trade_off.to_dict("records"),
        }

    def _files(self) -> dict[str, Any]:
        tables = {"policy.csv": self.policy, "trade_off.csv": self.trade_off}
        filled = {name: table for name, table in tables.items() if len(table)}
        return {"scenario.toml": self.scenario.save} | filled
