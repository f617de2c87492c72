"""Data, fit, forecast and transmission over time."""

import math
from typing import Any

import numpy as np
import pandas as pd

from poolwise.report import plots
from poolwise.tables.dates import days_after
from .gaps import unit_days
from .result import Fit, calendar_of, first_day
from .series import CASES
from .stored_series import series_in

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


def _of_series(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    return rows[rows.series == name].drop(columns="series") if "series" in rows else rows


def _counts(result: Fit, name: str, panel: Any, forecast_panel: Any) -> dict[str, Any]:
    """Draw one series with its fit and its forecast. Gives what the legend shows, by its words."""
    kind, rows = result.dataset.attrs["data_kind"], _of_series(result.fitted, name)
    ahead, unit = _of_series(result.forecast, name), unit_days(rows.days_covered.to_numpy())
    # Counts of several days are shown as their mean, so that a report after a weekend is no spike.
    fitted = rows[["observed", "fitted", "lower", "upper"]].div(rows.days_covered / unit, axis=0)
    handles = panel.plot(fitted.observed, ".", color="black", markersize=4, zorder=3)
    handles += _band(panel, fitted, "fitted", plots.COLOURS[0])
    legend, highest = (
        dict(zip(["data", "fit", "90% band"], handles, strict=True)),
        fitted.max(axis=None),
    )
    if not ahead.empty:
        legend["forecast"] = _band(
            forecast_panel, ahead, "median", plots.COLOURS[2], linestyle="--"
        )[0]
        highest = max(highest, ahead["median"].max() if forecast_panel is panel else 0)
    # A wide band must not flatten the data.
    top = max(min(panel.get_ylim()[1], 1.6 * highest), 1)
    for decision, marked in _of_series(result.reporting, name).groupby("kind", sort=False):
        words, style = _MARKS[decision]
        values = marked["count"]
        if decision == "folded":
            values = fitted.observed.reindex(marked["first"]).to_numpy()
        style = {"markersize": 6, "linestyle": "", "clip_on": False, **style}
        (handle,) = panel.plot(marked["first"], np.minimum(values, top), **style)
        legend[f"{words} (off the scale)" if (values > top).any() else words] = handle
    panel.set_ylim(0, top)
    plots.describe(
        panel,
        _DATA[kind] if name == CASES else plots.literal(f"Reported {name}"),
        "",
        f"Count per {'week' if unit == 7 else 'day'}" if kind != "pools" else "Count on each date",
    )
    plots.as_counts(panel.yaxis)
    return legend


def draw(result: Fit) -> plots.Figure:
    """Each series with its fit and its forecast, above the reproduction number."""
    dataset, series = result.dataset, series_in(result.dataset)
    calendar, kind = calendar_of(dataset), dataset.attrs["data_kind"]
    # After pool results the forecast is of prevalence, which needs its own axis.
    has_forecast_panel = kind == "pools" and "forecast" in dataset
    count = len(series) + 1 + has_forecast_panel
    columns = 1 if count <= 3 else 2
    figure, panels = plots.panels(math.ceil(count / columns), columns, 3.1 if count <= 4 else 2.5)
    for spare in panels[count:]:
        spare.remove()
    panels, reproduction_panel, legend = panels[:count], panels[count - 1], dict[str, Any]()
    for name, panel in zip(series, panels, strict=False):
        legend |= _counts(result, name, panel, panels[1] if has_forecast_panel else panel)
    if has_forecast_panel:
        plots.describe(panels[1], "Prevalence to come", "", "Prevalence")
        plots.as_percent(panels[1].yaxis)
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
    ahead = dataset.sizes.get("forecast_date", 0) * unit_days(dataset.days_covered.values)
    days = np.array([-1, dataset.sizes["day"] + ahead])
    for panel in panels:
        if calendar.unit == "date":
            plots.as_dates(panel.xaxis)
        else:
            plots.whole_ticks(panel.xaxis)
        panel.set(xlim=calendar.shown(days_after(first_day(dataset), days)), ylim=(0, None))
    plots.legend(figure, list(legend.values()), list(legend))
    return figure
