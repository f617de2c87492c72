"""Exact limits from a few pools of any sizes, by going through every possible result.

Results are ordered by their score at the prevalence that makes a typical pool positive half of the
time. As that order does not depend on the data, each tail holds its level under any assay.
"""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from optimize.bisection import last_holding
from optimize.estimation.pool_counts import LOGITS, PoolCounts
from testing_terms.pool_likelihood import TINY

FEW = 5
_RESULTS = np.array(list(itertools.product((0, 1), repeat=FEW)))


def _one_by_one(counts: PoolCounts, chosen: NDArray) -> tuple[NDArray, NDArray]:
    """Sizes and results by chosen group and pool; a size is 0 where there is no pool."""
    entries = np.flatnonzero(chosen[counts.group])
    entries = entries[np.argsort(counts.group[entries], kind="stable")]
    entry = np.repeat(entries, (counts.positive + counts.negative)[entries].astype(int))
    group, index = (chosen.cumsum() - 1)[counts.group[entry]], np.arange(len(entry))
    first = np.maximum.accumulate(np.where(np.diff(entry, prepend=-1), index, 0))
    place = group, index - np.searchsorted(group, group)
    sizes, results = np.zeros((2, chosen.sum(), FEW))
    sizes[place], results[place] = counts.size[entry], index - first < counts.positive[entry]
    return sizes, results


def exact_limits(counts: PoolCounts, chosen: NDArray, tail: float) -> list[NDArray]:
    """The lower and upper limits of the chosen groups."""
    sizes, results = _one_by_one(counts, chosen)
    typical = np.exp(np.log(np.maximum(sizes, 1)).sum(axis=1) / (sizes > 0).sum(axis=1))
    there = counts.curve(np.maximum(sizes, 1), 1 - 0.5 ** (1 / typical[:, None]))
    weights = (sizes > 0) * np.maximum(there.weight, TINY)
    weights = np.maximum(weights / weights.max(axis=1, keepdims=True), 1e-9 * (sizes > 0))
    lead = weights @ _RESULTS.T - (weights * results).sum(axis=1, keepdims=True)

    def chance_of(among: NDArray, logits: NDArray) -> NDArray:
        positive = counts.curve(np.maximum(sizes, 1), expit(logits)[:, None]).positive * (sizes > 0)
        for chance in positive.T[:, :, None]:
            without, within = np.split(among, 2, axis=1)
            among = without * (1 - chance) + within * chance
        return among[:, 0]

    def limit(side: int) -> NDArray:
        as_far, ends = side * lead < 1e-12, LOGITS[[0, -1]][::side]
        inside, outside = (np.full(len(sizes), end) for end in ends)
        found = last_holding(lambda at: chance_of(as_far, at) >= tail, inside, outside, 42)
        return np.where(chance_of(as_far, outside) >= tail, side * np.inf, found)

    return [expit(limit(side)) for side in (-1, 1)]
