"""Data, fit and transmission on calendar dates."""

import numpy as np

from poolwise.report import plots
from poolwise.tables.dates import days_after
from .result import Fit

_DATA = {"cases": "Reported cases", "screening": "Screening positives", "pools": "Positive pools"}


def draw(result: Fit) -> plots.Figure:
    dataset, what = result.dataset, _DATA[result.dataset.attrs["data_kind"]]
    figure, (counts, numbers) = plots.panels(2, 1, height=3.1)
    colour, dates = plots.COLOURS[0], dataset.date.values
    shade = {"color": colour, "alpha": 0.2, "linewidth": 0}
    handles = [
        *counts.plot(dates, dataset.observed, ".", color="black", markersize=4, zorder=3),
        *counts.plot(dates, dataset.fitted, color=colour, linewidth=1.2),
        counts.fill_between(dates, dataset.lower, dataset.upper, **shade),  # type: ignore[arg-type]
    ]
    unit = "week" if np.median(dataset.days_covered) == 7 else "day"
    plots.describe(counts, what, "", f"Count per {unit}")
    plots.as_counts(counts.yaxis)
    days = days_after(dates[0], np.arange(dataset.sizes["day"]))
    low, middle, high = dataset.reproduction_number.values
    numbers.fill_between(days, low, high, **shade)  # type: ignore[arg-type]
    numbers.plot(days, middle, color=colour)
    numbers.axhline(1, color=plots.GREY, linewidth=1)
    plots.describe(
        numbers, "Transmission over time, before any screening", "", "Effective reproduction number"
    )
    for panel in (counts, numbers):
        plots.as_dates(panel.xaxis)
        panel.set(xlim=(days_after(days[0], -1), days_after(days[-1], 1)), ylim=(0, None))
    plots.legend(figure, handles, ["data", "fit", "90% band"])
    return figure
