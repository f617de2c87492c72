"""Rank pooling designs for one prevalence and a budget."""

import dataclasses
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optimize.designs.lab_designs import evaluate, on_frontier, worst_ratio_to_limit
from poolwise.commands.request import command
from poolwise.report.formatting import count, label, number, percent
from poolwise.scenario.assembly import assay_of, protocol_of
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.lab_tables import WITHOUT_RETESTS
from testing_terms.arrays import as_floats
from testing_terms.protocol import Performance
from testing_terms.subclasses import fingerprinted
from .request import DesignRequest
from .result import IDENTITY, Designs, leaders


def measure(request: DesignRequest, prevalences: NDArray) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Every candidate design, and its measures as arrays of shape (designs, prevalences)."""
    assay = as_floats(assay_of(request.assay)).up_to(request.pool_size or request.max_pool_size)
    rows, performances = [], []
    for section, pairs in request.candidates():
        sizes = np.array([size for size, _ in pairs], float)
        protocol, _ = fingerprinted(protocol_of(section), assay)
        protocol = jax.tree.map(partial(np.full_like, sizes), protocol)
        if section.protocol == "hierarchical":
            subpools = np.array([subpool for _, subpool in pairs], float)
            protocol = dataclasses.replace(protocol, subpool_size=subpools)
        performances.append(evaluate(protocol, assay, prevalences, sizes))
        rows += [(section.protocol_name, *pair, section.repeats) for pair in pairs]
    performance = Performance(*map(np.concatenate, zip(*performances, strict=True)))
    measures: dict[str, Any] = {
        key: np.asarray(values) for key, values in performance.measures(prevalences).items()
    }
    measures["false_negative_rate"] = 1 - performance.sensitivity
    measures["false_positive_rate"] = performance.false_positive_rate
    return pd.DataFrame(rows, columns=IDENTITY).astype({"subpool_size": "Int64"}), measures


def _name(row: Any) -> str:
    if row.protocol == "individual":
        return "individual testing"
    name = f"{row.protocol} with pools of {row.pool_size}"
    if pd.notna(row.subpool_size):
        name += f" and subpools of {row.subpool_size}"
    return name + (f", each tested {row.repeats} times" if row.repeats > 1 else "")


def _finding(request: DesignRequest, feasible: pd.DataFrame, nearest: pd.DataFrame) -> str:
    if feasible.empty:
        row = nearest.iloc[0]
        misses = [
            f"{label(key).lower()} {number(row[key])} against a limit of {number(limit)}"
            for key, limit in request.ceilings.items()
            if row[key] > limit
        ]
        return f"No design is feasible. The nearest is {_name(row)}: {'; '.join(misses)}."
    row = feasible.iloc[0]
    reach = price = ""
    if request.tests_per_day is not None:
        reach = f" Your tests can screen {count(row.people_per_day)} people a day."
    if row.protocol in WITHOUT_RETESTS and row.pool_size > 1:
        price = f" Without retests, {percent(1 - row.ppv)} of those called positive are healthy."
    return (
        f"Use {_name(row)}: {row.tests_per_person:.3g} tests per person, sensitivity "
        f"{percent(row.sensitivity)}, specificity {percent(row.specificity)}.{reach}{price}"
    )


@command(DesignRequest)
def design(request: DesignRequest) -> Designs:
    """Rank designs by tests per person, or by false negatives when there is a budget.

    The protocol, the pool and subpool sizes and the repeats are searched over if left out.
    """
    table, by_prevalence = measure(request, np.array([request.prevalence]))
    measures = {key: values[:, 0] for key, values in by_prevalence.items()}
    table = table.assign(**measures, excess=worst_ratio_to_limit(measures, request.ceilings))
    if request.tests_per_day is not None:
        table["people_per_day"] = request.tests_per_day / table.tests_per_person
    table["pareto"] = on_frontier(measures["tests_per_person"], measures["false_negative_rate"])
    table["feasible"] = table.excess <= 1
    order = list(dict.fromkeys([request.goal, "tests_per_person", "false_negative_rate"]))
    table = table.loc[table[order].round(12).sort_values(order).index]
    feasible = table[table.feasible]
    nearest = table.sort_values("excess", kind="stable").head(3 if feasible.empty else 0)
    notes = [f"The assay assumed: {describe_assay(request.assay)}."]
    if len(feasible) > len(leaders(feasible)):
        notes.append(
            f"These are each protocol's best; JSON and CSV list all {len(feasible)} designs."
        )
    leader = (nearest if feasible.empty else feasible).iloc[0]
    if request.pool_size is None and leader.pool_size > 0.9 * request.max_pool_size:
        notes.append(f"Pools were limited to {request.max_pool_size}; larger ones may do better.")
    if not request.assay.dilution and leader.pool_size > 10:
        notes.append("This assumes that large pools lose no sensitivity. Try it with dilution.")
    limits = [f"{label(key).lower()} {number(limit)}" for key, limit in request.ceilings.items()]
    return Designs(
        summary=feasible.drop(columns=["excess", "feasible"]).reset_index(drop=True),
        finding=_finding(request, feasible, nearest),
        notes=notes,
        assumptions={
            "Prevalence": f"{percent(request.prevalence)}, with people infected independently",
            "Assay": describe_assay(request.assay),
            "Minimised": label(request.goal).lower(),
            "Upper limits": "; ".join(limits) or "none",
        },
        request=request,
        candidates=table,
        nearest=nearest.drop(columns=["excess", "feasible"]).reset_index(drop=True),
    )
