"""What a policy costs, differentiated through the delay solver."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from compartments.delay.fixed_step import FixedStep
from compartments.keys import STEPS_PER_DAY
from compartments.model.experiment import Experiment
from compartments.model.outbreak import fastest_rate
from compartments.solving.epidemic import LONGEST_STEP
from compartments.solving.solution import Solution, solve
from testing_terms.ranges import Real


class WeightedSum(eqx.Module):
    weights: dict[str, Real]

    def __call__(self, solution: Solution) -> Real:
        outcomes = solution.outcomes
        return sum(weight * getattr(outcomes, name) for name, weight in self.weights.items())


class Epidemic(eqx.Module):
    """An experiment whose strategy is still open, and the cost of any choice for it."""

    experiment: Experiment
    objective: Callable[[Solution], Real]
    scale: Real
    """The size of a typical cost, which the optimiser's losses are relative to."""
    days: int = eqx.field(static=True)
    solver: FixedStep
    draws: dict[str, Real]
    """Parameters that are uncertain, with a value for each draw. Costs are then means."""

    def mean(self, cost: Callable[[Solution], Any], **strategy: Any) -> Any:
        """The mean cost of the strategy with these changes."""

        def one(draw: dict[str, Real]) -> Any:
            experiment = self.experiment.replace(draw).with_strategy(**strategy)
            return cost(solve(experiment, self.days, self.solver))

        return jax.vmap(one)(self.draws).mean() if self.draws else one({})

    def loss(self, solution: Solution) -> Real:
        return self.objective(solution) / self.scale


def safe_step(experiment: Experiment, most_tests: float, largest_pool: float) -> FixedStep:
    """A step short enough for any policy within these limits."""
    disease = experiment.disease
    factor = 1 if disease.transmission_factors is None else np.max(disease.transmission_factors)
    own = fastest_rate(experiment.population, disease, factor * disease.base_rate)
    # Twice the nominal rate, as those left to screen are fewer when many are isolated.
    screening = min(1, 2 * most_tests * largest_pool / float(experiment.population.size))
    return FixedStep(
        min(math.ceil((float(np.max(own)) + screening) / LONGEST_STEP), int(STEPS_PER_DAY.high))
    )
