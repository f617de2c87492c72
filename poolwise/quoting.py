"""Command lines that mean the same in a POSIX shell, in cmd.exe and in PowerShell."""

import os
import re
import shlex
from collections.abc import Iterable

_PLAIN = re.compile(r"[\w+=:./-]+")
_ACTIVE_IN_QUOTES = re.compile(r'["`$]|\\(\\|$)|!(?!$)|%\w+%')
"""What one of the shells still acts on between double quotes."""


def quoted(word: str) -> str:
    """An argument as it is typed. Double quotes are the only kind that all three shells know."""
    # PowerShell cuts a word such as -a.b in two.
    if _PLAIN.fullmatch(word) and not re.match(r"-[^-\d].*[.:]", word):
        return word
    if not _ACTIVE_IN_QUOTES.search(word):
        return f'"{word}"'
    # No spelling of such a word serves them all, so it is for this system's own shell.
    return '"{}"'.format(word.replace('"', '""')) if os.name == "nt" else shlex.quote(word)


def command_text(words: Iterable[str]) -> str:
    """The words as a line to paste.

    An empty value is joined to its flag, as in `--negative=`, since Windows PowerShell drops `""`.
    """
    line = ""
    for word in words:
        line += f" {quoted(word)}" if word else "="
    return line.lstrip()
