"""Write to a long array and read from it, at a cost that does not grow with its length.

JAX transposes a slice into an addition of two whole arrays, which would make a gradient quadratic
in the number of steps. As one primitive, "add here, then read there" is its own transpose.
"""

from functools import partial
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_exchange_p = Primitive("tape_exchange")
_exchange_p.multiple_results = True


def exchange(tape: Array, values: Array, put_at: Array, take_at: Array, width: int) -> list[Array]:
    """Add `values` from `put_at` on; return the new tape and `width` entries from `take_at` on."""
    return _exchange_p.bind(tape, values, put_at, take_at, width=width)  # type: ignore[no-any-return]


def _exchange(tape: Array, values: Array, put_at: Array, take_at: Array, width: int) -> list[Array]:
    there = lax.dynamic_slice(tape, [put_at], values.shape, allow_negative_indices=False)
    tape = lax.dynamic_update_slice(tape, there + values, [put_at], allow_negative_indices=False)
    return [tape, lax.dynamic_slice(tape, [take_at], [width], allow_negative_indices=False)]


def _shapes(tape: Any, *_: Any, width: int) -> list[Any]:
    return [tape, tape.update(shape=(width,))]


def _jvp(primals: Any, tangents: Any, width: int) -> Any:
    moved = map(ad.instantiate_zeros, tangents[:2])
    return _exchange_p.bind(*primals, width=width), _exchange_p.bind(
        *moved, *primals[2:], width=width
    )


def _transpose(
    cotangents: Any, tape: Any, values: Any, put_at: Any, take_at: Any, width: int
) -> Any:
    written = (values.aval if ad.is_undefined_primal(values) else values).shape[0]
    back = _exchange_p.bind(*map(ad.instantiate_zeros, cotangents), take_at, put_at, width=written)
    pairs = zip(back, (tape, values), strict=True)
    return [*(ct if ad.is_undefined_primal(x) else None for ct, x in pairs), None, None]


def _batch(arguments: Any, axes: Any, width: int) -> Any:
    return jax.vmap(partial(_exchange, width=width), tuple(axes))(*arguments), [0, 0]


_exchange_p.def_impl(_exchange)
_exchange_p.def_abstract_eval(_shapes)
mlir.register_lowering(_exchange_p, mlir.lower_fun(_exchange, multiple_results=True))
ad.primitive_jvps[_exchange_p] = _jvp
ad.primitive_transposes[_exchange_p] = _transpose
batching.primitive_batchers[_exchange_p] = _batch
