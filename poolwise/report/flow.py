"""Lay out stages and the moves between them from left to right, for a report's diagram."""

import itertools
from typing import Any, NamedTuple

_WIDTH, _HEIGHT, _COLUMN, _ROW = 108, 48, 204, 72
_LONGEST_NAME = 13


class Box(NamedTuple):
    name: str
    caption: str
    kind: str
    symptomatic: bool = False


class Arrow(NamedTuple):
    start: str
    end: str
    label: str


class Flow(NamedTuple):
    """The first box leads to all the others."""

    boxes: list[Box]
    arrows: list[Arrow]

    def _columns(self) -> dict[str, int]:
        """Each box goes one past all that lead to it, where that closes no circle."""
        finished: list[str] = []

        def visit(name: str, seen: set[str]) -> None:
            seen.add(name)
            for arrow in self.arrows:
                if arrow.start == name and arrow.end not in seen:
                    visit(arrow.end, seen)
            finished.append(name)

        visit(self.boxes[0].name, set())
        columns: dict[str, int] = {}
        for name in finished[::-1]:
            before = [columns[a.start] for a in self.arrows if a.end == name and a.start in columns]
            columns[name] = max(before, default=-1) + 1
        return columns

    def _places(self, columns: dict[str, int]) -> tuple[dict[Any, Any], dict[Arrow, list[Any]]]:
        """A column and a row for each box, and for each long arrow wherever it passes boxes."""
        routes: dict[Arrow, list[Any]] = {}
        for arrow in self.arrows:
            if columns[arrow.end] > columns[arrow.start]:
                between = range(columns[arrow.start] + 1, columns[arrow.end])
                routes[arrow] = [arrow.start, *((arrow, column) for column in between), arrow.end]
        links = [pair for route in routes.values() for pair in itertools.pairwise(route)]
        places: dict[Any, Any] = {self.boxes[0].name: (0, 0.0)}
        for column in range(1, max(columns.values()) + 1):
            above: dict[Any, list[float]] = {}
            for start, end in links:
                if start in places and column == (columns[end] if end in columns else end[1]):
                    above.setdefault(end, []).append(places[start][1])
            order = sorted(above, key=lambda node: sum(above[node]) / len(above[node]))
            places |= {node: (column, row - (len(order) - 1) / 2) for row, node in enumerate(order)}
        return places, routes

    def drawing(self) -> dict[str, Any]:
        """What the template draws, in pixels."""
        places, routes = self._places(self._columns())
        top = min(row for _, row in places.values())
        at = {node: (4 + c * _COLUMN, 28 + (row - top) * _ROW) for node, (c, row) in places.items()}
        bottom, lines = max(y for _, y in at.values()) + _HEIGHT / 2, []
        for arrow in self.arrows:
            (x, y), (last_x, last_y) = at[arrow.start], at[arrow.end]
            x += _WIDTH
            path = f"M{x},{y}"
            if arrow in routes:
                first_y = at[routes[arrow][1]][1]
                label = x + (_COLUMN - _WIDTH) / 2, (y + first_y) / 2 + 11 * (y == first_y)
                for node in routes[arrow][1:]:
                    (next_x, next_y), middle = at[node], (x + at[node][0]) / 2
                    path += f" C{middle},{y} {middle},{next_y} {next_x},{next_y}"
                    x, y = next_x + _WIDTH, next_y
                    path += f" H{x}" * (node != arrow.end)
            else:  # back, underneath everything
                bottom += 22
                label = (x + last_x) / 2, bottom
                enters = f"H{last_x - 16} V{last_y + 12} H{last_x}"
                if not places[arrow.end][0]:
                    enters = f"H{last_x + _WIDTH / 2} V{last_y + _HEIGHT / 2}"
                path = f"M{x},{y + 12} h12 V{bottom} {enters}"
            lines.append({"path": path, "label": arrow.label, "at": label})
        boxes = [
            {"box": box, "at": at[box.name], "short": box.name[: _LONGEST_NAME - 1] + "…"}
            if len(box.name) > _LONGEST_NAME
            else {"box": box, "at": at[box.name], "short": box.name}
            for box in self.boxes
        ]
        size = max(x for x, _ in at.values()) + _WIDTH + 20, bottom + 14
        return {"boxes": boxes, "lines": lines, "size": size, "box_size": (_WIDTH, _HEIGHT)}
