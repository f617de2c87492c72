"""The one call that changes JAX's global settings."""

import contextlib
import functools
import importlib
import math
import operator
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTIONS = {
    "xla_cpu_small_while_loop_byte_threshold": 100_000_000,
    "xla_cpu_disable_loop_unrolling": 1,
}
"""Compile a solver's loop into a single kernel, and keep that kernel small."""


def tuned_flags(flags: str) -> str:
    """A user's XLA flags, plus those of ours that they have not set."""
    unset = {name: value for name, value in _LOOP_OPTIONS.items() if name not in flags}
    options = ",".join(f"{name}={value}" for name, value in unset.items())
    if not options:
        return flags
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{_EXTRA_OPTIONS}{options},", 1)
    return f"{flags} {_EXTRA_OPTIONS}{options}".strip()


def tune_cpu() -> str:
    """Set the flag for this process; it takes effect if JAX has not yet started."""
    os.environ["XLA_FLAGS"] = flags = tuned_flags(os.environ.get("XLA_FLAGS", ""))
    return flags


def _control_groups() -> set[Path]:
    """This process's Linux cgroups, and those above them, whose quotas bind it too."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = []
    groups = [Path(line.split(":", 2)[2].strip("/")) for line in lines]
    return {Path(), *groups, *(parent for group in groups for parent in group.parents)}


def _quota(*files: Path) -> float:
    """The cores' worth of time in files that together hold an allowance and its period."""
    try:
        allowed, period = map(int, " ".join(file.read_text() for file in files).split())
    except (OSError, ValueError):  # as for "max", which is no limit
        return math.inf
    return allowed / period if allowed > 0 else math.inf


def cores(control_groups: Path = Path("/sys/fs/cgroup")) -> int:
    """How many cores this process may use: a container's quota counts, not just the host's cores.

    Args:
        control_groups: Where Linux's cgroups are mounted.
    """
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits: list[float] = [allowed or 1]
    for group in _control_groups():
        version_1 = control_groups / "cpu" / group
        limits.append(_quota(control_groups / group / "cpu.max"))
        limits.append(_quota(version_1 / "cpu.cfs_quota_us", version_1 / "cpu.cfs_period_us"))
    return math.ceil(min(limits))


def setup(*, cpu_devices: int | None = None, cache: bool = True) -> None:
    """Turn on float64, CPU tuning and the on-disk caches of programs. Call it before using JAX.

    Settings that you have already made are kept. Called late, it still turns on float64.

    Args:
        cpu_devices: How many JAX devices the CPU is split into: one per core by default.
        cache: Whether to keep traced and compiled programs on disk for later processes.
    """
    flags = tune_cpu()
    import jax
    from platformdirs import user_cache_path

    from poolwise.cache.compiled import use_cache
    from poolwise.cache.exported import Programs
    from poolwise.cache.folder import Folder
    from testing_terms.programs import use_store

    jax.config.update("jax_enable_x64", True)
    settings = jax.config.values
    user_chose = settings["jax_num_cpu_devices"] > 0 or "host_platform_device_count" in flags
    if cpu_devices or not user_chose:
        try:
            jax.config.update("jax_num_cpu_devices", operator.index(cpu_devices or cores()))
        except RuntimeError:
            if cpu_devices:
                warnings.warn("JAX is already running, so cpu_devices has no effect.", stacklevel=2)
    if cache and not settings["jax_compilation_cache_dir"]:
        # A read-only home only costs speed.
        with contextlib.suppress(OSError):
            use_cache(user_cache_path("poolwise", ensure_exists=True))
    folder = jax.config.values["jax_compilation_cache_dir"]
    is_local = cache and folder and "://" not in str(folder)
    use_store(Programs(Folder(Path(folder, "exported"))) if is_local else None)


def in_float64(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run in double precision whether or not `setup` was called."""

    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        import jax

        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


@contextlib.contextmanager
def importing_meanwhile(module: str) -> Iterator[None]:
    """Import `module` while XLA loads or compiles a program, which leaves Python idle.

    It only saves time: if JAX sends no such event, the caller's own import does the work.
    """
    from jax import monitoring

    thread = threading.Thread(target=importlib.import_module, args=(module,))
    first = threading.Lock()  # several threads may compile at once

    def listen(event: str, **_: object) -> None:
        if event.endswith("/compile_requests_use_cache") and first.acquire(blocking=False):
            thread.start()

    monitoring.register_event_listener(listen)
    try:
        yield
    finally:
        monitoring.unregister_event_listener(listen)
        if first.locked():
            thread.join()
