"""Where a condition stops holding. A root finder needs a value, and may end on either side."""

from collections.abc import Callable
from typing import Any

import numpy as np


def last_holding(holds: Callable[[Any], Any], inside: Any, outside: Any, halvings: int) -> Any:
    """Bisection, for a whole array of problems at once.

    The condition is true at `inside` and false at `outside`. Returns the point nearest to
    `outside` at which it was seen to hold, after the bracket has been halved `halvings` times.
    """
    for _ in range(halvings):
        middle = (inside + outside) / 2
        held = holds(middle)
        inside, outside = np.where(held, middle, inside), np.where(held, outside, middle)
    return inside
