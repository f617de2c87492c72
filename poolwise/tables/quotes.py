"""Stray quotes: a quote that was typed in a cell, and would swallow the rows below it.

A cell that is meant to span lines looks the same to a CSV parser. The difference is that the lines
which a stray quote swallows look like rows.
"""

import itertools
import re

import numpy as np

from poolwise.tables.words import kind_of

_JOINED = "\0"
"""Holds the place of a line that was joined to a later line. No decoded text has it."""


def _cell_kinds(line: str, separator: str) -> list[str]:
    """The kind of each cell in a line. A separator within quotes parts no cells."""
    masked = re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace(separator, " "), line)
    return [kind_of(cell.replace('"', "")) for cell in masked.split(separator)]


def _is_like(model: list[str], row: list[str]) -> bool:
    """Whether a row has data, and no text, where the model has numbers, dates or results.

    Both are lists of kinds. A cell that the row lacks counts as text.
    """
    padded = itertools.chain(row, itertools.repeat("text"))
    facing = [
        kind for wanted, kind in zip(model, padded, strict=False) if wanted not in ("", "text")
    ]
    return any(facing) and "text" not in facing


def _is_stray(before: str, inside: list[str], after: str, separator: str) -> bool | None:
    """Whether a quote that spans lines is stray; None if that is unclear.

    Args:
        before: The text of its first line, up to the quote.
        inside: The lines between it and the closing quote, of which the first and last are partial.
        after: The text of its last line, past the closing quote.
        separator: Between cells.
    """
    if after.lstrip(" ")[:1] not in ("", separator):  # a meant quote closes at the end of a cell
        return True
    first = _cell_kinds(before + inside[0], separator)
    last = _cell_kinds(inside[-1] + after, separator)
    cells_to_quote = len(_cell_kinds(before, separator))
    if len(last) == len(first) and _is_like(first[cells_to_quote:], last[cells_to_quote:]):
        return True
    swallowed = [_cell_kinds(line, separator) for line in inside[1:50]]
    model, least_width = first, cells_to_quote
    if set(first) <= {"", "text"} and len(swallowed) > 2:
        # The quote is in a title or a header, so a swallowed line must be the model of a row.
        model, least_width = swallowed[-2], max(len(swallowed[-2]), 2)
    like_rows = [row for row in swallowed if _is_like(model, row)]
    if any(len(row) >= least_width for row in like_rows):
        return True
    return None if len(like_rows) > 1 else False


def _each_closes_on_its_line(text: str, separator: str) -> bool:
    """A quick way to pass a large file in which every cell is quoted."""
    characters = np.frombuffer(f"\n{text}\n".encode(errors="replace"), np.uint8)
    quotes, line_ends = (np.flatnonzero(characters == ord(mark)) for mark in '"\n')
    opens_a_cell = np.isin(characters[quotes[::2] - 1], list(f'{separator}\n"'.encode()))
    open_at_line_end = np.searchsorted(quotes, line_ends) % 2
    return bool(opens_a_cell.all() and not open_at_line_end.any())


def without_stray_quotes(
    text: str, separator: str, all_stray: bool
) -> tuple[str, list[int], int | None]:
    """Remove the stray quotes from a text; if `all_stray`, every quote that spans lines.

    Returns:
        The text; the numbers of the lines that lost a quote; and the number of the first line with
        a quote that may or may not be stray. If there is such a line, nothing was removed.
    """
    if _each_closes_on_its_line(text, separator):
        return text, [], None
    mark, quoted = re.escape(separator), r'(?:[^"]++|"")*+'
    # A line of whole cells (group 1), then a quote that stays open, and the rest (group 2).
    opening = re.compile(rf'((?: *+(?:"{quoted}"|(?!"))[^{mark}]*+{mark})*+ *+)"({quoted})')
    closing = re.compile(rf'({quoted})"(.*)')
    lines, stray_lines, index = text.split("\n"), [], 0
    while index < len(lines):
        if '"' not in lines[index] or not (opened := opening.fullmatch(lines[index])):
            index += 1
            continue
        matches = ((later, closing.match(lines[later])) for later in range(index + 1, len(lines)))
        end, closed = next(((later, match) for later, match in matches if match), (index, None))
        is_stray: bool | None = True
        if closed and not all_stray:
            inside = [opened[2], *lines[index + 1 : end], closed[1]]
            is_stray = _is_stray(opened[1], inside, closed[2], separator)
        if is_stray is None:
            return text, [], index + 1
        if is_stray:
            lines[index] = opened[1] + opened[2]
            stray_lines.append(index + 1)
        else:
            # The lines are joined and looked at again, as another quote may open after this closes.
            lines[index : end + 1] = [*[_JOINED] * (end - index), "\n".join(lines[index : end + 1])]
            index = end
    mended = "\n".join(line for line in lines if line != _JOINED)
    return mended, list(dict.fromkeys(stray_lines)), None
