"""Classical Runge-Kutta at a fixed step, for batches and for gradients in bulk."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.integration import Integration, Peaks, Status, inside_step, lowest_compartment
from compartments.model import Delayed, Lag, Model, State
from testing_terms.assays import Real

LONGEST_STEP = 0.7
"""In units of the fastest rate. Past it, RK4 is off by more than 0.1% in a single step."""

_PADDING = 2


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
        return tuple(jnp.zeros(2 * self.steps + _PADDING) for _ in self.lag.names)

    def write(self, rows: tuple[Array, ...], index: Array, *step: State) -> tuple[Array, ...]:
        """Record a step, given as its start, its end and the slopes at both."""
        return tuple(
            lax.dynamic_update_slice(
                row,
                jnp.stack([_cubic(at, *(getattr(s, name) for s in step)) for at in self.shares]),
                (2 * index + _PADDING,),
                allow_negative_indices=False,
            )
            for row, name in zip(rows, self.lag.names, strict=True)
        )

    def read(self, rows: tuple[Array, ...], index: Array, half: int) -> tuple[Array, ...]:
        """The states one lag before the point `half` half-steps into step `index`."""
        place = 2 * index + (half - 1) - self.behind
        day = (index + half / 2) * self.step - self.lag.days
        at = jnp.maximum(place + _PADDING, 0)
        return tuple(
            jnp.where(
                place < 0,
                self.model.before_start(name, day),
                lax.dynamic_index_in_dim(row, at, keepdims=False, allow_negative_indices=False),
            )
            for row, name in zip(rows, self.lag.names, strict=True)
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
    rows: tuple[tuple[Array, ...], ...]
    peaks: Peaks
    lowest: Array
    fastest: Array


class FixedStep(eqx.Module):
    """RK4 with `steps_per_day` steps a day.

    With `estimate_error`, a second solve at half the step gives `Solution.error_estimate`.
    """

    steps_per_day: int = eqx.field(static=True, default=1)
    estimate_error: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        if not isinstance(self.steps_per_day, int) or not 1 <= self.steps_per_day <= 1024:
            raise ValueError(
                f"steps_per_day is {self.steps_per_day!r}. It must be a whole number from 1 to "
                "1024; for a stiffer problem use ErrorControlled."
            )

    def integrate(self, model: Model, days: int) -> Integration:
        step = 1 / self.steps_per_day
        tapes = [_Tape(model, lag, step, days * self.steps_per_day) for lag in model.lags()]

        def read(rows: Any, index: Array, half: int) -> Delayed:
            return tuple(t.read(r, index, half) for t, r in zip(tapes, rows, strict=True))

        def advance(carry: _Carry, index: Array) -> tuple[_Carry, None]:
            start, day = carry.state, index * step
            setting = model.programme.setting_over(day, step)
            past = {half: read(carry.rows, index, half) for half in (1, 2)}

            def stage_inputs(stage: State, half: int) -> Delayed:
                pairs = zip(tapes, past[half], strict=True)
                return tuple(tape.for_stage(values, start, stage, half) for tape, values in pairs)

            def slope(previous: State, half: int) -> State:
                stage = jax.tree.map(lambda y, k: y + half * step / 2 * k, start, previous)
                at = day + half * step / 2
                return model.derivative(at, stage, stage_inputs(stage, half), setting)[0]

            k1, fastest = model.derivative(day, start, carry.delayed, setting)
            k2 = slope(k1, 1)
            k3 = slope(k2, 1)
            k4 = slope(k3, 2)
            end = jax.tree.map(
                lambda y, a, b, c, d: y + step / 6 * (a + 2 * (b + c) + d), start, k1, k2, k3, k4
            )
            dense = (start, end, *jax.tree.map(lambda k: step * k, (k1, k4)))
            rows = tuple(t.write(r, index, *dense) for t, r in zip(tapes, carry.rows, strict=True))
            delayed = read(rows, index, 2)
            before, middle, after = (
                model.census(start, carry.delayed),
                model.census(jax.tree.map(partial(_cubic, 0.5), *dense), read(rows, index, 1)),
                model.census(end, delayed),
            )
            at = day + step / 2, step / 2
            peaks = Peaks(
                carry.peaks.infected.updated(*at, before.infected, middle.infected, after.infected),
                carry.peaks.isolated.updated(*at, before.isolated, middle.isolated, after.isolated),
            )
            lowest = jnp.minimum(carry.lowest, lax.stop_gradient(lowest_compartment(after)))
            fastest = jnp.maximum(carry.fastest, lax.stop_gradient(fastest))
            return _Carry(end, delayed, rows, peaks, lowest, fastest), None

        def one_day(carry: _Carry, day: Array) -> tuple[_Carry, tuple[State, Delayed]]:
            if self.steps_per_day == 1:
                carry, _ = advance(carry, day)
            else:
                indices = day * self.steps_per_day + jnp.arange(self.steps_per_day, dtype=jnp.int32)
                carry, _ = lax.scan(advance, carry, indices)
            return carry, (carry.state, carry.delayed)

        state, delayed = model.initial_state(), model.initial_delayed()
        peaks = Peaks.at_start(model.census(state, delayed))
        zero = jnp.zeros(())
        first = _Carry(state, delayed, tuple(tape.blank() for tape in tapes), peaks, zero, zero)
        last, (states, lagged) = lax.scan(one_day, first, jnp.arange(days, dtype=jnp.int32))
        status = jnp.where(last.fastest * step <= LONGEST_STEP, Status.OK, Status.STEP_TOO_LONG)
        return Integration(
            states, lagged, last.state, last.delayed, last.peaks, last.lowest, status
        )
