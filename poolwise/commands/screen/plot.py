"""Prevalence, pool sizes and tests under each cycle length."""

from poolwise.report import plots
from .result import BENCHMARK, Screening


def draw(result: Screening) -> plots.Figure:
    """A line for each cycle length, and a grey one for individual testing."""
    figure, (prevalence, sizes, tests) = plots.panels(1, 3, height=3.8)
    lines, names = [], []
    for index, (name, days) in enumerate(result.daily.groupby("plan", sort=False)):
        style = plots.style(index) if name != BENCHMARK else {"color": plots.GREY}
        band = days.prevalence_lower, days.prevalence_upper
        prevalence.fill_between(days.day, *band, color=style["color"], alpha=0.12, linewidth=0)
        lines += prevalence.plot(days.day, days.prevalence, **style)
        sizes.plot(days.day, days.pool_size, drawstyle="steps-mid", **style)
        tests.plot(days.day, days.tests, **style)
        names.append(name)
    if (result.daily.prevalence > 0).all():
        plots.logarithmic(prevalence.yaxis)
    plots.as_percent(prevalence.yaxis)
    plots.describe(prevalence, "Prevalence, with 90% band", "Day", "Share of those not isolated")
    plots.describe(sizes, "Mean pool size", "Day", "Samples per pool")
    plots.describe(tests, "Mean tests", "Day", "Tests per day")
    for panel in (prevalence, sizes, tests):
        plots.whole_ticks(panel.xaxis)
    plots.legend(figure, lines, names)
    return figure
