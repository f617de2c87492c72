"""Prevalence estimates with their intervals, by week or by group."""

import numpy as np

from poolwise.report import plots
from poolwise.report.formatting import percent
from .result import Estimates

_MOST_ROWS = 40
_MOST_LINES = 7


def _weekly(result: Estimates, title: str) -> plots.Figure:
    figure, (panel,) = plots.panels(1, 1, height=4)
    others = result.labels[:-1]
    series = list(result.summary.groupby(others, sort=False)) if others else [((), result.summary)]
    lines = []
    for index, (_, rows) in enumerate(series[:_MOST_LINES]):
        weeks, look = rows.week.to_numpy(str).astype("datetime64[D]"), plots.style(index)
        lines += panel.plot(weeks, rows.estimate, marker="o", markersize=3, **look)
        panel.fill_between(weeks, rows.lower, rows.upper, color=look["color"], alpha=0.15, lw=0)
    more = f" (the first {_MOST_LINES} series)" * (len(series) > _MOST_LINES)
    plots.describe(panel, title + more, "Week, from Monday", "Prevalence")
    plots.as_percent(panel.yaxis)
    plots.as_dates(panel.xaxis)
    panel.set_ylim(bottom=0)
    if others:
        plots.legend(figure, lines, [", ".join(names) for names, _ in series[:_MOST_LINES]])
    return figure


def draw(result: Estimates) -> plots.Figure:
    title = f"Estimates with {percent(result.level)} intervals"
    if result.weekly:
        return _weekly(result, title)
    rows = result.summary.head(_MOST_ROWS)
    figure, (panel,) = plots.panels(1, 1, height=0.9 + 0.25 * len(rows))
    places = -np.arange(len(rows))
    panel.hlines(places, rows.lower, rows.upper, color=plots.COLOURS[0])
    panel.plot(rows.estimate, places, "o", color=plots.COLOURS[0], clip_on=False)
    names = [", ".join(row)[:60] or "All" for row in rows[result.labels].to_numpy()]
    panel.set_yticks(places, [plots.literal(name, 60) for name in names])
    panel.set(xlim=(0, None), ylim=(places[-1] - 0.7, 0.7))
    more = f" (the first {_MOST_ROWS} groups)" * (len(result.summary) > _MOST_ROWS)
    plots.describe(panel, title + more, "Prevalence", "")
    plots.as_percent(panel.xaxis)
    return figure
