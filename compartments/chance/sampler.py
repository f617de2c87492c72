"""How many of some people something happens to: drawn at random, or on average.

Counts have the axes compartment, group and lane. A lane is one run.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from testing_terms.fusion import computed_once

_SMALL_MEAN = 5
_TERMS = 19
"""A count with a small mean is above this less often than once in a million."""

_UNROLLED = 12


class Moves(NamedTuple):
    """Where one person ends up. Each source's chances add up to 1."""

    chances: Array
    """By target, source, group and one lane."""
    possible: NDArray


def added(values: Any) -> Array:
    """Along the first axis. A few additions fuse with their neighbours, and a sum does not."""
    return sum(values[1:], values[0]) if len(values) <= _UNROLLED else values.sum(axis=0)


def _log_of_rest(share: Array) -> Array:
    """log(1 - share) up to a half. XLA's `log1p` and `erfinv` do not use the vector units."""
    ratio = share / (2 - share)
    return -2 * ratio * jnp.polyval(1 / np.arange(13, 0, -2, dtype=share.dtype), ratio**2)


def _normal(uniform: Array) -> Array:
    """The quantile, within 0.0005 and without bias (Abramowitz and Stegun, 26.2.23)."""
    t = jnp.sqrt(-2 * jnp.log(jnp.maximum(jnp.minimum(uniform, 1 - uniform), 1e-7)))
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    below = 1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    return jnp.sign(uniform - 0.5) * (t - above / below)


def binomial(uniform: Array, count: Array, chance: Array) -> Array:
    """By inversion: exact for a small mean, and else with the right mean, variance and skew.

    `jax.random.binomial` loops until every lane has accepted, and takes forty times as long.
    """
    rare = jnp.clip(jnp.minimum(chance, 1 - chance), 0, 0.5)
    n, q = count.astype(uniform.dtype), rare.astype(uniform.dtype)
    mass, odds = jnp.exp(n * _log_of_rest(q)), q / (1 - q)
    # Just short of 1, which rounding might keep the sum of the masses from reaching.
    left, few = uniform * (1 - 1e-6) - mass, jnp.zeros_like(n)
    for k in range(_TERMS):
        mass *= (n - k) * odds * (1 / (k + 1))
        few, left = jnp.where(left >= 0, k + 1.0, few), left - mass
    # Rounding to whole people adds a twelfth to the variance.
    normal, spread = _normal(uniform), jnp.sqrt(jnp.maximum(n * q * (1 - q) - 1 / 12, 0))
    many = jnp.floor(count * rare + 0.5 + (spread * normal + (1 - 2 * q) * (normal**2 - 1) / 6))
    drawn = jnp.clip(jnp.where(n * q < _SMALL_MEAN, few, many), 0, count)
    return computed_once(jnp.where(chance > 0.5, count - drawn, drawn), count)


class MeanField:
    """No chance: every count is its expected value."""

    def for_leap(self, tick: Any) -> "MeanField":
        return self

    def whole(self, counts: Array) -> Array:
        return counts

    def share(self, counts: Array, chance: Any) -> Array:
        return counts * chance

    def moved(self, counts: Array, moves: Moves) -> Array:
        if len(counts) > _UNROLLED:
            return jnp.einsum("tsg,sgl->tgl", moves.chances[..., 0], counts, precision="highest")
        return added([moves.chances[:, source] * own for source, own in enumerate(counts)])


class RandomSampler(MeanField):
    """A seed is two 32-bit words. Philox compiles in a fraction of Threefry's time on a CPU."""

    def __init__(self, seed: Array, tick: Any = -1) -> None:
        self._seed, self._tick, self._uses = seed, tick, 0

    def for_leap(self, tick: Any) -> "RandomSampler":
        return RandomSampler(self._seed, tick)

    def _uniform(self, shape: tuple[int, ...]) -> Array:
        # The last two words are Philox's counter. Each use gets a stretch of its own.
        self._uses += 1
        place = jnp.stack([0, 64 * (self._tick + 1) + self._uses]).astype(jnp.uint32)
        key = jax.random.wrap_key_data(jnp.concatenate([self._seed, place]), impl="rbg")
        return jax.random.uniform(key, shape, jnp.float32)

    def whole(self, counts: Array) -> Array:
        """Rounded at random, so that each keeps its mean and a whole total stays as it is."""
        lanes = counts.shape[-1]
        running = jnp.round(jnp.cumsum(counts.reshape(-1, lanes), axis=0), 6)
        rounded = jnp.floor(running + self._uniform((lanes,)))
        return jnp.diff(rounded, axis=0, prepend=0).reshape(counts.shape)

    def share(self, counts: Array, chance: Any) -> Array:
        return binomial(self._uniform(counts.shape), counts, jnp.asarray(chance, counts.dtype))

    def moved(self, counts: Array, moves: Moves) -> Array:
        """One binomial for each possible move, among those who have not yet made another."""
        size = len(counts)
        leaves = moves.possible & (np.eye(len(moves.possible), size) == 0)
        sources, targets = np.nonzero(leaves.T)
        away = moves.chances * leaves[..., None, None]
        open_to = 1 - (jnp.cumsum(away, axis=0) - away)
        chances = (away / jnp.maximum(open_to, 1e-12))[targets, sources]

        def move(state: tuple[Array, Array], pair: Any) -> Any:
            (left, arrived), (source, target, chance, uniform) = state, pair
            movers = binomial(uniform, left[source], chance)
            return (left.at[source].add(-movers), arrived.at[target].add(movers)), None

        nobody = jnp.zeros((len(leaves), *counts.shape[1:]))
        pairs = sources, targets, chances, self._uniform((len(sources), *counts.shape[1:]))
        left, arrived = lax.scan(move, (counts, nobody), pairs)[0]
        return arrived + jnp.pad(left, ((0, len(leaves) - size), (0, 0), (0, 0)))
