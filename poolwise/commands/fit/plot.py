"""Data, fit, forecast and transmission over time."""

from typing import Any

import numpy as np

from poolwise.report import plots
from poolwise.tables.dates import days_after
from .gaps import step_of
from .result import Fit, calendar_of, first_day

_DATA = {"cases": "Reported cases", "screening": "Screening positives", "pools": "Positive pools"}
_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "folded": (
        "several days in one report",
        {"marker": "s", "fillstyle": "none", "color": "black"},
    ),
    "zero": ("no row: taken as 0", {"marker": "o", "fillstyle": "none", "color": plots.GREY}),
    "missing": ("no count", {"marker": "|", "color": plots.GREY, "markersize": 10}),
    "backlog": ("backlog, left out", {"marker": "^", "color": plots.COLOURS[3]}),
    "incomplete": ("incomplete, left out", {"marker": "x", "color": plots.COLOURS[3]}),
    "doubtful": (
        "perhaps incomplete",
        {"marker": "v", "fillstyle": "none", "color": plots.COLOURS[3]},
    ),
}


def _band(panel: Any, rows: Any, middle: str, colour: str, **look: Any) -> list[Any]:
    return [
        *panel.plot(rows.index, rows[middle], color=colour, linewidth=1.3, **look),
        panel.fill_between(
            rows.index, rows.lower, rows.upper, color=colour, alpha=0.2, linewidth=0
        ),
    ]


def _per_unit(result: Fit, step: int) -> Any:
    """Counts of several days as their mean, so that a report after a weekend is no spike."""
    fitted = result.fitted
    return fitted[["observed", "fitted", "lower", "upper"]].div(fitted.days_covered / step, axis=0)


def draw(result: Fit) -> plots.Figure:
    dataset, calendar, kind = (
        result.dataset,
        calendar_of(result.dataset),
        result.dataset.attrs["data_kind"],
    )
    ahead, step = result.forecast, step_of(dataset.days_covered.values)
    apart = kind == "pools" and not ahead.empty
    figure, panels = plots.panels(2 + apart, 1, height=3.1)
    counts, numbers, fitted = panels[0], panels[-1], _per_unit(result, step)
    handles = counts.plot(fitted.observed, ".", color="black", markersize=4, zorder=3)
    handles += _band(counts, fitted, "fitted", plots.COLOURS[0])
    names = ["data", "fit", "90% band"]
    if not ahead.empty:
        handles += _band(panels[apart], ahead, "median", plots.COLOURS[2], linestyle="--")[:1]
        names.append("forecast")
    # A wide band must not flatten the data.
    highest = max(fitted.max(axis=None), 0 if apart or ahead.empty else ahead["median"].max())
    top = min(counts.get_ylim()[1], 1.6 * highest)
    for decision, rows in result.reporting.groupby("kind", sort=False):
        name, look = _MARKS[decision]
        values = (
            fitted.observed.reindex(rows["first"]).to_numpy()
            if decision == "folded"
            else rows["count"]
        )
        look = {"markersize": 6, "linestyle": "", "clip_on": False, **look}
        handles += counts.plot(rows["first"], np.minimum(values, top), **look)
        names.append(name + " (off the scale)" * bool((values > top).any()))
    counts.set_ylim(0, top)
    plots.describe(
        counts,
        _DATA[kind],
        "",
        f"Count per {'week' if step == 7 else 'day'}" if kind != "pools" else "Count on each date",
    )
    plots.as_counts(counts.yaxis)
    if apart:
        plots.describe(panels[1], "Prevalence to come", "", "Prevalence")
        plots.as_percent(panels[1].yaxis)
    _band(numbers, result.reproduction_number, "estimate", plots.COLOURS[0])
    numbers.axhline(1, color=plots.GREY, linewidth=1)
    title = "Transmission over time" + ", before any screening" * (kind == "screening")
    plots.describe(
        numbers,
        title,
        calendar.unit.title() * (calendar.unit != "date"),
        "Effective reproduction number",
    )
    days = np.array([-1, dataset.sizes["day"] + step * len(ahead)])
    for panel in panels:
        (plots.as_dates if calendar.unit == "date" else plots.whole_ticks)(panel.xaxis)
        panel.set(xlim=calendar.shown(days_after(first_day(dataset), days)), ylim=(0, None))
    plots.legend(figure, handles, names)
    return figure
