"""Levels: a pool size and a number of swabs for each range of positivity."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.inputs.keys import LevelKeys
from compartments.programmes.pool_rules import SWITCH_SHARPNESS


class Level(LevelKeys, eqx.Module):
    """What a lab does once positivity has reached a threshold.

    Args:
        from_positivity: That threshold: confirmed positives over swabs. The first level's is 0.
        pool_size: The samples in a pool.
        swabs_per_day: The most swabs to take, which leaves room for the retests.
    """


class Levels(NamedTuple):
    """A strategy's levels as arrays, whose first axis is over the levels."""

    thresholds: Array
    pool_sizes: Array
    most_people: Array
    """(level, *group): swabs a day, as a share of the population."""

    def _in_force(self, reached: Array) -> Array:
        """From (level − 1, *group), whether each later one is reached, to each level's weight."""
        reached = jnp.concatenate([jnp.ones((1, *reached.shape[1:])), jnp.cumprod(reached, axis=0)])
        return -jnp.diff(reached, axis=0, append=0.0)

    def _later_thresholds(self, axes: int) -> Array:
        return self.thresholds[1:].reshape(-1, *(1,) * axes)

    def by_measured(self, positivity: Array) -> Array:
        """(level, *group): 1 for the last level whose threshold the lab has seen reached."""
        return self._in_force(1.0 * (positivity >= self._later_thresholds(positivity.ndim)))

    def by_expected(self, positivity: Array) -> Array:
        """The same from (level, *group), the positivity that each level would find at present.

        A lab moves up when what it finds at one level reaches the next one's threshold. What it
        measures is noisy, so the step is sigmoid(40 log(positivity / threshold)), over about ±5%.
        Outcomes are then smooth in the thresholds.
        """
        ratio = (positivity[:-1] + 1e-12) / self._later_thresholds(positivity.ndim - 1)
        return self._in_force(jax.nn.sigmoid(SWITCH_SHARPNESS * jnp.log(jnp.maximum(ratio, 1e-12))))
