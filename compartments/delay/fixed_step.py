"""Classical Runge-Kutta at a fixed step, for batches and for gradients in bulk."""

import math
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.grids import (
    SHARES,
    CutGrid,
    EvenGrid,
    Grid,
    LatticeGrid,
    Outlook,
    Piece,
    choose,
    share_of,
)
from compartments.delay.problem import Past, Path, Problem, Solver, Taken, Tree
from compartments.inputs.keys import STEPS_PER_DAY
from compartments.status import Status
from testing_terms.fusion import computed_once
from testing_terms.ranges import InputError, Real

MOST_STEPS = 10_000_000


class FixedStep(Solver):
    """The classical Runge-Kutta method of fourth order (RK4), with steps of a fixed length.

    Args:
        steps_per_day: How many steps to take in each unit of time.
        estimate_error: Whether to solve again at half the step, which gives the solution's
            `error_estimate`.
        whole_delays: A promise that each delay is a whole number of steps, at least 1, and no
            longer than its entry here. Batches make it, to run faster.
    """

    steps_per_day: int = eqx.field(
        static=True, default=1, converter=partial(STEPS_PER_DAY.check, "steps_per_day")
    )
    estimate_error: bool = eqx.field(static=True, default=False, converter=bool)
    whole_delays: tuple[int, ...] = eqx.field(static=True, default=(), kw_only=True)

    def finer(self) -> "FixedStep | None":
        """The solver with half the step, if an estimate of the error was asked for."""
        if not self.estimate_error:
            return None
        return FixedStep(2 * self.steps_per_day, whole_delays=self.whole_delays)

    def integrate(self, problem: Problem) -> Path:
        """Solve without raising, unless there are too many steps to try.

        Args:
            problem: The equation, its span and its breaks. `t0` and `t1` must not be traced.
        """
        cells = max(math.ceil(float(problem.t1 - problem.t0) * self.steps_per_day - 1e-9), 1)
        if cells > MOST_STEPS:
            raise InputError(
                f"This takes {cells:,} fixed steps, and the limit is {MOST_STEPS:,}. Lower "
                "steps_per_day, or use ErrorControlled."
            )
        grid: Grid
        if problem.lattice:
            grid = LatticeGrid(problem, cells, self.whole_delays)
        elif problem.echoes or any(
            map(len, (problem.jumps, problem.impulse_times, problem.corners))
        ):
            grid = CutGrid(problem, cells)
        else:
            grid = EvenGrid(problem, cells, self.whole_delays)
        outlook = grid.first()
        first = problem.y0, outlook, problem.first_notes(), outlook.pasts[0]
        # Going backwards, redoing a step is faster than loading its hundred or so saved values.
        redone = jax.checkpoint(partial(_advance, grid), prevent_cse=False)
        (y, outlook, notes, past), steps = lax.scan(
            redone, first, jnp.arange(grid.count, dtype=jnp.int32)
        )
        ys, pasts = _outputs(grid, *steps)
        return Path(ys, pasts, (y, past), notes, jnp.asarray(int(Status.OK)))


def _advance(grid: Grid, carry: tuple[Tree, Outlook, Any, Past], index: Array) -> Any:
    """One step of RK4. `half` counts half steps from its start, and so indexes `SHARES`."""
    problem, (y, outlook, notes, _) = grid.problem, carry
    step, times, impulse = grid.step(index, outlook.place)
    field = jax.jit(problem.field(step))  # so that it is traced once for all four stages
    # Any value that the compiler cannot know, as `computed_once` needs.
    opaque = jax.tree.leaves(y)[0].sum()

    def past_at(half: int, in_step: Callable[[Real], Tree]) -> Past:
        """What was read, unless the delay is so short that it has not been written yet."""
        past = list(outlook.pasts[half])
        for lag, delay in enumerate(problem.delays):
            if (unwritten := grid.unwritten(outlook, half, lag)) is not False:
                recent = problem.part(lag, in_step(SHARES[half] * step.length - delay))
                past[lag] = computed_once(choose(unwritten, recent, past[lag]), opaque)
        return tuple(past)

    def stage(half: int, state: Tree, past: Past) -> tuple[Tree, Any]:
        slope, seen = field(times[half], state, past)
        return computed_once(slope, opaque), seen

    past = past_at(0, lambda _: problem.remember(y))
    stages = [stage(0, y, past)]
    remembered, its_slope = jax.jvp(problem.remember, (y,), (stages[0][0],))
    for half in (1, 1, 2):
        elapsed = SHARES[half] * step.length
        state = jax.tree.map(lambda y, k, dt=elapsed: y + dt * k, y, stages[-1][0])
        in_step = partial(_parabola, remembered, its_slope, problem.remember(state), elapsed)
        stages.append(stage(half, state, past_at(half, in_step)))
    k1, k2, k3, k4 = (slope for slope, _ in stages)
    end = jax.tree.map(
        lambda y, a, b, c, d: y + step.length / 6 * (a + 2 * (b + c) + d), y, k1, k2, k3, k4
    )
    piece = Piece(y, end, *jax.tree.map(lambda k: step.length * k, (k1, k4)))
    stored_start, start_slope = jax.jvp(problem.remember, (piece.start,), (piece.start_slope,))
    stored_end, end_slope = jax.jvp(problem.remember, (piece.end,), (piece.end_slope,))
    stored = Piece(stored_start, stored_end, start_slope, end_slope)
    middle, last = (
        past_at(half, lambda time: stored.at(share_of(time, step.length))) for half in (1, 2)
    )
    points = dict(zip(SHARES, [(y, past), (piece.middle(), middle), (end, last)], strict=True))
    notes = problem.watch(notes, Taken(step, lambda share: points[float(share)], tuple(stages)))
    next_outlook = grid.record(index, outlook, stored, last)
    between = grid.past_between_steps(next_outlook, last)
    onward = problem.between_steps(end, between, impulse)
    return (onward, next_outlook, notes, between), (piece, between)


def _parabola(start: Tree, slope: Tree, stage: Tree, elapsed: Real, time: Real) -> Tree:
    """The state at `time` into an unfinished step, whose latest `stage` is `elapsed` into it.

    It lies on the parabola that leaves `start` with this slope and passes through the stage. The
    errors of the two middle stages cancel.
    """
    weight = share_of(time, elapsed) ** 2
    along = time - weight * elapsed
    return jax.tree.map(lambda y, k, now: y + along * k + weight * (now - y), start, slope, stage)


def _outputs(grid: Grid, pieces: Piece, pasts: Past) -> tuple[Tree, Past | None]:
    """The state at the problem's times, and the pasts too if each time is the end of a step."""
    times, t0 = grid.problem.times, grid.problem.t0
    cells = (times - t0) / grid.width
    index: Any
    if isinstance(grid, CutGrid):
        near = jnp.maximum(lax.stop_gradient(times) - grid.breaks.margin, t0)
        index, share = grid.locate(jnp.asarray(times), near)
    else:
        index = np.maximum(np.ceil(cells - 1e-9).astype(int) - 1, 0)
        share = jnp.asarray(cells - index)
        index += grid.count - grid.cells  # past any first step of no length
    pieces, pasts = jax.tree.map(itemgetter(index), (pieces, pasts))
    if isinstance(cells, np.ndarray) and np.allclose(cells, np.maximum(cells.round(), 1), 0, 1e-9):
        return pieces.end, pasts
    return pieces.at(share), None
