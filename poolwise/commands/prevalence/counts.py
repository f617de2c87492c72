"""A table's pools as the likelihood takes them."""

from typing import Any

import numpy as np
import pandas as pd

from optimize.estimation.pool_counts import PoolCounts
from testing_terms.pool_likelihood import PoolCurve


def counts_of(entries: pd.DataFrame, sets: Any, curve: PoolCurve) -> PoolCounts:
    """Entries with a `size`, `pools` and `positives`, summed by their `sets` in sorted order."""
    sums = entries.groupby([np.asarray(sets), "size"])[["pools", "positives"]].sum()
    group = np.unique(sums.index.get_level_values(0), return_inverse=True)[1]
    sizes, positive = sums.index.get_level_values(1).to_numpy(), sums.positives.to_numpy()
    return PoolCounts(group, sizes, positive, sums.pools.to_numpy() - positive, curve)
