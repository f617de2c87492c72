"""Write to a long array and read from it, at a cost that does not grow with its length.

JAX transposes a slice into an addition of two whole arrays, which would make a gradient quadratic
in the number of steps. As one primitive, "add here, then read there" is its own transpose. A new
primitive needs JAX's rule tables, which it does not promise to keep as they are.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.layout import Layout, with_layout_constraint
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_exchange_p = Primitive("tape_exchange")
_exchange_p.multiple_results = True


class _Mode(NamedTuple):
    adds: bool
    """To the rows, as the transpose of a read does; or else it writes over them."""
    reuses_rows: bool

    def transposed(self) -> "_Mode":
        """To write over a row is, backwards, to read it and then clear it."""
        return self._replace(adds=not (self.adds and self.reuses_rows))


def exchange(
    tape: Array, values: Array, put_at: Array, take_at: Array, reuses_rows: bool = False
) -> list[Array]:
    """Write runs of consecutive rows; return the tape, and runs as long that are read from it.

    Args:
        tape: (rows, ...).
        values: (runs written, rows in a run, ...).
        put_at: (runs written,): the first row of each.
        take_at: (runs read,): the first row of each.
        reuses_rows: Unless true, the rows written to must be blank.
    """
    return _exchange_p.bind(
        tape, values, put_at, take_at, batches=(), mode=_Mode(False, reuses_rows)
    )


def _rows(tape: Array, at: Array, width: int, axis: int) -> Array:
    return lax.dynamic_slice_in_dim(tape, at, width, axis, allow_negative_indices=False)


def _put(tape: Array, values: Array, put_at: Array, adds: bool, axis: int) -> Array:
    width = values.shape[axis + 1]
    if len(put_at) > 3:
        rows = tape.at[(slice(None),) * axis + (put_at[:, None] + jnp.arange(width),)]
        return rows.add(values) if adds else rows.set(values)
    for at, run in zip(put_at, jnp.unstack(values, axis=axis), strict=True):
        added = _rows(tape, at, width, axis) + run if adds else run
        tape = lax.dynamic_update_slice_in_dim(tape, added, at, axis, allow_negative_indices=False)
    return tape


def _take(tape: Array, take_at: Array, width: int, axis: int) -> Array:
    if len(take_at) > 3:
        return jax.vmap(partial(_rows, tape, width=width, axis=axis), out_axes=axis)(take_at)
    return jnp.stack([_rows(tape, at, width, axis) for at in take_at], axis)


def _over_batches(function: Any, arrays: int, axes: list[int | None]) -> Any:
    """Where a whole batch has the same place, it stays a slice. `vmap` would make it a scatter."""
    if all(axis is None for axis in axes):
        return partial(function, axis=len(axes))
    function = partial(function, axis=0)
    for axis in axes[::-1]:
        function = jax.vmap(function, (*[0] * arrays, axis))
    return function


def _with_runs_innermost(tape: Array, batch_axes: int) -> Array:
    """So that a row is contiguous in memory, which saves a tenth of a sweep's time."""
    order = *range(batch_axes, tape.ndim), *range(batch_axes)
    return with_layout_constraint(tape, Layout(order))  # type: ignore[no-any-return]


def _exchange(
    tape: Array, values: Array, put_at: Array, take_at: Array, batches: Any, mode: _Mode
) -> list[Array]:
    """`batches` has, for each `vmap`, the axes of the two places."""
    putting, taking = ([axes[side] for axes in batches] for side in (0, 1))
    tape = _over_batches(partial(_put, adds=mode.adds), 2, putting)(tape, values, put_at)
    if batches and mode.reuses_rows:  # only in our own batches, as the call cannot be exported
        on_cpu = partial(_with_runs_innermost, batch_axes=len(batches))
        tape = lax.platform_dependent(tape, cpu=on_cpu, default=lambda tape: tape)
    width = values.shape[len(batches) + 1]
    taken = _over_batches(partial(_take, width=width), 1, taking)(tape, take_at)
    if mode.adds and mode.reuses_rows:
        clear = _over_batches(partial(_put, adds=False), 2, taking)
        tape = clear(tape, jnp.zeros_like(taken), take_at)
    return [tape, taken]


def _shapes(tape: Any, values: Any, _: Any, take_at: Any, batches: Any, mode: _Mode) -> list[Any]:
    shape = list(values.shape)
    shape[len(batches)] = take_at.shape[-1]
    return [tape, tape.update(shape=tuple(shape))]


def _jvp(primals: Any, tangents: Any, **settings: Any) -> Any:
    bind, moved = partial(_exchange_p.bind, **settings), map(ad.instantiate_zeros, tangents[:2])
    return bind(*primals), bind(*moved, *primals[2:])


def _transpose(
    cotangents: Any, tape: Any, values: Any, put_at: Any, take_at: Any, batches: Any, mode: _Mode
) -> Any:
    swapped = tuple(axes[::-1] for axes in batches)
    cotangents = _exchange_p.bind(
        *map(ad.instantiate_zeros, cotangents),
        take_at,
        put_at,
        batches=swapped,
        mode=mode.transposed(),
    )
    pairs = zip(cotangents, (tape, values), strict=True)
    return [*(ct if ad.is_undefined_primal(x) else None for ct, x in pairs), None, None]


def _batch(batch: Any, arguments: Any, axes: Any, batches: Any, mode: _Mode) -> Any:
    """Still one primitive, so that the gradient of a batch is as cheap as a batch of gradients."""
    if all(axis is None for axis in axes):
        return _exchange_p.bind(*arguments, batches=batches, mode=mode), [None, None]
    fronted = [
        value if axis is None and index > 1 else batching.bdim_at_front(value, axis, batch.size)
        for index, (value, axis) in enumerate(zip(arguments, axes, strict=True))
    ]
    places = tuple(None if axis is None else 0 for axis in axes[2:])
    return _exchange_p.bind(*fronted, batches=(places, *batches), mode=mode), [0, 0]


_exchange_p.def_impl(_exchange)
_exchange_p.def_abstract_eval(_shapes)
mlir.register_lowering(_exchange_p, mlir.lower_fun(_exchange, multiple_results=True))
ad.primitive_jvps[_exchange_p] = _jvp
ad.primitive_transposes[_exchange_p] = _transpose
batching.fancy_primitive_batchers[_exchange_p] = _batch
