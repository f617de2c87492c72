"""The plan against no testing: its course, the spread of its outcome, and its rivals."""

import pandas as pd

from poolwise.commands.compare.plot import banded, exceeding, ranges
from poolwise.report import plots
from .result import PICK, Advice


def draw(result: Advice) -> plots.Figure:
    comparison, has_runs = result.comparison, result.comparison.chance is not None
    curves = ["infected", "Q"] if has_runs else ["infected", "Q", "cumulative_infections"]
    figure, axes = plots.panels(2, 2, height=2.9)
    beside_pick = comparison.baseline if comparison.baseline != PICK else result.summary.index[-1]
    names = list(dict.fromkeys([PICK, beside_pick]))
    plots.legend(figure, banded(comparison, dict(zip(curves, axes, strict=False)), names), names)
    if has_runs:
        exceeding(axes[2], comparison, names)
        plots.describe(axes[2], "The chance of more infected", "Share infected", "Chance")
    forecasts = pd.DataFrame(result._forecasts).T.loc[
        list(dict.fromkeys([*names, *result._forecasts]))
    ]
    ranges(axes[3], comparison, forecasts.add_prefix("share_"), "share_median", "share")
    plots.describe(axes[3], "Forecasts, with 90% ranges", "Share infected", "")
    axes[3].set_xlim(0, None)
    plots.as_percent(axes[3].xaxis)
    return figure
