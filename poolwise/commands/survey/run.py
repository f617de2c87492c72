"""Choose the pool sizes of a prevalence survey."""

import math

import pandas as pd

from optimize.designs import survey as designs
from poolwise.commands.request import command
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.scenario.assembly import assay_of
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.pool_curve import pool_curve
from testing_terms.arrays import as_floats
from .counting import count_pools
from .request import SurveyRequest
from .result import Survey, SurveySites, SurveySize
from .sites import count_sites


@command(SurveyRequest)
def survey(request: SurveyRequest) -> Survey | SurveySize | SurveySites:
    """Pool sizes that estimate any prevalence from `low` to `high` well, with so many tests.

    With a `pool_size`, it counts the pools needed for a `precision`, or to `detect` a prevalence.
    With an `icc` it counts sites, and with `costs` it finds the cheapest design.
    """
    if request.icc is not None:
        return count_sites(request)
    if request.low is None or request.high is None or request.tests is None:
        return count_pools(request)
    max_samples = request.max_samples or math.inf
    limits = designs.SurveyLimits(
        request.low, request.high, request.tests, max_samples, request.largest_pool
    )
    first, ratio = designs.bergel_parameters(limits)
    ratio = request.ratio or ratio
    logarithmic = designs.logarithmic_sizes(first, ratio, request.tests)
    if logarithmic.sum() > limits.max_samples or logarithmic.max() > limits.max_pool_size:
        raise InputError(
            f"ratio = {ratio:g} takes {logarithmic.sum():,.6g} samples and pools of "
            f"{logarithmic.max():,.6g}, which is past the limits. Lower it, or leave it out."
        )
    assay, curve = as_floats(assay_of(request.assay)), pool_curve(request.assay)
    optimised = designs.optimised_sizes(limits, assay, curve, logarithmic, request.seed)
    sizes = pd.DataFrame({"logarithmic": logarithmic, "optimized": optimised}, dtype=int)
    sizes.index = pd.RangeIndex(1, request.tests + 1, name="test")
    simulation = request.replications, request.seed
    accuracy = pd.DataFrame(
        [
            (name, *row)
            for name, chosen in zip(sizes, (logarithmic, optimised), strict=True)
            for row in designs.accuracy(limits, curve, chosen, *simulation)
        ],
        columns=["design", "prevalence", "relative_error", "lower", "upper"],
    )
    errors = accuracy.groupby("design", sort=False).relative_error
    columns = {"samples": sizes.sum(), "largest_pool": sizes.max()}
    summary = pd.DataFrame({**columns, "worst_error": errors.max(), "mean_error": errors.mean()})
    best, worse = summary.worst_error.sort_values().index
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
        f"{percent(request.high)} prevalence, against {percent(summary.worst_error[worse])} for "
        f"the {worse} ones.",
        notes=notes,
        assumptions={
            "Logarithmic sizes": f"Bergel (2020), from {first:g} in ratios of {ratio:.6g}",
            "Assay": describe_assay(request.assay),
            "Error": f"The root mean square error of the MLE over {request.replications:,} "
            "simulated surveys, as a share of the true prevalence",
        },
        best=best,
        ratio=float(ratio),
        sizes=sizes,
        accuracy=accuracy,
    )
