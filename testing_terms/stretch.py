"""A scale on which a table of prevalences is dense where the terms bend most."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testing_terms.ranges import Real


class Stretch(NamedTuple):
    """The map p → cells (1 + knee) p / (p + knee), and its inverse."""

    cells: int
    knee: float
    """Half of the cells lie below about this prevalence."""

    def place(self, prevalence: Real) -> Real:
        """Where a prevalence lies on the scale, from 0 to `cells`."""
        return prevalence * ((1 + self.knee) * self.cells) / (prevalence + self.knee)

    def prevalence(self, places: NDArray) -> NDArray:
        """The prevalences at these places on the scale."""
        shares = places / self.cells
        return np.minimum(shares * self.knee / (1 + self.knee - shares), 1)
