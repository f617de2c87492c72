"""One strategy under many draws of its uncertain numbers, by the error-controlled solver."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.delay.error_controlled import ErrorControlled
from compartments.delay.problem import Solver
from compartments.model.experiment import Alternatives
from compartments.model.next_generation import tipping_prevalence
from compartments.outcomes import is_contained
from compartments.solving.results import Solution
from compartments.solving.solve_model import solve
from compartments.status import Status
from optimize.devices import in_blocks, local_mesh, out_of_blocks, run_blocks
from testing_terms.arrays import as_floats

Draws = Mapping[str, NDArray]
"""For each key, its value in every draw."""

_SOLVERS = [ErrorControlled(rtol=1e-6, history_steps=steps) for steps in (256, 4096)]
"""Far more accurate than a range needs. A batch copies part of its history at every step, so the
long one is only for draws that outrun the short one."""

_MOST_LANES = 16
_MOST_COMPARTMENTS = 400
"""In all lanes together; each has a long history."""


def count_of(draws: Draws) -> int:
    return max(map(len, draws.values()), default=1)


def one_by_one(draws: Draws) -> list[dict[str, Any]]:
    return [{key: draws[key][index] for key in draws} for index in range(count_of(draws))]


class _Solves(eqx.Module):
    option: Alternatives
    solver: Solver
    days: int = eqx.field(static=True)
    tips: bool = eqx.field(static=True)

    def __call__(self, block: tuple[Array, dict[str, Array]]) -> tuple[Solution, Array]:
        def one(_: Array, draw: dict[str, Array]) -> tuple[Solution, Array]:
            option = self.option.replace(draw)
            model = option.model()
            tipping = tipping_prevalence(model) if self.tips else jnp.array(jnp.nan)
            return solve(model, self.days, self.solver, option.is_valid()), tipping

        return jax.vmap(one)(*block)


def solve_draws(
    option: Alternatives, draws: Draws, days: int, tips: bool = True
) -> tuple[Solution, NDArray]:
    """The solutions along a first axis; and if it `tips`, the tipping prevalences."""
    count, size = count_of(draws), math.prod(option.chosen.shape)
    lanes = min(_MOST_LANES, max(_MOST_COMPARTMENTS // size, 1), -(-count // local_mesh().size))
    blocks = in_blocks((np.arange(count), as_floats(dict(draws))), lanes)
    for solver in as_floats(_SOLVERS):
        solutions, tipping = run_blocks(_Solves(option, solver, days, tips), blocks)
        if not (solutions.status == Status.TOO_MANY_STEPS).any():
            break
    return out_of_blocks((solutions, tipping), count)


def contained_in(solutions: Solution, share: float) -> NDArray:
    """By draw."""
    infections, rate = solutions.outcomes.infections, solutions.outcomes.attack_rate
    people = np.divide(infections, rate, out=np.ones(len(rate)), where=rate > 0)
    return is_contained(solutions.trajectory.cumulative_infections.T, people, share)  # type: ignore[no-any-return]
