"""Where a search for shares by group starts, and how its result is rounded."""

import numpy as np
from numpy.typing import NDArray

_PARTS = 1000
"""Shares are whole thousandths."""

_DUST = 0.005


def starting_logits(sizes: NDArray, starts: int, seed: int) -> NDArray:
    """By size, then towards each of the groups, and then at random."""
    random = np.random.default_rng(seed)
    favoured = (3 - np.log(sizes)) * np.eye(len(sizes))[random.permutation(len(sizes))]
    shifts = np.vstack([0 * sizes, favoured, random.normal(0, 1.5, (starts, len(sizes)))])[:starts]
    return np.log(sizes) + shifts


def rounded_shares(shares: NDArray, sizes: NDArray) -> NDArray:
    kept = np.where(shares < _DUST * np.minimum(1, 10 * sizes), 0, shares)
    return np.diff(np.round(_PARTS * np.append(0, kept.cumsum()) / kept.sum())) / _PARTS
