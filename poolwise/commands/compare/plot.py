"""Each strategy's course, with bands where it is uncertain."""

from collections.abc import Sequence
from typing import Any

from poolwise.report import plots
from .result import ENDS, Comparison, UncertainComparison

_PANELS = {
    "infected": ("Infected, not isolated", "People"),
    "Q": ("In isolation", "People"),
    "pool_size": ("Pool size", "Samples per pool"),
    "tests_per_day": ("Tests", "Tests per day"),
    "people_per_day": ("Samples", "People sampled per day"),
    "cumulative_infections": ("Infections so far", "People"),
}
_OF_A_ROUND = ("pool_size", "tests_per_day", "people_per_day")


def curves(result: Comparison, figure: plots.Figure, axes: Sequence[Any]) -> None:
    # With room for both, the tests stand beside the samples.
    keys = (
        list(_PANELS)[:4]
        if len(axes) < 6
        else ["infected", "Q", *_OF_A_ROUND[1:], "pool_size", "cumulative_infections"]
    )
    lines = []
    for index, (name, days) in enumerate(result.trajectories.groupby("strategy", sort=False)):
        for panel, key in zip(axes, keys, strict=True):
            look, shown = plots.style(index), days
            if result.scenario.strategies[name].rounds and key in _OF_A_ROUND:
                look, shown = (
                    look | {"linestyle": "", "marker": "o", "markersize": 4},
                    days[days.people_per_day > 0],
                )
            drawn = panel.plot(shown.day, shown[key], linewidth=1.8, **look)
            lines += drawn * (panel is axes[0])
    for panel, key in zip(axes, keys, strict=True):
        plots.describe(panel, _PANELS[key][0], "Day", _PANELS[key][1])
        plots.as_counts(panel.yaxis)
        panel.set_xlim(0, result.scenario.days)
        top = max(panel.get_ylim()[1], 1)
        panel.set_ylim(-0.02 * top, top)
    plots.legend(figure, lines, result.summary.index)


def _bands(result: Comparison, figure: plots.Figure, axes: Sequence[Any]) -> None:
    curves = {key: _PANELS[key][0] for key in ("infected", "Q", "cumulative_infections")}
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
        if result.trajectories.date.dtype.kind == "M":
            plots.as_dates(panel.xaxis)
    plots.describe(axes[3], "Infections averted, with 90% intervals", "", "People")
    axes[3].set_xticks(range(len(names)), [plots.literal(name, 12) for name in names])
    axes[3].set_xlim(-0.5, len(names) - 0.5)
    for panel in axes:
        plots.as_counts(panel.yaxis)
    plots.legend(figure, lines, names)


def draw(result: Comparison) -> plots.Figure:
    uncertain = isinstance(result, UncertainComparison)
    figure, axes = plots.panels(2, 2) if uncertain else plots.panels(3, 2, height=2.6)
    (_bands if uncertain else curves)(result, figure, axes)
    return figure
