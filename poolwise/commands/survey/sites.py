"""How many sites a survey needs when sites differ, and the cheapest design given costs."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from optimize.designs.cluster_survey import ClusteredPopulation
from poolwise.errors import InputError
from poolwise.report.formatting import count, percent
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.pool_curve import pool_curve
from .request import SurveyRequest
from .result import SurveySites

_FEWEST_SITES, _MOST_SITES = 10, 1e6
"""The interval of `prevalence --cluster` was checked from 10 sites up."""

_USUAL_LARGEST_POOL = 32
_POOLS_PER_SITE = (*range(1, 13), 14, 16, 18, 20, 25, 30, 40, 50)


def _design(
    request: SurveyRequest, population: ClusteredPopulation, size: int, pools: int
) -> dict[str, float]:
    """With the sites that so many pools of this size need."""
    row: dict[str, float] = {}
    if request.precision:
        variance = population.variance(size, pools)
        needed = variance * (ndtri((1 - request.level) / 2) / request.precision) ** 2
        row = {"design_effect": population.design_effect(size, pools)}
    else:
        missed = np.clip(population.chance_of_missing(size, pools), 1e-300, 1 - 1e-16)
        needed = math.log1p(-request.level) / math.log(missed)
    sites = max(np.ceil(needed - 1e-9), 1)
    if request.costs and request.precision and request.icc:
        sites = max(sites, _FEWEST_SITES)
    row = {
        "sites": sites,
        "pools_per_site": pools,
        "pool_size": size,
        "pools": sites * pools,
        "samples": sites * pools * size,
        "expected_positives": sites * pools * population.positive_share(size),
        **row,
    }
    if costs := request.costs:
        amounts = {"site": sites, "test": row["pools"], "sample": row["samples"]}
        row["cost"] = sum(costs.get(item, 0) * amount for item, amount in amounts.items())
    return row


def _designs(request: SurveyRequest, population: ClusteredPopulation) -> pd.DataFrame:
    """At every number of pools a site; and at every pool size, unless the user gave one."""
    largest = request.max_pool_size or _USUAL_LARGEST_POOL
    sizes = np.unique([*range(1, min(largest, 50) + 1), *np.geomspace(1, largest, 30).round()])
    rows = [
        _design(request, population, int(size), pools)
        for size in ([request.pool_size] if request.pool_size else sizes)
        for pools in sorted({*_POOLS_PER_SITE, request.pools_per_site or 1})
    ]
    designs = pd.DataFrame(rows)
    whole = ["sites", "pools", "samples"]
    return designs[designs.sites <= _MOST_SITES].astype(dict.fromkeys(whole, int))


def _notes(request: SurveyRequest, row: pd.Series, designs: pd.DataFrame) -> Iterator[str]:
    yield f"The assay assumed: {describe_assay(request.assay)}."
    if request.precision and request.icc:
        if row.sites < _FEWEST_SITES:
            yield (
                f"Warning: visit at least {_FEWEST_SITES} sites all the same. Fewer cannot show "
                "how sites differ."
            )
        elif row.sites == _FEWEST_SITES and request.costs:
            yield (
                f"Designs with under {_FEWEST_SITES} sites were ruled out, as they cannot show how "
                "sites differ."
            )
        if row.pools_per_site == 1:
            yield (
                "Warning: one pool a site cannot show how sites differ, so this takes the ICC as "
                "known."
            )
        yield (
            "Analyse the results with prevalence --cluster. An ICC from a small pilot is rough: "
            "try twice it too."
        )
    if request.costs and not request.pool_size and row.pool_size == designs.pool_size.max():
        yield f"Pools of over {row.pool_size:.0f} were not tried; see max_pool_size."
    if request.costs and not request.pools_per_site and row.pools_per_site == _POOLS_PER_SITE[-1]:
        yield f"More than {_POOLS_PER_SITE[-1]} pools a site were not tried."


def count_sites(request: SurveyRequest) -> SurveySites:
    """The sites that the stated design needs; with costs, the cheapest of the designs left open."""
    mean, icc = request.detect or request.prevalence or 0, request.icc or 0
    population = ClusteredPopulation(
        pool_curve(request.assay), mean, icc, request.site_distribution
    )
    allowed = designs = _designs(request, population)
    if request.pools_per_site:
        allowed = designs[designs.pools_per_site == request.pools_per_site]
    elif request.precision and icc:  # the analysis has to estimate the ICC
        allowed = designs[designs.pools_per_site > 1]
    if allowed.empty:
        raise InputError(
            f"It would take over {_MOST_SITES:,.0f} sites. Ask for less, or change pool_size."
        )
    summary = allowed.sort_values(["cost", "pools"]) if request.costs else allowed
    summary = summary.head(1).reset_index(drop=True)
    row = summary.iloc[0]
    finding = (
        f"Visit {row.sites:,.0f} sites, and test {row.pools_per_site:.0f} pools of "
        f"{row.pool_size:,.0f} at each ({row.pools:,.0f} tests, {row.samples:,.0f} samples),"
    )
    if request.precision:
        error = math.sqrt(
            population.variance(int(row.pool_size), int(row.pools_per_site)) / row.sites
        )
        reach = ndtri((1 - request.level) / 2) * error / (mean * (1 - mean))
        lower, upper = expit(logit(mean) + np.array([reach, -reach]))
        summary = summary.assign(lower=lower, upper=upper)
        finding += (
            f" to estimate {percent(mean)} within about {percent(request.precision)} either way. "
            f"Expect a {percent(request.level)} interval of about {percent(lower)} to "
            f"{percent(upper)}."
        )
    else:
        finding += (
            f" for a {percent(request.level)} chance of a true positive, if the mean prevalence is "
            f"{percent(mean)}."
        )
    if request.costs:
        cheapest = f", the least of {len(allowed):,} designs" if len(allowed) > 1 else ""
        finding += f" It costs {count(row.cost)}{cheapest}."
    return SurveySites(
        summary=summary,
        finding=finding,
        notes=list(_notes(request, row, designs)),
        assumptions={
            "Sites": f"A random sample of many, {request.site_distribution} with an ICC of {icc:g}",
            "Assay": describe_assay(request.assay),
        },
        by_pools_per_site=designs[designs.pool_size == row.pool_size].reset_index(drop=True),
    )
