"""Fit the dilution model's Ct mixture to a lab's own positive samples."""

import numpy as np
import pandas as pd

from optimize.estimation.ct_mixture import fit_mixture
from poolwise.commands.request import command
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.scenario.lab import Assay
from poolwise.tables.numbers import MISSING
from poolwise.tables.reader import read_table
from poolwise.tables.results import INCONCLUSIVE, NEGATIVE, NO_CT
from poolwise.tables.sheet import is_ct_name, plain_name
from testing_terms.keys import CT
from .request import FitAssayRequest
from .result import AssayFit

_FEWEST_VALUES = 30


@command(FitAssayRequest)
def fit_assay(request: FitAssayRequest) -> AssayFit:
    """Fit the dilution model's mixture to the Ct values of a lab's positive samples."""
    ct, choices = request.ct, range(request.components or 1, (request.components or 4) + 1)
    sheet = read_table(request.table, [ct, "ct", "cq"], request)
    named = [plain_name(n) for n in sheet.names if is_ct_name(n) or len(sheet.names) == 1]
    column = sheet.column(ct) if ct else sheet.guess(named, "--ct")
    column = sheet.require(column, "the Ct values", "--ct")
    read = sheet.numbers(column, CT, MISSING | NEGATIVE | NO_CT | INCONCLUSIVE)
    values = read[~np.isnan(read)]
    if len(values) < _FEWEST_VALUES:
        raise InputError(
            f"{sheet.source}: {len(values)} Ct values are too few to fit. Give at least "
            f"{_FEWEST_VALUES}, or keep the default mixture."
        )
    mixture = fit_mixture(values, choices)
    keys = dict(
        zip(("ct_weights", "ct_means", "ct_sds"), np.round(mixture, 4).tolist(), strict=True)
    )
    notes = [
        *sheet.notes,
        "Samples that your assay missed are not in these data, so the fit understates misses.",
    ]
    if len(values) < len(read):
        notes.append(f"{len(read) - len(values):,} rows have no Ct value and were left out.")
    midpoint = Assay().detection_midpoint
    if (late := (values > midpoint).mean()) > 0.01:
        notes.append(
            f"{percent(late)} of your values lie past the default detection_midpoint of "
            f"{midpoint}, up to {values.max():g}. Set it to your assay's own, or the model will "
            "miss too many."
        )
    return AssayFit(
        summary=pd.DataFrame(dict(zip(("weight", "ct_mean", "ct_sd"), mixture, strict=True))),
        finding=f"{len(values):,} values in column {sheet.names[column]!r} are fitted by a mixture "
        f"of {len(mixture.weights)}.",
        notes=notes,
        assumptions={"Method": "Maximum likelihood; no component is under 0.5 cycles wide"},
        assay={"dilution": True, **keys},
        ct_values=values,
    )
