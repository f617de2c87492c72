"""Classical Runge-Kutta at a fixed step, for batches and for gradients in bulk."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.delay.tape import exchange
from compartments.keys import STEPS_PER_DAY
from compartments.model.field import Delayed, Lag, Model, State
from compartments.outcomes import Status
from compartments.solving.integration import (
    Integration,
    Peaks,
    bend_of,
    inside_step,
    lowest_compartment,
)
from testing_terms.fusion import computed_once
from testing_terms.ranges import Real

LONGEST_STEP = 0.7
"""In units of the fastest rate. Past it, RK4 is off by more than 0.1% in a single step."""

_WINDOW = 4
_STEPS = partial(STEPS_PER_DAY.check, "steps_per_day")


def _cubic(share: Real, start: Array, end: Array, first: Array, last: Array) -> Array:
    """RK4's dense output from the ends of a step and their slopes per step."""
    rise = end - start
    return start + share * (
        first + share * (3 * rise - 2 * first - last + share * (first + last - 2 * rise))
    )


class _Tape:
    """The lagged states of one lag.

    Stages read the past on a half-step grid shifted by the lag, and the shift never changes. So
    each step writes just the two values that a later step will ask for.
    """

    def __init__(self, model: Model, lag: Lag, step: float, steps: int) -> None:
        self.model, self.lag, self.step, self.steps = model, lag, step, steps
        half_steps = 2 * lag.days / step
        behind = jnp.floor(lax.stop_gradient(half_steps))
        self.shares = [(behind - half_steps + half) / 2 for half in (1, 2)]
        self.behind = jnp.minimum(behind, 2 * steps + 1).astype(jnp.int32)

    def blank(self) -> tuple[Array, ...]:
        return tuple(jnp.zeros(2 * self.steps + 2 * _WINDOW) for _ in self.lag.names)

    def advance(
        self, rows: tuple[Array, ...], index: Array, *step: State
    ) -> tuple[tuple[Array, ...], list[tuple[Array, ...]]]:
        """Record a step, given as its start, its end and the slopes at both.

        Returns the rows, and the states one lag before the middle and end of this step and the
        next. Reading only here, straight after the write, spares the compiler a copy of each row.
        """
        put_at, take_at = 2 * index + _WINDOW, jnp.maximum(2 * index + _WINDOW - self.behind, 0)
        results = []
        for row, name in zip(rows, self.lag.names, strict=True):
            values = [_cubic(at, *(getattr(part, name) for part in step)) for at in self.shares]
            results.append(exchange(row, jnp.stack(values), put_at, take_at, _WINDOW))
        written, windows = zip(*results, strict=True)
        return written, [
            self.past(index, half, [window[half - 1] for window in windows])
            for half in range(1, _WINDOW + 1)
        ]

    def past(self, index: Any, half: int, taped: Sequence[Real]) -> tuple[Array, ...]:
        """The states one lag before the point `half` half-steps into step `index`."""
        day = (index + half / 2) * self.step - self.lag.days
        return tuple(
            jnp.where(2 * index + half <= self.behind, self.model.before_start(name, day), value)
            for value, name in zip(taped, self.lag.names, strict=True)
        )

    def for_stage(
        self, read: tuple[Array, ...], start: State, stage: State, half: int
    ) -> tuple[Array, ...]:
        """What was read, unless the lag is so short that it has not been written yet."""
        elapsed = half * self.step / 2
        return tuple(
            jnp.where(
                self.behind < half,
                inside_step(getattr(start, name), getattr(stage, name), self.lag.days, elapsed),
                value,
            )
            for value, name in zip(read, self.lag.names, strict=True)
        )


class _Carry(NamedTuple):
    state: State
    delayed: Delayed
    ahead: tuple[Delayed, Delayed]
    """The lagged states for the middle and the end of the next step."""
    rows: tuple[tuple[Array, ...], ...]
    peaks: Peaks
    bend: Array
    """How sharply the number isolated turned down in the last step."""
    lowest: Array
    fastest: Array


class FixedStep(eqx.Module):
    """RK4 with `steps_per_day` steps a day.

    With `estimate_error`, a second solve at half the step gives `Solution.error_estimate`.
    """

    steps_per_day: int = eqx.field(static=True, default=1, converter=_STEPS)
    estimate_error: bool = eqx.field(static=True, default=False, converter=bool)

    def integrate(self, model: Model, days: int) -> Integration:
        per_day, step = self.steps_per_day, 1 / self.steps_per_day
        tapes = [_Tape(model, lag, step, days * per_day) for lag in model.lags()]

        # Traced once for all four stages.
        derivative = jax.jit(lambda *arguments: model.derivative(*arguments))

        def advance(carry: _Carry, index: Array) -> tuple[_Carry, tuple[State, Delayed]]:
            start, day = carry.state, index * step
            setting = model.programme.setting_over(day, step)

            def stage_inputs(stage: State, half: int) -> Delayed:
                pairs = zip(tapes, carry.ahead[half - 1], strict=True)
                return tuple(tape.for_stage(values, start, stage, half) for tape, values in pairs)

            def slope(previous: State, half: int) -> State:
                stage = jax.tree.map(lambda y, k: y + half * step / 2 * k, start, previous)
                at = day + half * step / 2
                rates, _ = derivative(at, stage, stage_inputs(stage, half), setting)
                return computed_once(rates, carry.fastest)

            k1, fastest = derivative(day, start, carry.delayed, setting)
            k1 = computed_once(k1, carry.fastest)
            k2 = slope(k1, 1)
            k3 = slope(k2, 1)
            k4 = slope(k3, 2)
            end = jax.tree.map(
                lambda y, a, b, c, d: y + step / 6 * (a + 2 * (b + c) + d), start, k1, k2, k3, k4
            )
            dense = (start, end, *jax.tree.map(lambda k: step * k, (k1, k4)))
            taped = [t.advance(r, index, *dense) for t, r in zip(tapes, carry.rows, strict=True)]
            rows = tuple(rows for rows, _ in taped)
            halfway, delayed, *ahead = zip(*(window for _, window in taped), strict=True)
            before, middle, after = (
                model.census(start, carry.delayed),
                model.census(jax.tree.map(partial(_cubic, 0.5), *dense), halfway),
                model.census(end, delayed),
            )
            at = day + step / 2, step / 2
            isolated = [census.isolated for census in (before, middle, after)]
            peaks = Peaks(
                carry.peaks.infected.updated(*at, [c.infected for c in (before, middle, after)]),
                carry.peaks.isolated.updated(*at, isolated, most_bend=2 * carry.bend),
            )
            bend = jnp.maximum(-bend_of(isolated), 0)
            lowest = jnp.minimum(carry.lowest, lax.stop_gradient(lowest_compartment(after)))
            fastest = jnp.maximum(carry.fastest, lax.stop_gradient(fastest))
            return _Carry(end, delayed, (ahead[0], ahead[1]), rows, peaks, bend, lowest, fastest), (
                end,
                delayed,
            )

        state, delayed = model.initial_state(), model.initial_delayed()
        peaks = Peaks.at_start(model.census(state, delayed))
        zero = jnp.zeros(())
        ahead = [
            tuple(t.past(0, half, [zero] * len(t.lag.names)) for t in tapes) for half in (1, 2)
        ]
        rows = tuple(tape.blank() for tape in tapes)
        first = _Carry(state, delayed, (ahead[0], ahead[1]), rows, peaks, zero, zero, zero)
        # Going backwards, redoing a step is faster than loading its hundred or so saved values.
        redone = jax.checkpoint(advance, prevent_cse=False)
        last, every = lax.scan(redone, first, jnp.arange(days * per_day, dtype=jnp.int32))
        states, lagged = jax.tree.map(lambda column: column[per_day - 1 :: per_day], every)
        status = jnp.where(last.fastest * step <= LONGEST_STEP, Status.OK, Status.STEP_TOO_LONG)
        return Integration(
            states, lagged, last.state, last.delayed, last.peaks, last.lowest, status
        )
