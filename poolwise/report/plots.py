"""The look that all plots share."""

import io
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
GREY = "#777777"
_DASHES = ("-", "--", "-.", ":", (0, (6, 3)))


class Figure(matplotlib.figure.Figure):
    """A figure that shows in a notebook without pyplot's global state."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with warnings.catch_warnings():
            # The tables beside the plot show a name that the bundled font cannot.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(image, format="png", dpi=110, pil_kwargs={"compress_level": 3})
        return image.getvalue()


def panels(rows: int, columns: int, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of panels, each `height` inches high, and the panels row by row."""
    figure = Figure(figsize=(10.5, height * rows + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e9ed", linewidth=0.7)
        panel.set_axisbelow(True)
    return figure, axes


def style(index: int) -> dict[str, Any]:
    """The colour and the dash of the line with this index, so that colour is never the only cue."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def styles(tests: Mapping[str, bool]) -> dict[str, dict[str, Any]]:
    """The `style` of each strategy, from whether it tests. No testing is grey in every plot."""
    testing = [name for name in tests if tests[name]]
    idle = [name for name in tests if not tests[name]]
    return {name: style(index) for index, name in enumerate(testing)} | {
        name: style(1 + index) | {"color": GREY} for index, name in enumerate(idle)
    }


def literal(text: object, width: int = 45) -> str:
    """A user's text, wrapped at `width` characters and safe from matplotlib's maths markup."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def describe(panel: Axes, title: str, x: str, y: str) -> None:
    """Give a panel its title, and the labels of its x and y axes."""
    panel.set_title(title, loc="left", fontsize=11, fontweight="bold")
    panel.set_xlabel(x)
    panel.set_ylabel(y)


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[object]) -> None:
    """Put a legend below the panels, with a name for each of the artists in `handles`."""
    labels = [literal(name, 30) for name in names]
    # The figure is about 110 characters wide, and an entry's line and gap take about 8.
    entry_width = 8 + min(max(map(len, labels)), 30)
    columns = max(1, min(len(labels), 110 // entry_width))
    box = figure.legend(
        handles, [" "] * len(labels), loc="outside lower center", ncols=columns, frameon=False
    )
    # Set afterwards, as a label that starts with an underscore would be dropped.
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def logarithmic(axis: Any) -> None:
    """Give an axis a log scale with plain labels. Call it after drawing, before `as_percent`."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log", nonpositive="mask")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,)))
    axis.set_minor_formatter(NullFormatter())
    as_counts(axis)


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks at whole numbers only."""
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def as_dates(axis: Any) -> None:
    """Label an axis of dates concisely."""
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))


def as_counts(axis: Any) -> None:
    """Label an axis with plain numbers and thousands marks."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def as_percent(axis: Any) -> None:
    """Label an axis of fractions as percentages."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.6g}%"))
