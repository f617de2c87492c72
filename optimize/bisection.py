"""Where a condition stops holding. A root finder needs a value, and may end on either side."""

from collections.abc import Callable
from typing import Any

import numpy as np


def last_holding(holds: Callable[[Any], Any], inside: Any, outside: Any, halvings: int) -> Any:
    """Between `inside` and `outside`, for a whole array of problems at once."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        held = holds(middle)
        inside, outside = np.where(held, middle, inside), np.where(held, outside, middle)
    return inside
