"""Derivatives of a solve: in either mode, and past a failure."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from compartments.status import SolveError, Status
from testing_terms.ranges import is_traced

Function = Callable[[Any], Any]


def _with_rule(function: Function, inputs: Any, rule: Callable[..., Any]) -> Any:
    """Call `function` on any PyTree, with a custom derivative by those of its arrays that move.

    `rule(evaluate, moving, leaves, tangents)` gives the result and the tangents of its real arrays.
    `leaves` are all the arrays of the inputs; `moving` and `tangents` hold, by their index, those
    that have a tangent. `evaluate(moving, leaves)` gives the result's real arrays, and the result.
    """
    arrays, static = eqx.partition(inputs, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def flat(leaves: list[Any]) -> Any:
        return function(eqx.combine(jax.tree.unflatten(structure, leaves), static))

    def evaluate(moving: dict[int, Any], leaves: list[Any]) -> Any:
        result = flat([moving.get(index, leaf) for index, leaf in enumerate(leaves)])
        return [leaf for leaf in jax.tree.leaves(result) if eqx.is_inexact_array(leaf)], result

    def jvp(primals: Any, all_tangents: Any) -> Any:
        (leaves,) = primals
        tangents = {
            index: tangent
            for index, tangent in enumerate(all_tangents[0])
            if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
        }
        moving = {index: leaves[index] for index in tangents}
        result, slopes = rule(evaluate, moving, leaves, tangents)
        remaining = iter(slopes)

        def tangent_of(leaf: Any) -> Any:
            if eqx.is_inexact_array(leaf):
                return next(remaining)
            return np.zeros(leaf.shape, jax.dtypes.float0)

        return result, jax.tree.map(tangent_of, result)

    wrapped = jax.custom_jvp(flat)
    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped(leaves)


def via_jacobian(function: Function, inputs: Any) -> Any:
    """Call `function`, differentiating it by a forward-mode Jacobian in either mode.

    A loop of unknown length cannot be run backwards, but a product with its Jacobian can. With
    the few inputs of a model this also compiles faster than checkpointing would.
    """

    def rule(evaluate: Any, moving: Any, leaves: Any, tangents: dict[int, Array]) -> Any:
        differentiate = jax.jacfwd(evaluate, has_aux=True)
        jacobians, result = via_jacobian(lambda pair: differentiate(*pair), (moving, leaves))
        return result, [
            sum(
                jnp.tensordot(jacobian[index], tangent, tangent.ndim)
                for index, tangent in tangents.items()
            )
            for jacobian in jacobians
        ]

    return _with_rule(function, inputs, rule)


def nan_unless_zero(tangents: Array, is_valid: Array) -> Array:
    """NaN for each tangent that is not zero, unless it `is_valid`; else zero.

    Transposed, it does the same to cotangents. Only a linear solve lets a rule be used in both
    modes without being linear itself.
    """

    def spoil(_: Any, values: Array) -> Array:
        spoilt = jnp.where(is_valid | (values == 0), 0 * jnp.isnan(values), jnp.nan)
        return spoilt.astype(values.dtype)

    return lax.custom_linear_solve(lambda x: x, tangents, solve=spoil, symmetric=True)  # type: ignore[no-any-return]


def shielded(function: Function, inputs: Any) -> Any:
    """Call a solve whose failure spoils only the derivatives that use its result.

    Going backwards, zero times a failed run's NaN would reach every input that a batch shares.
    """

    def rule(evaluate: Any, moving: Any, leaves: Any, tangents: dict[int, Array]) -> Any:
        _, linear, result = jax.linearize(partial(evaluate, leaves=leaves), moving, has_aux=True)
        solved = result.status == Status.OK
        slopes = linear({i: jnp.where(solved, tangent, 0) for i, tangent in tangents.items()})
        total = sum(tangent.sum() for tangent in tangents.values())
        return result, [
            jnp.where(solved, slope, 0) + nan_unless_zero(jnp.full_like(slope, total), solved)
            for slope in slopes
        ]

    return _with_rule(function, inputs, rule)


def scaled(tree: Any, factor: Array) -> Any:
    """Each real array times the factor, which, unlike a selection, acts on the derivatives too."""
    return jax.tree.map(lambda x: x * factor if eqx.is_inexact_array(x) else x, tree)


@custom_vmap
def any_in_batch(flags: Array) -> Array:
    """One condition for all the runs under `vmap`, so that a branch or a loop is not batched."""
    return flags.any()


any_in_batch.def_vmap(lambda _, __, flags: (any_in_batch(flags), False))


class Diagnosis(NamedTuple):
    """How to name the rule behind `Status.INVALID_INPUT`."""

    describe: Callable[..., str]
    """Gives the message from the inputs, with NumPy arrays for their arrays."""
    inputs: tuple[Any, ...]

    def message(self) -> str:
        arrays, static = eqx.partition(self.inputs, eqx.is_array)
        return self.describe(*eqx.combine(jax.tree.map(np.asarray, arrays), static))


@eqx.filter_jit
def _raise_if_invalid(is_invalid: Array, diagnosis: Diagnosis) -> Array:
    """A factor of 1. It raises when it runs, by which time traced inputs have values."""
    arrays, static = eqx.partition(diagnosis, eqx.is_array)
    factor = jnp.ones(())
    like_factor = jax.ShapeDtypeStruct((), factor.dtype)

    def report(is_invalid: Any, arrays: Any) -> Any:
        if np.any(is_invalid):
            raise SolveError(eqx.combine(arrays, static).message())
        return np.ones((), like_factor.dtype)

    failure = partial(jax.pure_callback, report, like_factor, vmap_method="sequential")
    return lax.cond(any_in_batch(is_invalid), lambda: failure(is_invalid, arrays), lambda: factor)  # type: ignore[no-any-return]


def raise_on_failure(
    value: Any,
    status: Any,
    messages: Mapping[Status, str],
    context: str = "",
    diagnosis: Diagnosis | None = None,
) -> Any:
    """Return the value, or raise: now if the status is known, and else when the program runs.

    Args:
        value: What was solved.
        status: How the solve ended.
        messages: What each failure means.
        context: Put before one of those messages.
        diagnosis: Gives the message for invalid input, in place of the general one.
    """
    if diagnosis is not None and is_traced(diagnosis):
        arrays, static = eqx.partition(diagnosis, eqx.is_array)
        diagnosis = eqx.combine(lax.stop_gradient(arrays), static)
    if not is_traced(status):
        worst = Status(int(np.max(status)))
        if worst == Status.INVALID_INPUT and diagnosis is not None and not is_traced(diagnosis):
            raise SolveError(context + diagnosis.message())
        if worst != Status.OK:
            raise SolveError(context + messages[worst])
        return value
    factor, failed = jnp.ones(()), status != Status.OK
    if diagnosis is not None:
        is_invalid = status == Status.INVALID_INPUT
        factor, failed = _raise_if_invalid(is_invalid, diagnosis), failed & ~is_invalid
    texts = [context + messages.get(code, "") for code in Status]
    return scaled(value, eqx.branched_error_if(factor, failed, status, texts))
