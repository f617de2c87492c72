"""Text and TOML files, as people save them."""

import codecs
import contextlib
import re
import tomllib
import warnings
from collections.abc import Callable
from os import PathLike
from typing import IO, Any, TypeVar

from poolwise.errors import InputError, naming

Parsed = TypeVar("Parsed")

_MOST_TOML_BYTES = 20_000_000
_PIECE_BYTES = 2**22
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949"]
"""Those that are guessed among, the commonest first."""


def too_large(source: object, most: int) -> InputError:
    """The error for a file of more than `most` bytes."""
    return InputError(f"{source}: larger than the limit of {most // 10**6} MB. Use a smaller one.")


def read_pieces(file: IO[Any], source: object, most: int) -> Any:
    """The rest of an open file, which may have at most `most` bytes or characters.

    It is read in pieces, as a single read would reserve the whole limit, and a pipe has no size.
    """
    pieces, length = [], 0
    while piece := file.read(_PIECE_BYTES):
        pieces.append(piece)
        if (length := length + len(piece)) > most:
            raise too_large(source, most)
    return piece.join(pieces) if pieces else b""


def read_bytes(path: str | bytes | PathLike[str], most: int) -> bytes:
    """A file's content, which may have at most `most` bytes."""
    try:
        with open(path, "rb") as file:
            return bytes(read_pieces(file, path, most))
    except InputError:
        raise
    except (OSError, ValueError) as error:
        problem = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path!s}: {problem}. Give the path of a readable file.") from None


def read_open_file(file: IO[Any], name: str, most: int) -> bytes | str:
    """The rest of an open file, up to `most` bytes or characters. `name` is for messages."""
    try:
        content: bytes | str = read_pieces(file, name, most)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"{name}: the open file cannot be read ({error}). Give its path instead."
        ) from None
    if not content:
        raise InputError(f"{name}: the open file has nothing left to read. Open it again.")
    return content


def _encoding_of(data: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is only a guess."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding, False
    head = data[:2000]
    if head.count(0) > len(head) / 4:  # UTF-16 has a zero byte in each ASCII character
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", False
    with contextlib.suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8", False
    from charset_normalizer import from_bytes

    non_ascii = b"\n".join([line for line in data.splitlines() if not line.isascii()][:500])
    matches = from_bytes(non_ascii, cp_isolation=_CODE_PAGES)
    # Among equally clean readings, the commonest code page is the likeliest.
    least_chaos = min((match.chaos for match in matches), default=0)
    cleanest = [match for match in matches if match.chaos <= least_chaos]
    clean = {name for match in cleanest for name in match.could_be_from_charset}
    return next((name for name in _CODE_PAGES if name in clean), "cp1252"), True


def decode(data: bytes, source: object, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and a note if its encoding had to be guessed.

    `source` is the file's name, for messages.
    """
    encoding, guessed = (encoding, False) if encoding else _encoding_of(data)
    try:
        text = data.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        text = None
    # Zeros at the end are padding. Anywhere else they show a binary file or the wrong encoding.
    if text is None or text == "\0" or "\0" in text.rstrip("\0"):
        raise InputError(f"{source}: cannot be read as {encoding} text. Save it as UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    note = (
        f"{source} is not UTF-8 and was read as {encoding}. If names look wrong, save it as UTF-8."
    )
    return text, note if guessed else None


def read_toml(path: str | PathLike[str], build: Callable[..., Parsed]) -> Parsed:
    """Call `build` with a TOML file's keys as keywords, and name the file in every error."""
    return parse_toml(read_bytes(path, _MOST_TOML_BYTES), path, build)


def parse_toml(content: bytes, path: str | PathLike[str], build: Callable[..., Parsed]) -> Parsed:
    """`read_toml`, for a file that is in memory. Its `path` is only for messages."""
    if len(content) > _MOST_TOML_BYTES:
        raise InputError(f"{path}: over {_MOST_TOML_BYTES:,} bytes are too many for a scenario.")
    text, note = decode(content, path)
    if note:
        warnings.warn(note, stacklevel=4)
    text = text.replace("\xa0", " ")
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line_number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(line_number[1]) - 1].strip()[:100] if line_number else ""
        raise InputError(
            f"{path}: not valid TOML: {error}{': ' + repr(line) if line else ''}. Write each key "
            'once, as key = value, with text in straight "quotes" and numbers like 0.9 or 100_000.'
        ) from None
    with naming(path):
        return build(**keys)
