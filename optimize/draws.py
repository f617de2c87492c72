"""One strategy under many draws of its uncertain numbers, by the error-controlled solver."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.delay.error_controlled import ErrorControlled
from compartments.delay.problem import Solver
from compartments.model.alternatives import Alternatives
from compartments.model.next_generation import tipping_prevalence
from compartments.outcomes import is_contained
from compartments.solving.results import Solution
from compartments.solving.solve_model import solve
from compartments.status import Status
from optimize.devices import in_blocks, local_mesh, out_of_blocks, run_blocks
from testing_terms.arrays import as_floats

Draws = Mapping[str, NDArray]
"""For each key, its value in every draw: shape (draws, ...). Empty stands for a single run."""

_SOLVERS = [ErrorControlled(rtol=1e-6, history_steps=steps) for steps in (256, 4096)]
"""Far more accurate than a range needs. A batch copies part of its history at every step, so the
long history is only for draws that outrun the short one."""

_LARGEST_BATCH = 16
_MOST_COMPARTMENTS = 400
"""In all the runs of a batch together, as each compartment has a long history."""


def draw_count(draws: Draws) -> int:
    """How many draws there are; 1 if nothing is uncertain."""
    return max(map(len, draws.values()), default=1)


def split_draws(draws: Draws) -> list[dict[str, Any]]:
    """A dictionary of values for each draw."""
    return [{key: draws[key][index] for key in draws} for index in range(draw_count(draws))]


class _DrawSolver(eqx.Module):
    """Solves a batch of draws side by side."""

    option: Alternatives
    solver: Solver
    days: int = eqx.field(static=True)
    with_tipping: bool = eqx.field(static=True, default=False)

    def solve_draw(self, draw: dict[str, Array]) -> tuple[Array, Any]:
        """The solve's status, and what is kept of it."""
        option = self.option.replace(draw)
        model = option.model()
        tipping = tipping_prevalence(model) if self.with_tipping else jnp.array(jnp.nan)
        solution = solve(model, self.days, self.solver, option.is_valid())
        return solution.status, (solution, tipping)

    def __call__(self, block: tuple[Array, dict[str, Array]]) -> tuple[Array, Any]:
        # The draws' indices give the batch its size even when no key is drawn.
        return jax.vmap(lambda _, draw: self.solve_draw(draw))(*block)


class _InfectionsSolver(_DrawSolver):
    """Keeps only the cumulative infections, so that the compiler drops the other results."""

    def solve_draw(self, draw: dict[str, Array]) -> tuple[Array, Any]:
        status, (solution, _) = super().solve_draw(draw)
        return status, solution.trajectory.cumulative_infections


def _solve_in_batches(
    with_solver: Callable[[Solver], _DrawSolver],
    option: Alternatives,
    draws: Draws,
    first: Solver | None = None,
) -> Any:
    count, compartments = draw_count(draws), math.prod(option.shape)
    draws_per_device = math.ceil(count / local_mesh().size)
    batch_size = min(_LARGEST_BATCH, max(_MOST_COMPARTMENTS // compartments, 1), draws_per_device)
    blocks = in_blocks((np.arange(count), as_floats(dict(draws))), batch_size)
    for solver in [first, *_SOLVERS] if first else _SOLVERS:
        status, results = run_blocks(with_solver(as_floats(solver)), blocks)
        if not (status.any() if solver is first else (status == Status.TOO_MANY_STEPS).any()):
            break
    return out_of_blocks(results, count)


def solve_draws(
    option: Alternatives,
    draws: Draws,
    days: int,
    with_tipping: bool = True,
    first: Solver | None = None,
) -> tuple[Solution, NDArray]:
    """Solve the strategy that `option` has chosen under each draw. A solve that fails is NaN.

    Returns the solutions, with a first axis over the draws, and the tipping prevalences, of shape
    (draws,). Those are NaN unless `with_tipping`. `first` is a quicker solver, whose results stand
    if it fails in no draw.
    """
    return _solve_in_batches(
        lambda solver: _DrawSolver(option, solver, days, with_tipping), option, draws, first
    )


def cumulative_infections(option: Alternatives, draws: Draws, days: int) -> NDArray:
    """As `solve_draws`, but only the infections up to each day: shape (draws, days + 1)."""
    return _solve_in_batches(lambda solver: _InfectionsSolver(option, solver, days), option, draws)


def contained_in(solutions: Solution, share: float) -> NDArray:
    """For each draw, whether at most `share` of the people were infected and growth has stopped."""
    infections, attack_rate = solutions.outcomes.infections, solutions.outcomes.attack_rate
    people = np.divide(
        infections, attack_rate, out=np.ones(len(attack_rate)), where=attack_rate > 0
    )
    return is_contained(solutions.trajectory.cumulative_infections.T, people, share)  # type: ignore[no-any-return]
