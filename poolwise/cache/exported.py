"""Programs as JAX exports them. Its own cache saves compiling; this one saves tracing."""

import contextlib
import functools
import json
import threading
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import equinox as eqx
import jax
from jax import export
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from poolwise.cache.folder import Folder
from poolwise.cache.identity import code_digest, digest
from poolwise.cache.outline import Foreign, filled, outline

_TRACED_THROUGH = ("jax", "jaxlib", "equinox", "diffrax", "optax", "numpy")
_IDLE_SETTINGS = ("cache", "jax_log", "jax_explain", "jax_disable_most_optimizations")
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")


@functools.cache
def _installed() -> list[str]:
    return [code_digest(), *map(version, _TRACED_THROUGH)]


def _settings() -> dict[str, Any]:
    values = jax.config.values.items()
    return {name: value for name, value in values if not any(s in name for s in _IDLE_SETTINGS)}


@functools.cache
def _compiler_options() -> dict[str, Any] | None:
    """XLA's older code generator for CPUs is quicker, where this version still has it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return options


def _split(arguments: Any) -> tuple[list[Any], tuple[Any, ...], Any]:
    leaves, structure = jax.tree.flatten(arguments)
    still = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    return [leaf for leaf in leaves if eqx.is_array(leaf)], still, structure


def _exported(function: Callable[..., Any], arguments: Any) -> bytes:
    """The outline of its result, and then the program."""
    (arrays, still, structure), forms = _split(arguments), []

    def flat(*arrays: Any) -> list[Any]:
        given, results = iter(arrays), list[Any]()
        leaves = [next(given) if leaf is None else leaf for leaf in still]
        forms.append(outline(function(*structure.unflatten(leaves)), results))
        return results

    flat.__name__ = function.__name__
    shapes = [jax.ShapeDtypeStruct(a.shape, jax.dtypes.canonicalize_dtype(a.dtype)) for a in arrays]
    program = export.export(jax.jit(flat))(*shapes).serialize()
    return json.dumps(forms[0]).encode() + b"\n" + program


def _loaded(data: bytes, mesh: Mesh | None) -> Callable[..., Any]:
    head, _, body = data.partition(b"\n")
    form, program = json.loads(head), export.deserialize(bytearray(body))
    spread: Any = {"in_shardings": NamedSharding(mesh, PartitionSpec())} if mesh else {}
    jitted = jax.jit(program.call, compiler_options=_compiler_options(), **spread)
    return lambda *arguments: filled(form, jitted(*_split(arguments)[0]))


class Programs:
    """A keeper for `testing_terms.programs`."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._known: dict[Any, Callable[..., Any] | None] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, function: Callable[..., Any], arguments: Any) -> Callable[..., Any] | None:
        if any(getattr(jax.config, name) for name in _DEBUGGING):
            return None
        arrays, still, structure = _split(arguments)
        shapes = tuple((array.shape, array.dtype) for array in arrays)
        label = function, structure, still, shapes, repr(_settings())
        with self._locks.setdefault(label, threading.Lock()):
            if label not in self._known:
                mesh = next((leaf for leaf in still if isinstance(leaf, Mesh)), None)
                self._known[label] = self._program(function, arguments, mesh)
        return self._known[label]

    def _program(self, function: Any, arguments: Any, mesh: Mesh | None) -> Any:
        try:
            form = outline(arguments, [])
        except Foreign:
            return None
        device = jax.local_devices()[0]
        about = [function.__module__, function.__qualname__, form, device.platform]
        about += [device.device_kind, _installed(), _settings()]
        key = digest(json.dumps(about, default=repr).encode())
        if (data := self._folder.read(key)) is not None:
            with contextlib.suppress(Exception):  # whatever is wrong with it, it is made again
                return _loaded(data, mesh)
        try:
            data = _exported(function, arguments)
        except (Foreign, NotImplementedError, ValueError):
            return None  # the plain path runs it, or raises the error itself
        self._folder.write(key, data)
        return _loaded(data, mesh)
