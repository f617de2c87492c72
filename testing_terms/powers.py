"""Powers of a chance, which are much of the work in a solve."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from testing_terms.ranges import Real

_ROOT_OF_A_HALF = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_BIAS = 1023


@jax.custom_jvp
def _log(x: Array) -> Array:
    """The logarithm of a positive, normal float64, to rounding error.

    XLA calls the C library for each element. This runs on the vector units instead: with x = m 2^e
    and m near 1, log x = e log 2 + 2 artanh(r), where r = (m − 1) / (m + 1), by artanh's series.
    """
    bits = lax.bitcast_convert_type(lax.stop_gradient(x), jnp.int64)
    exponent = (bits - _ROOT_OF_A_HALF) >> _MANTISSA_BITS
    # A product, unlike a shift of x's own bits, has a derivative. JAX can drop the rule below
    # inside a loop, and a second derivative then goes through this code.
    near_one = x * lax.bitcast_convert_type((_BIAS - exponent) << _MANTISSA_BITS, jnp.float64)
    ratio = (near_one - 1) / (near_one + 1)
    series = 0.0 * ratio
    for odd in range(19, 0, -2):
        series = series * (ratio * ratio) + 2 / odd
    return ratio * series + math.log(2) * exponent.astype(jnp.int32).astype(x.dtype)


_log.defjvp(lambda primals, tangents: (_log(*primals), tangents[0] / primals[0]))


def safe_power(chance: Real, count: Real) -> Array:
    """`chance ** count` for a real count, with finite derivatives at a chance of zero."""
    chance = jnp.asarray(chance, float)
    floor = jnp.finfo(chance.dtype).eps ** 2
    log = _log if chance.dtype == jnp.float64 else jnp.log
    return jnp.exp(count * log(jnp.where(chance > floor, chance, floor)))
