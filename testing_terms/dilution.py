"""PCR that loses weak samples in large pools (Lin et al. 2020, equations 1 to 4).

A tube's total viral load lives on a grid of Ct values. Adding one positive sample is then a fixed
Markov matrix, and any pool's result follows from its powers, with no random numbers.
"""

from __future__ import annotations

import dataclasses
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, ndtr

from testing_terms.assay_keys import INDIVIDUAL_STAGE, LARGEST_POOL, DilutionKeys, at_stage
from testing_terms.assays import Assay, Chance
from testing_terms.ranges import Real
from testing_terms.whole_sizes import neighbours

_NODES = 128
_SATURATION = 16.0
"""Logits past which detection counts as certain, or as impossible."""


class JointChances(NamedTuple):
    """Lin's four quantities, for a positive sample."""

    gamma: Array
    """Its pool tests negative."""
    eta: Array
    """Its pool tests positive, but its own test negative."""
    theta: Array
    """Its row and its column test positive."""
    psi: Array
    """Its row and its column test positive, but its own test negative."""


class DilutionAssay(DilutionKeys, Assay):
    """Ct values from a normal mixture, detected along a logistic curve.

    Args:
        sensitivity: The ceiling that even a strong sample has; or a tuple of them by stage.
        specificity: It applies only to a tube with no positive sample in it; or a tuple by stage.
        ct_weights: The weight of each component of the mixture.
        ct_means: The mean Ct value of each component.
        ct_sds: The standard deviation of each component, in cycles.
        detection_midpoint: The Ct value at which half of the tubes are detected.
        detection_slope: The change in the logit of detection per cycle.
        largest_pool: The size up to which results are right. A smaller one is cheaper.
        detectability: By the name of a stage of infection, the share of its people that this
            assay can find, in place of the stage's own.
        own_weights: The components' weights for a person's own sample, where they differ from
            those for the others in the pool. Stages with Ct values of their own set them.
    """

    is_costly: ClassVar[bool] = True

    largest_pool: int = eqx.field(static=True, default=LARGEST_POOL)
    own_weights: Array | None = eqx.field(default=None, kw_only=True)

    def up_to(self, largest_pool: int) -> DilutionAssay:
        return dataclasses.replace(self, largest_pool=largest_pool)

    def detection_logit(self, ct: Real) -> Real:
        """The log odds of detection, before the ceiling of `sensitivity`.

        Args:
            ct: The tube's Ct value.
        """
        return self.detection_slope * (self.detection_midpoint - ct)

    @jax.jit  # here and below, so that a protocol's many calls are traced once
    def _grid(self) -> Array:
        """The Ct values that stand for all viral loads, of shape (loads,)."""
        tail = _SATURATION / self.detection_slope
        # The weak end reaches further, as many undetectable samples can add up.
        strongest, weakest = -np.log2(max(self.largest_pool, LARGEST_POOL)) - tail, 4 + tail
        return self.detection_midpoint + jnp.linspace(strongest, weakest, _NODES)

    @jax.jit
    def _load_weights(self, components: Array | None = None) -> Array:
        """The share of infected people at each Ct value of the grid, of shape (loads,).

        `components` has other weights for the mixture's components than `ct_weights`.
        """
        grid = self._grid()
        weights = jnp.asarray(self.ct_weights) if components is None else components
        means, sds = jnp.asarray(self.ct_means), jnp.asarray(self.ct_sds)
        edges = (grid[1:] + grid[:-1])[:, None] / 2
        below = ndtr((edges - means) / sds) @ weights / weights.sum()
        return jnp.diff(below, prepend=0.0, append=1.0)

    def _adding_a_positive(self, weights: Array) -> Array:
        """The matrix that takes a chance by total load to that chance with one more positive.

        Its shape is (loads, loads). `weights` is the distribution of the added sample's load, and
        each sum of two loads is split linearly between its neighbours on the grid.
        """
        grid = self._grid()
        together = -jnp.logaddexp2(-grid[:, None], -grid[None, :])
        place = jnp.clip((together - grid[0]) / (grid[1] - grid[0]), 0, _NODES - 1)
        below = jnp.minimum(jnp.floor(lax.stop_gradient(place)), _NODES - 2).astype(int)
        rows, upper = jnp.arange(_NODES)[:, None], weights * (place - below)
        matrix = jnp.zeros((_NODES, _NODES)).at[rows, below].add(weights - upper)
        return matrix.at[rows, below + 1].add(upper)

    @jax.jit
    def _mixed(self, event: Chance, shares: Array, weights: Array) -> Chance:
        """The sum over d of `shares[d]` times the event's chance with d more positives."""
        adding = self._adding_a_positive(weights)

        def add_term(
            carry: tuple[Chance, Chance], share: Array
        ) -> tuple[tuple[Chance, Chance], None]:
            current, total = carry
            with_another = Chance(weights @ current.infected, adding @ current.infected)
            return (with_another, total + current * Chance(share, share)), None

        zero = Chance(jnp.zeros(()), jnp.zeros(_NODES))
        return lax.scan(add_term, (event + zero, zero), shares)[0][1]

    def positive(self, pool_size: Real, stage: int) -> Chance:
        logit = self.detection_logit(self._grid() + jnp.log2(pool_size))
        detected = at_stage(self.sensitivity, stage) * jax.nn.sigmoid(logit)
        return Chance(1 - at_stage(self.specificity, stage), detected)

    @jax.jit
    def with_others(
        self, event: Chance, others: Real, prevalence: Real, each: Chance | None = None
    ) -> Chance:
        each = Chance(1.0, 1.0) if each is None else each
        # A binomial mixture over the positives who join, interpolated between whole counts.
        counts, interpolation = neighbours(others)
        positives, healthy = jnp.arange(self.largest_pool + 3), (1 - prevalence) * each.healthy
        shares = interpolation @ _binomial(counts[:, None], positives, prevalence, healthy)
        return self._mixed(event, shares, self._load_weights() * each.infected)

    @jax.jit
    def among_infected(self, event: Chance) -> Array:
        return jnp.sum(self._load_weights(self.own_weights) * event.infected)

    def overall(self, event: Chance, prevalence: Real) -> Array:
        if self.own_weights is None:
            return super().overall(event, prevalence)
        infected = jnp.sum(self._load_weights() * event.infected)
        return prevalence * infected + (1 - prevalence) * event.healthy

    def _with_positives(self, pool_size: Real, positives: Real) -> Chance:
        """A positive test of a pool with exactly so many positives, this person among them."""
        shares = jax.nn.one_hot(positives - 1, self.largest_pool)
        return self._mixed(self.positive(pool_size, 0), shares, self._load_weights())

    @jax.jit
    def detected_by_count(self) -> Array:
        """The chance of a positive pool test, of shape (pool sizes from 0, positives from 0)."""
        counts, weights = jnp.arange(self.largest_pool + 1.0), self._load_weights()
        adding = self._adding_a_positive(weights)
        _, loads = lax.scan(lambda load, _: (load @ adding, load), weights, counts[1:])
        alone = jax.vmap(lambda size: self.positive(size, 0))(jnp.maximum(counts, 1))
        return jnp.column_stack([alone.healthy, alone.infected @ loads.T])

    def joint_chances(self, pool_size: Real, positives: Real, in_column: Real = 1) -> JointChances:
        """Lin's γ, η, θ and ψ for a positive sample.

        Args:
            pool_size: The samples in its pool, or in a row or a column of its array.
            positives: The positive samples in its pool or row, itself included.
            in_column: The positive samples in its column, itself included.
        """
        row, column = (self._with_positives(pool_size, count) for count in (positives, in_column))
        missed = ~self.positive(1.0, INDIVIDUAL_STAGE)
        events = ~row, row * missed, row * column, row * column * missed
        return JointChances(*map(self.among_infected, events))


def _binomial(count: Array, positives: Array, infected: Real, healthy: Real) -> Array:
    """C(count, d) infected^d healthy^(count - d), for each d in `positives`."""
    rest = jnp.maximum(count - positives, 0).astype(int)
    combinations = jnp.exp(
        gammaln(rest + positives + 1.0) - gammaln(positives + 1.0) - gammaln(rest + 1.0)
    )
    chance = combinations * jnp.power(1.0 * infected, positives) * jnp.power(1.0 * healthy, rest)
    return jnp.where(positives <= count, chance, 0)
