"""A lab's Ct values beside the fitted mixture and the default one."""

import numpy as np

from optimize.estimation.ct_mixture import Mixture
from poolwise.report import plots
from poolwise.scenario.lab_tables import Assay
from .result import AssayFit


def draw(result: AssayFit) -> plots.Figure:
    """A histogram of the Ct values, under both densities."""
    figure, (panel,) = plots.panels(1, 1)
    edges = np.arange(np.floor(result.ct_values.min()), result.ct_values.max() + 1.5)
    bars = panel.hist(result.ct_values, edges.tolist(), density=True, color="#c9d3dd")[2]
    ct, lines = np.linspace(edges[0] - 2, edges[-1] + 2, 400), []
    for index, assay in enumerate([Assay(**result.assay), Assay()]):
        mixture = Mixture(*map(np.array, (assay.ct_weights, assay.ct_means, assay.ct_sds)))
        lines += panel.plot(ct, mixture.densities(ct).sum(axis=1), **plots.style(index))
    plots.describe(panel, "Ct values of positive samples", "Ct (cycles)", "Share per cycle")
    plots.legend(figure, [bars, *lines], ["your samples", "fitted", "Lin et al."])
    return figure
