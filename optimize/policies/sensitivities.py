"""The derivative of every outcome along any direction in a scenario's parameters."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.delay.error_controlled import ErrorControlled
from compartments.model.alternatives import Alternatives
from compartments.model.epidemic import Model
from compartments.model.next_generation import tipping_prevalence
from compartments.solving.results import Solution
from compartments.solving.solve_model import solve
from testing_terms.programs import program


class _Moved(eqx.Module):
    """Alternatives moved along a direction, so that one compilation serves every key."""

    start: Alternatives
    direction: Alternatives
    distance: Array

    def model(self) -> Model:
        moved = jax.tree.map(lambda x, slope: x + self.distance * slope, self.start, self.direction)
        return dataclasses.replace(moved, index=self.start.index).model()


def _without_trajectories(solution: Any) -> Any:
    groups = solution._by_group and _without_trajectories(solution._by_group)
    return dataclasses.replace(solution, trajectory=None, _by_group=groups)


@program
def along(start: Alternatives, direction: Alternatives, distance: Any, days: int) -> Any:
    """Directional derivatives, in forward mode, at the parameters start + distance * direction.

    Returns the pair of the solution (without trajectories) and the tipping prevalence there, and
    then the same pair's derivatives by `distance`.
    """

    def results(distance: Array) -> tuple[Solution, Array]:
        moved = _Moved(start, direction, distance)
        solution = solve(moved, days, ErrorControlled())
        return _without_trajectories(solution), tipping_prevalence(moved.model())

    return eqx.filter_jvp(results, (distance,), (jnp.ones_like(distance),))
