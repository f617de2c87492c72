"""A sweep's finished chunks on disk, from which an interrupted one resumes."""

import contextlib
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.report.writing import FORMAT_VERSION, atomically, write_text

RESULT = "sweep.nc"


class Store:
    """Claims a folder for one request. `inputs.json` stays, and guards the result too."""

    def __init__(self, folder: Path, fingerprint: str, restart: bool) -> None:
        self.result, self._chunks = folder / RESULT, folder / "chunks"
        claim = folder / "inputs.json"
        text = json.dumps({"format_version": FORMAT_VERSION, "fingerprint": fingerprint})
        in_use = self.result.exists() or any(self._chunks.glob("chunk-*.npz"))
        same = claim.exists() and claim.read_bytes() == text.encode()
        if in_use and not same and not restart:
            raise InputError(
                f"{folder} holds a sweep with other inputs, an edited protocol or another version "
                "of Poolwise. Restore them to resume, choose another folder, or add --restart to "
                "discard it."
            )
        if restart:
            self.clear()
            self.result.unlink(missing_ok=True)
        if not same:
            write_text(claim, text)

    def _path(self, chunk: tuple[int, ...]) -> Path:
        return self._chunks / f"chunk-{'-'.join(map(str, chunk))}.npz"

    def read(self, chunk: tuple[int, ...]) -> dict[str, NDArray] | None:
        """A finished chunk; None if it is missing or damaged."""
        try:
            with open(self._path(chunk), "rb") as file, np.load(file) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    @contextlib.contextmanager
    def keeping_chunks(self) -> Iterator[None]:
        """Add to a failed write's error that the sweep can be resumed."""
        try:
            yield
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror} in {self.result.parent}. Finished chunks are kept: make room, "
                "then run the same sweep again.",
            ) from None

    def write(self, chunk: tuple[int, ...], results: dict[str, NDArray]) -> None:
        with (
            self.keeping_chunks(),
            atomically(self._path(chunk)) as scratch,
            open(scratch, "wb") as file,
        ):
            np.savez(file, **results)  # type: ignore[arg-type]

    def clear(self) -> None:
        for path in [*self._chunks.glob("chunk-*.npz"), *self._chunks.glob(".chunk-*.part")]:
            path.unlink()
        for path in self.result.parent.glob(f".{RESULT}.*.part"):
            path.unlink()
        if self._chunks.is_dir() and not any(self._chunks.iterdir()):
            self._chunks.rmdir()
