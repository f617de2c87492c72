"""A digest of the code that this process runs, for keys of results that outlive the process."""

import functools
import hashlib
import sys
import threading
import uuid
import warnings
from importlib.metadata import version
from pathlib import Path

from poolwise.cache.source_files import source_is_as_imported, source_stamps
from poolwise.packages import ROOT

TRACED_LIBRARIES = ("jax", "jaxlib", "equinox", "diffrax", "optax", "numpy")
"""Those whose code shapes a traced program."""

_in_doubt = threading.Event()
"""Set for good: undoing a change on disk does not unload what was imported meanwhile."""


def digest(*parts: bytes) -> str:
    """The SHA-256 of the parts' own hashes, so that it matters where one part ends."""
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


@functools.cache
def _source_digest() -> str:
    """Of the source itself, which in a clone changes while the version number does not."""
    parts = []
    for path in map(Path, sorted(source_stamps())):
        parts += [path.relative_to(ROOT).as_posix().encode(), path.read_bytes()]
    return digest(*parts)


def _is_loaded_as_installed(library: str, installed: str) -> bool:
    """True too of a library that is not loaded yet."""
    loaded = getattr(sys.modules.get(library), "__version__", installed)
    # A build's label, as in 0.10.2+cuda, may be in only one of the two.
    return loaded.partition("+")[0] == installed.partition("+")[0]


def _digest_if_known() -> str | None:
    try:
        source = _source_digest()
        installed = {library: version(library) for library in TRACED_LIBRARIES}
    except (OSError, ImportError):  # as in the middle of an upgrade
        return None
    # Checked after the reading, so that a change during it is noticed too.
    if not source_is_as_imported():
        return None
    if not all(_is_loaded_as_installed(*pair) for pair in installed.items()):
        return None
    return digest(source.encode(), repr(installed).encode())


def code_digest() -> str:
    """A digest of our source and the libraries' versions: equal only for equal code.

    If what is on disk may differ from what was imported, nothing describes the code that runs.
    Each call then warns and gives a new random value, which matches nothing stored before or after.
    """
    if not _in_doubt.is_set() and (known := _digest_if_known()):
        return known
    _in_doubt.set()
    warnings.warn(
        "Poolwise or a library that it uses has changed on disk since it was imported. Restart "
        "Python: until then old and new code may be mixed, and a sweep cannot be resumed.",
        stacklevel=1,  # one place, so that it is shown once
    )
    return uuid.uuid4().hex
