"""Write files so that nothing is lost, and stamp them with a format version."""

import contextlib
import numbers
import os
import uuid
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from poolwise.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_version(version: Any) -> int:
    """The rule for a file's `format_version`."""
    if not isinstance(version, numbers.Integral) or version is True or version != FORMAT_VERSION:
        raise ValueError(
            f"this Poolwise reads format {FORMAT_VERSION}. Upgrade Poolwise if the file is newer."
        )
    return int(version)


@contextlib.contextmanager
def atomically(path: str | PathLike[str]) -> Iterator[Path]:
    """Give a scratch path, and move it into place only once it is whole and on disk."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: str | PathLike[str], text: str) -> None:
    """Write a UTF-8 file atomically, with the same line ends on every system."""
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def toml_text(keys: Mapping[str, Any]) -> str:
    """The keys as TOML, after the format version."""
    import tomli_w

    return tomli_w.dumps({"format_version": FORMAT_VERSION, **keys})


def write_toml(path: str | PathLike[str], keys: Mapping[str, Any]) -> None:
    """Write the keys as a TOML file, after the format version."""
    try:
        text = toml_text(keys)
    except TypeError as error:
        raise InputError(
            f"{path}: a file cannot hold Python objects ({error}). Use a built-in name instead."
        ) from None
    write_text(path, text)


def _escape_formula(value: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return "'" + value if is_formula else value


def unescaped(text: str) -> str:
    """A cell of one of our CSV files, without the apostrophe that kept it from being a formula."""
    return text[1:] if text.startswith("'") and _escape_formula(text[1:]) == text else text


def csv_text(frame: "pd.DataFrame") -> str:
    """A frame as CSV, without its index, and with no cell that would run as a formula.

    Excel takes a file for UTF-8 only if it has a byte-order mark. Scripts trip over that, so plain
    ASCII goes without.
    """
    text_columns = [key for key in frame.columns if frame[key].dtype.kind not in "biuf"]
    safe = frame.copy()
    for key in text_columns:
        safe[key] = frame[key].map(_escape_formula)
    text = str(safe.rename(columns=_escape_formula).to_csv(index=False, lineterminator="\n"))
    return text if text.isascii() else f"\ufeff{text}"
