"""The samples that are likeliest to be infected."""

from poolwise.bench.layout import NEGATIVE, POSITIVE
from poolwise.bench.verdicts import RETEST
from poolwise.report import plots
from .result import Decoding

_MOST_SAMPLES = 24
_COLOURS = {POSITIVE: plots.COLOURS[3], RETEST: plots.COLOURS[1], NEGATIVE: plots.GREY}


def draw(result: Decoding) -> plots.Figure:
    """A bar for each of the likeliest, with its status beside it."""
    rows = result.summary.nlargest(_MOST_SAMPLES, "probability")
    figure, (panel,) = plots.panels(1, 1, height=0.8 + 0.2 * len(rows))
    bars = panel.barh(range(len(rows)), rows.probability, color=list(rows.status.map(_COLOURS)))
    panel.bar_label(bars, list(rows.status), padding=4)
    panel.set_yticks(range(len(rows)), [plots.literal(name, 40) for name in rows.index])
    panel.set(xlim=(0, 1.1), ylim=(len(rows) - 0.4, -0.6), xticks=[0, 0.25, 0.5, 0.75, 1])
    title = f"The {len(rows)} likeliest of {len(result.summary):,} samples"
    plots.describe(panel, title, "Chance of infection", "Sample")
    plots.as_percent(panel.xaxis)
    return figure
