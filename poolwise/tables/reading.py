"""How a table was read, as a result shows it."""

import dataclasses
from typing import Any, NamedTuple

MOST_ROWS = 1000


class Counted(NamedTuple):
    value: str
    counted_as: str
    rows: int


class LeftOut(NamedTuple):
    reason: str
    total: int
    rows: list[int]
    """The first `MOST_ROWS`, numbered as a spreadsheet shows them."""


def some(items: Any, total: int | None = None, most: int = 3) -> str:
    first = [str(item) for item in items[:most]]
    more = (total or len(items)) - len(first)
    return ", ".join(first) + f" and {more:,} more" * (more > 0)


@dataclasses.dataclass(frozen=True)
class Reading:
    source: str
    sheet: str | None
    header_row: int | None
    layout: str
    columns: dict[str, str]
    """Each column's role."""
    results: list[Counted]
    left_out: list[LeftOut]

    def lines(self) -> list[str]:
        sheet = f", sheet {self.sheet!r}," if self.sheet else ""
        header = f" from the header in row {self.header_row}" if self.header_row else ""
        roles = [f"{role} in {name!r}" for name, role in self.columns.items() if role != "unused"]
        unused = [repr(name) for name, role in self.columns.items() if role == "unused"]
        lines = [
            f"Read {self.source}{sheet}{header} as {self.layout}: {', '.join(roles)}."
            + f" Not used: {some(unused, most=5)}." * bool(unused)
        ]
        if self.left_out:
            parts = [
                f"row{'s' * (each.total > 1)} {some(each.rows, each.total)} ({each.reason})"
                for each in self.left_out
            ]
            lines.append(f"Left out {'; '.join(parts)}.")
        values: dict[str, list[str]] = {}
        for each in self.results:
            values.setdefault(each.counted_as, []).append(each.value or "a blank")
        if parts := [f"{some(own, most=4)} as {meaning}" for meaning, own in values.items()]:
            lines.append(f"Counted {'; '.join(parts)}.")
        return lines

    def to_dict(self) -> dict[str, Any]:
        lists: dict[str, Any] = {"results": self.results, "left_out": self.left_out}
        return vars(self) | {key: [each._asdict() for each in own] for key, own in lists.items()}

    @staticmethod
    def from_dict(keys: dict[str, Any]) -> "Reading":
        results = [Counted(**each) for each in keys["results"]]
        left_out = [LeftOut(**each) for each in keys["left_out"]]
        return dataclasses.replace(Reading(**keys), results=results, left_out=left_out)
