"""A sweep's variables in parts small enough to read into memory."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

RUNS_A_SLAB = 2**18


def slabs(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """Indices that together cover an array of this shape."""
    axis = next(i for i in range(len(shape)) if math.prod(shape[i + 1 :]) <= RUNS_A_SLAB)
    step = RUNS_A_SLAB // math.prod(shape[axis + 1 :])
    for *before, start in itertools.product(*map(range, shape[:axis]), range(0, shape[axis], step)):
        yield (*before, slice(start, start + step))
