"""The Pareto frontier of designs, and where each protocol is feasible."""

from typing import Any

import numpy as np

from optimize.designs.lab_designs import worst_ratio_to_limit
from poolwise.report import plots
from poolwise.runtime import in_float64
from .result import Designs
from .run import measure


@in_float64
def draw(result: Designs) -> plots.Figure:
    """Misses and false alarms against tests, and the tests needed at nearby prevalences."""
    centre = np.clip(result.request.prevalence, 1e-4, 0.05)
    prevalences = np.geomspace(centre / 10, centre * 10, 13)
    measures = measure(result.request, prevalences)[1]
    figure, (misses, alarms, regions) = plots.panels(1, 3, height=3.9)
    request, table = result.request, result.candidates.sort_index()
    error_limits = {key: limit for key, limit in request.ceilings.items() if "false" in key}
    needed = np.where(
        worst_ratio_to_limit(measures, error_limits) <= 1, measures["tests_per_person"], np.inf
    )
    handles, names = [], []
    for index, (name, group) in enumerate(table.groupby("protocol", sort=False)):
        style = plots.style(index)
        dots = {"color": style["color"], "marker": "os^Dv"[index % 5], "s": 13, "linewidths": 0}
        opacity = group.feasible.map({True: 0.9, False: 0.2})
        for panel, key in ((misses, "false_negative_rate"), (alarms, "false_positive_rate")):
            panel.scatter(group.tests_per_person, group[key], alpha=opacity, **dots)
        fewest = needed[group.index].min(axis=0)
        handles += regions.plot(prevalences, fewest, marker=dots["marker"], markersize=4, **style)
        regions.fill_between(prevalences, fewest, 2, color=style["color"], alpha=0.08)
        names.append(name)
    frontier = table[table.pareto].sort_values("tests_per_person")
    corners = frontier.tests_per_person, frontier.false_negative_rate
    handles += misses.step(*corners, where="post", color="black", linewidth=1)
    names.append("Pareto frontier")
    if not result.summary.empty:
        best = result.summary.iloc[0]
        star: dict[str, Any] = {
            "marker": "*",
            "ms": 14,
            "color": "black",
            "ls": "",
            "fillstyle": "none",
        }
        misses.plot(best.tests_per_person, best.false_negative_rate, **star)
        alarms.plot(best.tests_per_person, best.false_positive_rate, **star)
        handles += regions.plot(request.prevalence, best.tests_per_person, **star)
        names.append("best")
    if budget := request.ceilings.get("tests_per_person"):
        handles.append(regions.axhline(budget, color=plots.GREY, linewidth=1))
        names.append("budget")
    plots.describe(
        misses, "Missed (pale: infeasible)", "Tests per person", "Infected people missed"
    )
    plots.describe(alarms, "False alarms", "Tests per person", "Healthy people called positive")
    plots.describe(regions, "Feasible above each line", "Prevalence", "Tests per person")
    for axis in (misses.xaxis, alarms.xaxis, regions.xaxis, regions.yaxis):
        plots.logarithmic(axis)
    if (table.false_positive_rate > 0).all():
        plots.logarithmic(alarms.yaxis)
    for axis in (misses.yaxis, alarms.yaxis, regions.xaxis):
        plots.as_percent(axis)
    plots.legend(figure, handles, names)
    return figure
