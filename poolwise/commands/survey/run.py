"""Choose the pool sizes of a prevalence survey."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from compartments.model.experiment import as_floats
from optimize.designs import survey as designs
from poolwise.commands.survey.request import SurveyRequest
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.report.result import Result, Table, write_csv
from poolwise.runtime import in_float64
from poolwise.scenario.assembly import assay_of
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.pool_assay import pool_curve

if TYPE_CHECKING:
    from poolwise.report.plots import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Survey(Result):
    """`sizes` has a row per test and `accuracy` one per design and prevalence."""

    title = "Pool sizes for a prevalence survey"

    best: str
    ratio: float
    """Bergel's q."""
    sizes: pd.DataFrame
    accuracy: pd.DataFrame

    def plot(self) -> Figure:
        from poolwise.report import plots

        figure, (sizes, errors) = plots.panels(1, 2, height=3.6)
        lines = []
        for index, (name, rows) in enumerate(self.accuracy.groupby("design", sort=False)):
            sizes.plot(self.sizes[name], drawstyle="steps-mid", **plots.style(index))
            lines += errors.plot(rows.prevalence, rows.relative_error, **plots.style(index))
        plots.describe(sizes, "Pool sizes", "Test", "Samples in the pool")
        plots.describe(errors, "Simulated accuracy", "True prevalence", "RMSE / prevalence")
        plots.logarithmic(sizes.yaxis)
        plots.logarithmic(errors.xaxis)
        errors.set_ylim(0, min(1.1 * self.accuracy.relative_error.max(), 3))
        for axis in (errors.xaxis, errors.yaxis):
            plots.as_percent(axis)
        plots.legend(figure, lines, self.summary.index)
        return figure

    def _tables(self) -> list[Table]:
        sizes = self.sizes[self.best].value_counts(sort=False)
        plan = ", ".join(f"{size}" + f"×{pools}" * (pools > 1) for size, pools in sizes.items())
        rows = [[line] for line in textwrap.wrap(plan, 75)]
        return [
            *super()._tables(),
            Table(["Size × pools"], rows, [True], f"The {self.best} design"),
        ]

    def _document(self) -> dict[str, Any]:
        rows = self.summary.to_dict("index")
        return {
            "best": self.best,
            "ratio": self.ratio,
            "designs": {name: {**rows[name], "sizes": self.sizes[name].tolist()} for name in rows},
            "accuracy": self.accuracy.to_dict("records"),
        }

    def _write_data(self, folder: Path) -> list[Path]:
        write_csv(folder / "sizes.csv", self.sizes.reset_index())
        write_csv(folder / "accuracy.csv", self.accuracy)
        return [folder / "sizes.csv", folder / "accuracy.csv"]


@in_float64
def survey(low: float, high: float, tests: int, **options: Any) -> Survey:
    """Pool sizes that estimate any prevalence from `low` to `high` well, with so many tests.

    The options are `max_samples`, `max_pool_size`, `ratio`, `assay`, `replications` and `seed`.
    """
    request = SurveyRequest(low=low, high=high, tests=tests, **options)
    limits = request.max_samples or math.inf, request.largest_pool
    plan = designs.Survey(request.low, request.high, request.tests, *limits)
    first, ratio = designs.bergel(plan)
    ratio = request.ratio or ratio
    start = designs.logarithmic_sizes(first, ratio, request.tests)
    if start.sum() > plan.max_samples or start.max() > plan.max_pool_size:
        raise InputError(
            f"ratio = {ratio:g} takes {start.sum():,.6g} samples and pools of {start.max():,.6g}, "
            "which is past the limits. Lower it, or leave it out."
        )
    assay, curve = as_floats(assay_of(request.tested)), pool_curve(request.tested)
    better = designs.optimised_sizes(plan, assay, curve, start, request.seed)
    sizes = pd.DataFrame({"logarithmic": start, "optimized": better}, dtype=int)
    sizes.index = pd.RangeIndex(1, request.tests + 1, name="test")
    simulation = request.replications, request.seed
    accuracy = pd.DataFrame(
        [
            (name, *row)
            for name, chosen in zip(sizes, (start, better), strict=True)
            for row in designs.accuracy(plan, curve, chosen, *simulation)
        ],
        columns=["design", "prevalence", "relative_error", "lower", "upper"],
    )
    errors = accuracy.groupby("design", sort=False).relative_error
    columns = {"samples": sizes.sum(), "largest_pool": sizes.max()}
    summary = pd.DataFrame({**columns, "worst_error": errors.max(), "mean_error": errors.mean()})
    best, other = summary.worst_error.sort_values().index
    notes = []
    if summary.worst_error[best] > 0.5:
        notes.append(
            "That is too rough for most uses. Allow more tests or samples, or narrow the range."
        )
    if summary.largest_pool[best] > 100:
        notes.append(
            "Pools of over 100 are assumed to lose no sensitivity. Consider max_pool_size."
        )
    return Survey(
        summary=summary.rename_axis("design"),
        finding=f"Use the {best} sizes: {summary.samples[best]:,} samples give a relative error of "
        f"at most {percent(summary.worst_error[best])} from {percent(request.low)} to "
        f"{percent(request.high)} prevalence, against {percent(summary.worst_error[other])} for "
        f"the {other} ones.",
        notes=notes,
        assumptions={
            "Logarithmic sizes": f"Bergel (2020), from {first:g} in ratios of {ratio:.6g}",
            "Assay": describe_assay(request.tested),
            "Error": f"The root mean square error of the MLE over {request.replications:,} "
            "simulated surveys, as a share of the true prevalence",
        },
        best=best,
        ratio=float(ratio),
        sizes=sizes,
        accuracy=accuracy,
    )
