"""Blocks of work through one compiled program, spread over the local devices."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from testing_terms.programs import program


def sharded(work: Callable[[Any], Any], blocks: Any, mesh: Mesh) -> Any:
    """`work` is a PyTree. Each device goes through its share of the blocks, one at a time."""
    whole, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
    return jax.shard_map(
        lambda work, blocks: lax.map(lambda block: work(block), blocks),
        mesh=mesh,
        in_specs=(whole, split),
        out_specs=split,
        check_vma=False,
    )(work, blocks)


_compiled = program(sharded)


def local_mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("blocks",))


def run_blocks(work: Callable[[Any], Any], blocks: Any, per_device: int = 1) -> Any:
    """The results for arrays whose first axis is over blocks. Their number compiles nothing."""
    mesh, count = local_mesh(), len(jax.tree.leaves(blocks)[0])
    size = mesh.size * per_device

    def call(first: int) -> Any:
        chosen = np.minimum(np.arange(first, first + size), count - 1)
        return _compiled(work, jax.tree.map(lambda values: values[chosen], blocks), mesh)

    # All calls are queued before any result is read, so the devices never wait for Python.
    parts = jax.device_get([call(first) for first in range(0, count, size)])
    return jax.tree.map(lambda *values: np.concatenate(values)[:count], *parts)


def in_blocks(values: Any, lanes: int) -> Any:
    """Cut the first axis into blocks and lanes. The last block is filled with the last entry."""

    def cut(array: Any) -> Any:
        chosen = np.minimum(np.arange(-(-len(array) // lanes) * lanes), len(array) - 1)
        return array[chosen].reshape(-1, lanes, *array.shape[1:])

    return jax.tree.map(cut, values)


def out_of_blocks(results: Any, count: int) -> Any:
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)
