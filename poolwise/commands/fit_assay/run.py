"""Fit the dilution model's Ct mixture to a lab's own positive samples."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optimize.estimation.ct_mixture import Mixture, fit_mixture
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.report.result import Result
from poolwise.scenario import limits
from poolwise.scenario.lab import Assay
from poolwise.scenario.schema import FORMAT_VERSION
from poolwise.tables.numbers import MISSING
from poolwise.tables.reader import TableOptions, read_table
from poolwise.tables.results import INCONCLUSIVE, NEGATIVE, NO_CT
from poolwise.tables.sheet import Source, is_ct_name, plain_name
from poolwise.tables.text import write_toml

if TYPE_CHECKING:
    from poolwise.report.plots import Figure

_COMPONENTS = limits.Range(1, 8, "Try 3, or leave it out.", whole=True)
_FEWEST_VALUES = 30


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AssayFit(Result):
    """`assay` holds the keys for a scenario's `[assay]` table."""

    title = "Ct mixture"

    assay: dict[str, Any]
    ct_values: NDArray

    def plot(self) -> Figure:
        from poolwise.report import plots

        figure, (panel,) = plots.panels(1, 1)
        edges = np.arange(np.floor(self.ct_values.min()), self.ct_values.max() + 1.5)
        bars = panel.hist(self.ct_values, edges.tolist(), density=True, color="#c9d3dd")[2]
        ct, lines = np.linspace(edges[0] - 2, edges[-1] + 2, 400), []
        for index, assay in enumerate([Assay(**self.assay), Assay()]):
            mixture = Mixture(*map(np.array, (assay.ct_weights, assay.ct_means, assay.ct_sds)))
            lines += panel.plot(ct, mixture.densities(ct).sum(axis=1), **plots.style(index))
        plots.describe(panel, "Ct values of positive samples", "Ct (cycles)", "Share per cycle")
        plots.legend(figure, [bars, *lines], ["your samples", "fitted", "Lin et al."])
        return figure

    def _document(self) -> dict[str, Any]:
        return {"samples": len(self.ct_values), "assay": self.assay}

    def _write_data(self, folder: Path) -> list[Path]:
        write_toml(folder / "assay.toml", {"format_version": FORMAT_VERSION, "assay": self.assay})
        return [folder / "assay.toml"]


def fit_assay(
    table: Source, *, ct: str | None = None, components: int | None = None, **reading: Any
) -> AssayFit:
    """Fit the Ct values in a table's column `ct`; BIC picks 1 to 4 components unless you do."""
    choices = range(1, 5)
    if components is not None:
        choices = range(_COMPONENTS.check("components", components), components + 1)
    sheet = read_table(table, [ct, "ct", "cq"], TableOptions.of(reading))
    named = [plain_name(n) for n in sheet.names if is_ct_name(n) or len(sheet.names) == 1]
    column = sheet.column(ct) if ct else sheet.guess(named, "--ct")
    column = sheet.require(column, "the Ct values", "--ct")
    read = sheet.numbers(column, limits.CT, MISSING | NEGATIVE | NO_CT | INCONCLUSIVE)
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
