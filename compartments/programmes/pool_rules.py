"""Rules that choose the pool size from the prevalence."""

from __future__ import annotations

import abc
import math
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from testing_terms.curves import Curve
from testing_terms.fusion import computed_once
from testing_terms.protocol import Performance
from testing_terms.ranges import Real, Values

NEVER = 2.0
"""A threshold that no prevalence reaches."""

SWITCH_SHARPNESS = 40.0
"""In log prevalence: narrow against a wave, yet wide against one solver step."""


class PoolRule(eqx.Module):
    """A pool size for each prevalence."""

    @abc.abstractmethod
    def size(self, prevalence: Real) -> Array: ...

    def performance(self, curve: Curve, prevalence: Real) -> Performance:
        """The curve's performance at the size that the rule chooses."""
        return curve(prevalence, self.size(prevalence))


class SmoothRule(PoolRule):
    """A real pool size that varies smoothly with the logarithm of the prevalence."""

    logits: Array
    """(knots,): the logit of the size's place between its limits, on a log scale. The knots are
    evenly spaced in log prevalence from `LOWEST` to 1, and a Gaussian kernel blends them."""
    min_pool_size: int = eqx.field(static=True)
    max_pool_size: int = eqx.field(static=True)

    LOWEST: ClassVar[float] = 1e-6

    def size(self, prevalence: Real) -> Array:
        knots = len(self.logits)
        depth = jnp.log(jnp.asarray(prevalence) + self.LOWEST) / jnp.log(self.LOWEST)
        distance = (knots - 1) * (1 - depth[..., None]) - jnp.arange(knots)
        share = jax.nn.sigmoid(jax.nn.softmax(-(distance**2)) @ self.logits)
        return self.min_pool_size * (self.max_pool_size / self.min_pool_size) ** share


class RuleTable(PoolRule):
    """`sizes[i]` applies below `thresholds[i]`, and the last size from the last threshold on."""

    thresholds: Values
    """(rows,), rising."""
    sizes: Values
    """(rows + 1,)."""
    jumps: Array | None = None
    """(3, rows): how each term per test changes at each threshold. `with_jumps` fills it in."""

    def size(self, prevalence: Real) -> Array:
        size = self.sizes[0]
        # Unrolled selects fuse into one vector loop over a batch, which a lookup does not.
        for index in range(len(self.thresholds)):
            size = jnp.where(prevalence >= self.thresholds[index], self.sizes[index + 1], size)
        return computed_once(size, prevalence)

    @property
    def is_whole(self) -> bool:
        return not (np.asarray(self.sizes) % 1).any()

    def rows_in_use(self) -> int:
        """The thresholds that can be reached, rounded up to 4s so that rules share programs."""
        reachable = int((np.asarray(self.thresholds) < NEVER).sum())
        return 4 * math.ceil(max(reachable, 1) / 4)

    def with_jumps(self, curve: Curve) -> RuleTable:
        """With the jumps that its switches make in this curve, which derivatives need."""
        at = jnp.minimum(self.thresholds, 1.0)
        below, above = (
            _per_test(jax.vmap(curve)(at, sizes)) for sizes in (self.sizes[:-1], self.sizes[1:])
        )
        jumps = jnp.where(self.thresholds < 1, jnp.stack(above) - jnp.stack(below), 0)
        return RuleTable(self.thresholds, self.sizes, lax.stop_gradient(jumps))

    def performance(self, curve: Curve, prevalence: Real) -> Performance:
        at_size = super().performance(curve, prevalence)
        return _with_switches(at_size, jnp.asarray(prevalence, float), self.thresholds, self.jumps)


def _per_test(performance: Performance) -> Performance:
    """Each term per test instead of per person. Applied twice, it gives the terms back."""
    people = 1 / performance.tests_per_person
    return Performance(
        performance.sensitivity * people, performance.false_positive_rate * people, people
    )


@jax.custom_jvp
def _with_switches(at_size: Performance, prevalence: Array, thresholds: Array, jumps: Any) -> Any:
    """The identity, with a derivative that knows that switches come earlier or later.

    A step function has slope zero wherever a solver samples it, so plain differentiation would
    miss each jump. The derivative spreads every jump over a narrow band around its threshold:
    it is that of jump * sigmoid(40 log(prevalence / threshold)).
    """
    return at_size


@_with_switches.defjvp
def _with_switches_jvp(primals: Any, tangents: Any) -> Any:
    at_size, jumps = primals[0], primals[3]

    def softened(at_size: Performance, prevalence: Array, thresholds: Array) -> Performance:
        distance = jnp.log(jnp.maximum(prevalence, 1e-12) / thresholds)
        crossed = jax.nn.sigmoid(SWITCH_SHARPNESS * distance)
        shift = jumps @ (crossed - lax.stop_gradient(crossed))
        shifted = (term + change for term, change in zip(_per_test(at_size), shift, strict=True))
        return _per_test(Performance(*shifted))

    return at_size, jax.jvp(softened, primals[:3], tangents[:3])[1]


class Adaptive(eqx.Module):
    """The whole pool size, 1 included, that finds the most infected people per test.

    Args:
        max_pool_size: The largest size to consider.
    """

    max_pool_size: int = eqx.field(static=True, default=32)

    def table(self, curve: Curve) -> RuleTable:
        """The rule as thresholds of prevalence.

        It walks up a grid of prevalences, and finds by bisection where the best size changes.

        Args:
            curve: The protocol's performance, by prevalence and pool size.
        """
        candidates = jnp.arange(1.0, self.max_pool_size + 1)
        grid = jnp.concatenate([jnp.zeros(1), jnp.geomspace(1e-6, 1, 128)])
        frozen = lax.stop_gradient(curve)

        def best(prevalence: Array) -> Array:
            found = jax.vmap(lambda size: frozen(prevalence, size).found_per_test)(candidates)
            return jnp.argmax(found) + 1.0

        best_on_grid = jax.vmap(best)(grid)

        def next_switch(current: tuple[Array, Array], _: None) -> Any:
            start, size = current
            differs = (grid > start) & (best_on_grid != size)
            index = jnp.argmax(differs)

            def halve(_: int, bracket: tuple[Array, Array, Array]) -> Any:
                low, high, successor = bracket
                middle = (low + high) / 2
                best_at_middle = best(middle)
                same = best_at_middle == size
                return (
                    jnp.where(same, middle, low),
                    jnp.where(same, high, middle),
                    jnp.where(same, successor, best_at_middle),
                )

            bracket = jnp.maximum(start, grid[index - 1]), grid[index], best_on_grid[index]
            low, high, successor = lax.fori_loop(0, 9, halve, bracket)
            low, high = (jnp.where(differs.any(), edge, NEVER) for edge in (low, high))
            successor = jnp.where(differs.any(), successor, size)
            return (high, successor), (low, high, successor)

        # A size can win twice, so there are a few spare rows.
        _, (low, high, successors) = lax.scan(
            next_switch, (grid[0], best_on_grid[0]), length=self.max_pool_size + 2
        )
        sizes = jnp.concatenate([best_on_grid[:1], successors])
        thresholds = jax.vmap(_crossing, (None, 0, 0, 0, 0))(
            curve, low, high, sizes[:-1], sizes[1:]
        )
        return RuleTable(thresholds, sizes)


def _crossing(curve: Curve, low: Array, high: Array, before: Array, after: Array) -> Array:
    """Where the sizes `before` and `after` tie: a secant step, differentiable in the curve."""
    ends = jnp.minimum(jnp.stack([low, high]), 1.0)
    at_both_ends = jax.vmap(lambda *at: curve(*at).found_per_test, (0, None))
    found = jax.vmap(at_both_ends, (None, 0))(ends, jnp.stack([before, after]))  # (sizes, ends)
    lead = -jnp.diff(found, axis=0)[0]
    fall = lead[0] - lead[1]
    share = jnp.where(fall > 0, lead[0] / jnp.where(fall > 0, fall, 1), 0.5)
    return low + jnp.clip(share, 0, 1) * (high - low)
