"""Refuse a second derivative that would be wrong, but only where it is used.

Differentiating a guarded value twice adds a term in the product of two tangents. The term is zero
where either is zero, and a refusal where neither is. Transposed, it is the same term in a tangent
and a cotangent, so an output that the caller ignores, whose cotangent is zero, is never refused.
JAX can transpose such a term only if it is a primitive, as with `tape.py`.

Forward mode over forward mode has no cotangent. Under `jit` the compiler drops the term if nothing
uses it, so it can still raise. Outside `jit` nothing tells what will be used, so it is NaN.
"""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

# Both take (tangent, factor, when, under_jit), all of one shape.
_first_p = Primitive("first_derivative")
"""The tangent itself. Its factor is the guarded value, by which it must not be differentiated."""
_second_p = Primitive("refused_second_derivative")
"""Its factor is a second tangent."""


def _first(tangent: Array, *_: Array, **__: Any) -> Array:
    return tangent


def _second(
    tangent: Array, factor: Array, when: Array, under_jit: Array, message: str, transposed: bool
) -> Array:
    # False for NaN, which is a failed solve and has its own report.
    is_used = when & (abs(tangent) > 0) & (abs(factor) > 0)
    term = jnp.where(is_used, jnp.nan, jnp.zeros_like(tangent))
    return eqx.error_if(term, is_used & (under_jit | transposed), message)  # type: ignore[no-any-return]


def _jvp(primitive: Primitive, primals: Any, tangents: Any, **settings: Any) -> Any:
    tangent, factor, *flags = primals
    terms = []
    if not isinstance(tangents[0], ad.Zero):
        terms.append(primitive.bind(tangents[0], factor, *flags, **settings))
    if not isinstance(tangents[1], ad.Zero):
        terms.append(_second_p.bind(tangent, tangents[1], *flags, **settings))
    return primitive.bind(*primals, **settings), sum(terms[1:], terms[0])


def _transpose(
    primitive: Primitive, cotangent: Any, tangent: Any, factor: Any, *flags: Any, **settings: Any
) -> list[Any]:
    if isinstance(cotangent, ad.Zero):
        return [None] * 4
    bind = partial(primitive.bind, **settings | {"transposed": True})
    if ad.is_undefined_primal(tangent):
        return [bind(cotangent, factor, *flags), None, None, None]
    return [None, bind(tangent, cotangent, *flags), None, None]


def _batch(primitive: Primitive, batch: Any, arguments: Any, axes: Any, **settings: Any) -> Any:
    if all(axis is None for axis in axes):
        return primitive.bind(*arguments, **settings), None
    fronted = map(partial(batching.bdim_at_front, size=batch.size), arguments, axes)
    return primitive.bind(*fronted, **settings), 0


for _primitive, _function in ((_first_p, _first), (_second_p, _second)):
    _primitive.def_impl(_function)
    _primitive.def_abstract_eval(lambda tangent, *_, **__: tangent)
    mlir.register_lowering(_primitive, mlir.lower_fun(_function, multiple_results=False))
    ad.primitive_jvps[_primitive] = partial(_jvp, _primitive)
    ad.primitive_transposes[_primitive] = partial(_transpose, _primitive)
    batching.fancy_primitive_batchers[_primitive] = partial(_batch, _primitive)


def first_order_only(tree: Any, reason: str, under_jit: Any, when: Any = True) -> Any:
    """The same values, whose second derivatives are refused wherever they are used.

    Args:
        tree: A PyTree of real arrays.
        reason: Why a second derivative would be wrong, for the error's message.
        under_jit: What `is_under_jit` gave where the user called.
        when: Whether to refuse at all; it may be traced.
    """
    message = (
        f"A second derivative would be wrong: {reason}. Take differences of gradients instead."
    )

    @jax.custom_jvp
    def guard(value: Array, when: Array, under_jit: Array) -> Array:
        return value

    @guard.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        operands = jnp.broadcast_arrays(tangents[0], *primals)
        return guard(*primals), _first_p.bind(*operands, message=message, transposed=False)

    return jax.tree.map(lambda leaf: guard(leaf, jnp.asarray(when), jnp.asarray(under_jit)), tree)
