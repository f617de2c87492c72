"""The chance that a pool tests positive, for estimates. A constant assay needs no JAX."""

from typing import Any

import numpy as np

from poolwise.runtime import in_float64
from poolwise.scenario.lab_tables import Assay
from testing_terms.pool_likelihood import ConstantPools, DilutedPools, PoolCurve


def pool_curve(assay: Assay) -> PoolCurve:
    """The chance of a positive pool under this assay, by prevalence and pool size."""
    if not assay.dilution:
        return ConstantPools(*assay.for_pools)
    return _diluted(assay)


@in_float64
def _diluted(assay: Assay) -> DilutedPools:
    from poolwise.scenario.assembly import assay_of
    from testing_terms.arrays import as_floats

    diluting: Any = as_floats(assay_of(assay))
    return DilutedPools(np.asarray(diluting.detected_by_count()))
