"""The plan against no testing, its pool sizes, and the finalists."""

from typing import Any

import numpy as np

from poolwise.commands.compare.plot import banded, exceeding, ranges
from poolwise.report import plots
from .result import PICK, Advice


def _rule(panel: Any, result: Advice) -> None:
    rule = result.rule
    edges = np.append(np.maximum(rule.positivity_from, 1e-4), 1)
    panel.stairs(rule.pool_size, edges, baseline=None, color=plots.COLOURS[0], linewidth=1.8)
    panel.set(xlim=(5e-4, 0.3), ylim=(0, 1.15 * rule.pool_size.max()))
    plots.logarithmic(panel.xaxis)
    plots.as_percent(panel.xaxis)
    plots.whole_ticks(panel.yaxis)
    plots.describe(
        panel, "Pool size", "Share of those sampled who test positive", "Samples per pool"
    )


def draw(result: Advice) -> plots.Figure:
    comparison, has_rule = result.comparison, len(result.rule) > 1
    has_chance = comparison.chance is not None
    curves = ["infected", "Q"]
    if has_rule == has_chance:  # it fills what would be an empty panel
        curves.append("cumulative_infections")
    figure, axes = plots.panels(3 if has_rule and has_chance else 2, 2, height=2.9)
    beside_pick = comparison.baseline if comparison.baseline != PICK else result.summary.index[-1]
    names = list(dict.fromkeys([PICK, beside_pick]))
    plots.legend(figure, banded(comparison, dict(zip(curves, axes, strict=False)), names), names)
    free_panels = iter(axes[len(curves) :])
    if has_rule:
        _rule(next(free_panels), result)
    if has_chance:
        exceeding(next(free_panels), comparison, names)
    panel = next(free_panels)
    ranges(
        panel,
        result.summary.loc[list(dict.fromkeys([*names, *result.summary.index]))],
        "attack_rate",
        "attack_rate",
    )
    plots.describe(panel, "Finalists, with 90% ranges", "Share infected", "")
    panel.set_xlim(0, None)
    plots.as_percent(panel.xaxis)
    return figure
