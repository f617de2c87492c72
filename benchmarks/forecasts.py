"""Forecast 14 days ahead from rolling dates. The argument is a table of daily cases by country."""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

import poolwise as pw
from poolwise.commands.fit.forecast import QUANTILES

WINDOW, AHEAD, EVERY = 98, 14, 13
"""Days. The forecasts start on each weekday in turn."""

HELD_OUT = "Switzerland", "Belgium", "India", "Ireland"
"""No setting was chosen with these in view."""


def poolwise_forecast(past: pd.DataFrame, draws: int) -> NDArray:
    fit = pw.fit(past, cumulative=False, draws=draws, holdout=0, progress=False)
    return fit.dataset.forecast.values


def log_linear(past: pd.DataFrame) -> NDArray:
    """Least squares on three weeks' logarithms, with a term for each weekday."""
    days = np.arange(21 + AHEAD)
    design = np.column_stack([days, np.eye(7)[days % 7]])
    known, later, logs = design[:21], design[21:], np.log1p(past.cases.to_numpy()[-21:].clip(0))
    terms, (squares,), *_ = np.linalg.lstsq(known, logs)
    freedom = 21 - design.shape[1]
    leverage = (later @ np.linalg.inv(known.T @ known) * later).sum(axis=1)
    standard_error = np.sqrt(squares / freedom * (1 + leverage))
    return (
        np.expm1(later @ terms + stats.t.ppf(QUANTILES, freedom)[:, None] * standard_error)
        .clip(0)
        .round()
    )


def scores(quantiles: NDArray, truth: NDArray, last_week: NDArray) -> dict[str, float]:
    """The error and the weighted interval score are logarithms, over the last week's error."""
    naive, misses = np.abs(np.resize(last_week, AHEAD) - truth).mean(), truth - quantiles
    lower, median, upper = (
        quantiles[np.isclose(QUANTILES, level)][0] for level in (0.05, 0.5, 0.95)
    )
    interval_score = 2 * (misses * (QUANTILES[:, None] - (misses < 0))).mean()
    return {
        "error": np.log(np.abs(median - truth).mean() / naive),
        "score": np.log(interval_score / naive),
        "covered": np.mean((lower <= truth) & (truth <= upper)),
    }


def rolling(table: pd.DataFrame, every: int = EVERY, draws: int = 40) -> pd.DataFrame:
    rows = []
    for country, series in table.groupby("country", sort=False):
        for end in range(WINDOW, len(series) - AHEAD + 1, every):
            past = series.iloc[end - WINDOW : end]
            truth = series.cases.to_numpy()[end : end + AHEAD]
            forecasts = {"Poolwise": poolwise_forecast(past, draws), "Log-linear": log_linear(past)}
            for method, quantiles in forecasts.items():
                rows.append(
                    {"country": country, "way": method} | scores(quantiles, truth, past.cases[-7:])
                )
    return pd.DataFrame(rows)


def main() -> None:
    pw.setup()
    rows = rolling(pd.read_csv(sys.argv[1]))
    held = rows.country.isin(HELD_OUT)
    parts = {
        "All": rows,
        "Tuned on": rows[~held],
        "Held out": rows[held],
        **dict(list(rows.groupby("country"))),
    }
    print("| Countries | Way | Error | Interval score | In the 90% band |\n" + "|---" * 5 + "|")
    for name, part in parts.items():
        for method, mean in part.groupby("way", sort=False).mean(numeric_only=True).iterrows():
            ratios = " | ".join(f"{np.exp(log):.2f}" for log in (mean.error, mean.score))
            print(f"| {name} | {method} | {ratios} | {mean.covered:.0%} |")


if __name__ == "__main__":
    main()
