"""Informative Dorfman pooling: pools cut from samples that are sorted by their risk.

The best pools hold neighbours in that order (Hwang 1975), so dynamic programming finds them:

    tests(j) = min over k of  tests(j − k) + cost(samples j − k + 1 to j)

A pool of k costs 1 + k · P(it is positive), and a pool of one is a single test.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testing_terms.pool_likelihood import PoolCurve


class Confirming(NamedTuple):
    """The tests that one person takes alone, on average, with any confirmations."""

    infected: float
    healthy: float


def _costs(risks: NDArray, size: int, curve: PoolCurve, alone: Confirming) -> NDArray:
    """Of each run of `size` neighbours, by its first."""

    def over_runs(values: NDArray) -> NDArray:
        totals = np.append(0, np.cumsum(values))
        return totals[size:] - totals[:-size]  # type: ignore[no-any-return]

    infected, extra = over_runs(risks), alone.infected - alone.healthy
    if size == 1:
        return alone.healthy + extra * infected
    # The prevalence at which like samples would be as often all healthy.
    like = np.clip(
        -np.expm1(over_runs(np.log1p(-risks.clip(0, 1 - 1e-12))) / size), 1e-15, 1 - 1e-12
    )
    positive = curve(np.asarray(size), like).positive
    by_virus = positive - (1 - like) ** size * curve(np.asarray(size), np.array([1e-15])).positive
    found = infected * by_virus / -np.expm1(size * np.log1p(-like))
    return 1 + size * positive * alone.healthy + extra * found  # type: ignore[no-any-return]


def best_cuts(
    risks: NDArray, largest: int, curve: PoolCurve, alone: Confirming
) -> tuple[list[int], float]:
    """The pools' sizes for `risks` that rise, and the tests that they take on average."""
    count, largest = len(risks), min(largest, len(risks))
    costs = np.full((count + 1, largest), np.inf)  # by the samples so far, and the last size − 1
    for size in range(1, largest + 1):
        costs[size:, size - 1] = _costs(risks, size, curve, alone)
    tests, last_size = np.zeros(count + 1), np.zeros(count + 1, int)
    for end in range(1, count + 1):
        before = tests[max(end - largest, 0) : end][::-1]
        totals = before + costs[end, : len(before)]
        last_size[end], tests[end] = totals.argmin() + 1, totals.min()
    sizes, end = [], count
    while end:
        sizes.append(int(last_size[end]))
        end -= sizes[-1]
    return sizes[::-1], float(tests[-1])
