"""What every result can do: be a table, a plot, JSON, or a folder with a report."""

from __future__ import annotations

import abc
import base64
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from poolwise import __version__
from poolwise.report import formatting
from poolwise.scenario.schema import FORMAT_VERSION
from poolwise.tables.text import write_text

if TYPE_CHECKING:
    from poolwise.report.plots import Figure

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Table(NamedTuple):
    """A table as a reader sees it."""

    headers: list[str]
    rows: list[list[str]]
    text_columns: list[bool]
    title: str = ""

    @staticmethod
    def of(frame: pd.DataFrame, title: str = "", verbatim: Sequence[str] = ()) -> Table:
        """Format a frame. Columns in `verbatim` were named by the user and stay as they are."""
        rows = [
            [str(v) if k in verbatim else formatting.cell(k, v) for k, v in row.items()]
            for row in frame.to_dict("records")
        ]
        return Table(
            [key if key in verbatim else formatting.label(key) for key in frame.columns],
            rows,
            [not pd.api.types.is_numeric_dtype(frame[key]) for key in frame.columns],
            title,
        )


def strict(value: Any) -> Any:
    """Plain JSON values, with null for anything that is not finite."""
    if type(value) in (str, int):
        return value
    if isinstance(value, Mapping):
        return {str(key): strict(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    if isinstance(value, numbers.Real):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    return str(value)


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return "'" + value if is_formula else value


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    text = [key for key in frame.columns if not pd.api.types.is_numeric_dtype(frame[key])]
    safe = frame.copy()
    for key in text:
        safe[key] = frame[key].map(_inert)
    write_text(path, safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n"))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(abc.ABC):
    title: ClassVar[str]

    summary: pd.DataFrame
    """The main table."""
    finding: str
    """The answer, in a sentence or two."""
    notes: list[str] = field(default_factory=list)
    """What to know before relying on the answer."""
    assumptions: dict[str, str] = field(default_factory=dict)

    @abc.abstractmethod
    def plot(self) -> Figure:
        """A matplotlib figure."""

    @abc.abstractmethod
    def _document(self) -> dict[str, Any]: ...

    def _flat_summary(self) -> pd.DataFrame:
        return self.summary.reset_index(drop=not any(self.summary.index.names))

    def _tables(self) -> list[Table]:
        return [Table.of(self._flat_summary())]

    def _write_data(self, folder: Path) -> list[Path]:
        """Write whatever goes beside the summary and the report."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        head = {"format_version": FORMAT_VERSION, "finding": self.finding, "notes": self.notes}
        return strict({**head, **self._document()})  # type: ignore[no-any-return]

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write `report.html`, `summary.csv` and the result's other files."""
        folder = Path(folder)
        picture = base64.b64encode(self.plot()._repr_png_()).decode()
        report = self._render("report.html", picture=picture, version=__version__)
        write_csv(folder / "summary.csv", self._flat_summary())
        data = self._write_data(folder)
        write_text(folder / "report.html", report)
        return [folder / "report.html", folder / "summary.csv", *data]

    def _render(self, template: str, **extra: Any) -> str:
        import jinja2

        pages = jinja2.Environment(loader=jinja2.PackageLoader("poolwise.report"), autoescape=True)
        return pages.get_template(template).render(
            result=self, tables=self._tables(), format_version=FORMAT_VERSION, **extra
        )

    def _repr_html_(self) -> str:
        return self._render("result.html")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.finding}>"
