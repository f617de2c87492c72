"""Each strategy's course, with bands where it is uncertain."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from poolwise.report import plots
from .result import ENDS, PANELS, Comparison, UncertainComparison

_OF_A_ROUND = ("pool_size", "tests_per_day", "people_per_day")


def styles_of(result: Comparison, first: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """Each strategy's colour and dash. Those that are named `first` get the first."""
    strategies = result.scenario.strategies
    return plots.styles({name: strategies[name].tests for name in (*first, *result.summary.index)})


def curves(result: Comparison, figure: plots.Figure, axes: Sequence[Any]) -> None:
    """Each strategy's course, on four or six `axes` of a figure."""
    # With room for both, the tests stand beside the samples.
    keys = (
        list(PANELS)[:4]
        if len(axes) < 6
        else ["infected", "Q", *_OF_A_ROUND[1:], "pool_size", "cumulative_infections"]
    )
    lines = []
    for name, days in result.trajectories.groupby("strategy", sort=False):
        for panel, key in zip(axes, keys, strict=True):
            look, shown = styles_of(result)[name], days
            programmes = result.scenario.programmes(name).values()
            if key in _OF_A_ROUND and any(part.rounds or part.rota for part in programmes):
                look, shown = (
                    look | {"linestyle": "", "marker": "o", "markersize": 3},
                    days[days.people_per_day > 0],
                )
            drawn = panel.plot(shown.day, shown[key], linewidth=1.8, **look)
            if panel is axes[0]:
                lines += drawn
    for panel, key in zip(axes, keys, strict=True):
        plots.describe(panel, PANELS[key][0], "Day", PANELS[key][1])
        plots.as_counts(panel.yaxis)
        panel.set_xlim(0, result.scenario.days)
        top = max(1.06 * panel.dataLim.ymax, 1)
        panel.set_ylim(-0.02 * top, top)
    plots.legend(figure, lines, result.summary.index)


def banded(result: Comparison, panels: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    """Draw these strategies with their 90% bands, and return their lines.

    `panels` has the axes on which to draw each column of the trajectories, by the column's name.
    """
    by_strategy, lines = result.trajectories.groupby("strategy", sort=False), {}
    for key, panel in panels.items():
        for name in names:
            days, look = by_strategy.get_group(name), styles_of(result, names)[name]
            times = days.get("date", days.day)
            (lines[name],) = panel.plot(times, days[key], **look)
            band = (days[f"{key}_{end}"] for end in ENDS)
            panel.fill_between(times, *band, color=look["color"], alpha=0.15, linewidth=0)
        plots.describe(panel, PANELS[key][0], "" if "date" in days else "Day", "People")
        plots.as_counts(panel.yaxis)
        panel.margins(x=0)
        panel.set_ylim(0, None)
        if times.dtype.kind == "M":
            plots.as_dates(panel.xaxis)
    return list(lines.values())


def ranges(panel: Any, result: Comparison, rows: Any, middle: str, stem: str) -> None:
    """A line for each row from `STEM_lower` to `STEM_upper`, with a dot at the column `middle`."""
    for index, (name, row) in enumerate(rows.iterrows()):
        colour = styles_of(result, rows.index)[name]["color"]
        panel.hlines(index, *(row[f"{stem}_{end}"] for end in ENDS), color=colour, linewidth=3)
        panel.plot(row[middle], index, "o", color=colour, clip_on=False)
    panel.set_yticks(range(len(rows)), [plots.literal(name, 22) for name in rows.index])
    panel.set_ylim(len(rows) - 0.5, -0.5)


def exceeding(panel: Any, result: Comparison, names: Sequence[str]) -> None:
    """For these strategies, the share of the stochastic runs that exceed each attack rate."""
    assert result.runs is not None and result.chance is not None
    for name in names:
        rates = np.sort(result.runs.attack_rate[result.runs.strategy == name])
        above = np.linspace(1, 0, len(rates) + 1)
        panel.step(np.append(0, rates), above, where="post", **styles_of(result, names)[name])
    panel.axvline(result.chance.outbreak_share.iloc[0], color=plots.GREY, linewidth=1)
    plots.describe(
        panel, "With whole people: the chance of more infected", "Share infected", "Chance"
    )
    panel.set(xlim=(0, None), ylim=(-0.01, 1.01))
    for axis in (panel.xaxis, panel.yaxis):
        plots.as_percent(axis)


def _spread(result: Comparison, axes: Sequence[Any]) -> None:
    names = list(result.summary.index)
    exceeding(axes[0], result, names)
    ranges(axes[1], result, result.chance, "mean_attack_rate", "attack_rate")
    axes[1].plot(result.summary.attack_rate, range(len(names)), "kx", clip_on=False)
    plots.describe(axes[1], "Mean and 90% range; × by the equations", "Share infected", "")
    axes[1].set_xlim(0, None)
    plots.as_percent(axes[1].xaxis)


def _bands(result: Comparison, figure: plots.Figure, axes: Sequence[Any]) -> None:
    names = list(result.summary.index)
    panels = dict(zip(("infected", "Q", "cumulative_infections"), axes, strict=False))
    plots.legend(figure, banded(result, panels, names), names)
    ranges(axes[3], result, result.summary, "infections_averted", "infections_averted")
    plots.describe(axes[3], "Infections averted, with 90% intervals", "People", "")
    plots.as_counts(axes[3].xaxis)
    axes[3].locator_params("x", nbins=4)


def draw(result: Comparison) -> plots.Figure:
    """The strategies' courses, below a row on the stochastic runs if there are any."""
    chance_rows = 0 if result.chance is None else 1
    if isinstance(result, UncertainComparison):
        figure, axes = plots.panels(2 + chance_rows, 2)
        _bands(result, figure, axes[2 * chance_rows :])
    else:
        figure, axes = plots.panels(3 + chance_rows, 2, 2.6)
        curves(result, figure, axes[2 * chance_rows :])
    if chance_rows:
        _spread(result, axes)
    return figure
