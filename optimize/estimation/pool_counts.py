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
    """The log likelihood and what the intervals need of its derivatives by prevalence."""

    log_likelihood: NDArray
    score: NDArray
    information: NDArray
    """Fisher's: the score's variance."""
    third_moment: NDArray
    """The score's third central moment."""
    curvature: NDArray
    """Twice Firth's adjustment, times the information."""
    score_step: NDArray
    """How far one more positive pool typically moves the score, times the information."""


def _per_pool(chance: PoolChance) -> tuple[Moments, Moments]:
    """What a positive pool, and a negative one, adds to each moment."""
    positive, negative = (np.maximum(side, TINY) for side in chance[:2])
    weight = chance.weight
    information = weight * chance.slope
    step = information * weight
    shared = information, step * (negative - positive), weight * chance.bend, step
    # Past the floor, a result is as good as impossible, and the score must still point away.
    negative_score = np.where(chance.negative > TINY, chance.slope / negative, 1e30)
    return (
        Moments(np.log(positive), chance.slope / positive, *shared),
        Moments(np.log(negative), -negative_score, *shared),
    )


class PoolCounts:
    """Positive and negative pools, in cells of the same group and size.

    Args:
        group: Each cell's group, numbered from 0. Shape (cells,), as are the next three.
        size: The samples in each of its pools.
        positive: Its positive pools.
        negative: Its negative pools.
        curve: A pool's chance of a positive, by its size and the prevalence.
    """

    def __init__(
        self, group: NDArray, size: NDArray, positive: NDArray, negative: NDArray, curve: PoolCurve
    ) -> None:
        self.group, self.size, self.curve = group, size, curve
        self.positive, self.negative = positive, negative
        self.groups = int(group.max()) + 1

    def total(self, values: NDArray) -> NDArray:
        """Values of shape (cells,), summed by group."""
        return np.bincount(self.group, values, self.groups)

    def at(self, prevalence: NDArray) -> Moments:
        """The moments at one prevalence for each group."""
        terms = zip(*_per_pool(self.curve(self.size, prevalence[self.group])), strict=True)
        return Moments(
            *(
                self.total(self.positive * per_positive + self.negative * per_negative)
                for per_positive, per_negative in terms
            )
        )

    @cached_property
    def on_grid(self) -> Moments:
        """The moments at each of `LOGITS`. Shape (groups, grid points)."""
        sizes, column = np.unique(self.size, return_inverse=True)
        positive, negative = (
            csr_array((counts, (self.group, column))) for counts in (self.positive, self.negative)
        )
        terms = zip(*_per_pool(self.curve(sizes[:, None], expit(LOGITS))), strict=True)
        return Moments(
            *(
                positive @ per_positive + negative @ per_negative
                for per_positive, per_negative in terms
            )
        )

    def boundary(
        self, margin: Callable[[Moments], NDArray], inside: NDArray, outside: NDArray
    ) -> NDArray:
        """The logit between `inside` and `outside` at which a margin stops being positive.

        It is found for each group by bisection, and a last step of linear interpolation.
        """

        def at(logits: NDArray) -> NDArray:
            return margin(self.at(expit(logits)))

        last = last_holding(lambda logits: at(logits) > 0, inside, outside, _HALVINGS)
        # Over so short a step, the margin is a straight line to rounding.
        step = (outside - inside) / 2**_HALVINGS
        with np.errstate(all="ignore"):
            last_margin = at(last)
            return last + step * np.clip(
                np.nan_to_num(last_margin / (last_margin - at(last + step))), 0, 1
            )

    def first_failure(
        self, margin: Callable[[Moments], NDArray], start: NDArray, side: int
    ) -> NDArray:
        """The logit at which a margin first runs out, going from each group's logit in `start`.

        `side` is -1 to go down, or 1 to go up. The result is infinite if it never runs out.
        """
        grid = LOGITS[::side]
        fails = (side * (grid - start[:, None]) > 0) & ~(margin(self.on_grid) > 0)[:, ::side]
        index = fails.argmax(axis=1)
        before = side * np.maximum(side * start, side * grid[np.maximum(index - 1, 0)])
        logits = self.boundary(margin, np.clip(before, LOGITS[0], LOGITS[-1]), grid[index])
        return np.where(fails.any(axis=1), logits, side * np.inf)


def rough_mle(curve: PoolCurve, sizes: NDArray, positive: NDArray, negative: NDArray) -> NDArray:
    """Maximum likelihood estimates to about 0.1%, fast enough to simulate with.

    Each is the top of a parabola through the best three grid points. `positive` and `negative`
    count pools, with the shape (surveys, sizes). The result has the shape (surveys,).
    """
    per_positive, per_negative = _per_pool(curve(sizes[:, None], expit(LOGITS)))
    log_likelihoods = (
        positive @ per_positive.log_likelihood + negative @ per_negative.log_likelihood
    )
    best = np.clip(log_likelihoods.argmax(axis=1), 1, len(LOGITS) - 2)
    left, mid, right = (
        np.take_along_axis(log_likelihoods, best[:, None] + i, 1)[:, 0] for i in (-1, 0, 1)
    )
    offset = np.clip((right - left) / 2 / np.maximum(2 * mid - left - right, TINY), -1, 1)
    estimates = expit(LOGITS[best] + offset * (LOGITS[1] - LOGITS[0]))
    return np.where(log_likelihoods[:, -1] >= mid - 1e-9, 1, estimates)
