"""Sums and medians over a sweep's variables, read a part at a time."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

RUNS_A_SLAB = 2**18


def slabs(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """Indices that together cover an array of this shape."""
    axis = next(i for i in range(len(shape)) if math.prod(shape[i + 1 :]) <= RUNS_A_SLAB)
    step = RUNS_A_SLAB // math.prod(shape[axis + 1 :])
    for *before, start in itertools.product(*map(range, shape[:axis]), range(0, shape[axis], step)):
        yield (*before, slice(start, start + step))


def median(parts: Callable[[], Iterator[NDArray]], count: int) -> float:
    """Of numbers from 0 up, which sort as their bits do. Each pass finds 16 bits of it."""
    if count <= RUNS_A_SLAB:
        return float(np.median(np.concatenate(list(parts())))) if count else math.nan
    ranks, found = [(count - 1) // 2, count // 2], [0, 0]
    for shift in (48, 32, 16, 0):
        counts = {prefix: np.zeros(2**16, int) for prefix in found}
        for part in parts():
            bits = np.abs(part, dtype=float).view(np.int64) >> shift
            for prefix, own in counts.items():
                own += np.bincount(bits[bits >> 16 == prefix] & 0xFFFF, minlength=2**16)
        for side, prefix in enumerate(found):
            digit = int(np.searchsorted(counts[prefix].cumsum(), ranks[side], side="right"))
            ranks[side] -= counts[prefix][:digit].sum()
            found[side] = prefix << 16 | digit
    return float(np.array(found, np.int64).view(float).mean())
