"""Programs as JAX exports them. Its own cache saves compiling; this one saves tracing."""

import contextlib
import functools
import json
import threading
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import jax
from jax import export
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from poolwise.cache.code_version import code_digest, digest
from poolwise.cache.folder import Folder
from poolwise.cache.outline import Foreign, filled, outline
from testing_terms.programs import Call

_TRACED_THROUGH = ("jax", "jaxlib", "equinox", "diffrax", "optax", "numpy")
_IDLE_SETTINGS = ("cache", "jax_log", "jax_explain", "jax_disable_most_optimizations")
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")


@functools.cache
def _installed() -> list[str]:
    return [code_digest(), *map(version, _TRACED_THROUGH)]


@functools.cache
def _can_matter(setting: str) -> bool:
    return not any(part in setting for part in _IDLE_SETTINGS)


def _settings() -> dict[str, Any]:
    return {name: value for name, value in jax.config.values.items() if _can_matter(name)}


def _exported(call: Call, arrays: list[Any]) -> bytes:
    """The outline of its result, and then the program."""
    forms = []

    def flat(*arrays: Any) -> list[Any]:
        results: list[Any] = []
        forms.append(outline(call.function(*call.arguments(arrays)), results))
        return results

    shapes = [jax.ShapeDtypeStruct(a.shape, jax.dtypes.canonicalize_dtype(a.dtype)) for a in arrays]
    program = export.export(jax.jit(flat))(*shapes).serialize()
    return json.dumps(forms[0]).encode() + b"\n" + program


def _loaded(data: bytes, call: Call) -> Callable[..., Any]:
    head, _, body = data.partition(b"\n")
    form, program = json.loads(head), export.deserialize(bytearray(body))
    options: dict[str, Any] = {}
    for mesh in (leaf for leaf in call.others if isinstance(leaf, Mesh)):
        options["in_shardings"] = NamedSharding(mesh, PartitionSpec())
    jitted = call.jit(program.call, **options)
    return lambda *arrays: filled(form, jitted(*arrays))


class Programs:
    """A keeper for `testing_terms.programs`."""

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
            form = outline(call.arguments(arrays), [])
        except Foreign:
            return None
        device = jax.local_devices()[0]
        about = [call.function.__module__, call.function.__qualname__, form, device.platform]
        about += [device.device_kind, _installed(), _settings()]
        key = digest(json.dumps(about, default=repr).encode())
        if (data := self._folder.read(key)) is not None:
            with contextlib.suppress(Exception):  # whatever is wrong with it, it is made again
                return _loaded(data, call)
        try:
            data = _exported(call, arrays)
        except (Foreign, NotImplementedError, ValueError):
            return None  # the plain path runs it, or raises the error itself
        self._folder.write(key, data)
        return _loaded(data, call)
