"""A quote that was typed in a cell, and would swallow the rows below it."""

import re

import numpy as np

from poolwise.tables.words import kind_of

_JOINED = "\0"
"""Holds the place of a line that went into a later one. No decoded text has it."""


def _kinds(line: str, separator: str) -> list[str]:
    cells = re.sub(r'"[^"]*"', lambda m: m[0].replace(separator, " "), line).split(separator)
    return [kind_of(cell.replace('"', "")) for cell in cells]


def _alike(row: list[str], other: list[str]) -> bool:
    """Whether one has figures or results, and no text, where the other has them."""
    facing = [
        b
        for a, b in zip(row, [*other, *["text"] * len(row)], strict=False)
        if a not in ("", "text")
    ]
    return any(facing) and "text" not in facing


def _is_stray(before: str, inside: list[str], after: str, separator: str) -> bool | None:
    """For a quote with this text before and after, and these lines in it. None if unclear."""
    if after.lstrip(" ")[:1] not in ("", separator):
        return True
    own, place = _kinds(before + inside[0], separator), len(_kinds(before, separator))
    swallowed = [_kinds(line, separator) for line in inside[1:50]]
    last = _kinds(inside[-1] + after, separator)
    if len(last) == len(own) and _alike(own[place:], last[place:]):
        return True
    if not set(own) - {"", "text"} and swallowed[2:]:  # it is in a title or a header
        own, place = swallowed[-2], max(len(swallowed[-2]), 2)
    like = [row for row in swallowed if _alike(own, row)]
    return True if any(len(row) >= place for row in like) else None if like[1:] else False


def _each_closes_on_its_line(text: str, separator: str) -> bool:
    """A quick way to pass a large file in which every cell is quoted."""
    characters = np.frombuffer(f"\n{text}\n".encode(errors="replace"), np.uint8)
    quotes, ends = (np.flatnonzero(characters == ord(mark)) for mark in '"\n')
    opens_a_cell = np.isin(characters[quotes[::2] - 1], list(f'{separator}\n"'.encode()))
    return bool(opens_a_cell.all() and not (np.searchsorted(quotes, ends) % 2).any())


def without_stray_quotes(
    text: str, separator: str, all_stray: bool
) -> tuple[str, list[int], int | None]:
    """The text, the lines that lost a quote, and the first line with one that may be meant."""
    if _each_closes_on_its_line(text, separator):
        return text, [], None
    mark, inside = re.escape(separator), r'(?:[^"]++|"")*+'
    opening = re.compile(rf'((?: *+(?:"{inside}"|(?!"))[^{mark}]*+{mark})*+ *+)"({inside})')
    closing = re.compile(rf'({inside})"(.*)')
    lines, stray, index = text.split("\n"), [], 0
    while index < len(lines):
        if '"' not in lines[index] or not (opened := opening.fullmatch(lines[index])):
            index += 1
            continue
        later = ((i, closing.match(lines[i])) for i in range(index + 1, len(lines)))
        end, closed = next(((i, match) for i, match in later if match), (index, None))
        is_stray: bool | None = True
        if closed and not all_stray:
            within = [opened[2], *lines[index + 1 : end], closed[1]]
            is_stray = _is_stray(opened[1], within, closed[2], separator)
        if is_stray is None:
            return text, [], index + 1
        if is_stray:
            lines[index] = opened[1] + opened[2]
            stray.append(index + 1)
        else:
            # What follows the closing quote may open another.
            lines[index : end + 1] = [*[_JOINED] * (end - index), "\n".join(lines[index : end + 1])]
            index = end
    return "\n".join(line for line in lines if line != _JOINED), list(dict.fromkeys(stray)), None
