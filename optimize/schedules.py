"""When to spend a stock of tests, and at what pool size.

Every point that the optimiser can reach keeps the budget: daily tests are the cap times a sigmoid,
and one shared shift of all the logits brings their total down to the stock.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from optimize.descent import Descent, descend
from optimize.objectives import Epidemic
from testing_terms.assays import Real

ISOLATION_PRICES = np.array([0, 0.005, 0.02, 0.05, 0.1, 0.2, 0.4, 1.0])
"""Infections that one person-day of isolation is worth, along the trade-off curve."""

_DUST = 0.005
"""A period with less than this share of the busiest one's tests is left empty."""


class Budget(NamedTuple):
    total: Real
    daily_cap: Real
    lengths: Real
    """The days in each period."""
    min_pool_size: Real
    max_pool_size: Real


class Schedule(NamedTuple):
    tests_per_day: Real
    pool_size: Real


class _Setting(NamedTuple):
    """What differs between starts, besides their point."""

    own_weight: Real
    infection_weight: Real
    isolation_weight: Real
    whole_sizes: Real


def spend(logits: Array, budget: Budget) -> Array:
    """Tests a day in each period, under the cap and within the stock."""

    def overspent(shift: Array, logits: Array) -> Array:
        return budget.daily_cap * jax.nn.sigmoid(logits - shift) @ budget.lengths - budget.total

    frozen = lax.stop_gradient(logits)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        over = overspent(middle, frozen) > 0
        return jnp.where(over, middle, bracket[0]), jnp.where(over, bracket[1], middle)

    _, shift = lax.fori_loop(0, 60, halve, (jnp.zeros(()), jnp.abs(frozen).max() + 40))
    # The implicit derivative: while the stock binds, the shift follows the logits' weighted mean.
    pull = jax.grad(overspent, 1)(shift, frozen) + 1e-30
    follows = (overspent(jnp.zeros(()), frozen) > 0) * (logits - frozen) @ pull / pull.sum()
    return budget.daily_cap * jax.nn.sigmoid(logits - shift - follows)


class _Loss(eqx.Module):
    epidemic: Epidemic
    budget: Budget

    def schedule(self, point: Schedule, whole: Real) -> Schedule:
        low, high = self.budget.min_pool_size, self.budget.max_pool_size
        sizes = low * (high / low) ** jax.nn.sigmoid(point.pool_size)
        sizes = jnp.where(whole, jnp.round(sizes), sizes)
        return Schedule(spend(point.tests_per_day, self.budget), sizes)

    def __call__(self, point: Schedule, setting: _Setting) -> Array:
        solution = self.epidemic.solution(**self.schedule(point, setting.whole_sizes)._asdict())
        outcomes = solution.outcomes
        priced = (
            setting.infection_weight * outcomes.infections
            + setting.isolation_weight * outcomes.isolation_person_days
        )
        people = self.epidemic.experiment.population.size
        return setting.own_weight * self.epidemic.loss(solution) + priced / people

    def finished(self, point: Schedule) -> Schedule:
        """Whole tests and whole pool sizes. Rounding down keeps the budget exactly."""
        tests, sizes = jax.device_get(eqx.filter_jit(_Loss.schedule)(self, point, np.array(True)))
        kept = np.where(tests < _DUST * tests.max(), 0, tests)
        if kept.any():
            kept = kept * (tests @ self.budget.lengths) / (kept @ self.budget.lengths)
        kept = np.floor(np.minimum(kept * (1 - 1e-12), self.budget.daily_cap))
        return Schedule(kept, np.where(kept > 0, sizes, self.budget.min_pool_size))


def _starts(periods: int, count: int, seed: int) -> Schedule:
    """Even spending, and then bursts whose dates spread over the programme."""
    random = np.random.default_rng(seed)
    when = np.linspace(0, 1, periods)
    centres = (np.arange(count - 1) + random.uniform(size=count - 1)) / max(count - 1, 1)
    bursts = 5 * np.exp(-(((when - centres[:, None] ** 1.5) / 0.12) ** 2))
    tests = np.vstack([np.full(periods, 3.0), bursts])
    return Schedule(tests, np.zeros_like(tests) + random.normal(0, 0.5, (count, 1)))


class Search(NamedTuple):
    schedules: list[Schedule]
    """Best first."""
    descent: Descent
    trade_off: list[Schedule]
    """One for each of `ISOLATION_PRICES`."""


def steps_in_all(steps: int) -> int:
    return 2 * (steps + steps // 5)


def search_schedules(
    epidemic: Epidemic,
    budget: Budget,
    starts: int,
    steps: int,
    seed: int,
    on_step: Callable[[], None],
) -> Search:
    loss = _Loss(epidemic, budget)

    def run(points: Schedule, *weights: Real) -> tuple[Descent, Descent]:
        """Descend with real pool sizes, and then move only the tests, with whole ones."""
        count = len(points.pool_size)
        relaxed, whole = (
            _Setting(*(np.full(count, w, float) for w in weights), np.full(count, rounded))
            for rounded in (False, True)
        )
        first = descend(loss, points, steps, relaxed, on_step)
        return first, descend(loss, first.points, steps // 5, whole, on_step, rate=0.05)

    first, polished = run(_starts(len(budget.lengths), starts, seed), 1, 0, 0)
    order: NDArray = np.argsort(polished.losses)
    # Softened, since a saturated sigmoid cannot move towards another objective.
    tests, sizes = first.point(order[0])
    softened = np.maximum(tests - tests.max(), -5) + 4, np.clip(sizes, -3, 3)
    around = [np.tile(logits, (len(ISOLATION_PRICES), 1)) for logits in softened]
    _, priced = run(Schedule(*around), 0, 1, ISOLATION_PRICES)
    return Search(
        [loss.finished(polished.point(start)) for start in order],
        first,
        [loss.finished(priced.point(index)) for index in range(len(ISOLATION_PRICES))],
    )
