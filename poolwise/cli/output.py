"""Starting a command, and printing its result."""

from __future__ import annotations

import atexit
import gc
import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from poolwise.errors import InputError
from poolwise.runtime import setup

if TYPE_CHECKING:
    from rich.console import Console

    from poolwise.report.result import Result, Table

_WIDE = 10_000
_BRIEF_WORDS = 250


def check_folder(out: Path | None) -> None:
    """Refuse an unusable folder before the work, not after it."""
    if out is not None:
        existing = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"--out {out}: {existing} is not a writable folder. Choose another.")


def start_jax() -> None:
    """Set JAX up for a process that ends with its command."""
    # Loading JAX makes a million lasting objects, which the collector would scan over and over.
    gc.set_threshold(1_000_000, 20, 100)
    atexit.register(gc.freeze)
    setup()


def printable(text: str) -> str:
    """Without control characters, which a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _print_table(console: Console, table: Table) -> None:
    """Print a table whole. One that is too wide is split by columns, never cut inside a number."""
    from rich import box
    from rich.cells import cell_len
    from rich.table import Table as RichTable
    from rich.text import Text

    rows = [[printable(cell) for cell in row] for row in table.rows]
    widths = [
        max(map(cell_len, [*header.split(), "-", *(row[index] for row in rows)]))
        for index, header in enumerate(table.headers)
    ]
    groups: list[list[int]] = [[0]]
    for index in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[i] + 2 for i in [*groups[-1], index]) > console.width:
            groups.append([0])
        groups[-1].append(index)
    if table.title:
        console.print(Text(printable(table.title), style="bold"))
    for group in groups:
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for index in group:
            grid.add_column(
                Text(printable(table.headers[index])),
                justify="left" if table.text_columns[index] else "right",
                width=widths[index],
            )
        for row in rows:
            grid.add_row(*(Text(row[index]) for index in group))
        console.print(grid, "", width=_WIDE, crop=False)


def _words(*texts: str) -> int:
    return sum(len(text.split()) for text in texts)


def _notes_that_fit(result: Result, tables: list[Table], closing: str) -> list[str]:
    """The first few, which are the weightiest, and a line on the rest."""
    from poolwise.report.result import first_notes

    cells = [text for t in tables for row in [[t.title], t.headers, *t.rows] for text in row]
    rest = "Add --details for the rivals and {} more."
    rules = len(tables)  # the line under each table's head
    room = _BRIEF_WORDS - _words(result.finding, *cells, closing, "- notes", rest) - rules
    shown = first_notes(result.notes, room)
    left = len(result.notes) - len(shown)
    return [*shown, rest.format(f"{left} note{'s' * (left > 1)}" if left else "a little")]


def emit(result: Result, as_json: bool, written: list[Path], briefly: bool = False) -> None:
    """Print a result with its answer first, and name the files that were `written`."""
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 140
    closing = "Wrote " + ", ".join(map(str, written)) if written else "Add --out DIR for a report."
    tables = result._brief_tables() if briefly else result._tables()
    console.print(Text(f"{printable(result.finding)}\n", style="bold"), soft_wrap=True)
    for table in tables:
        _print_table(console, table)
    notes = _notes_that_fit(result, tables, closing) if briefly else result.notes
    for note in notes:
        console.print(Text(f"- {printable(note)}"), soft_wrap=True)
    console.print(Text(f"\n{closing}" if notes else closing), soft_wrap=True)
