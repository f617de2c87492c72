"""Where each strategy wins, and where its Rc is 1."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from poolwise.report import plots
from .result import Sweep

_MOST_MAPS = 5
_MOST_DOTS = 5000
_MOST_CELLS = 400
"""Along an axis: about its pixels."""
_OUTLINED = [withStroke(linewidth=3.5, foreground="black")]


def _view(dataset: xr.Dataset) -> tuple[xr.Dataset, list[str], str]:
    """The first two keys that vary, with any others held at their middle value."""
    varied = json.loads(dataset.attrs["varied"])
    keys = [key for key in varied if dataset[key].size > 1][:2] or varied[:1]
    dataset = dataset[["attack_rate", "control_reproduction_number", "best"]]
    if "run" in dataset.dims:
        note = f"The first {_MOST_DOTS:,} runs" if dataset.sizes["run"] > _MOST_DOTS else ""
        return dataset.isel(run=slice(_MOST_DOTS)).sortby(keys[0]), keys, note
    middles = {key: dataset.sizes[key] // 2 for key in varied if key not in keys}
    thinned = {key: slice(None, None, -(-dataset.sizes[key] // _MOST_CELLS)) for key in keys}
    view = dataset.isel({**middles, **thinned}).sortby(keys)
    finite = {key: np.isfinite(view[key].values) for key in keys}
    held = ", ".join(f"{key} = {view[key].item():.4g}" for key in middles)
    return view.isel(finite), keys, held and f"At {held}"


def _label_axes(panel: Axes, view: xr.Dataset, keys: list[str], title: str) -> None:
    names = [plots.literal(key) for key in keys]
    plots.describe(
        panel, plots.literal(title, 30), names[0], names[1] if keys[1:] else "Attack rate"
    )
    for axis, key in zip((panel.xaxis, panel.yaxis), keys, strict=False):
        values = view[key].values
        if 0 < 20 * np.nanmedian(values) < 4 * np.nanmax(values) and np.nanmin(values) > 0:
            plots.logarithmic(axis)
        elif np.nanmax(values) >= 1e5 and axis is panel.xaxis:
            panel.locator_params(axis="x", nbins=4)
        plots.as_counts(axis)


def _paint(panel: Axes, x: NDArray, y: NDArray, values: NDArray, **colours: Any) -> Any:
    if values.ndim == 1:
        return panel.scatter(x, y, c=values, s=9, linewidths=0, **colours)
    panel.grid(False)
    image = panel.pcolormesh(x, y, values.T, shading="nearest", **colours)
    panel.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return image


def _contour(panel: Axes, x: NDArray, y: NDArray, numbers: NDArray, planar: bool) -> None:
    known = np.isfinite(numbers)
    if not (numbers < 1).any() or not (numbers > 1).any():
        return
    if numbers.ndim == 2:
        panel.contour(x, y, numbers.T, levels=[1], colors="white").set(path_effects=_OUTLINED)
    elif planar and min(len(np.unique(x[known])), len(np.unique(y[known]))) > 3:
        scale = np.ptp(x[known]) / np.ptp(y[known])
        if np.linalg.matrix_rank(np.cov(x[known], scale * y[known])) == 2:
            panel.tricontour(x[known], y[known], numbers[known], levels=[1], colors="white").set(
                path_effects=_OUTLINED
            )


def _styles(view: xr.Dataset) -> list[dict[str, Any]]:
    names, stated = view.strategy.values.tolist(), json.loads(view.attrs["scenario"])["strategies"]
    styles = plots.styles({name: stated[name].get("protocol") != "none" for name in names})
    return [styles[name] for name in names]


def _lines(view: xr.Dataset, key: str) -> plots.Figure:
    figure, (rates, numbers) = plots.panels(1, 2, height=3.8)
    for panel, name in ((rates, "attack_rate"), (numbers, "control_reproduction_number")):
        marker = "." if view[key].size < 30 else None
        lines = [
            panel.plot(view[key], values, marker=marker, **style)[0]
            for style, values in zip(_styles(view), view[name].values, strict=True)
        ]
    _label_axes(rates, view, [key], "Attack rate")
    _label_axes(numbers, view, [key], "Control reproduction number")
    numbers.set_ylabel("Rc")
    numbers.axhline(1, color=plots.GREY, linewidth=1)
    plots.as_percent(rates.yaxis)
    plots.legend(figure, lines, view.strategy.values.tolist())
    return figure


def _maps(view: xr.Dataset, keys: list[str], planar: bool) -> plots.Figure:
    names, (x, y) = view.strategy.values.tolist(), (view[key].values for key in keys)
    shown = min(len(names), _MOST_MAPS)
    figure, axes = plots.panels(1 + shown // 3, 2 if shown in (1, 3) else 3, height=3.2)
    colours = [style["color"] for style in _styles(view)]
    best = np.ma.masked_less(view.best.values, 0)
    _paint(axes[0], x, y, best, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(names) - 0.5)
    _label_axes(axes[0], view, keys, "Best strategy")
    top = np.nan_to_num(view.attack_rate.values).max() or 1
    for index, panel in enumerate(axes[1 : shown + 1]):
        image = _paint(
            panel, x, y, view.attack_rate.values[index], cmap="cividis", vmin=0, vmax=top
        )
        _contour(panel, x, y, view.control_reproduction_number.values[index], planar)
        _label_axes(panel, view, keys, names[index])
    for panel in axes[shown + 1 :]:
        panel.set_visible(False)
    plots.as_percent(figure.colorbar(image, ax=axes, label="Attack rate", shrink=0.8).ax.yaxis)
    winners = np.unique(best.compressed())
    handles = [
        *(Patch(color=colours[index]) for index in winners),
        Line2D([], [], color="white", path_effects=_OUTLINED),
    ]
    plots.legend(figure, handles, [*(f"best: {names[index]}" for index in winners), "Rc = 1"])
    return figure


def draw(result: Sweep) -> plots.Figure:
    """Lines over one varied key, or maps over the first two."""
    view, keys, note = _view(result.dataset)
    planar = len(json.loads(result.dataset.attrs["varied"])) == 2
    figure = _lines(view, keys[0]) if len(keys) == 1 else _maps(view, keys, planar)
    if note:
        figure.suptitle(plots.literal(note, 120), fontsize=10)
    return figure
