"""Whether the source on disk is still the source that this process began to import.

Modules load on first use, so after a `git pull` or an edit, a running process may hold any mix of
old and new code. `import poolwise` therefore notes the state of every source file, reading none.
"""

import contextlib
import os
import sys
from collections.abc import Iterator

from poolwise.packages import NAMES, ROOT, is_foreign

Stamp = tuple[int, int, int, int]
"""A file's times of modification and of status change in nanoseconds, its size and its inode."""


def _stamps_under(folder: str) -> Iterator[tuple[str, Stamp]]:
    # A file that vanishes meanwhile cuts the listing short, which counts as a change.
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            # Editors' lock files and backups have names that Python could not import.
            if not entry.name.removesuffix(".py").isidentifier() or entry.name == "__pycache__":
                continue
            if entry.name.endswith(".py"):
                stat = entry.stat()
                yield entry.path, (stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size, stat.st_ino)
            elif entry.is_dir():
                yield from _stamps_under(entry.path)


def source_stamps() -> dict[str, Stamp]:
    """The present state of each source file of the four packages, by its path."""
    folders = (os.path.join(ROOT, name) for name in ("poolwise", *NAMES))
    return dict(pair for folder in folders for pair in _stamps_under(folder))


def _stamps_at_import() -> dict[str, Stamp] | None:
    """None if a file has changed since the other packages were imported, before `poolwise` was."""
    stamps = source_stamps()
    imported_ns = getattr(sys, "_testing_terms_imported_ns", None)
    if imported_ns and any(max(stamp[:2]) >= imported_ns for stamp in stamps.values()):
        return None
    return stamps


def note_source() -> None:
    """Only the first call counts. The note is kept on `sys`, where no reload can renew it."""
    vars(sys).setdefault("_poolwise_source_stamps", _stamps_at_import())


def source_is_as_imported() -> bool:
    """Whether all that this process has loaded, or may yet load, is the source now under `ROOT`."""
    for name in NAMES:
        if name in sys.modules and is_foreign(name, getattr(sys.modules[name], "__file__", None)):
            return False
    return source_stamps() == getattr(sys, "_poolwise_source_stamps", None)
