"""Reverse-mode derivatives for functions that only support forward mode."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero


def via_jacobian(function: Callable[[Any], Any], inputs: Any) -> Any:
    """Call `function`, differentiating it by a forward-mode Jacobian in either mode.

    A loop of unknown length cannot be run backwards, but a product with its Jacobian can. With
    the few inputs of a model this also compiles faster than checkpointing would.
    """
    floats, others = eqx.partition(inputs, eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(floats)

    def flat(others: Any, leaves: list[Any]) -> Any:
        return function(eqx.combine(jax.tree.unflatten(structure, leaves), others))

    def rule(primals: Any, tangents: Any) -> Any:
        others, leaves = primals
        moving = {i: t for i, t in enumerate(tangents[1]) if not isinstance(t, SymbolicZero)}

        def moved(values: dict[int, Any]) -> Any:
            result = flat(others, [values.get(i, leaf) for i, leaf in enumerate(leaves)])
            return [r for r in jax.tree.leaves(result) if eqx.is_inexact_array(r)], result

        jacobian, result = jax.jacfwd(moved, has_aux=True)({i: leaves[i] for i in moving})
        rows = iter(jacobian)

        def tangent(value: Any) -> Any:
            if not eqx.is_inexact_array(value):
                return np.zeros(value.shape, jax.dtypes.float0)
            row = next(rows)
            return sum(jnp.tensordot(row[i], t, jnp.ndim(t)) for i, t in moving.items())

        return result, jax.tree.map(tangent, result)

    wrapped = jax.custom_jvp(flat)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(others, leaves)
