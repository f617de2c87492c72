"""Whom to test: each group's share of the capacity."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from compartments.inputs.group_keys import OWN_CAPACITY
from compartments.model.checking import checked_experiment
from compartments.model.experiment import Experiment
from compartments.solving.results import Solution
from compartments.solving.simulation import simulate
from optimize.descent import FINALISTS, Descent, descend
from optimize.policies.objectives import PolicyProblem, WeightedSum, safe_step
from optimize.policies.share_search import rounded_shares, starting_logits
from testing_terms.arrays import as_floats
from testing_terms.ranges import InputError, Real


class _Loss(eqx.Module):
    """The relative cost of the shares softmax(logits), where `logits` has shape (groups,)."""

    problem: PolicyProblem

    def __call__(self, logits: Array, _: None) -> Array:
        groups = _sharing(self.problem.experiment)
        return self.problem.mean_cost(
            self.problem.loss, shares=dict(zip(groups, jax.nn.softmax(logits), strict=True))
        )


def _sharing(experiment: Experiment) -> list[str]:
    """The groups that split the strategy's capacity."""
    groups, strategy = experiment.population.groups, experiment.strategy
    return [name for name in groups if not strategy.group_has(name, OWN_CAPACITY)]


def shares_by_size(experiment: Experiment) -> dict[str, float]:
    """The shares that follow the groups' sizes. It refuses where there is nothing to share."""
    population, strategy = experiment.population, experiment.strategy
    if len(population.groups) < 2:
        raise InputError("Shares need at least two groups. Add [population.groups].")
    if len(sharing := _sharing(experiment)) < 2:
        raise InputError(
            "Shares need at least two groups that split the strategy's capacity. Under groups, "
            "remove a capacity of their own."
        )
    limits = (
        *(level.swabs_per_day for level in strategy.levels or ()),
        strategy.tests_per_day,
        strategy.people_per_day,
        strategy.max_people_per_day,
        strategy.policy,
    )
    if all(limit is None for limit in limits):
        raise InputError(
            "These rounds have no capacity to share. Add tests_per_day, with every_days or a rota."
        )
    sizes = {name: float(population.groups[name].size) for name in sharing}
    return {name: size / sum(sizes.values()) for name, size in sizes.items()}


def search_shares(
    problem: PolicyProblem,
    starts: int,
    steps: int,
    seed: int,
    on_step: Callable[[], None] = lambda: None,
) -> tuple[list[dict[str, float]], Descent]:
    """The distinct, rounded shares that the best few starts reach; and the descent itself."""
    by_size = shares_by_size(problem.experiment)
    sizes = np.array(list(by_size.values()))
    descent = descend(_Loss(problem), starting_logits(sizes, starts, seed), steps, None, on_step)
    best = np.asarray(jax.nn.softmax(descent.points))[np.argsort(descent.losses)[:FINALISTS]]
    rows = dict.fromkeys(tuple(rounded_shares(shares, sizes).tolist()) for shares in best)
    return [dict(zip(by_size, row, strict=True)) for row in rows], descent


def best_shares(
    experiment: Experiment,
    days: int,
    objective: Mapping[str, float] | Callable[[Solution], Real],
    *,
    starts: int = 8,
    steps: int = 150,
    seed: int = 0,
) -> dict[str, float]:
    """The shares that minimise weighted outcomes, or any JAX function of a `Solution`.

    The search is local. Its results, and shares by size, are scored by the error-controlled solver.

    Args:
        experiment: It needs at least two groups, and a strategy with a capacity to share.
        days: The horizon.
        objective: A weight for each outcome's path, or a function from a `Solution` to a number.
        starts: From how many points Adam starts.
        steps: How many steps it takes from each.
        seed: For the random starts.

    Returns:
        Each group's share of the capacity, in whole thousandths.
    """
    cost: Any = objective if callable(objective) else as_floats(WeightedSum(dict(objective)))
    experiment = checked_experiment(experiment)
    by_size = shares_by_size(experiment)
    experiment = as_floats(experiment.with_strategy(shares=by_size).open_to({}))

    def score(shares: dict[str, float]) -> float:
        return float(cost(simulate(experiment.with_strategy(shares=shares), days)))

    scale = np.asarray(abs(score(by_size)) or 1.0)
    problem = PolicyProblem(experiment, cost, scale, days, safe_step(experiment, math.inf), {})
    finalists, _ = search_shares(problem, starts, steps, seed)
    return min([by_size, *finalists], key=score)
