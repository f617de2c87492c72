"""How many of some people something happens to: drawn at random, or on average."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.chance.splitmix import uniforms
from compartments.people.shapes import Counts, Mask
from testing_terms.fusion import computed_once

_SMALL_MEAN = 5
_TERMS = 19
"""A count with a small mean is above this less often than once in a million."""

_UNROLLED = 12
_MOST_MOVES = 48
"""With more possible moves than this, only the usual ones get a draw each."""


class Transitions(NamedTuple):
    """Where one person ends up. Each source's chances add up to 1."""

    chances: Array
    """Shape (target, source, stratum, 1)."""
    possible: Mask
    usual: Mask
    """The likelier of the possible moves, as of one step along the course."""


def sum_rows(values: Any) -> Array:
    """Along the first axis. A few additions fuse with their neighbours, and a sum does not."""
    return sum(values[1:], values[0]) if len(values) <= _UNROLLED else values.sum(axis=0)


def _log_one_minus(share: Array) -> Array:
    """log(1 − share) up to a half, as a series. XLA's `log1p` does not use the vector units."""
    ratio = share / (2 - share)
    return -2 * ratio * jnp.polyval(1 / np.arange(13, 0, -2, dtype=share.dtype), ratio**2)


def _normal_quantile(uniform: Array) -> Array:
    """Within 0.0005 and without bias (Abramowitz and Stegun, 26.2.23), and faster than XLA's."""
    t = jnp.sqrt(-2 * jnp.log(jnp.maximum(jnp.minimum(uniform, 1 - uniform), 1e-7)))
    numerator = 2.515517 + t * (0.802853 + t * 0.010328)
    denominator = 1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    return jnp.sign(uniform - 0.5) * (t - numerator / denominator)


def binomial(uniform: Array, count: Array, chance: Array) -> Array:
    """A binomial draw from a uniform one, by inversion.

    It is exact for a small mean. For a large one it is the Cornish-Fisher expansion, which has the
    right mean, variance and skew: n·q + σ·z + (1 − 2q)(z² − 1) / 6, for a normal quantile z.
    `jax.random.binomial` loops until every run has accepted, and takes forty times as long.
    """
    rarer = jnp.clip(jnp.minimum(chance, 1 - chance), 0, 0.5)
    n, q = count.astype(uniform.dtype), rarer.astype(uniform.dtype)
    mass, odds = jnp.exp(n * _log_one_minus(q)), q / (1 - q)
    # Just short of 1, which rounding might keep the sum of the masses from reaching.
    left, exact = uniform * (1 - 1e-6) - mass, jnp.zeros_like(n)
    for k in range(_TERMS):
        mass *= (n - k) * odds * (1 / (k + 1))
        exact, left = jnp.where(left >= 0, k + 1.0, exact), left - mass
    # Rounding to whole people adds a twelfth to the variance.
    z, sd = _normal_quantile(uniform), jnp.sqrt(jnp.maximum(n * q * (1 - q) - 1 / 12, 0))
    expanded = jnp.floor(count * rarer + 0.5 + (sd * z + (1 - 2 * q) * (z**2 - 1) / 6))
    drawn = jnp.clip(jnp.where(n * q < _SMALL_MEAN, exact, expanded), 0, count)
    return computed_once(jnp.where(chance > 0.5, count - drawn, drawn), count)


class MeanField:
    """A sampler without chance: every count is its expected value."""

    def for_leap(self, leap: Any) -> "MeanField":
        """The sampler to use in one leap."""
        return self

    def whole(self, counts: Counts) -> Counts:
        """Expected numbers as whole people."""
        return counts

    def rounded(self, counts: Array) -> Array:
        """Each on its own, up or down so that it keeps its mean."""
        return counts

    def apportioned(self, totals: Array, weights: Counts) -> Counts:
        """Whole `totals`, of shape (stratum, run), over the compartments as these weights say."""
        return weights * (totals / jnp.maximum(sum_rows(weights), 1e-30))

    def share(self, counts: Array, chance: Any) -> Array:
        """Those to whom something with this chance happens: binomial."""
        return counts * chance

    def moved(self, counts: Counts, transitions: Transitions) -> Counts:
        """Where these people end up: multinomial from each compartment."""
        chances = transitions.chances
        if len(counts) > _UNROLLED:
            return jnp.einsum("tsg,sgr->tgr", chances[..., 0], counts, precision="highest")
        return sum_rows([chances[:, source] * people for source, people in enumerate(counts)])


class RandomSampler(MeanField):
    """A seed is two 32-bit words. Every draw of every leap has a stream of its own."""

    def __init__(self, seed: Array, leap: Any = -1) -> None:
        self._seed, self._leap, self._draws = seed, leap, 0

    def for_leap(self, leap: Any) -> "RandomSampler":
        return RandomSampler(self._seed, leap)

    def _uniform(self, shape: tuple[int, ...]) -> Array:
        self._draws += 1
        return uniforms(self._seed, (self._leap + 1, self._draws), shape)

    def whole(self, counts: Counts) -> Counts:
        """Systematic rounding: each count keeps its mean, and a whole total stays as it is."""
        runs = counts.shape[-1]
        running = jnp.round(jnp.cumsum(counts.reshape(-1, runs), axis=0), 6)
        rounded = jnp.floor(running + self._uniform((runs,)))
        return jnp.diff(rounded, axis=0, prepend=0).reshape(counts.shape)

    def rounded(self, counts: Array) -> Array:
        return jnp.floor(jnp.round(counts, 6) + self._uniform(counts.shape))

    def apportioned(self, totals: Array, weights: Counts) -> Counts:
        """By systematic sampling."""
        expected = super().apportioned(totals, weights)
        running = lax.scan(lambda so_far, row: (so_far + row,) * 2, 0 * totals, expected[:-1])[1]
        rounded = jnp.minimum(jnp.floor(running + self._uniform(totals.shape)), totals)
        return computed_once(jnp.diff(rounded, axis=0, prepend=0, append=totals[None]), totals)

    def share(self, counts: Array, chance: Any) -> Array:
        return binomial(self._uniform(counts.shape), counts, jnp.asarray(chance, counts.dtype))

    def moved(self, counts: Counts, transitions: Transitions) -> Counts:
        """Conditional binomials: one for each move, among those who have made no earlier one.

        A long course has hundreds of moves, most of them over several substages at once. There,
        one binomial for each source gives all who make an unusual move, and systematic sampling
        spreads them over their targets. Every mean stays exact, at a fifth of the work.
        """
        size = len(counts)
        is_move = transitions.possible & (np.eye(len(transitions.possible), size) == 0)
        is_drawn = is_move & (transitions.usual | (is_move.sum() <= _MOST_MOVES))
        sources, targets = np.nonzero(is_drawn.T)
        moving = transitions.chances * is_drawn[..., None, None]
        not_yet_moved = 1 - (jnp.cumsum(moving, axis=0) - moving)
        chances = (moving / jnp.maximum(not_yet_moved, 1e-12))[targets, sources]

        def move(people: tuple[Array, Array], pair: Any) -> Any:
            (staying, arrived), (source, target, chance, uniform) = people, pair
            movers = binomial(uniform, staying[source], chance)
            return (staying.at[source].add(-movers), arrived.at[target].add(movers)), None

        staying, arrived = counts, jnp.zeros((len(is_move), *counts.shape[1:]))
        if len(sources):
            pairs = sources, targets, chances, self._uniform((len(sources), *counts.shape[1:]))
            staying, arrived = lax.scan(move, (staying, arrived), pairs)[0]
        if (is_unusual := is_move & ~is_drawn).any():
            unusual = transitions.chances * is_unusual[..., None, None]
            chance = unusual.sum(axis=0)
            movers = self.share(staying, chance / jnp.maximum(1 - moving.sum(axis=0), 1e-12))
            onward = transitions._replace(chances=unusual / jnp.maximum(chance, 1e-30))
            expected = super().moved(movers, onward)
            staying, arrived = (
                staying - movers,
                arrived + self.apportioned(sum_rows(movers), expected),
            )
        return arrived + jnp.pad(staying, ((0, len(is_move) - size), (0, 0), (0, 0)))
