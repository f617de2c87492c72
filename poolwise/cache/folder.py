"""A bounded folder of entries, which any number of processes may share."""

import contextlib
import os
import uuid
from pathlib import Path

from poolwise.cache.code_version import digest

MOST_BYTES = 100_000_000


class Folder:
    """It never raises: an entry that is damaged or cannot be written is just not there."""

    def __init__(self, path: Path, most_bytes: int = MOST_BYTES) -> None:
        self.path, self._most_bytes = path, most_bytes

    def read(self, key: str) -> bytes | None:
        """The entry, if its checksum holds. Reading it counts as a use."""
        try:
            checksum, _, data = (self.path / key).read_bytes().partition(b"\n")
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(self.path / key)
        return data if checksum == digest(key.encode(), data).encode() else None

    def write(self, key: str, data: bytes) -> None:
        """Store an entry atomically, after a line with its checksum."""
        scratch = self.path / f"{key}.{uuid.uuid4().hex[:8]}.part"
        with contextlib.suppress(OSError):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                scratch.write_bytes(digest(key.encode(), data).encode() + b"\n" + data)
                os.replace(scratch, self.path / key)
            finally:
                scratch.unlink(missing_ok=True)
            self._evict()

    def _evict(self) -> None:
        """Drop the least recently used entries that do not fit."""
        entries = []
        for entry in self.path.iterdir():
            with contextlib.suppress(FileNotFoundError):  # another process is evicting
                entries.append((entry.stat().st_mtime, entry.stat().st_size, entry))
        total = 0
        for _, size, entry in sorted(entries, reverse=True):
            if (total := total + size) > self._most_bytes:
                entry.unlink(missing_ok=True)
