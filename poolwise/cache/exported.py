"""Programs as JAX exports them. Its own cache saves compiling; this one saves tracing."""

import contextlib
import functools
import json
import threading
from collections.abc import Callable
from typing import Any

import jax
from jax import export
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from poolwise.cache.code_version import code_digest, digest
from poolwise.cache.folder import Folder
from poolwise.cache.outline import Foreign, filled, outline
from testing_terms.programs import Call

_IDLE_SETTINGS = ("cache", "jax_log", "jax_explain", "jax_disable_most_optimizations")
"""Parts of the names of JAX's settings that cannot change a traced program."""

_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")


@functools.cache
def _can_matter(setting: str) -> bool:
    return not any(part in setting for part in _IDLE_SETTINGS)


def _settings() -> dict[str, Any]:
    return {name: value for name, value in jax.config.values.items() if _can_matter(name)}


def _exported(call: Call, arrays: list[Any]) -> bytes:
    """Trace a call. The entry is a line with the outline of its result, and then the program."""
    result_outlines = []

    def flat(*arrays: Any) -> list[Any]:
        results: list[Any] = []
        result_outlines.append(outline(call.function(*call.arguments(arrays)), results))
        return results

    shapes = [
        jax.ShapeDtypeStruct(array.shape, jax.dtypes.canonicalize_dtype(array.dtype))
        for array in arrays
    ]
    # JAX will not vouch for this call in another version, but the version is part of the key.
    unchecked = [export.DisabledSafetyCheck.custom_call("LayoutConstraint")]
    program = export.export(jax.jit(flat), disabled_checks=unchecked)(*shapes).serialize()
    return json.dumps(result_outlines[0]).encode() + b"\n" + program


def _loaded(data: bytes, call: Call) -> Callable[..., Any]:
    """From an entry to a function of the call's arrays."""
    head, _, body = data.partition(b"\n")
    result_outline, program = json.loads(head), export.deserialize(bytearray(body))
    options: dict[str, Any] = {}
    for mesh in (leaf for leaf in call.static_leaves if isinstance(leaf, Mesh)):
        options["in_shardings"] = NamedSharding(mesh, PartitionSpec())
    jitted = call.jit(program.call, **options)
    return lambda *arrays: filled(result_outline, jitted(*arrays))


class Programs:
    """A `ProgramStore` that keeps exported programs in a folder.

    An entry's key covers the function, all of its arguments but the arrays' values, the device,
    JAX's settings and the code. A call that holds an object of the user's is never stored.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._known: dict[Any, Callable[..., Any] | None] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, call: Call, arrays: list[Any]) -> Callable[..., Any] | None:
        if any(getattr(jax.config, name) for name in _DEBUGGING):
            return None
        label = call, tuple((array.shape, array.dtype) for array in arrays), repr(_settings())
        with self._locks.setdefault(label, threading.Lock()):
            if label not in self._known:
                self._known[label] = self._program(call, arrays)
        return self._known[label]

    def _program(self, call: Call, arrays: list[Any]) -> Callable[..., Any] | None:
        try:
            argument_outline = outline(call.arguments(arrays), [])
        except Foreign:
            return None
        device, code = jax.local_devices()[0], code_digest()
        described = [call.function.__module__, call.function.__qualname__, argument_outline]
        described += [device.platform, device.device_kind, code, _settings()]
        key = digest(json.dumps(described, default=repr).encode())
        if (data := self._folder.read(key)) is not None:
            with contextlib.suppress(Exception):  # whatever is wrong with it, it is made again
                return _loaded(data, call)
        try:
            data = _exported(call, arrays)
        except (Foreign, NotImplementedError, ValueError):
            return None  # the plain path runs it, or raises the error itself
        # Tracing imports more modules, and they may have changed since the key was made.
        if code_digest() == code:
            self._folder.write(key, data)
        return _loaded(data, call)
