"""Lay out stages and the moves between them from left to right, for a report's diagram.

This is a small layered graph drawing (Sugiyama's method). Boxes go in columns by the longest path
to them, a long arrow gets a waypoint in each column that it crosses, and the nodes of a column are
ordered by the mean row of those that lead to them, so that few arrows cross.
"""

import itertools
from typing import Any, NamedTuple, TypeAlias

# In pixels.
_BOX_WIDTH, _BOX_HEIGHT = 108, 48
_COLUMN_STEP, _ROW_STEP = 204, 72
_LONGEST_NAME = 13


class Box(NamedTuple):
    """A stage. Its `kind` is the class by which the report's style colours it."""

    name: str
    caption: str
    kind: str
    symptomatic: bool = False


class Arrow(NamedTuple):
    """A move from the box named `start` to that named `end`."""

    start: str
    end: str
    label: str


class _Waypoint(NamedTuple):
    """The place that a long arrow takes up in a column that it crosses."""

    arrow: Arrow
    column: int


_Node: TypeAlias = str | _Waypoint
"""A box, by its name, or a waypoint."""
_Point: TypeAlias = tuple[float, float]


class StageDiagram(NamedTuple):
    """A diagram of stages."""

    boxes: list[Box]
    arrows: list[Arrow]

    def _columns(self) -> dict[str, int]:
        """Each box's column: just past all that lead to it, but for arrows that close a circle."""
        finished: list[str] = []

        def visit(name: str, seen: set[str]) -> None:
            seen.add(name)
            for arrow in self.arrows:
                if arrow.start == name and arrow.end not in seen:
                    visit(arrow.end, seen)
            finished.append(name)

        seen: set[str] = set()
        for box in self.boxes:
            if box.name not in seen:
                visit(box.name, seen)
        columns: dict[str, int] = {}
        for name in reversed(finished):  # a topological order, by depth-first search
            sources = [arrow.start for arrow in self.arrows if arrow.end == name]
            placed = [columns[source] for source in sources if source in columns]
            columns[name] = max(placed, default=-1) + 1
        return columns

    def _routes(self, columns: dict[str, int]) -> dict[Arrow, list[_Node]]:
        """The nodes that each forward arrow passes through, with its two ends."""
        routes: dict[Arrow, list[_Node]] = {}
        for arrow in self.arrows:
            if columns[arrow.end] > columns[arrow.start]:
                crossed = range(columns[arrow.start] + 1, columns[arrow.end])
                waypoints = [_Waypoint(arrow, column) for column in crossed]
                routes[arrow] = [arrow.start, *waypoints, arrow.end]
        return routes

    def _grid(
        self, columns: dict[str, int], routes: dict[Arrow, list[_Node]]
    ) -> dict[_Node, tuple[int, float]]:
        """Each node's column and row. The rows of a column are centred on 0."""
        links = [pair for route in routes.values() for pair in itertools.pairwise(route)]
        firsts = [name for name, column in columns.items() if not column][::-1]
        grid: dict[_Node, tuple[int, float]] = {
            name: (0, row - (len(firsts) - 1) / 2) for row, name in enumerate(firsts)
        }
        for column in range(1, max(columns.values()) + 1):
            source_rows: dict[_Node, list[float]] = {}
            for start, end in links:
                end_column = end.column if isinstance(end, _Waypoint) else columns[end]
                if start in grid and end_column == column:
                    source_rows.setdefault(end, []).append(grid[start][1])
            mean_row = {node: sum(rows) / len(rows) for node, rows in source_rows.items()}
            order = sorted(mean_row, key=mean_row.__getitem__)
            grid |= {node: (column, row - (len(order) - 1) / 2) for row, node in enumerate(order)}
        return grid

    def drawing(self) -> dict[str, Any]:
        """What `flow.html` draws, in pixels. A box is `at` the middle of its left side."""
        columns = self._columns()
        routes = self._routes(columns)
        grid = self._grid(columns, routes)
        top_row = min(row for _, row in grid.values())
        points = {
            node: (4 + column * _COLUMN_STEP, 28 + (row - top_row) * _ROW_STEP)
            for node, (column, row) in grid.items()
        }
        bottom, lines = max(y for _, y in points.values()) + _BOX_HEIGHT / 2, []
        for arrow in self.arrows:
            if arrow in routes:
                path, label_at = _forward_path([points[node] for node in routes[arrow]])
            else:
                bottom += 22
                path, label_at = _backward_path(
                    points[arrow.start], points[arrow.end], bottom, columns[arrow.end] == 0
                )
            lines.append({"path": path, "label": arrow.label, "at": label_at})
        boxes = [
            {"box": box, "at": points[box.name], "short": _shortened(box.name)}
            for box in self.boxes
        ]
        size = max(x for x, _ in points.values()) + _BOX_WIDTH + 20, bottom + 14
        return {"boxes": boxes, "lines": lines, "size": size, "box_size": (_BOX_WIDTH, _BOX_HEIGHT)}


def _forward_path(route: list[_Point]) -> tuple[str, _Point]:
    """An SVG path that curves from column to column, and the place of its label."""
    (start_x, start_y), (_, second_y) = route[:2]
    curves = []
    for (left_x, y), (next_x, next_y) in itertools.pairwise(route):
        middle = (left_x + _BOX_WIDTH + next_x) / 2
        curves.append(f" C{middle},{y} {middle},{next_y} {next_x},{next_y}")
    # It runs level through each waypoint, for the width of a box.
    levels = [f" H{x + _BOX_WIDTH}" for x, _ in route[1:-1]]
    steps = itertools.zip_longest(curves, levels, fillvalue="")
    path = f"M{start_x + _BOX_WIDTH},{start_y}" + "".join(curve + level for curve, level in steps)
    label_x = start_x + _BOX_WIDTH + (_COLUMN_STEP - _BOX_WIDTH) / 2
    label_y = start_y + 11 if start_y == second_y else (start_y + second_y) / 2
    return path, (label_x, label_y)


def _backward_path(
    start: _Point, end: _Point, depth: float, to_first_box: bool
) -> tuple[str, _Point]:
    """An SVG path that goes back underneath everything at `depth`, and the place of its label."""
    (start_x, start_y), (end_x, end_y) = start, end
    right_side = start_x + _BOX_WIDTH
    if to_first_box:  # there is no room to its left, so the arrow enters from below
        entry = f"H{end_x + _BOX_WIDTH / 2} V{end_y + _BOX_HEIGHT / 2}"
    else:
        entry = f"H{end_x - 16} V{end_y + 12} H{end_x}"
    return f"M{right_side},{start_y + 12} h12 V{depth} {entry}", ((right_side + end_x) / 2, depth)


def _shortened(name: str) -> str:
    return name[: _LONGEST_NAME - 1] + "…" if len(name) > _LONGEST_NAME else name
