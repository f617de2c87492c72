"""An optimised policy beside its start, with the search that found it."""

import numpy as np
from matplotlib.axes import Axes

from poolwise.report import plots
from poolwise.runtime import in_float64
from .result import Optimization


def _trade_off(panel: Axes, result: Optimization) -> None:
    curve = result.trade_off.sort_values("isolation_person_days")
    panel.plot(curve.isolation_person_days, curve.infections, "o-", color=plots.GREY)
    for index, (name, row) in enumerate(result.summary.iterrows()):
        point = row.isolation_person_days, row.infections
        panel.plot(*point, "D", color=plots.style(index)["color"])
        panel.annotate(name, point, xytext=(6, 5), textcoords="offset points")
    panel.margins(0.15)
    title = "Trade-off within the budget (grey)"
    plots.describe(panel, title, "Person-days of isolation", "Infections")
    panel.locator_params("x", nbins=4)
    for axis in (panel.xaxis, panel.yaxis):
        plots.as_counts(axis)


def _rule(panel: Axes, result: Optimization) -> None:
    assert result.rule is not None
    grid, table = np.geomspace(1e-5, 0.5, 400), result.policy
    rows = np.searchsorted(table.prevalence_below, grid, side="right")
    panel.plot(grid, result.rule(grid), color=plots.GREY, linewidth=1)
    panel.plot(grid, table.pool_size.to_numpy()[rows], **plots.style(1))
    plots.logarithmic(panel.xaxis)
    plots.as_percent(panel.xaxis)
    plots.describe(
        panel, "The table, and the learned rule (grey)", "Prevalence", "Samples per pool"
    )


def _shares(panel: Axes, result: Optimization) -> None:
    places = np.arange(len(result.policy))
    for index, key in enumerate(("share_before", "share")):
        look = {"color": plots.style(index)["color"], "hatch": "//" if key == "share" else ""}
        panel.bar(places + 0.4 * index - 0.2, result.policy[key], 0.4, **look)
    names = [plots.literal(name, 14) for name in result.policy.group]
    panel.set_xticks(places, names, rotation=90 if len(names) > 5 else 0)
    plots.as_percent(panel.yaxis)
    plots.describe(panel, "Shares, before and after", "", "Of the capacity")


@in_float64
def draw(result: Optimization) -> plots.Figure:
    if result.kind == "capacity":
        return result.comparison.plot()
    figure, axes = plots.panels(4, 2, height=2.6)
    result.comparison.draw(figure, axes[:6])
    draw_policy = {"rule": _rule, "schedule": _trade_off, "shares": _shares}[result.kind]
    draw_policy(axes[6], result)
    axes[7].plot(result.history, color=plots.GREY, linewidth=1)
    plots.describe(axes[7], "Convergence of each start", "Step", "Lowest relative loss")
    return figure
