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
    finding: str
    notes: list[str]


def vector_index(summary: pd.DataFrame, tally: Tally, request: PrevalenceRequest) -> VectorIndex:
    catches, species = tally.catches, tally.species
    assert catches is not None
    others = [name for name in tally.labels if name != species]
    place = summary.groupby(others, sort=False).ngroup() if others else 0 * summary.pools
    # A trap that caught nothing at all was effort for every species.
    empty = (summary[species] == "") & (catches.caught == 0)
    effort = catches.get(
        "stated", catches.effort + (catches.effort * empty).groupby(place).transform("sum")
    )
    if (idle := (effort == 0) & (catches.caught > 0)).any():
        raise InputError(
            f"{', '.join(tally.labels[idle].iloc[0])} has a catch and no trap nights. Check "
            "--trap-nights."
        )
    abundance = (catches.caught / effort).where(catches.caught > 0, 0)
    parts = (abundance * summary.estimate).where(abundance > 0, 0)
    sums = parts.groupby(place).transform(lambda own: own.sum(skipna=False))
    totals = summary[others].assign(vector_index=sums)[~place.duplicated()].reset_index(drop=True)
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
    if (short := catches.caught < 0.8 * catches.tested).any():
        notes.append(
            f"Warning: for {', '.join(tally.labels[short].iloc[0])}, {request.caught!r} adds up to "
            "far fewer than were tested. It should count all that were caught."
        )
    if totals.vector_index.isna().any():
        notes.append("There is no vector index where a species was caught and has no result.")
    return VectorIndex(
        summary.assign(abundance=abundance, vector_index=parts)[~empty].reset_index(drop=True),
        totals,
        f"The vector index is {' to '.join(ends)} infected per {unit}."
        * bool(totals.vector_index.notna().any()),
        notes,
    )
