"""Decode one stage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optimize.estimation.decoding import decoded
from optimize.estimation.pool_counts import PoolCounts
from optimize.estimation.prevalence import Estimator
from poolwise.bench.layout import NEGATIVE, POSITIVE, Layout
from poolwise.bench.plates import Plates
from poolwise.bench.verdicts import RETEST, Verdicts, verdicts_of
from poolwise.bench.worklist import AN_AID
from poolwise.commands.request import command
from poolwise.report.formatting import count, number, percent
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.lab_tables import Assay
from poolwise.scenario.pool_curve import pool_curve
from poolwise.tables.reading import first_few
from testing_terms.assay_keys import INDIVIDUAL_STAGE, at_stage
from testing_terms.pool_likelihood import DilutedPools, PoolCurve
from .preparation import Preparation
from .request import DecodeRequest
from .result import Decoding

_LEAST_ERROR = 1e-9
"""Even for a perfect assay, so that results that contradict each other can be decoded."""

_PRECISE = 0.005
"""A larger standard error of a probability gets a note."""


def _likelihood_ratios(pools: pd.DataFrame, assay: Assay, curve: PoolCurve) -> NDArray:
    """Of each pool's result, for virus in it against none. A diluted pool has one positive."""
    stages = np.where(pools["size"] == 1, INDIVIDUAL_STAGE, np.minimum(pools.stage - 1, 1))
    found, cleared = (
        np.array([at_stage(values, stage) for stage in (0, 1, INDIVIDUAL_STAGE)], float)[stages]
        for values in (assay.sensitivity, assay.specificity)
    )
    if isinstance(curve, DilutedPools):
        assay.check_pool_size("the largest pool", pools["size"].max())
        found *= curve.detected[pools["size"], 1] / assay.for_pools[0]
    found, cleared = np.clip([found, cleared], _LEAST_ERROR, 1 - _LEAST_ERROR)
    return np.where(pools.result == POSITIVE, found / (1 - cleared), (1 - found) / cleared)


def _separate_pools(layout: Layout, date: str | None) -> pd.DataFrame:
    """First-stage pools that share no sample, picked in their order and not by their results."""
    first = (layout.rows.stage == 1) & layout.rows.result.isin([POSITIVE, NEGATIVE])
    seen, chosen = set[str](), []
    for name, members in layout.members(first).items():
        if seen.isdisjoint(members):
            seen.update(members)
            chosen.append(name)
    table = layout.pools.loc[chosen, ["size", "result"]].reset_index()
    return table if date is None else table.assign(date=date)[["date", *table]]


def _prior(prepared: Preparation, separate: pd.DataFrame, curve: PoolCurve) -> tuple[NDArray, str]:
    """By sample, and in words."""
    samples, prevalence = prepared.layout.samples, prepared.request.prevalence
    if prevalence is None and "risk" in samples:
        return samples.risk.to_numpy().clip(1e-9, 0.999), "each sample's risk"
    words = f"a prevalence of {percent(prevalence or 0)}"
    if prevalence is None:
        positive, prevalence = 1.0 * (separate.result == POSITIVE).to_numpy(), 0.0
        if len(separate):
            sizes, alike = separate["size"].to_numpy(), np.zeros(len(separate), int)
            estimator = Estimator(PoolCounts(alike, sizes, positive, 1 - positive, curve), 0.95)
            prevalence = estimator.mle()[0]
        prevalence = float(np.clip(prevalence, 0.5 / len(samples), 0.5))
        words = f"a prevalence of {percent(prevalence)}, going by these pools (see --prevalence)"
    return np.full(len(samples), prevalence), words


def _finding(status: pd.Series, plates: Plates) -> str:
    counts = {key: int((status == key).sum()) for key in (POSITIVE, RETEST, NEGATIVE)}
    known = f"{count(counts[POSITIVE])} positive and {count(counts[NEGATIVE])} negative"
    if not counts[RETEST]:
        return f"Done: of {count(len(status))} samples, {known}."
    return (
        f"Retest {count(counts[RETEST])} of {count(len(status))} samples, which takes "
        f"{count(len(plates.pools))} more test{'s' * (len(plates.pools) > 1)}. So far, {known}."
    )


def _about_contradictions(layout: Layout, verdicts: Verdicts) -> Iterator[str]:
    rows = layout.rows.assign(open=verdicts.status[layout.sample_of_row] == RETEST)
    is_retested = rows.groupby("pool").open.any()[verdicts.unexplained]
    endings = {
        True: "Their members are retested.",
        False: "The protocol retests them no further, so a weak positive may have been missed.",
    }
    for retested, pools in is_retested.groupby(is_retested):
        yield (
            f"Warning: nothing explains the positive result of {first_few(list(pools.index))}, as "
            f"other tests clear every member. {endings[retested]}"
        )


@command(DecodeRequest)
def decode(prepared: Preparation) -> Decoding:
    """Give each sample's status and chance of infection, and lay out the tests that follow."""
    request, layout, reading = prepared.request, prepared.layout, prepared.results.reading
    curve, separate = pool_curve(request.assay), _separate_pools(layout, request.date)
    prior, prior_in_words = _prior(prepared, separate, curve)
    valid = layout.rows.result.isin([POSITIVE, NEGATIVE]).to_numpy()
    ratios = _likelihood_ratios(layout.pools, request.assay, curve)
    found = decoded(
        layout.sample_of_row[valid], layout.pool_of_row[valid], prior, ratios, request.seed
    )
    verdicts = verdicts_of(layout, found.probability)
    summary = pd.DataFrame(
        {"probability": found.probability, "status": verdicts.status}, layout.samples.index
    )
    plates, assay = Plates(verdicts.next_layout, request), describe_assay(request.assay)

    notes = [*prepared.warnings(), *_about_contradictions(layout, verdicts), *plates.notes()]
    notes += [*prepared.results.notes, *reading.lines()]
    missed = summary.probability[summary.status == NEGATIVE].sum()
    among = f" By them, {number(missed)} of the negatives are infected." if missed >= 0.05 else ""
    notes.append(f"The chances rest on {prior_in_words}, and on {assay}.{among}")
    if (error := float(found.error.max())) > _PRECISE:
        notes.append(f"They are sampled, and some may be off by {2 * error:.2f}.")
    return Decoding(
        summary=summary,
        finding=reading.qualified(_finding(summary.status, plates)),
        notes=[*notes, AN_AID],
        assumptions={
            "Protocol": str(layout.method or "another tool's layout"),
            "Prior": f"{prior_in_words}; samples are infected independently",
            "Assay": f"{assay}; tests err independently",
        },
        unexplained_pools=verdicts.unexplained,
        unread_pools=prepared.unread,
        unknown_pools=list(prepared.results.unknown),
        sampling_error=error,
        pool_results=separate,
        reading=reading,
        _plates=plates,
    )
