"""The one call that changes JAX's global settings."""

import contextlib
import functools
import importlib
import operator
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_CACHE_BYTES = 250_000_000
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"


def tuned_flags(flags: str) -> str:
    """A user's XLA flags, plus the one that compiles a small loop into a single kernel."""
    if _LOOP_OPTION in flags:
        return flags
    option = f"{_EXTRA_OPTIONS}{_LOOP_OPTION}=1000000"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, option + ",", 1)
    return f"{flags} {option}".strip()


def tune_cpu() -> str:
    """Set the flag for this process; it takes effect if JAX has not yet started."""
    os.environ["XLA_FLAGS"] = flags = tuned_flags(os.environ.get("XLA_FLAGS", ""))
    return flags


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _decompresses(data: bytes) -> bool:
    for codec in ("zlib", "zstandard", "compression.zstd"):
        with contextlib.suppress(Exception):
            return bool(importlib.import_module(codec).decompress(data))
    return False


def _use_cache(folder: Path) -> None:
    """Bound the cache, and drop damaged entries, which JAX would warn of for ever and keep."""
    import jax

    stamp = folder / "checked"
    since = stamp.stat().st_mtime - 1 if stamp.exists() else 0
    stamp.touch()
    for entry in folder.glob("*-cache"):
        # JAX evicts by the time in this second file, and stops storing if one is missing.
        last_use = entry.with_name(entry.name.removesuffix("cache") + "atime")
        with contextlib.suppress(FileNotFoundError):  # another process is evicting
            changed = entry.stat().st_ctime >= since
            if not last_use.exists() or (changed and not _decompresses(entry.read_bytes())):
                entry.unlink()
                last_use.unlink()
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if jax.config.values["jax_compilation_cache_max_size"] < 0:
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)


def setup(*, cpu_devices: int | None = None, cache: bool = True) -> None:
    """Turn on float64, CPU tuning and the on-disk compilation cache. Call it before using JAX.

    `cpu_devices` is how many JAX devices the CPU is split into: one per core by default. Settings
    that you have already made are kept. Called late, it still turns on float64.
    """
    flags = tune_cpu()
    import jax
    from platformdirs import user_cache_path

    jax.config.update("jax_enable_x64", True)
    settings = jax.config.values
    chosen = settings["jax_num_cpu_devices"] > 0 or "host_platform_device_count" in flags
    if cpu_devices or not chosen:
        try:
            jax.config.update("jax_num_cpu_devices", operator.index(cpu_devices or _cores()))
        except RuntimeError:
            if cpu_devices:
                warnings.warn("JAX is already running, so cpu_devices has no effect.", stacklevel=2)
    if cache and not settings["jax_compilation_cache_dir"]:
        # A read-only home only costs speed.
        with contextlib.suppress(OSError):
            _use_cache(user_cache_path("poolwise", ensure_exists=True))


def in_float64(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run in double precision whether or not `setup` was called."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        import jax

        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped
