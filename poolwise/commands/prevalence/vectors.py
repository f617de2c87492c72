"""The vector index: over species, the sum of abundance times prevalence."""

from typing import NamedTuple

import pandas as pd

from poolwise.errors import InputError
from poolwise.report.formatting import number
from .preparation import Tally
from .request import PrevalenceRequest


class VectorIndex(NamedTuple):
    by_species: pd.DataFrame
    """The estimates, with each species' `abundance` and its part of the index."""
    totals: pd.DataFrame
    """The index over all species."""
    finding: str
    notes: list[str]


def vector_index(summary: pd.DataFrame, tally: Tally, request: PrevalenceRequest) -> VectorIndex:
    """The vector index of each group, from the `summary` of estimates by group and species."""
    catches, species = tally.catches, tally.species
    assert catches is not None
    group_labels = [name for name in tally.labels if name != species]
    group = (
        summary.groupby(group_labels, sort=False).ngroup() if group_labels else 0 * summary.pools
    )
    # A trap that caught nothing at all was effort for every species.
    empty = (summary[species] == "") & (catches.caught == 0)
    effort = catches.get(
        "stated", catches.effort + (catches.effort * empty).groupby(group).transform("sum")
    )
    if (without_effort := (effort == 0) & (catches.caught > 0)).any():
        raise InputError(
            f"{', '.join(tally.labels[without_effort].iloc[0])} has a catch and no trap nights. "
            "Check --trap-nights."
        )
    abundance = (catches.caught / effort).where(catches.caught > 0, 0)
    parts = (abundance * summary.estimate).where(abundance > 0, 0)
    sums = parts.groupby(group).transform(lambda terms: terms.sum(skipna=False))
    totals = (
        summary[group_labels].assign(vector_index=sums)[~group.duplicated()].reset_index(drop=True)
    )
    unit = "pool" if request.trap_nights is None else "trap night"
    ends = dict.fromkeys(
        number(end) for end in (totals.vector_index.min(), totals.vector_index.max())
    )
    notes = []
    if request.trap_nights is None:
        notes.append("Abundance is per pool, which depends on how you pool. Add --trap-nights.")
    elif "stated" not in catches:
        notes.append(
            "Trap nights were added up over each species' rows. A trap that filled several rows "
            "should have its nights on one, and a trap without that species a row of size 0."
        )
    if (undercounted := catches.caught < 0.8 * catches.tested).any():
        notes.append(
            f"Warning: for {', '.join(tally.labels[undercounted].iloc[0])}, {request.caught!r} "
            "adds up to far fewer than were tested. It should count all that were caught."
        )
    if totals.vector_index.isna().any():
        notes.append("There is no vector index where a species was caught and has no result.")
    finding = ""
    if totals.vector_index.notna().any():
        finding = f"The vector index is {' to '.join(ends)} infected per {unit}."
    by_species = summary.assign(abundance=abundance, vector_index=parts)[~empty]
    return VectorIndex(by_species.reset_index(drop=True), totals, finding, notes)
