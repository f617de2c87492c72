"""Fit the dilution model's Ct mixture to a lab's own positive samples."""

import numpy as np
import pandas as pd

from optimize.estimation.ct_mixture import fit_mixture
from poolwise.commands.request import command
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.scenario.lab_tables import Assay
from .preparation import Preparation
from .request import FitAssayRequest
from .result import AssayFit

_FEWEST_VALUES = 30


@command(FitAssayRequest)
def fit_assay(prepared: Preparation) -> AssayFit:
    """Fit the dilution model's mixture to the Ct values of a lab's positive samples."""
    values, column, reading, table_notes = prepared.ct_values
    components = prepared.request.components
    component_counts = range(components or 1, (components or 4) + 1)
    if len(values) < _FEWEST_VALUES:
        raise InputError(
            f"{reading.source}: {len(values)} Ct values are too few to fit. Give at least "
            f"{_FEWEST_VALUES}, or keep the default mixture."
        )
    mixture = fit_mixture(values, component_counts)
    keys = dict(
        zip(("ct_weights", "ct_means", "ct_sds"), np.round(mixture, 4).tolist(), strict=True)
    )
    notes = [
        *reading.lines()[:2],
        *table_notes,
        "Samples that your assay missed are not in these data, so the fit understates misses.",
    ]
    midpoint = Assay().detection_midpoint
    if (late := (values > midpoint).mean()) > 0.01:
        notes.append(
            f"{percent(late)} of your values lie past the default detection_midpoint of "
            f"{midpoint}, up to {values.max():g}. Set it to your assay's own, or the model will "
            "miss too many."
        )
    return AssayFit(
        summary=pd.DataFrame(dict(zip(("weight", "ct_mean", "ct_sd"), mixture, strict=True))),
        finding=reading.qualified(
            f"{len(values):,} values in column {column!r} are fitted by a mixture "
            f"of {len(mixture.weights)}."
        ),
        notes=notes,
        assumptions={"Method": "Maximum likelihood; no component is under 0.5 cycles wide"},
        assay={"dilution": True, **keys},
        ct_values=values,
        reading=reading,
    )
