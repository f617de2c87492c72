"""Uniform random numbers by SplitMix64 (Steele, Lea and Flood 2014), with Stafford's mixer 13.

The n-th number of the stream that starts at s is mix(s + n·γ), so it needs no state and fuses with
whatever uses it. On a CPU, each call of one of JAX's generators is a loop of its own, and those
took a third of a run's time.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FLOAT_BITS = 24


def splitmix64(start: Any, places: Any) -> Array:
    """The 64-bit numbers at these places of a stream, counted from 0."""
    z = start + (jnp.asarray(places, jnp.uint64) + np.uint64(1)) * _GAMMA
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)  # type: ignore[no-any-return]


def uniforms(seed: Array, labels: Sequence[Any], shape: tuple[int, ...]) -> Array:
    """Numbers in [0, 1), in single precision. JAX must have 64-bit types turned on.

    Args:
        seed: Two 32-bit words.
        labels: Whole numbers from 0 that pick the stream. Each takes its start from the last's.
        shape: Of the result.
    """
    start = np.uint64(0)
    for label in (*seed, *labels):
        start = splitmix64(start, label)  # type: ignore[assignment]
    bits = splitmix64(start, jnp.arange(math.prod(shape), dtype=jnp.uint64).reshape(shape))
    whole = (bits >> (64 - _FLOAT_BITS)).astype(jnp.int32).astype(jnp.float32)
    return whole * np.float32(2.0**-_FLOAT_BITS)
