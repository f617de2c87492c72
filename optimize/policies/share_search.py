"""Where a search for shares by group starts, and how its result is rounded."""

import numpy as np
from numpy.typing import NDArray

_PARTS = 1000
"""Shares are whole thousandths."""

_NEGLIGIBLE_SHARE = 0.005
"""A smaller share is set to 0. The threshold is lower for a group under a tenth of the people."""


def starting_logits(sizes: NDArray, starts: int, seed: int) -> NDArray:
    """Logits whose softmax gives shares: shape (starts, groups).

    The first start follows `sizes`, the groups' shares of the population. The next lean towards
    each group in turn, and the rest are random.
    """
    random = np.random.default_rng(seed)
    favoured = (3 - np.log(sizes)) * np.eye(len(sizes))[random.permutation(len(sizes))]
    shifts = np.vstack([0 * sizes, favoured, random.normal(0, 1.5, (starts, len(sizes)))])[:starts]
    return np.log(sizes) + shifts


def rounded_shares(shares: NDArray, sizes: NDArray) -> NDArray:
    """Whole thousandths that add up to 1. `sizes` are the groups' shares of the population."""
    kept = np.where(shares < _NEGLIGIBLE_SHARE * np.minimum(1, 10 * sizes), 0, shares)
    # Rounding the running total, and not each share, keeps the sum exact.
    running_total = np.round(_PARTS * np.append(0, kept.cumsum()) / kept.sum())
    return np.diff(running_total) / _PARTS
