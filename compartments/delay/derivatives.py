"""Derivatives of a solve: in either mode, past a failure, and only where they are right."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from compartments.status import SolveError, Status

Function = Callable[[Any], Any]


def _with_rule(function: Function, inputs: Any, rule: Callable[..., Any]) -> Any:
    """`rule` takes a function, its moving and its still inputs, and the tangents of the first."""
    arrays, static = eqx.partition(inputs, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def flat(leaves: list[Any]) -> Any:
        return function(eqx.combine(jax.tree.unflatten(structure, leaves), static))

    def moved(moving: dict[int, Any], still: list[Any]) -> Any:
        result = flat([moving.get(index, leaf) for index, leaf in enumerate(still)])
        return [leaf for leaf in jax.tree.leaves(result) if eqx.is_inexact_array(leaf)], result

    def jvp(primals: Any, tangents: Any) -> Any:
        pushes = {
            index: push
            for index, push in enumerate(tangents[0])
            if not isinstance(push, SymbolicZero) and push.dtype != jax.dtypes.float0
        }
        result, slopes = rule(moved, {i: primals[0][i] for i in pushes}, primals[0], pushes)
        rows = iter(slopes)
        return result, jax.tree.map(
            lambda x: (
                next(rows) if eqx.is_inexact_array(x) else np.zeros(x.shape, jax.dtypes.float0)
            ),
            result,
        )

    wrapped = jax.custom_jvp(flat)
    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped(leaves)


def via_jacobian(function: Function, inputs: Any) -> Any:
    """Call `function`, differentiating it by a forward-mode Jacobian in either mode.

    A loop of unknown length cannot be run backwards, but a product with its Jacobian can. With
    the few inputs of a model this also compiles faster than checkpointing would.
    """

    def rule(moved: Any, moving: Any, still: Any, pushes: dict[int, Array]) -> Any:
        slopes = jax.jacfwd(moved, has_aux=True)
        rows, result = via_jacobian(lambda both: slopes(*both), (moving, still))
        return result, [
            sum(jnp.tensordot(r[i], t, t.ndim) for i, t in pushes.items()) for r in rows
        ]

    return _with_rule(function, inputs, rule)


def shielded(function: Function, inputs: Any) -> Any:
    """Call a solve whose failure spoils only the derivatives that use its result.

    Going backwards, zero times a failed lane's NaN would reach every input that the lanes share.
    """

    def rule(moved: Any, moving: Any, still: Any, pushes: dict[int, Array]) -> Any:
        _, linear, result = jax.linearize(lambda values: moved(values, still), moving, has_aux=True)
        good = result.status == Status.OK
        slopes = linear({index: jnp.where(good, push, 0) for index, push in pushes.items()})
        total = sum(push.sum() for push in pushes.values())

        def spoil(_: Any, values: Array) -> Array:
            return jnp.where(good | (values == 0), 0 * jnp.isnan(values), jnp.nan).astype(
                values.dtype
            )

        # Only a linear solve lets a rule be used in both modes without being linear itself.
        spoilt = partial(lax.custom_linear_solve, lambda x: x, solve=spoil, symmetric=True)
        return result, [jnp.where(good, s, 0) + spoilt(jnp.full_like(s, total)) for s in slopes]

    return _with_rule(function, inputs, rule)


def scaled(tree: Any, factor: Array) -> Any:
    """A factor, unlike a selection, acts on the derivatives too."""
    return jax.tree.map(lambda x: x * factor if eqx.is_inexact_array(x) else x, tree)


def raise_on_failure(
    value: Any, status: Any, messages: Mapping[Status, str], context: str = ""
) -> Any:
    """Raise now if the status is known, and else when the compiled program runs."""
    if not isinstance(status, jax.core.Tracer):
        if worst := int(np.max(status)):
            raise SolveError(context + messages[Status(worst)])
        return value
    texts = [context + messages.get(code, "") for code in Status]
    return scaled(value, eqx.branched_error_if(jnp.ones(()), status != Status.OK, status, texts))


def first_order_only(tree: Any, reason: str, when: Any = True) -> Any:
    """The same values, whose second derivatives are refused wherever they are used."""
    message = (
        f"A second derivative would be wrong: {reason}. Take differences of gradients instead."
    )

    @jax.custom_jvp
    def trap(value: Array, when: Array) -> Array:
        return jnp.ones_like(value)

    @trap.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        zero = eqx.error_if(jnp.zeros(()), primals[1], message)
        return trap(*primals), zero * tangents[0]

    @jax.custom_jvp
    def guard(value: Array, when: Array) -> Array:
        return value

    guard.defjvp(lambda primals, tangents: (guard(*primals), tangents[0] * trap(*primals)))
    return jax.tree.map(lambda leaf: guard(leaf, jnp.asarray(when)), tree)
