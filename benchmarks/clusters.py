"""The coverage of `prevalence --cluster`, how often its note appears in vain, and its speed.

    python benchmarks/clusters.py [SURVEYS]

A survey has 10 pools of 25 at each site, and a mean prevalence of 1%. An interval covers the truth
if the deviance there is within its cut-off, so its limits need not be searched for.
"""

from __future__ import annotations

import functools
import sys
import time

import numpy as np
import pandas as pd
from scipy.special import expit

import poolwise as pw
from optimize.estimation.heterogeneity import Scores
from optimize.estimation.pool_counts import PoolCounts
from optimize.estimation.prevalence import Estimator
from optimize.estimation.site_distribution import logit_normal_sites
from optimize.estimation.site_effects import SiteEffects
from testing_terms.pool_likelihood import ConstantPools

MEAN, POOLS, SIZE = 0.01, 10, 25
SPREADS = [("logit-normal", icc) for icc in (0, 0.005, 0.01, 0.02, 0.05)]
SPREADS += [("beta", 0.01), ("beta", 0.05)]


def prevalences(random: np.random.Generator, form: str, icc: float, shape: tuple) -> np.ndarray:
    if not icc:
        return np.full(shape, MEAN)
    if form == "beta":
        return random.beta(MEAN * (1 / icc - 1), (1 - MEAN) * (1 / icc - 1), shape)
    sites = logit_normal_sites(MEAN, icc)
    return random.choice(sites.prevalence, shape, p=sites.weight)


@functools.cache
def covers(positives: tuple[int, ...]) -> tuple[bool, bool]:
    """Whether the interval over sites holds the truth, and the one that ignores them."""
    positive, sites = np.array(positives, float), len(positives)
    sizes, alike = np.full(sites, SIZE), np.zeros(sites, int)
    counts = PoolCounts(np.arange(sites), sizes, positive, POOLS - positive, ConstantPools())
    pooled = Estimator(PoolCounts(alike, sizes, positive, POOLS - positive, ConstantPools()), 0.95)
    design_effect, _ = Scores.of(counts, alike, pooled.mle()).variance_inflation()
    model, (lower, upper) = SiteEffects(counts), pooled.corrected()
    return model.deviance(MEAN) <= model.cut_off(0.95, design_effect), lower[0] <= MEAN <= upper[0]


def coverage(surveys: int) -> None:
    random = np.random.default_rng(1)
    print("| Sites | Spread | ICC | With `--cluster` | Without |\n|---|---|---|---|---|")
    for sites in (10, 30):
        for form, icc in SPREADS:
            chances = 1 - (1 - prevalences(random, form, icc, (surveys, sites))) ** SIZE
            results = np.sort(random.binomial(POOLS, chances))
            shares = np.mean([covers(tuple(row)) for row in results], axis=0)
            print(f"| {sites} | {form} | {icc} |", *(f"{s:.1%} |" for s in shares), flush=True)


def table_of(random: np.random.Generator, sites: int, pools: int, sd: float) -> pd.DataFrame:
    site = np.repeat(np.arange(sites), pools)
    size = random.integers(5, 51, len(site))
    positive = random.binomial(size, expit(-4.6 + sd * random.normal(size=sites))[site]) > 0
    columns = {"site": site, "size": size, "result": 1 * positive}
    return pd.DataFrame(columns).assign(
        kind=random.choice(["Culex", "Aedes", "Anopheles"], len(site)),
        rain=random.gamma(2, 9, len(site)).round(1) + 61,
    )


def notes_in_vain(surveys: int) -> None:
    random = np.random.default_rng(2)
    for sites, pools in ((10, 10), (30, 3), (30, 10)):
        results = (pw.prevalence(table_of(random, sites, pools, 0)) for _ in range(surveys))
        share = np.mean(["too narrow" in " ".join(result.notes) for result in results])
        print(f"The note, at {sites} like sites with {pools} pools each: {share:.1%}", flush=True)


def speed() -> None:
    table = table_of(np.random.default_rng(3), 500, 20, 1)
    for options in ({}, {"cluster": "site"}, {"cluster": "site", "regress": ["kind", "rain"]}):
        started = time.perf_counter()
        pw.prevalence(table, **options)
        print(f"10,000 pools at 500 sites, {options}: {time.perf_counter() - started:.2f} s")


if __name__ == "__main__":
    surveys = int(sys.argv[1]) if sys.argv[1:] else 2000
    notes_in_vain(surveys // 5)
    speed()
    coverage(surveys)
