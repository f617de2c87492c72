"""Screen a community in cycles, and find the best cycle length."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartments.chance.screening_cycles import Day
from optimize.designs.cycle_length import replicate, square_array_chooser
from poolwise.commands.request import command
from poolwise.report.formatting import count, percent
from poolwise.report.progress import progress_bar
from poolwise.scenario.assembly import assay_of
from poolwise.scenario.assumptions import describe_assay
from testing_terms.arrays import as_floats
from testing_terms.sampling import Lab
from .request import ScreenRequest
from .result import BENCHMARK, Screening
from .screening_plan import ScreeningPlan, load_screening_plan

_BAND = 0.05, 0.95


def _tabulate(cycle: int | None, records: NDArray) -> tuple[dict[str, Any], pd.DataFrame]:
    """The summary's row and the daily means, over the days that every replication finished.

    `records` has the shape (replications, days, fields of `Day`).
    """
    name = f"{cycle}-day cycle" if cycle else BENCHMARK
    finished = ~np.isnan(records[:, :, 0])
    days, feasible = int(finished.all(axis=0).sum()), bool(finished.all())
    fields = dict(zip(Day._fields, np.moveaxis(records[:, :days], 2, 0), strict=True))
    daily = pd.DataFrame({"plan": name, "day": np.arange(1, days + 1)})
    daily = daily.assign(**{key: values.mean(axis=0) for key, values in fields.items()})
    daily["prevalence_lower"], daily["prevalence_upper"] = np.quantile(
        fields["prevalence"], _BAND, 0
    )
    row: dict[str, Any] = {
        "plan": name,
        "cycle_days": cycle,
        "feasible": feasible,
        "status": "feasible" if feasible else f"infeasible from day {days + 1}",
        "feasible_share": finished[:, -1].mean(),
        "days_completed": days,
    }
    totals = {
        "final_prevalence": fields["prevalence"][:, -1:].sum(axis=1),
        "isolated": (fields["true_positives"] + fields["false_positives"]).sum(axis=1),
        "tests_used": fields["tests"].sum(axis=1),
    }
    for key, values in totals.items():
        error = values.std(ddof=1) / np.sqrt(len(values))
        numbers = values.mean(), *np.quantile(values, _BAND), error
        for part, value in zip(("", "_lower", "_upper", "_standard_error"), numbers, strict=True):
            row[key + part] = value if days else np.nan
    return row, daily


@command(ScreenRequest)
def screen(request: ScreenRequest) -> Screening:
    """Simulate each cycle length of a plan, and individual testing as the benchmark."""
    plan, progress = request.plan, request.progress
    plan = plan if isinstance(plan, ScreeningPlan) else load_screening_plan(plan)
    assay = assay_of(plan.assay)
    limit = plan.max_false_positives_per_person
    choose = square_array_chooser(as_floats(assay), plan.max_pool_size, limit)
    cycles, parts = [*sorted(set(plan.cycle_days)), None], []
    with progress_bar("Simulating cycle lengths", len(cycles), progress) as advance:
        for cycle in cycles:
            records = replicate(plan, cycle, choose, Lab(assay), plan.replications, plan.seed)
            parts.append(_tabulate(cycle, records))
            advance()
    summary = pd.DataFrame([row for row, _ in parts]).astype({"cycle_days": "Int64"})
    pooled, benchmark = summary.iloc[:-1], percent(summary.final_prevalence.iloc[-1])
    best = None
    finding = f"No cycle length stays feasible on {count(plan.tests_per_day)} tests a day."
    if pooled.feasible.any():
        row = pooled.loc[pooled[pooled.feasible].final_prevalence.idxmin()]
        best = int(row.cycle_days)
        finding = (
            f"Use a {row.plan}: prevalence goes from {percent(plan.initial_prevalence)} to "
            f"{percent(row.final_prevalence)} in {plan.days} days."
        )
    notes = [
        f"{row.plan}: no pool size fits the limits in {percent(1 - row.feasible_share)} of "
        f"replications. Its figures stop at day {row.days_completed}."
        for row in pooled[~pooled.feasible & (pooled.days_completed > 0)].itertuples()
    ]
    return Screening(
        summary=summary,
        finding=f"{finding} Individual testing ends at {benchmark}.",
        notes=notes,
        assumptions={
            "Model": "Lin et al. 2020: nobody recovers and isolation is for good. Each cycle's "
            "square array is sized from the true prevalence on its first day, so the tests "
            "used can pass the capacity on later days.",
            "Community": f"{count(plan.population_size)} people; each infected person infects "
            f"{plan.daily_transmission:g} a day; {percent(plan.outside_infection_rate)} of healthy "
            "people a day are infected from outside",
            "Assay": describe_assay(plan.assay),
            "Replications": f"{plan.replications}, with seed {plan.seed}",
        },
        daily=pd.concat([daily for _, daily in parts], ignore_index=True),
        best=best,
    )
