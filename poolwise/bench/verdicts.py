"""From a layout's results to each sample's status, and to the tests that are still needed.

A sample is *cleared* by a negative pool, and a pool without a valid result clears nobody. A
positive pool is *unexplained* if all its members are cleared.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.bench.first_stage import Pool, in_turn, later_pools
from poolwise.bench.layout import AWAITED, INVALID, NEGATIVE, POSITIVE, Layout, Method
from poolwise.scenario.lab_tables import ARRAYS, WITHOUT_RETESTS

RETEST = "retest"
SURE = 0.95
"""In another tool's layout, a sample that alone explains a pool is positive from this chance."""

DOUBTFUL = 0.1
"""There, a cleared member of a positive pool is still retested from this chance."""


class Verdicts(NamedTuple):
    status: NDArray
    """By sample."""
    unexplained: list[str]
    next_layout: Layout
    """The pools that are to be tested await their results in it."""


class _Evidence:
    """Masks by sample or by pool, in the order of the layout's."""

    def __init__(self, layout: Layout) -> None:
        self.layout, pools = layout, layout.pools
        self.stage, self.is_single = pools.stage.to_numpy(), pools["size"].to_numpy() == 1
        result = pools.result.to_numpy()
        self.positive, self.negative = result == POSITIVE, result == NEGATIVE
        if layout.method and layout.method.repeats > 1:  # a pool is positive if any repeat is
            original = pd.factorize(pools.index.str.replace(r"^(P\d+)-\d+$", r"\1", regex=True))[0]
            self.negative &= np.bincount(original, self.positive)[original] == 0
        self.is_valid = np.isin(result, (POSITIVE, NEGATIVE))

    def pools_among(self, pools: NDArray) -> NDArray:
        """By sample: in how many of these pools it is."""
        return np.bincount(self.layout.sample_of_row, pools[self.layout.pool_of_row])

    def members_among(self, samples: NDArray) -> NDArray:
        """By pool: how many of these samples it holds."""
        return np.bincount(self.layout.pool_of_row, samples[self.layout.sample_of_row])

    def latest(self) -> NDArray:
        """By row: whether it is of its sample's last stage."""
        stages = self.layout.rows.stage
        return (stages == stages.groupby(self.layout.sample_of_row).transform("max")).to_numpy()  # type: ignore[no-any-return]

    def unexplained(self, suspects: NDArray) -> NDArray:
        """By pool: whether it is positive, and holds none of these samples."""
        return self.positive & (self.members_among(suspects) == 0)  # type: ignore[no-any-return]

    def contradicted(self) -> NDArray:
        """By sample: whether it is in a positive pool that was unexplained when its result came.

        Pools whose members were cleared only by later stages have had their retests.
        """
        pools = np.zeros(len(self.stage), bool)
        for stage in np.unique(self.stage):
            uncleared = self.pools_among(self.negative & (self.stage <= stage)) == 0
            pools |= self.unexplained(uncleared) & (self.stage == stage)
        return self.pools_among(pools & ~self.is_single) > 0


def _statuses(evidence: _Evidence, method: Method | None, probability: NDArray) -> NDArray:
    among, positive, single = evidence.pools_among, evidence.positive, evidence.is_single
    cleared, positives = among(evidence.negative) > 0, among(positive)
    doubted = evidence.contradicted()
    if method is None:
        doubted |= (positives > 0) & (probability >= DOUBTFUL)
        only_suspect = among(positive & (evidence.members_among(~cleared) == 1)) > 0
        by_pools = only_suspect & (probability >= SURE)
    else:
        if method.protocol in ARRAYS and method.retest == "intersections":
            doubted[:] = False
        needed = 2 if method.protocol in ARRAYS else 1
        by_pools = (method.protocol in WITHOUT_RETESTS) & (positives >= needed)
    confirmations = method.confirmations if method else 0
    # A person's own tests come before any pool's.
    rules = {
        "alone, negative": (among(evidence.negative & single) > 0, NEGATIVE),
        "alone, positive": (among(positive & single) > confirmations, POSITIVE),
        "alone, unconfirmed": (among(positive & single) > 0, RETEST),
        "cleared": (cleared & ~doubted, NEGATIVE),
        "by pools": (by_pools & ~cleared & (among(~evidence.is_valid) == 0), POSITIVE),
    }
    holds, statuses = zip(*rules.values(), strict=True)
    return np.select(holds, statuses, default=RETEST)


def _new_pools(evidence: _Evidence, samples: NDArray) -> list[Pool]:
    """These samples singly; or at a hierarchical protocol's second stage, in subpools."""
    layout, method = evidence.layout, evidence.layout.method
    pools: list[Pool] = []
    if method and method.subpool_size:
        tested_once = evidence.pools_among(np.ones(len(evidence.stage))) == 1
        for members in layout.members((samples & tested_once)[layout.sample_of_row]):
            is_whole = len(members) <= method.subpool_size  # which would only repeat a test
            pools += in_turn(members, 1 if is_whole else method.subpool_size)
        samples = samples & ~tested_once
    return pools + [[name] for name in layout.samples.index[samples]]


def verdicts_of(layout: Layout, probability: NDArray) -> Verdicts:
    """`probability` is by sample. It bears on a status only in another tool's layout."""
    evidence, pools = _Evidence(layout), layout.pools
    status = _statuses(evidence, layout.method, probability)
    uncleared = evidence.pools_among(evidence.negative) == 0
    # A cleared member explains nothing, even while it awaits a retest.
    unexplained = evidence.unexplained((status == POSITIVE) | (uncleared & (status == RETEST)))

    # Where nothing is known of a sample's last stage, that stage is run again.
    sample, pool, latest = layout.sample_of_row, layout.pool_of_row, evidence.latest()
    is_unread = (status == RETEST) & (np.bincount(sample, latest & evidence.is_valid[pool]) == 0)
    again = np.bincount(pool, latest & is_unread[sample]) > 0
    unread = pools.index[~evidence.is_valid]
    results = dict(zip(unread, np.where(again[~evidence.is_valid], AWAITED, INVALID), strict=True))
    stage = int(pools.stage.max()) + 1
    new = later_pools(_new_pools(evidence, (status == RETEST) & ~is_unread), stage)
    next_layout = layout.with_results(results).with_pools(new, stage)
    return Verdicts(status, list(pools.index[unexplained]), next_layout)
