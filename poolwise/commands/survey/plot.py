"""Each design's pool sizes and accuracy, or the pools needed at each size."""

from poolwise.report import plots
from .result import Survey, SurveySize


def _by_size(result: SurveySize) -> plots.Figure:
    figure, panels = plots.panels(1, 2, height=3.4)
    for panel, key in zip(panels, ("pools", "samples"), strict=True):
        panel.plot(result.by_size.pool_size, result.by_size[key], **plots.style(0))
        mark = panel.plot(result.summary.pool_size, result.summary[key], "ko")
        plots.describe(panel, f"{key.title()} needed", "Pool size", key.title())
        plots.logarithmic(panel.xaxis)
        # With room around it, a flat line's rounding does not look like a trend.
        finite = result.by_size[key][result.by_size[key] < float("inf")]
        panel.set_ylim(finite.min() / 2, finite.max() * 2)
        plots.logarithmic(panel.yaxis)
    plots.legend(figure, mark, ["your pool size"])
    return figure


def draw(result: Survey | SurveySize) -> plots.Figure:
    """Pool sizes beside their simulated accuracy; or the pools and samples needed, by size."""
    if isinstance(result, SurveySize):
        return _by_size(result)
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
