"""The one call that changes JAX's global settings."""

import contextlib
import functools
import operator
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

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


def setup(*, cpu_devices: int | None = None, cache: bool = True) -> None:
    """Turn on float64, CPU tuning and the on-disk caches of programs. Call it before using JAX.

    `cpu_devices` is how many JAX devices the CPU is split into: one per core by default. Settings
    that you have already made are kept. Called late, it still turns on float64.
    """
    flags = tune_cpu()
    import jax
    from platformdirs import user_cache_path

    from poolwise.cache.compiled import use_cache
    from poolwise.cache.exported import Programs
    from poolwise.cache.folder import Folder
    from testing_terms.programs import keep_with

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
            use_cache(user_cache_path("poolwise", ensure_exists=True))
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_local = cache and folder and "://" not in str(folder)
    keep_with(Programs(Folder(Path(folder, "exported"))) if is_local else None)


def in_float64(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run in double precision whether or not `setup` was called."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        import jax

        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped
