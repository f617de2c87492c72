"""The likelihood of many groups of pool results at once, and searches along it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import expit

from optimize.bisection import last_holding
from testing_terms.pool_likelihood import TINY, PoolChance, PoolCurve

LOGITS = np.arange(-33, 21, 0.1)
"""The grid of prevalences on which peaks and crossings are first found."""

_HALVINGS = 12


class Moments(NamedTuple):
    log_likelihood: NDArray
    score: NDArray
    information: NDArray
    third: NDArray
    """The score's third central moment."""
    curvature: NDArray
    """Twice Firth's adjustment, times the information."""
    step: NDArray
    """How far one more positive pool typically moves the score, times the information."""


def _per_pool(chance: PoolChance) -> tuple[Moments, Moments]:
    """What a positive pool, and a negative one, adds to each moment."""
    positive, negative = (np.maximum(side, TINY) for side in chance[:2])
    weight = chance.weight
    information = weight * chance.slope
    step = information * weight
    shared = information, step * (negative - positive), weight * chance.bend, step
    # Past the floor, a result is as good as impossible, and the score must still point away.
    away = np.where(chance.negative > TINY, chance.slope / negative, 1e30)
    return (
        Moments(np.log(positive), chance.slope / positive, *shared),
        Moments(np.log(negative), -away, *shared),
    )


class PoolCounts:
    """Positive and negative pools, by group and size."""

    def __init__(
        self, group: NDArray, size: NDArray, positive: NDArray, negative: NDArray, curve: PoolCurve
    ) -> None:
        self.group, self.size, self.curve = group, size, curve
        self.positive, self.negative = positive, negative
        self.groups = int(group.max()) + 1

    def total(self, values: NDArray) -> NDArray:
        return np.bincount(self.group, values, self.groups)

    def at(self, prevalence: NDArray) -> Moments:
        """The moments at one prevalence for each group."""
        sides = zip(*_per_pool(self.curve(self.size, prevalence[self.group])), strict=True)
        return Moments(
            *(self.total(self.positive * up + self.negative * down) for up, down in sides)
        )

    @cached_property
    def on_grid(self) -> Moments:
        """The moments by group and grid point."""
        sizes, column = np.unique(self.size, return_inverse=True)
        positive, negative = (
            csr_array((counts, (self.group, column))) for counts in (self.positive, self.negative)
        )
        sides = zip(*_per_pool(self.curve(sizes[:, None], expit(LOGITS))), strict=True)
        return Moments(*(positive @ up + negative @ down for up, down in sides))

    def boundary(
        self, margin: Callable[[Moments], NDArray], inside: NDArray, outside: NDArray
    ) -> NDArray:
        """The logit between `inside` and `outside` at which a margin stops being positive."""

        def at(logits: NDArray) -> NDArray:
            return margin(self.at(expit(logits)))

        last = last_holding(lambda logits: at(logits) > 0, inside, outside, _HALVINGS)
        # Over so short a step, the margin is a straight line to rounding.
        step = (outside - inside) / 2**_HALVINGS
        with np.errstate(all="ignore"):
            here = at(last)
            return last + step * np.clip(np.nan_to_num(here / (here - at(last + step))), 0, 1)

    def first_failure(
        self, margin: Callable[[Moments], NDArray], start: NDArray, side: int
    ) -> NDArray:
        """Going from `start` to one side, the logit at which a margin first runs out."""
        grid = LOGITS[::side]
        fails = (side * (grid - start[:, None]) > 0) & ~(margin(self.on_grid) > 0)[:, ::side]
        index = fails.argmax(axis=1)
        before = side * np.maximum(side * start, side * grid[np.maximum(index - 1, 0)])
        found = self.boundary(margin, np.clip(before, LOGITS[0], LOGITS[-1]), grid[index])
        return np.where(fails.any(axis=1), found, side * np.inf)


def rough_mle(curve: PoolCurve, sizes: NDArray, positive: NDArray, negative: NDArray) -> NDArray:
    """Estimates to about 0.1% from counts by survey and size, fast enough to simulate with."""
    up, down = _per_pool(curve(sizes[:, None], expit(LOGITS)))
    heights = positive @ up.log_likelihood + negative @ down.log_likelihood
    top = np.clip(heights.argmax(axis=1), 1, len(LOGITS) - 2)
    left, mid, right = (np.take_along_axis(heights, top[:, None] + i, 1)[:, 0] for i in (-1, 0, 1))
    offset = np.clip((right - left) / 2 / np.maximum(2 * mid - left - right, TINY), -1, 1)
    estimates = expit(LOGITS[top] + offset * (LOGITS[1] - LOGITS[0]))
    return np.where(heights[:, -1] >= mid - 1e-9, 1, estimates)
