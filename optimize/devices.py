"""Blocks of work through one compiled program, spread over the local devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from testing_terms.programs import program


def each_wanted(work: Callable[[Any], Any], items: Any, wanted: Any) -> Any:
    """`work` for one item after another, with zeros at no cost for those not `wanted`."""
    solved = jax.jit(lambda item: work(item))
    shapes = solved.eval_shape(jax.tree.map(lambda values: values[0], items))

    def skipped(_: Any) -> Any:
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)

    return lax.map(lambda each: lax.cond(each[0], solved, skipped, each[1]), (wanted, items))


def sharded(work: Callable[[Any], Any], blocks: Any, wanted: Any, mesh: Mesh) -> Any:
    """`work` is a PyTree. Each device goes through its own blocks."""
    whole, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
    return jax.shard_map(
        each_wanted, mesh=mesh, in_specs=(whole, split, split), out_specs=split, check_vma=False
    )(work, blocks, wanted)


_PROGRAMS = {runs_long: program(sharded, runs_long) for runs_long in (False, True)}


def local_mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("blocks",))


def run_blocks(
    work: Callable[[Any], Any], blocks: Any, per_device: int = 1, runs_long: bool = False
) -> Any:
    """The results for arrays whose first axis is over blocks. Their number compiles nothing."""
    mesh, count = local_mesh(), len(jax.tree.leaves(blocks)[0])
    # Dealt out like cards, so that every device has work however few the blocks are.
    size, compiled = mesh.size * per_device, _PROGRAMS[runs_long]
    dealt = np.arange(-(-count // size) * size).reshape(-1, per_device, mesh.size)
    order = dealt.swapaxes(1, 2).reshape(-1, size)

    def call(places: NDArray) -> Any:
        chosen = np.minimum(places, count - 1)
        return compiled(work, jax.tree.map(lambda x: x[chosen], blocks), places < count, mesh)

    # All calls are queued before any result is read, so the devices never wait for Python.
    parts, back = jax.device_get(list(map(call, order))), np.argsort(order.ravel())[:count]
    return jax.tree.map(lambda *values: np.concatenate(values)[back], *parts)


def in_blocks(values: Any, lanes: int) -> Any:
    """Cut the first axis into blocks and lanes. The last block is filled with the last entry."""

    def cut(array: Any) -> Any:
        chosen = np.minimum(np.arange(-(-len(array) // lanes) * lanes), len(array) - 1)
        return array[chosen].reshape(-1, lanes, *array.shape[1:])

    return jax.tree.map(cut, values)


def out_of_blocks(results: Any, count: int) -> Any:
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)
