"""What a policy costs, differentiated through the delay solver."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

from compartments.delay.fixed_step import FixedStep
from compartments.inputs.keys import STEPS_PER_DAY
from compartments.model.experiment import Experiment, fastest_untested_rate
from compartments.solving.delay_problem import LONGEST_STEP
from compartments.solving.results import Solution
from compartments.solving.solve_model import solve
from testing_terms.arrays import as_floats
from testing_terms.ranges import Real


class WeightedSum(eqx.Module):
    """An objective: the sum of outcomes times their weights, which are keyed by outcome path."""

    weights: dict[str, Real]

    def __call__(self, solution: Solution) -> Real:
        return sum(weight * solution.outcome(name) for name, weight in self.weights.items())


class PolicyProblem(eqx.Module):
    """An experiment whose strategy is still open, and the cost of any choice for it."""

    experiment: Experiment
    objective: Callable[[Solution], Real]
    scale: Real
    """The size of a typical cost, which the optimiser's losses are relative to."""
    days: int = eqx.field(static=True)
    solver: FixedStep
    draws: dict[str, Real]
    """Parameters that are uncertain, with a value for each draw. Costs are then means."""

    def cost_of_draw(
        self, cost: Callable[[Solution], Any], draw: dict[str, Real], **strategy: Any
    ) -> Any:
        """The cost under a single draw, with these keys of the strategy changed."""
        experiment = self.experiment.replace(draw).with_strategy(**strategy)
        return cost(solve(experiment, self.days, self.solver))

    def mean_cost(self, cost: Callable[[Solution], Any], **strategy: Any) -> Any:
        """The mean cost over the draws, with these keys of the strategy changed."""

        def of_draw(draw: dict[str, Real]) -> Any:
            return self.cost_of_draw(cost, draw, **strategy)

        return jax.vmap(of_draw)(self.draws).mean() if self.draws else of_draw({})

    def loss(self, solution: Solution) -> Real:
        """The objective relative to its typical size."""
        return self.objective(solution) / self.scale


def safe_step(experiment: Experiment, most_people: float) -> FixedStep:
    """A step short enough for any policy that screens up to `most_people` a day."""
    population, strategy = experiment.population, experiment.strategy
    disease_rate = float(fastest_untested_rate(*as_floats((population, experiment.disease))))
    # With shares, the whole capacity may go to the smallest group.
    fewest_screened = population.people
    if strategy.shares is not None or strategy.groups:
        fewest_screened = min(group.size for group in population.groups.values())
    screening_rate = 0.0
    for programme in experiment.strategies:
        if programme.rounds is None and programme.rota is None:
            # Twice the nominal rate, as those left to screen are fewer when many are isolated.
            screening_rate = min(1, 2 * most_people / float(fewest_screened))
            if strategy.groups or programme.participation is not None:
                screening_rate = 1  # those who are screened may be few, and so screened daily
    steps_per_day = math.ceil((disease_rate + screening_rate) / LONGEST_STEP)
    return FixedStep(min(steps_per_day, int(STEPS_PER_DAY.high)))
