"""What stands for the code that is installed."""

import functools
import hashlib
from pathlib import Path

from poolwise import __version__
from poolwise.packages import NAMES, ROOT


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


@functools.cache
def code_digest() -> str:
    """Of the source too, as it changes between one version and the next in a clone."""
    code = sorted(path for name in ("poolwise", *NAMES) for path in Path(ROOT, name).rglob("*.py"))
    return digest(__version__.encode(), *map(Path.read_bytes, code))
