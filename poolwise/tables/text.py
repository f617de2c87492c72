"""Reading text as people save it, and writing files so that nothing is lost."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import tomllib
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from poolwise.errors import InputError
from poolwise.scenario.limits import MAX_SCENARIO_BYTES

Parsed = TypeVar("Parsed")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949"]


def read_bytes(path: str | PathLike[str], most: int) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a readable file.") from None
    if len(data) > most:
        raise InputError(
            f"{path}: larger than the limit of {most // 10**6} MB. Use a smaller file."
        )
    return data


def _encoding_of(data: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is only a guess."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, False
    head = data[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", False
    with contextlib.suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8", False
    from charset_normalizer import from_bytes

    foreign = b"\n".join([line for line in data.splitlines() if not line.isascii()][:500])
    matches = from_bytes(foreign, cp_isolation=_CODE_PAGES)
    # Among equally clean readings, the commonest code page is the likeliest.
    least = min((match.chaos for match in matches), default=0)
    clean = {name for m in matches if m.chaos <= least for name in m.could_be_from_charset}
    return next((name for name in _CODE_PAGES if name in clean), "cp1252"), True


def decode(data: bytes, source: object, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and a note if its encoding had to be guessed."""
    encoding, guessed = (encoding, False) if encoding else _encoding_of(data)
    try:
        text = data.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        text = "\0"
    if "\0" in text.rstrip("\0") or text == "\0":
        raise InputError(f"{source}: cannot be read as {encoding} text. Save it as UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    note = (
        f"{source} is not UTF-8 and was read as {encoding}. If names look wrong, save it as UTF-8."
    )
    return text, note if guessed else None


def read_toml(path: str | PathLike[str], build: Callable[..., Parsed]) -> Parsed:
    """Build an object from a TOML file's keys, naming the file in every error."""
    text, note = decode(read_bytes(path, MAX_SCENARIO_BYTES), path)
    if note:
        warnings.warn(note, stacklevel=3)
    text = text.replace("\xa0", " ")
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:100] if number else ""
        raise InputError(
            f"{path}: not valid TOML: {error}{': ' + repr(line) if line else ''}. Write each key "
            'once, as key = value, with text in straight "quotes" and numbers like 0.9 or 100_000.'
        ) from None
    with naming(path):
        return build(**keys)


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before each line of an input error raised inside."""
    try:
        yield
    except InputError as error:
        lines = str(error).split("\n")
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None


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
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_toml(path: str | PathLike[str], keys: Mapping[str, Any]) -> None:
    import tomli_w

    try:
        text = tomli_w.dumps(keys)
    except TypeError as error:
        raise InputError(
            f"{path}: a file cannot hold Python objects ({error}). Use a built-in name instead."
        ) from None
    write_text(path, text)
