"""From the numbers that a user gives to the arrays that a compiled program takes."""

import dataclasses
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from testing_terms.ranges import Range, checked, is_traced, keys_of

Tree = TypeVar("Tree")


def as_floats(tree: Tree) -> Tree:
    """Make every number an array of one type, so that a changed value never recompiles."""
    dtype = jnp.result_type(float)

    def convert(leaf: Any) -> Any:
        return jnp.asarray(leaf, dtype) if isinstance(leaf, jax.Array) else np.asarray(leaf, dtype)

    return jax.tree.map(convert, tree)


def checked_numbers(name: str, value: Any, bounds: Range) -> Any:
    """`value` as an array whose entries are in `bounds`. A traced one cannot be checked yet.

    `name` is what an error calls the value.
    """
    if is_traced(value):
        return jnp.asarray(value)
    entries = np.asarray(value, object)
    return np.array([bounds.check(name, entry) for entry in entries.flat]).reshape(entries.shape)


def with_checked_keys(module: Any, prefix: str = "") -> Any:
    """A copy of a dataclass in which each key that is set, and not traced, has passed its rule.

    An error puts `prefix`, such as "assay.", before the key's name.
    """
    passed = {
        name: checked(prefix + name, value, key.rule)
        for name, key in keys_of(type(module)).items()
        if (value := getattr(module, name)) is not None and not is_traced(value)
    }
    return dataclasses.replace(module, **passed)
