"""The record of how a table was read, which a result shows so that the user can check it."""

import dataclasses
from typing import Any, NamedTuple

MOST_ROWS = 1000


class Counted(NamedTuple):
    """A distinct value in the column of results, what it was taken to mean, and how often."""

    value: str
    counted_as: str
    rows: int


class LeftOut(NamedTuple):
    """The rows that were left out for the same reason."""

    reason: str
    total: int
    rows: list[int]
    """The first `MOST_ROWS`, numbered as a spreadsheet shows them."""


def first_few(items: Any, total: int | None = None, most: int = 3) -> str:
    """The first `most` items for a message, as in "4, 9, 12 and 30 more".

    `total` is how many there are in all, if `items` holds only the first of them.
    """
    first = [str(item) for item in items[:most]]
    listed, more = ", ".join(first), (total or len(items)) - len(first)
    return f"{listed} and {more:,} more" if more > 0 else listed


@dataclasses.dataclass(frozen=True)
class Reading:
    """How a table was read: where it was, what each column did, and which rows were left out."""

    source: str
    """The file's name."""
    sheet: str | None
    """The workbook's sheet, where there was a choice."""
    header_row: int | None
    """Its number from 1; None for a DataFrame, or if there is no header."""
    layout: str
    """What a row is, such as "a row per pool"."""
    columns: dict[str, str]
    """Each column's role by its name, or `unused`."""
    results: list[Counted]
    left_out: list[LeftOut]
    doubts: list[str] = dataclasses.field(default_factory=list)
    """What might be wrong with it, though too little speaks for that to refuse the table."""

    def qualified(self, finding: str) -> str:
        """A finding that rests on this reading, followed by the doubts."""
        return " ".join([finding, *self.doubts])

    def lines(self) -> list[str]:
        """The reading in up to three lines, which are a result's first notes."""
        lines = [self._columns_line()]
        if self.left_out:
            lines.append(self._left_out_line())
        if self.results:
            lines.append(self._results_line())
        return lines

    def _columns_line(self) -> str:
        sheet = f", sheet {self.sheet!r}," if self.sheet else ""
        header = f" from the header in row {self.header_row}" if self.header_row else ""
        roles = [f"{role} in {name!r}" for name, role in self.columns.items() if role != "unused"]
        line = f"Read {self.source}{sheet}{header} as {self.layout}: {', '.join(roles)}."
        if unused := [repr(name) for name, role in self.columns.items() if role == "unused"]:
            line += f" Not used: {first_few(unused, most=5)}."
        return line

    def _left_out_line(self) -> str:
        parts = [
            f"{'rows' if total > 1 else 'row'} {first_few(rows, total)} ({reason})"
            for reason, total, rows in self.left_out
        ]
        return f"Left out {'; '.join(parts)}."

    def _results_line(self) -> str:
        by_meaning: dict[str, list[str]] = {}
        for counted in self.results:
            by_meaning.setdefault(counted.counted_as, []).append(counted.value or "a blank")
        parts = [
            f"{first_few(values, most=4)} as {meaning}" for meaning, values in by_meaning.items()
        ]
        return f"Counted {'; '.join(parts)}."

    def to_dict(self) -> dict[str, Any]:
        """The reading as it stands under `reading` in a result's JSON."""
        return vars(self) | {
            "results": [counted._asdict() for counted in self.results],
            "left_out": [entry._asdict() for entry in self.left_out],
        }

    @staticmethod
    def from_dict(keys: dict[str, Any]) -> "Reading":
        """The reading from which `to_dict` made these keys."""
        results = [Counted(**counted) for counted in keys["results"]]
        left_out = [LeftOut(**entry) for entry in keys["left_out"]]
        return dataclasses.replace(Reading(**keys), results=results, left_out=left_out)
