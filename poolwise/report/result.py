"""What every result can do: be a table, a plot, JSON, or a folder with a report."""

from __future__ import annotations

import abc
import base64
import importlib
import itertools
import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, dataclass_transform

import numpy as np
import pandas as pd

from poolwise import __version__
from poolwise.report import formatting
from poolwise.report.stage_diagram import StageDiagram
from poolwise.report.writing import FORMAT_VERSION, csv_text, write_text

if TYPE_CHECKING:
    from poolwise.report.plots import Figure


class Table(NamedTuple):
    """A table as a reader sees it, with every cell already formatted."""

    headers: list[str]
    rows: list[list[str]]
    text_columns: list[bool]
    """Whether each column holds text, and so is aligned to the left."""
    title: str = ""

    @staticmethod
    def of(frame: pd.DataFrame, title: str = "", verbatim: Sequence[str] = ()) -> Table:
        """Format a frame. Columns in `verbatim` were named by the user and stay as they are."""
        rows = [
            [
                str(value) if key in verbatim else formatting.cell(key, value)
                for key, value in row.items()
            ]
            for row in frame.to_dict("records")
        ]
        return Table(
            [key if key in verbatim else formatting.label(key) for key in frame.columns],
            rows,
            [not pd.api.types.is_numeric_dtype(frame[key]) for key in frame.columns],
            title,
        )


def first_notes(notes: Sequence[str], words: int) -> list[str]:
    """As many as fit into so many words, with one for each note's bullet."""
    used = itertools.accumulate(1 + len(note.split()) for note in notes)
    return [note for note, so_far in zip(notes, used, strict=True) if so_far <= words]


def _strict_json(value: Any) -> Any:
    """Plain JSON values, with null for anything that is not finite."""
    if type(value) in (str, int) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, Mapping):
        return {str(key): _strict_json(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _strict_json(value.tolist())
    if isinstance(value, list | tuple):
        return [_strict_json(entry) for entry in value]
    if isinstance(value, numbers.Real):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    return str(value)


@dataclass_transform(kw_only_default=True)
class _Frozen:
    """Makes every subclass a frozen dataclass with keyword-only fields."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, repr=False, eq=False)(cls)


class Result(_Frozen, abc.ABC):
    """The base of every command's result.

    A subclass lives in the command's folder, whose `plot.py` has the function `draw(result)`. It
    writes `_document`, and may override `_tables` and `_files`.
    """

    title: ClassVar[str]

    summary: pd.DataFrame
    """The main table."""
    finding: str
    """The answer, in a sentence or two."""
    notes: list[str] = field(default_factory=list)
    """What to know before relying on the answer."""
    assumptions: dict[str, str] = field(default_factory=dict)
    """What the answer rests on, in words, by topic."""
    _stage_diagram: StageDiagram | None = None
    """The model's stages, where the result rests on a model."""

    def _plots(self) -> Any:
        # Loaded on demand, as matplotlib is slow to import.
        return importlib.import_module("..plot", type(self).__module__)

    def plot(self) -> Figure:
        """The result's plot, as a matplotlib figure."""
        return self._plots().draw(self)

    @abc.abstractmethod
    def _document(self) -> dict[str, Any]:
        """The keys of the JSON, beside those that every result has."""

    def _flat_summary(self) -> pd.DataFrame:
        """The summary with any named index as columns."""
        return self.summary.reset_index(drop=not any(self.summary.index.names))

    def _tables(self) -> list[Table]:
        """What the terminal, the report and the page show."""
        return [Table.of(self._flat_summary())]

    def _brief_tables(self) -> list[Table]:
        """What the terminal shows without `--details`, for a command that has that flag."""
        return self._tables()

    def _files(self) -> dict[str, pd.DataFrame | Callable[[Path], None]]:
        """What goes beside the summary and the report: a table, or a function that writes it."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        head = {"format_version": FORMAT_VERSION, "finding": self.finding, "notes": self.notes}
        return _strict_json({**head, **self._document()})  # type: ignore[no-any-return]

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write `report.html`, `summary.csv` and the result's other files.

        Args:
            folder: Where to write them. It is made if need be; files of those names are replaced.

        Returns:
            The paths of the files.
        """
        return self._save(Path(folder))

    def _picture(self) -> str:
        """The plot as a PNG, in base 64."""
        return base64.b64encode(self.plot()._repr_png_()).decode()

    def _report(self, picture: str) -> str:
        """The report's HTML, around a plot from `_picture`."""
        flow = self._stage_diagram and self._stage_diagram.drawing()
        return self._render("report.html", picture=picture, flow=flow, version=__version__)

    def _all_files(self) -> dict[str, pd.DataFrame | Callable[[Path], None]]:
        return {"summary.csv": self._flat_summary(), **self._files()}

    def _save(self, folder: Path, already_there: Collection[str] = ()) -> list[Path]:
        """`already_there` names the files that the run itself wrote to the folder."""
        report, files = self._report(self._picture()), self._all_files()
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                write_text(folder / name, csv_text(content))
            elif name not in already_there:
                content(folder / name)
        write_text(folder / "report.html", report)
        return [folder / name for name in ("report.html", *files)]

    def _render(self, template: str, **extra: Any) -> str:
        import jinja2

        loader = jinja2.PackageLoader("poolwise.report")
        templates = jinja2.Environment(loader=loader, autoescape=True)
        shown = {"result": self, "tables": self._tables(), "format_version": FORMAT_VERSION}
        return templates.get_template(template).render(shown | extra)

    def _repr_html_(self) -> str:
        return self._render("result.html")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.finding}>"
