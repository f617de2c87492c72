"""The assay behind pool results. Unlike a scenario's, it is perfect unless said otherwise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from poolwise.errors import InputError
from poolwise.runtime import in_float64
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab import Assay
from testing_terms.pool_likelihood import ConstantPools, DilutedPools, PoolCurve


def _for_pools(value: Any) -> float:
    return float(np.ravel(value)[0])


def pool_assay(keys: Mapping[str, Any] | None) -> Assay:
    assay = Scenario(assay={"sensitivity": 1.0, "specificity": 1.0, **(keys or {})}).assay
    if _for_pools(assay.sensitivity) + _for_pools(assay.specificity) <= 1:
        raise InputError(
            f"sensitivity = {assay.sensitivity} and specificity = {assay.specificity} add up to 1 "
            "or less, so a positive says nothing of infection. Give fractions such as 0.95."
        )
    return assay


def pool_curve(assay: Assay) -> PoolCurve:
    if not assay.dilution:
        return ConstantPools(_for_pools(assay.sensitivity), _for_pools(assay.specificity))
    return _diluted(assay)


@in_float64
def _diluted(assay: Assay) -> DilutedPools:
    from compartments.model.experiment import as_floats
    from poolwise.scenario.assembly import assay_of

    diluting: Any = as_floats(assay_of(assay))
    return DilutedPools(np.asarray(diluting.detected_by_count()))
