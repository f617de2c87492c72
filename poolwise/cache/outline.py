"""A PyTree without its arrays, as JSON. It holds only plain values and this project's classes."""

import dataclasses
import importlib
from collections import OrderedDict
from typing import Any

import equinox as eqx
from jax.sharding import Mesh

from poolwise.packages import NAMES

_PLAIN = {kind.__name__: kind for kind in (tuple, list, dict, OrderedDict)}
_OURS = ("poolwise", *NAMES)


class Foreign(Exception):
    """A user's own object, whose code an outline would not describe."""


def _name_of(kind: type) -> str:
    if kind not in _PLAIN.values() and kind.__module__.split(".")[0] not in _OURS:
        raise Foreign(kind)
    return kind.__name__ if kind in _PLAIN.values() else f"{kind.__module__}:{kind.__qualname__}"


def outline(tree: Any, arrays: list[Any]) -> Any:
    """Describe `tree` as JSON. Its arrays are appended to `arrays`, and named by their places.

    Raises `Foreign` if the tree holds an object that is neither plain nor of our packages.
    """
    if eqx.is_array(tree):
        arrays.append(tree)
        return {"array": [len(arrays) - 1, list(tree.shape), str(tree.dtype)]}
    if tree is None or type(tree) in (bool, int, float, str):
        return tree
    if isinstance(tree, Mesh):
        return {"mesh": [tree.size, list(tree.axis_names)]}
    name = _name_of(type(tree))
    if dataclasses.is_dataclass(tree):
        # A field that was never set stays so, or the tree's structure would differ when filled.
        names = [f.name for f in dataclasses.fields(tree) if f.init or f.name in vars(tree)]
        parts: Any = [(name, getattr(tree, name)) for name in names]
    elif hasattr(tree, "_asdict") or isinstance(tree, dict):
        parts = (tree if isinstance(tree, dict) else tree._asdict()).items()
    elif type(tree) in (tuple, list):
        parts = enumerate(tree)
    else:
        raise Foreign(type(tree))
    return {name: [[outline(key, arrays), outline(part, arrays)] for key, part in parts]}


def filled(form: Any, arrays: list[Any]) -> Any:
    """The inverse of `outline`: the tree that `form` describes, with `arrays` in their places.

    The outline comes from a file, so no class is called that is not a plain container.
    """
    if not isinstance(form, dict):
        return form
    ((name, content),) = form.items()
    if name == "array":
        return arrays[content[0]]
    parts = {filled(key, arrays): filled(part, arrays) for key, part in content}
    if name in _PLAIN:
        return _PLAIN[name](parts if issubclass(_PLAIN[name], dict) else parts.values())
    module, _, class_name = name.partition(":")
    if module.split(".")[0] not in _OURS:
        raise Foreign(name)
    kind = getattr(importlib.import_module(module), class_name)
    if not isinstance(kind, type) or _name_of(kind) != name:
        raise Foreign(name)
    if dataclasses.is_dataclass(kind):
        built = object.__new__(kind)
        for key, part in parts.items():
            object.__setattr__(built, key, part)
        return built
    if not issubclass(kind, tuple | dict):
        raise Foreign(name)
    return kind(**parts) if hasattr(kind, "_make") else kind(parts)
