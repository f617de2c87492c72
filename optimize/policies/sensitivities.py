"""The derivative of every outcome along any direction in a scenario's parameters."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.delay.error_controlled import ErrorControlled
from compartments.model.experiment import Alternatives, Experiment
from compartments.model.field import Model
from compartments.model.reproduction import tipping_prevalence
from compartments.solving.solution import Solution, solve


class _Moved(eqx.Module):
    """Alternatives moved along a direction, so that one compilation serves every key."""

    start: Alternatives
    direction: tuple[Experiment, ...]
    distance: Array

    def model(self) -> Model:
        moved = jax.tree.map(
            lambda x, slope: x + self.distance * slope, self.start.options, self.direction
        )
        return Alternatives(moved, self.start.index).model()


@eqx.filter_jit
def along(
    start: Alternatives, direction: tuple[Experiment, ...], distance: Any, days: int
) -> tuple[dict[str, Array], dict[str, Array], Solution]:
    """Outcomes and their slopes at `distance` along the direction, and the solution there."""

    def outcomes(distance: Array) -> tuple[dict[str, Array], Solution]:
        moved = _Moved(start, direction, distance)
        solution = solve(moved, days, ErrorControlled())
        tipping = tipping_prevalence(moved.model())
        return {**solution.outcomes._asdict(), "tipping_prevalence": tipping}, solution

    return jax.jvp(outcomes, (distance,), (jnp.ones_like(distance),), has_aux=True)
