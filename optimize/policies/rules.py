"""Learn the pool size as a smooth function of prevalence, and turn it into a table."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.programmes.pool_rules import RuleTable, SmoothRule
from optimize.descent import Descent, descend
from optimize.policies.objectives import PolicyProblem
from testing_terms.curves import Curve
from testing_terms.programs import program
from testing_terms.ranges import Real

PREVALENCES = np.geomspace(1e-6, 0.999, 1201)
"""Where a smooth rule is read to make a table."""

_KNOTS = 25
_TRAINING_PREVALENCES = np.geomspace(1e-6, 0.3, 120)
_STIFFNESS = 1e-5
"""Keeps a rule smooth, and near its start at prevalences that the epidemic never reaches."""


@program
def found_per_test(curve: Curve, prevalence: Real, size: Real) -> Array:
    """The infected people found per test, with `prevalence` and pool `size` broadcast together."""
    return jnp.vectorize(lambda *at: curve(*at).found_per_test)(prevalence, size)


class _TestsPerCaseLoss(eqx.Module):
    """Tests per person found, relative to a first guess; 1 at that guess."""

    curve: Curve
    size_limits: tuple[int, int] = eqx.field(static=True)

    def __call__(self, logits: Array, _: None) -> Array:
        def found_with(logits: Array) -> Array:
            sizes = SmoothRule(logits, *self.size_limits).size(_TRAINING_PREVALENCES)
            return found_per_test(self.curve, _TRAINING_PREVALENCES, sizes)

        guess_logits = _square_root_law(*self.size_limits)
        found, guess = found_with(logits), found_with(guess_logits)
        return jnp.mean((guess + 1e-12) / (found + 1e-12))


class _EpidemicLoss(eqx.Module):
    """The epidemic's relative cost under a rule, plus a penalty for leaving the `anchor` rule."""

    problem: PolicyProblem
    anchor: SmoothRule

    def __call__(self, logits: Array, _: None) -> Array:
        rule = eqx.tree_at(lambda rule: rule.logits, self.anchor, logits)
        moved = logits - self.anchor.logits
        penalty = _STIFFNESS * (jnp.mean(moved**2) + jnp.mean(jnp.diff(moved) ** 2))
        return self.problem.mean_cost(self.problem.loss, pool_size=rule) + penalty


def _square_root_law(low: int, high: int) -> Array:
    """Logits near Dorfman's classic size, 1 / sqrt(prevalence): shape (knots,)."""
    size = jnp.geomspace(SmoothRule.LOWEST, 1, _KNOTS) ** -0.5
    share = jnp.log(size / low) / max(np.log(high / low), 1e-9)
    return jax.scipy.special.logit(jnp.clip(share, 0.1, 0.9))


def learn_rule(
    curve: Curve,
    problem: PolicyProblem | None,
    size_limits: tuple[int, int],
    starts: int,
    steps: int,
    seed: int,
    on_step: Callable[[], None],
) -> tuple[SmoothRule, Descent]:
    """The rule that finds most per test, and its descent.

    With a `problem`, that rule is the start of a second descent, to the rule that costs least in
    the epidemic. `size_limits` are the smallest and the largest pool.
    """
    shifts = np.append(0, np.random.default_rng(seed).normal(0, 1.5, starts - 1))[:, None]

    def best(descent: Descent) -> SmoothRule:
        return SmoothRule(descent.point(int(descent.losses.argmin())), *size_limits)

    guess = np.asarray(_square_root_law(*size_limits))
    descent = descend(_TestsPerCaseLoss(curve, size_limits), guess + shifts, steps, None, on_step)
    if problem is not None:
        logits = np.clip(best(descent).logits, -4, 4) + shifts
        descent = descend(_EpidemicLoss(problem, best(descent)), logits, steps, None, on_step)
    return best(descent), descent


def whole_sizes(rule: SmoothRule, curve: Curve, by_yield: bool) -> list[NDArray]:
    """Ways to round the rule at `PREVALENCES`; a smooth rule cannot reach individual testing.

    With `by_yield` the only way is whichever nearby size finds most per test. Otherwise there are
    two: the nearest size, with and without a switch to individual tests where those find more.
    """
    sizes = np.round(np.asarray(program(SmoothRule.size)(rule, PREVALENCES)))
    near = np.clip(sizes + np.array([[-1], [1]]), rule.min_pool_size, rule.max_pool_size)
    options = np.vstack([sizes, np.ones_like(sizes), near])
    found = np.asarray(found_per_test(curve, PREVALENCES, options))
    if by_yield:
        return [options[found.argmax(axis=0), np.arange(len(sizes))]]
    individual_is_best = found[1] >= found.max(axis=0)
    return [np.where(individual_is_best, 1, sizes), sizes]


def table_of(sizes: NDArray, most_rows: int) -> RuleTable:
    """Sizes at `PREVALENCES` as ranges, with thresholds of three digits."""
    changes = np.flatnonzero(np.diff(sizes))
    stride = max(math.ceil(len(changes) / (most_rows - 1)), 1)
    changes = changes[::stride]
    edges = np.sqrt(PREVALENCES[changes] * PREVALENCES[changes + 1])
    thresholds = np.array([float(f"{edge:.3g}") for edge in edges])
    return RuleTable(thresholds, np.append(sizes[0], sizes[changes + 1]))


def best_sizes(curve: Curve, largest: int) -> NDArray:
    """By enumeration, the size from 1 that finds most per test at each of `PREVALENCES`."""
    found = found_per_test(curve, PREVALENCES, np.arange(1.0, largest + 1)[:, None])
    return np.argmax(np.asarray(found), axis=0) + 1.0
