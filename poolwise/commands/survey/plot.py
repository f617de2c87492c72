"""Each design's pool sizes and accuracy."""

from poolwise.report import plots
from .result import Survey


def draw(result: Survey) -> plots.Figure:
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
