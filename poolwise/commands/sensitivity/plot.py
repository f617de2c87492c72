"""A tornado plot for each strategy."""

from poolwise.report import plots
from poolwise.report.formatting import in_words
from .result import Sensitivities

_MOST_PANELS = 6
_MOST_BARS = 10


def draw(result: Sensitivities) -> plots.Figure:
    """The largest elasticities of the chosen outcome, for each of the first strategies."""
    names = result.outcomes.index[:_MOST_PANELS]
    figure, axes = plots.panels((len(names) + 1) // 2, min(len(names), 2))
    for name, panel in zip(names, axes, strict=False):
        rows = result._ranked(name).head(_MOST_BARS)[::-1]
        bars = [
            panel.barh(
                range(len(rows)), side * rows.elasticity.fillna(0), color=colour, hatch=hatch
            )
            for side, colour, hatch in ((1, plots.COLOURS[0], ""), (-1, plots.COLOURS[1], "//"))
        ]
        panel.set_yticks(range(len(rows)), [plots.literal(key) for key in rows.index])
        unit = f"Change in {plots.literal(in_words(result.outcome))} (%)"
        plots.describe(panel, plots.literal(name, 30), unit, "")
    for panel in axes[len(names) :]:
        panel.set_visible(False)
    plots.legend(figure, bars, ["key 1% higher", "key 1% lower"])
    return figure
