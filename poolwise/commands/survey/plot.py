"""Each design's pool sizes and accuracy, or the pools needed at each size."""

import pandas as pd

from poolwise.report import plots
from poolwise.report.formatting import label
from .result import Survey, SurveySites, SurveySize


def _needed(others: pd.DataFrame, chosen: pd.DataFrame, by: str, keys: list[str]) -> plots.Figure:
    """What other designs need, by the column `by`, with the `chosen` one marked."""
    figure, panels = plots.panels(1, 2, height=3.4)
    for panel, key in zip(panels, keys, strict=True):
        panel.plot(others[by], others[key], **plots.style(0))
        mark = panel.plot(chosen[by], chosen[key], "ko")
        title = "Cost" if key == "cost" else f"{key.title()} needed"
        plots.describe(panel, title, label(by), key.title())
        plots.logarithmic(panel.xaxis)
        # With room around it, a flat line's rounding does not look like a trend.
        panel.set_ylim(others[key].min() / 2, others[key].max() * 2)
        plots.logarithmic(panel.yaxis)
    plots.legend(figure, mark, ["your design"])
    return figure


def draw(result: Survey | SurveySize | SurveySites) -> plots.Figure:
    """Pool sizes beside their simulated accuracy; or what other designs would need."""
    if isinstance(result, SurveySize):
        return _needed(result.by_size, result.summary, "pool_size", ["pools", "samples"])
    if isinstance(result, SurveySites):
        keys = ["sites", "cost" if "cost" in result.summary else "pools"]
        return _needed(result.by_pools_per_site, result.summary, "pools_per_site", keys)
    figure, (sizes, errors) = plots.panels(1, 2, height=3.6)
    lines = []
    for index, (name, rows) in enumerate(result.accuracy.groupby("design", sort=False)):
        sizes.plot(result.sizes[name], drawstyle="steps-mid", **plots.style(index))
        lines += errors.plot(rows.prevalence, rows.relative_error, **plots.style(index))
    plots.describe(sizes, "Pool sizes", "Test", "Samples in the pool")
    plots.describe(errors, "Simulated accuracy", "True prevalence", "RMSE / prevalence")
    plots.logarithmic(sizes.yaxis)
    plots.logarithmic(errors.xaxis)
    errors.set_ylim(0, min(1.1 * result.accuracy.relative_error.max(), 3))
    for axis in (errors.xaxis, errors.yaxis):
        plots.as_percent(axis)
    plots.legend(figure, lines, result.summary.index)
    return figure
