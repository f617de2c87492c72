"""Prevalence estimates with their intervals, over time or by group."""

from typing import Any

import numpy as np
import pandas as pd

from poolwise.report import plots
from poolwise.report.formatting import label, percent
from .regression import Regression
from .result import Estimates

_MOST_ROWS = 40
_MOST_LINES = 7
_STARTS = {"iso": "Monday", "mmwr": "Sunday"}


def _scale(result: Estimates, axis: Any) -> str:
    """Format the axis of prevalences, and give its name."""
    if not result.per:
        plots.as_percent(axis)
    return f"Infected per {result.per:,}" if result.per else "Prevalence"


def _values(result: Estimates, rows: pd.DataFrame) -> list[pd.Series]:
    return [rows[key] * (result.per or 1) for key in ("estimate", "lower", "upper")]


def _over_time(result: Estimates, title: str) -> plots.Figure:
    figure, panels = plots.panels(1 if result.vector_index is None else 2, 1, height=4)
    series_labels = [name for name in result.labels[:-1] if name not in ("year", "month")]
    series = (
        list(result.summary.groupby(series_labels, sort=False))
        if series_labels
        else [((), result.summary)]
    )
    lines = []
    for index, (_, rows) in enumerate(series[:_MOST_LINES]):
        dates = rows[result.period].to_numpy(str).astype("datetime64[D]")
        style, (estimate, lower, upper) = plots.style(index), _values(result, rows)
        lines += panels[0].plot(dates, estimate, marker="o", markersize=3, **style)
        panels[0].fill_between(dates, lower, upper, color=style["color"], alpha=0.15, lw=0)
        for panel in panels[1:]:
            panel.plot(dates, rows.vector_index, marker="o", markersize=3, **style)
    truncation = f" (the first {_MOST_LINES} series)" if len(series) > _MOST_LINES else ""
    time = f"Week, from {_STARTS[result.weeks]}" if result.weekly else "Month"
    plots.describe(panels[0], title + truncation, time, _scale(result, panels[0].yaxis))
    for panel in panels[1:]:
        plots.describe(panel, "Each species' part of the vector index", time, "Vector index")
    for panel in panels:
        plots.as_dates(panel.xaxis)
        panel.set_ylim(bottom=0)
    if series_labels:
        plots.legend(figure, lines, [", ".join(names) for names, _ in series[:_MOST_LINES]])
    return figure


def _forest(regression: Regression, level: float) -> plots.Figure:
    rows = regression.coefficients.iloc[1 : _MOST_ROWS + 1]
    figure, (panel,) = plots.panels(1, 1, 1.1 + 0.3 * len(rows))
    positions, colour = -np.arange(len(rows)), plots.COLOURS[0]
    panel.axvline(1, color=plots.GREY, linewidth=1)
    panel.hlines(positions, rows.lower.clip(1e-4), rows.upper.clip(None, 1e4), color=colour)
    panel.plot(rows[regression.ratio], positions, "o", color=colour)
    names = [
        f"{row.term}, " + (f"against {row.reference}" if row.per is None else f"per {row.per}")
        for row in rows.itertuples()
    ]
    panel.set_yticks(positions, [plots.literal(name, 60) for name in names])
    for position, status in zip(positions, rows.status, strict=True):
        if status != "ok":
            panel.text(1, float(position), f" no estimate: {status}", va="center")
    plots.describe(panel, f"With {percent(level)} intervals", label(regression.ratio), "")
    plots.logarithmic(panel.xaxis)
    panel.set_ylim(positions[-1] - 0.7, 0.7)
    return figure


def draw(result: Estimates) -> plots.Figure:
    """Lines over time for weeks or months, and otherwise a row for each group, or for each term."""
    title = f"Estimates with {percent(result.level)} intervals"
    if result.regression is not None and not result.labels:
        return _forest(result.regression, result.level)
    if result.period in ("week", "month"):
        return _over_time(result, title)
    rows = result.summary.head(_MOST_ROWS)
    columns = 1 if result.vector_index is None else 2
    figure, panels = plots.panels(1, columns, 0.9 + 0.25 * len(rows))
    positions, (estimate, lower, upper) = -np.arange(len(rows)), _values(result, rows)
    panels[0].hlines(positions, lower, upper, color=plots.COLOURS[0])
    panels[0].plot(estimate, positions, "o", color=plots.COLOURS[0], clip_on=False)
    names = [", ".join(row)[:60] or "All" for row in rows[result.labels].to_numpy()]
    panels[0].set_yticks(positions, [plots.literal(name, 60) for name in names])
    truncation = f" (the first {_MOST_ROWS} groups)" if len(result.summary) > _MOST_ROWS else ""
    plots.describe(panels[0], title + truncation, _scale(result, panels[0].xaxis), "")
    for panel in panels[1:]:
        panel.barh(positions, rows.vector_index, 0.6, color=plots.COLOURS[0])
        panel.set_yticks(positions, [""] * len(rows))
        plots.describe(panel, "Each species' part", "Vector index", "")
    for panel in panels:
        panel.set(xlim=(0, None), ylim=(positions[-1] - 0.7, 0.7))
    return figure
