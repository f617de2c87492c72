"""Data, fit, forecast and transmission over time."""

from typing import Any

import numpy as np

from poolwise.report import plots
from poolwise.tables.dates import days_after
from .gaps import unit_days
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


def _band(panel: Any, rows: Any, middle: str, colour: str, **style: Any) -> list[Any]:
    return [
        *panel.plot(rows.index, rows[middle], color=colour, linewidth=1.3, **style),
        panel.fill_between(
            rows.index, rows.lower, rows.upper, color=colour, alpha=0.2, linewidth=0
        ),
    ]


def _per_unit(result: Fit, unit: int) -> Any:
    """Counts of several days as their mean, so that a report after a weekend is no spike."""
    fitted = result.fitted
    return fitted[["observed", "fitted", "lower", "upper"]].div(fitted.days_covered / unit, axis=0)


def draw(result: Fit) -> plots.Figure:
    """The counts with the fit and the forecast, above the reproduction number."""
    dataset = result.dataset
    calendar, kind = calendar_of(dataset), dataset.attrs["data_kind"]
    ahead, unit = result.forecast, unit_days(dataset.days_covered.values)
    # After pool results the forecast is of prevalence, which needs its own axis.
    has_forecast_panel = kind == "pools" and not ahead.empty
    figure, panels = plots.panels(3 if has_forecast_panel else 2, 1, height=3.1)
    count_panel, reproduction_panel, fitted = panels[0], panels[-1], _per_unit(result, unit)
    forecast_panel = panels[1] if has_forecast_panel else count_panel
    handles = count_panel.plot(fitted.observed, ".", color="black", markersize=4, zorder=3)
    handles += _band(count_panel, fitted, "fitted", plots.COLOURS[0])
    names = ["data", "fit", "90% band"]
    if not ahead.empty:
        handles += _band(forecast_panel, ahead, "median", plots.COLOURS[2], linestyle="--")[:1]
        names.append("forecast")
    # A wide band must not flatten the data.
    highest = max(
        fitted.max(axis=None), 0 if has_forecast_panel or ahead.empty else ahead["median"].max()
    )
    top = min(count_panel.get_ylim()[1], 1.6 * highest)
    for decision, rows in result.reporting.groupby("kind", sort=False):
        name, style = _MARKS[decision]
        values = (
            fitted.observed.reindex(rows["first"]).to_numpy()
            if decision == "folded"
            else rows["count"]
        )
        style = {"markersize": 6, "linestyle": "", "clip_on": False, **style}
        handles += count_panel.plot(rows["first"], np.minimum(values, top), **style)
        names.append(f"{name} (off the scale)" if (values > top).any() else name)
    count_panel.set_ylim(0, top)
    plots.describe(
        count_panel,
        _DATA[kind],
        "",
        f"Count per {'week' if unit == 7 else 'day'}" if kind != "pools" else "Count on each date",
    )
    plots.as_counts(count_panel.yaxis)
    if has_forecast_panel:
        plots.describe(forecast_panel, "Prevalence to come", "", "Prevalence")
        plots.as_percent(forecast_panel.yaxis)
    _band(reproduction_panel, result.reproduction_number, "estimate", plots.COLOURS[0])
    reproduction_panel.axhline(1, color=plots.GREY, linewidth=1)
    title = "Transmission over time"
    if kind == "screening":
        title += ", before any screening"
    plots.describe(
        reproduction_panel,
        title,
        "" if calendar.unit == "date" else calendar.unit.title(),
        "Effective reproduction number",
    )
    days = np.array([-1, dataset.sizes["day"] + unit * len(ahead)])
    for panel in panels:
        if calendar.unit == "date":
            plots.as_dates(panel.xaxis)
        else:
            plots.whole_ticks(panel.xaxis)
        panel.set(xlim=calendar.shown(days_after(first_day(dataset), days)), ylim=(0, None))
    plots.legend(figure, handles, names)
    return figure
