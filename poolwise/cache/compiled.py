"""JAX's own cache of compiled programs."""

import contextlib
import importlib
from pathlib import Path

_CACHE_BYTES = 250_000_000


def _decompresses(data: bytes) -> bool:
    for codec in ("zlib", "zstandard", "compression.zstd"):
        with contextlib.suppress(Exception):
            return bool(importlib.import_module(codec).decompress(data))
    return False


def use_cache(folder: Path) -> None:
    """Have JAX cache in `folder`, up to a limit on its size.

    Damaged entries are dropped first, as JAX would keep them and warn of them for ever.
    """
    import jax

    stamp = folder / "checked"
    last_check = stamp.stat().st_mtime - 1 if stamp.exists() else 0
    stamp.touch()
    for entry in folder.glob("*-cache"):
        # JAX evicts by the time in this second file, and stops storing if one is missing.
        last_use = entry.with_name(entry.name.removesuffix("cache") + "atime")
        with contextlib.suppress(FileNotFoundError):  # another process is evicting
            changed = entry.stat().st_ctime >= last_check
            if not last_use.exists() or (changed and not _decompresses(entry.read_bytes())):
                entry.unlink()
                last_use.unlink()
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if jax.config.values["jax_compilation_cache_max_size"] < 0:
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
