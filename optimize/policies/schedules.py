"""When to spend a stock of tests, and at what pool size.

Every point that the optimiser can reach keeps the budget: daily tests are the cap times a sigmoid,
and a common shift of all the logits brings their total down to the stock.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from compartments.solving.results import Solution
from optimize.descent import Descent, descend
from optimize.policies.objectives import PolicyProblem
from testing_terms.programs import program
from testing_terms.ranges import Real, Values

_ISOLATION_SHARES = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 2.0])
"""Limits on isolation along the trade-off curve, as shares of the best schedule's.

Limits, unlike prices, also reach the parts of the curve that bend the wrong way.
"""

_NEGLIGIBLE_SHARE = 0.005
"""A period with less than this share of the busiest period's tests is left empty."""


class Budget(NamedTuple):
    """The stock of tests, and the limits within which it is spent."""

    total: Real
    daily_cap: Real
    lengths: Values
    """The days in each period."""
    min_pool_size: Real
    max_pool_size: Real


class Schedule(NamedTuple):
    """Arrays of shape (periods,). A point of the search holds their logits in the same form."""

    tests_per_day: Values
    pool_size: Values


class _Setting(NamedTuple):
    """What differs between starts, besides their point."""

    objective_weight: Real
    """1 for the user's objective, and 0 for infections under the limit on isolation."""
    isolation_limit: Real
    whole_sizes: Real
    """1 if pool sizes are rounded, and 0 if they are real."""


def spend(logits: Values, budget: Budget) -> Array:
    """Tests a day in each period: cap * sigmoid(logits - shift).

    The shift is the least, from 0, that keeps the total within the stock. It is found by
    bisection, and differentiated by the implicit function theorem.
    """

    def overspent(shift: Real) -> Array:
        return budget.daily_cap * jax.nn.sigmoid(logits - shift) @ budget.lengths - budget.total

    def lowest_shift(overspent: Callable[[Real], Array], _: Real) -> Array:
        # By hand, as optimistix raises where the stock does not bind, and may end on either side.
        def halve(_: int, ends: Array) -> Array:
            return jnp.where((overspent(ends.mean()) > 0) == np.array([1, 0]), ends.mean(), ends)

        return lax.fori_loop(0, 60, halve, jnp.append(0.0, reach))[1]

    reach = jnp.abs(lax.stop_gradient(logits)).max() + 40
    shift = lax.custom_root(overspent, 0.0, lowest_shift, lambda slope, y: y / (slope(1.0) - 1e-30))
    return budget.daily_cap * jax.nn.sigmoid(logits - jnp.where(overspent(0.0) > 0, shift, 0))


class _Loss(eqx.Module):
    problem: PolicyProblem
    budget: Budget

    def schedule(self, point: Schedule, whole: Real) -> Schedule:
        """From logits to tests and pool sizes, which are rounded if `whole` is 1."""
        low, high = self.budget.min_pool_size, self.budget.max_pool_size
        sizes = low * (high / low) ** jax.nn.sigmoid(point.pool_size)
        sizes = jnp.where(whole > 0, jnp.round(sizes), sizes)
        return Schedule(spend(point.tests_per_day, self.budget), sizes)

    def __call__(self, point: Schedule, setting: _Setting) -> Array:
        def cost(solution: Solution) -> Array:
            outcomes, weight = solution.outcomes, setting.objective_weight
            excess = jnp.maximum(outcomes.isolation_person_days / setting.isolation_limit - 1, 0)
            limited = outcomes.attack_rate * (1 + 30 * jnp.log1p(excess) ** 2)
            return weight * self.problem.loss(solution) + (1 - weight) * limited

        return self.problem.mean_cost(cost, **self.schedule(point, setting.whole_sizes)._asdict())

    def finished(self, point: Schedule) -> Schedule:
        """Whole tests and whole pool sizes. Rounding down keeps the budget exactly."""
        tests, sizes = jax.device_get(program(_Loss.schedule)(self, point, np.array(True)))
        kept = np.where(tests < _NEGLIGIBLE_SHARE * tests.max(), 0, tests)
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


class ScheduleSearch(NamedTuple):
    schedules: list[Schedule]
    """What each start reached, best first."""
    descent: Descent
    trade_off: list[Schedule]
    """The fewest infections under each limit on isolation."""


def steps_in_all(steps: int) -> int:
    """How often `search_schedules` calls `on_step`, when it is asked for `steps`."""
    return sum(relaxed + relaxed // 5 for relaxed in (steps, steps // 2))


def search_schedules(
    problem: PolicyProblem,
    budget: Budget,
    starts: int,
    steps: int,
    seed: int,
    on_step: Callable[[], None],
    isolation_of: Callable[[Schedule], float],
) -> ScheduleSearch:
    """Find the best schedules, and then the trade-off between infections and isolation.

    The trade-off is traced by the epsilon-constraint method, with each limit as a penalty.
    `isolation_of` gives a schedule's person-days of isolation, which the limits are shares of.
    """
    loss = _Loss(problem, budget)

    def relax_and_round(
        points: Schedule, steps: int, objective_weight: Real, isolation_limit: Real
    ) -> tuple[Descent, Descent]:
        """Descend with real pool sizes, and then move only the tests, with whole ones."""
        count = len(points.pool_size)
        relaxed, whole = (
            _Setting._make(
                np.full(count, value, float)
                for value in (objective_weight, isolation_limit, rounded)
            )
            for rounded in (False, True)
        )
        first = descend(loss, points, steps, relaxed, on_step)
        return first, descend(loss, first.points, steps // 5, whole, on_step, rate=0.05)

    first, polished = relax_and_round(_starts(len(budget.lengths), starts, seed), steps, 1, 1)
    order: NDArray = np.argsort(polished.losses)
    ranked = [loss.finished(polished.point(start)) for start in order]
    # Softened, since a saturated sigmoid cannot move towards another objective.
    tests, sizes = first.point(order[0])
    softened = np.maximum(tests - tests.max(), -5) + 4, np.clip(sizes, -3, 3)
    limits = _ISOLATION_SHARES * max(isolation_of(ranked[0]), 1)
    around = Schedule(*(np.tile(logits, (len(limits), 1)) for logits in softened))
    _, limited = relax_and_round(around, steps // 2, 0, limits)
    trade_off = [loss.finished(limited.point(index)) for index in range(len(limits))]
    return ScheduleSearch(ranked, first, trade_off)


def compile_search(problem: PolicyProblem, budget: Budget, starts: int) -> None:
    """Take a single step, so that a search of this shape finds its program compiled."""
    settings = _Setting._make(np.ones((len(_Setting._fields), starts)))
    descend(_Loss(problem, budget), _starts(len(budget.lengths), starts, 0), 1, settings)
