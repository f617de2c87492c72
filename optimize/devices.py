"""Blocks of work through one compiled program, spread over the local devices."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from testing_terms.programs import program


def map_where(work: Callable[[Any], Any], items: Any, wanted: Any) -> Any:
    """Apply `work` to the items in turn, along their first axis.

    Where the flag in `wanted` is false the result is zeros, at no cost. So a varying number of
    items can share a compiled program.
    """
    solved = jax.jit(lambda item: work(item))
    shapes = solved.eval_shape(jax.tree.map(lambda values: values[0], items))

    def skipped(_: Any) -> Any:
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)

    def solved_if_wanted(flagged_item: tuple[Any, Any]) -> Any:
        is_wanted, item = flagged_item
        return lax.cond(is_wanted, solved, skipped, item)

    return lax.map(solved_if_wanted, (wanted, items))


def sharded(work: Callable[[Any], Any], blocks: Any, wanted: Any, mesh: Mesh) -> Any:
    """`map_where`, with the blocks split between the devices. `work` is a callable PyTree."""
    replicated, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
    return jax.shard_map(
        map_where, mesh=mesh, in_specs=(replicated, split, split), out_specs=split, check_vma=False
    )(work, blocks, wanted)


_PROGRAMS = {runs_long: program(sharded, runs_long) for runs_long in (False, True)}


def local_mesh() -> Mesh:
    """This process's devices, along a single axis."""
    return Mesh(np.array(jax.local_devices()), ("blocks",))


def run_blocks(
    work: Callable[[Any], Any], blocks: Any, per_device: int = 1, runs_long: bool = False
) -> Any:
    """Apply `work` to every block, and stack the results. The number of blocks compiles nothing.

    Args:
        work: A callable PyTree, from a block to its results.
        blocks: A PyTree whose arrays have a first axis over the blocks.
        per_device: How many blocks a device takes in each call of the compiled program.
        runs_long: Whether to compile for speed of running, and not of compiling.
    """
    mesh, count = local_mesh(), len(jax.tree.leaves(blocks)[0])
    blocks_per_call, compiled = mesh.size * per_device, _PROGRAMS[runs_long]
    padded_count = math.ceil(count / blocks_per_call) * blocks_per_call
    # Dealt out like cards, so that every device has work however few the blocks are.
    dealt = np.arange(padded_count).reshape(-1, per_device, mesh.size)
    order = dealt.swapaxes(1, 2).reshape(-1, blocks_per_call)

    def call(indices: NDArray) -> Any:
        chosen = np.minimum(indices, count - 1)
        return compiled(work, jax.tree.map(lambda x: x[chosen], blocks), indices < count, mesh)

    # All calls are queued before any result is read, so the devices never wait for Python.
    parts = jax.device_get(list(map(call, order)))
    original_order = np.argsort(order.ravel())[:count]
    return jax.tree.map(lambda *values: np.concatenate(values)[original_order], *parts)


def in_blocks(values: Any, batch_size: int) -> Any:
    """Reshape (runs, ...) to (blocks, batch_size, ...), padding with copies of the last run."""

    def cut(array: Any) -> Any:
        padded_count = math.ceil(len(array) / batch_size) * batch_size
        chosen = np.minimum(np.arange(padded_count), len(array) - 1)
        return array[chosen].reshape(-1, batch_size, *array.shape[1:])

    return jax.tree.map(cut, values)


def out_of_blocks(results: Any, count: int) -> Any:
    """Undo `in_blocks`: reshape (blocks, batch_size, ...) to (count, ...), without the padding."""
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)
