"""Each strategy's course, with bands where it is uncertain."""

from collections.abc import Sequence
from typing import Any

from poolwise.report import plots
from .result import ENDS, Comparison, UncertainComparison


def curves(result: Comparison, figure: plots.Figure, axes: Sequence[Any]) -> None:
    lines = []
    for index, (_, days) in enumerate(result.trajectories.groupby("strategy", sort=False)):
        curves = days.L + days.P + days.I, days.Q, days.pool_size, days.tests_per_day
        for panel, curve in zip(axes, curves, strict=True):
            (line,) = panel.plot(days.day, curve, linewidth=1.8, **plots.style(index))
        lines.append(line)
    titles = "Infected, not isolated", "In isolation", "Pool size", "Tests"
    units = "People", "People", "Samples per pool", "Tests per day"
    for panel, title, unit in zip(axes, titles, units, strict=True):
        plots.describe(panel, title, "Day", unit)
        plots.as_counts(panel.yaxis)
        panel.set_xlim(0, result.scenario.days)
        top = max(panel.get_ylim()[1], 1)
        panel.set_ylim(-0.02 * top, top)
    plots.legend(figure, lines, result.summary.index)


def _bands(result: Comparison, figure: plots.Figure, axes: Sequence[Any]) -> None:
    curves = {"infected": "Infected, not isolated", "Q": "In isolation"}
    curves |= {"cumulative_infections": "Infections so far"}
    lines, names = [], result.summary.index
    for index, (_, days) in enumerate(result.trajectories.groupby("strategy", sort=False)):
        look = plots.style(index)
        for panel, key in zip(axes, curves, strict=False):
            (line,) = panel.plot(days.date, days[key], **look)
            band = (days[f"{key}_{end}"] for end in ENDS)
            panel.fill_between(days.date, *band, color=look["color"], alpha=0.15, linewidth=0)
        lines.append(line)
        row = result.summary.iloc[index]
        band = (row[f"infections_averted_{end}"] for end in ENDS)
        axes[3].vlines(index, *band, color=look["color"], linewidth=3)
        axes[3].plot(index, row.infections_averted, "o", color=look["color"])
    for panel, title in zip(axes, curves.values(), strict=False):
        plots.describe(panel, title, "", "People")
        plots.as_dates(panel.xaxis)
    plots.describe(axes[3], "Infections averted, with 90% intervals", "", "People")
    axes[3].set_xticks(range(len(names)), [plots.literal(name, 12) for name in names])
    axes[3].set_xlim(-0.5, len(names) - 0.5)
    for panel in axes:
        plots.as_counts(panel.yaxis)
    plots.legend(figure, lines, names)


def draw(result: Comparison) -> plots.Figure:
    figure, axes = plots.panels(2, 2)
    (_bands if isinstance(result, UncertainComparison) else curves)(result, figure, axes)
    return figure
