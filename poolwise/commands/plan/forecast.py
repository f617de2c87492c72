"""The one forecast of a plan, over chance and the unknowns together, with its precision."""

import math
from typing import Any

import numpy as np
import pandas as pd

from poolwise.commands.compare.result import ENDS
from poolwise.report.formatting import about, percent

_LEVELS = {"median": 0.5, **ENDS}
_WORK = ("tests_used", "people_screened", "isolation_person_days", "peak_isolated")


def forecast_of(outcomes: pd.DataFrame, outbreak_share: float, by_chance: bool) -> dict[str, Any]:
    """From a row for each run; or unless `by_chance`, for each draw of the equations.

    The `margins` are two Monte Carlo standard errors. A quantile's comes from the quantiles that
    lie 2·√(q(1 − q) / runs) to each side. Taking the runs as independent errs on the wide side.
    """
    rates, runs = outcomes.attack_rate.to_numpy(), len(outcomes) if by_chance else 0

    def margin(share: float) -> float:
        return 2 * math.sqrt(share * (1 - share) / runs) if runs else 0.0

    def quantile_margin(level: float) -> float:
        low, high = np.quantile(
            rates, np.clip([level - margin(level), level + margin(level)], 0, 1)
        )
        return float(high - low) / 2

    chance = float((rates > outbreak_share).mean())
    return {
        **{name: float(np.quantile(rates, level)) for name, level in _LEVELS.items()},
        "outbreak_chance": chance,
        "outbreak_share": outbreak_share,
        "runs": runs,
        "margins": {
            **{name: quantile_margin(level) for name, level in _LEVELS.items()},
            "outbreak_chance": margin(chance),
        },
        **{name: float(outcomes[name].median()) for name in _WORK},
        "peak_isolated_upper": float(outcomes.peak_isolated.quantile(ENDS["upper"])),
        "cost": float(outcomes.cost.mean()),
    }


def as_known(forecast: dict[str, Any], name: str) -> str:
    """A share of the forecast as a percentage, in steps no finer than its margin."""
    value, margin = forecast[name], forecast["margins"][name]
    if margin > 0:
        steps = 10.0 ** math.floor(math.log10(margin)) * np.array([1, 2, 5, 10])
        step = steps[steps >= margin][0]
        value = round(value / step) * step or about(value, 1)
    return percent(about(value))


def chance_in_words(forecast: dict[str, Any]) -> str:
    """The chance of an outbreak. No number of runs shows that it is 0 or 1."""
    chance = forecast["outbreak_chance"]
    rarest = 0.01 if forecast["runs"] >= 500 else 0.05
    if not rarest <= chance <= 1 - rarest:
        return f"under {percent(rarest)}" if chance < rarest else f"over {percent(1 - rarest)}"
    margins = {"outbreak_chance": max(forecast["margins"]["outbreak_chance"], 0.01)}
    rounded = as_known(forecast | {"margins": margins}, "outbreak_chance")
    return f"about {rounded}" if rounded != "100%" else "over 95%"
