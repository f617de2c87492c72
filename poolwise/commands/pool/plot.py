"""The first plates, with each pool's size in its well."""

import math

import numpy as np

from poolwise.report import plots
from .result import Pooling

_MOST_PLATES = 4


def draw(result: Pooling) -> plots.Figure:
    """A panel for each of the first plates."""
    grids, sizes = result._plates.grids(_MOST_PLATES), result.summary["size"]
    figure, panels = plots.panels(math.ceil(len(grids) / 2), min(len(grids), 2), height=3.7)
    for spare in panels[len(grids) :]:
        spare.remove()
    for number, (panel, grid) in enumerate(zip(panels, grids, strict=False), 1):
        rows, columns = grid.shape
        for (row, column), name in np.ndenumerate(grid.to_numpy()):
            words = str(sizes[name]) if name in sizes else "C" if name else ""
            colour = plots.COLOURS[0] if name in sizes else plots.GREY if name else "#e6e9ed"
            panel.plot(column, row, "o", color=colour, markersize=170 / rows)
            panel.text(
                column, row, words, ha="center", va="center", color="white", size=36 / rows**0.7
            )
        panel.set(xlim=(-0.6, columns - 0.4), ylim=(rows - 0.4, -0.6), aspect="equal")
        panel.set_xticks(range(columns), list(map(str, grid.columns)), size=8)
        panel.set_yticks(range(rows), list(grid.index), size=8)
        panel.grid(False)
        title = f"Plate {number} of {result._plates.count}: samples in each well (C: control)"
        plots.describe(panel, title, "", "")
    return figure
