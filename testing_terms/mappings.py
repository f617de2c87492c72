"""Keep a long-lived process within Linux's limit on memory mappings.

Each compiled program takes hundreds of mappings, and JAX keeps thousands of programs. A process may
have 65,530 by default, and crashes past that.
"""

import contextlib
import gc
import threading

import jax
from jax import monitoring

_MAPPINGS, _LIMIT = "/proc/self/maps", "/proc/sys/vm/max_map_count"
_MOST_IN_USE = 0.6

_has_compiled = threading.Event()
"""Since the mappings were last counted, which takes milliseconds."""


def _on_event(event: str, duration_secs: float, **_: object) -> None:
    if event.endswith("/backend_compile_duration"):
        _has_compiled.set()


monitoring.register_event_duration_secs_listener(_on_event)


def make_room() -> None:
    """If mappings run short, drop JAX's programs from memory. Those on disk load again quickly."""
    if _has_compiled.is_set():
        _has_compiled.clear()
        # Other systems have neither the files nor the limit.
        with contextlib.suppress(OSError), open(_MAPPINGS, "rb") as used, open(_LIMIT) as limit:
            if used.read().count(b"\n") > _MOST_IN_USE * int(limit.read()):
                jax.clear_caches()
                gc.collect()
