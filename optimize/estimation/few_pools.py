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
"""The most pools in a group for which every result is enumerated."""

_RESULTS = np.array(list(itertools.product((0, 1), repeat=FEW)))


def _pool_by_pool(counts: PoolCounts, chosen: NDArray) -> tuple[NDArray, NDArray]:
    """Sizes and results, of shape (chosen groups, FEW). A size is 0 where there is no pool."""
    cells = np.flatnonzero(chosen[counts.group])
    cells = cells[np.argsort(counts.group[cells], kind="stable")]
    # From here on, arrays have an entry for each pool.
    cell = np.repeat(cells, (counts.positive + counts.negative)[cells].astype(int))
    group, index = (chosen.cumsum() - 1)[counts.group[cell]], np.arange(len(cell))
    rank_in_cell = index - np.maximum.accumulate(np.where(np.diff(cell, prepend=-1), index, 0))
    rank_in_group = index - np.searchsorted(group, group)
    sizes, results = np.zeros((2, chosen.sum(), FEW))
    sizes[group, rank_in_group] = counts.size[cell]
    results[group, rank_in_group] = rank_in_cell < counts.positive[cell]
    return sizes, results


def exact_limits(counts: PoolCounts, chosen: NDArray, tail: float) -> list[NDArray]:
    """The lower and upper limits of the chosen groups, by inverting two one-sided exact tests.

    Args:
        counts: The results of all groups.
        chosen: Which groups to work on, of shape (groups,). None may have over `FEW` pools.
        tail: The chance beyond each limit, such as 0.025.
    """
    sizes, results = _pool_by_pool(counts, chosen)
    is_pool, safe_sizes = sizes > 0, np.maximum(sizes, 1)
    typical_size = np.exp(np.log(safe_sizes).sum(axis=1) / is_pool.sum(axis=1))
    at_half_positive = counts.curve(safe_sizes, 1 - 0.5 ** (1 / typical_size[:, None]))
    weights = is_pool * np.maximum(at_half_positive.weight, TINY)
    weights = np.maximum(weights / weights.max(axis=1, keepdims=True), 1e-9 * is_pool)
    # Each possible result's score, less the observed one's. Shape (chosen groups, 2^FEW).
    excess_score = weights @ _RESULTS.T - (weights * results).sum(axis=1, keepdims=True)

    def chance_of(event: NDArray, logits: NDArray) -> NDArray:
        """The chance of the results that `event` marks, summing out a pool at a time."""
        positive = counts.curve(safe_sizes, expit(logits)[:, None]).positive * is_pool
        for chance in positive.T[:, :, None]:
            if_negative, if_positive = np.split(event, 2, axis=1)
            event = if_negative * (1 - chance) + if_positive * chance
        return event[:, 0]

    def limit(side: int) -> NDArray:
        """The logit of the lower limit for a side of -1, and of the upper for 1."""
        as_extreme = side * excess_score < 1e-12
        inside, outside = (np.full(len(sizes), end) for end in LOGITS[[0, -1]][::side])
        logits = last_holding(lambda at: chance_of(as_extreme, at) >= tail, inside, outside, 42)
        return np.where(chance_of(as_extreme, outside) >= tail, side * np.inf, logits)

    return [expit(limit(side)) for side in (-1, 1)]
