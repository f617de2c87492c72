"""The method of steps on diffrax's Tsit5, with its step-size control and dense output.

No step is longer than the shortest lag, so each is an ordinary differential equation that reads
the dense output of earlier steps. Steps end on every jump of the programme and on its echoes.
"""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from compartments.model.field import SEEDS, Delayed, Model, State
from compartments.outcomes import Status
from compartments.solving.integration import (
    Integration,
    Peak,
    Peaks,
    inside_step,
    lowest_compartment,
)

SHORTEST_LEG = 1 / 32
"""Days. A shorter lag is read inside the step, so that the number of steps stays bounded."""

_HISTORY = 4096
"""Steps remembered; the longest lag must fit in them."""

_SAMPLES = 9
"""Points per step at which peaks are looked for."""

_METHOD = diffrax.Tsit5(scan_kind="lax")


class _History(NamedTuple):
    """A ring of accepted steps, holding the dense output of the lagged states only."""

    spans: Array
    starts: Array
    stages: Array
    written: Array

    def write(self, keep: Any, span: Array, start: Array, stages: Array) -> _History:
        # A rejected step lands in the free slot, where no lookup goes.
        slot = self.written % _HISTORY
        return _History(
            self.spans.at[slot].set(span),
            self.starts.at[slot].set(start),
            self.stages.at[slot].set(stages),
            self.written + keep,
        )

    def oldest(self) -> Array:
        return jnp.maximum(self.written - _HISTORY + 1, 0)

    def read(self, day: Array, near: Array) -> Array:
        """The value at `day` of the step that covers `near`."""

        def halve(level: Array, found: Array) -> Array:
            later = found + (_HISTORY >> (level + 1))
            fits = (later < self.written) & (self.spans[later % _HISTORY, 0] <= near)
            return jnp.where(fits, later, found)

        slot = lax.fori_loop(0, _HISTORY.bit_length() - 1, halve, self.oldest()) % _HISTORY
        (t0, t1), start = self.spans[slot], self.starts[slot]
        piece = _METHOD.interpolation_cls(t0=t0, t1=t1, y0=start, y1=start, k=self.stages[slot])
        return piece.evaluate(jnp.where(near < 0, t0, day))


class _Carry(NamedTuple):
    day: Array
    state: Array
    step: Array
    control: Any
    history: _History
    daily: Array
    peaks: Peaks
    lowest: Array
    attempts: Array
    failed: Array


class ErrorControlled(eqx.Module):
    """Tsit5 with adaptive steps.

    `rtol` is relative and `atol` a share of the population. The infected compartments are held
    to `rtol` alone, since an outbreak can grow back from very little. The defaults are 1e-8 and
    1e-12 in float64, and 1e-5 and 1e-8 in float32.
    """

    rtol: float | None = None
    atol: float | None = None
    max_steps: int = eqx.field(static=True, default=500_000, converter=int)

    def __check_init__(self) -> None:
        for name in ("rtol", "atol"):
            value = getattr(self, name)
            if isinstance(value, numbers.Real) and not 0 < float(value) <= 0.01:
                raise ValueError(
                    f"{name} is {value!r}. It must be above 0 and at most 0.01; try 1e-8."
                )

    def _controller(self, state: State) -> diffrax.PIDController:
        precision: Any = jnp.finfo(state.latent.dtype)
        rtol, atol = (1e-8, 1e-12) if precision.bits == 64 else (1e-5, 1e-8)
        rtol, atol = (
            rtol if self.rtol is None else self.rtol,
            atol if self.atol is None else self.atol,
        )
        floors = dict.fromkeys(SEEDS, precision.tiny**0.75)
        # Bookkeeping that no other state reads, and whose rate jumps.
        floors["capped_days"] = 1e-3
        by_state = [jnp.asarray(floors.get(name, atol), float) for name in _names(state)]
        return diffrax.PIDController(rtol, jnp.stack(by_state), norm=lambda e: jnp.abs(e).max())

    def integrate(self, model: Model, days: int) -> Integration:
        initial = model.initial_state()
        start, as_state = ravel_pytree(initial)
        lags = model.lags()
        lagged = sorted({name for lag in lags for name in lag.names})
        columns = np.array([_names(initial).index(name) for name in lagged])
        stops = _stops(model, days)
        spans = lax.stop_gradient(jnp.stack([lag.days for lag in lags]))
        longest_step = jnp.clip(jnp.where(spans > 0, spans, 1).min(), SHORTEST_LEG, 1)
        controller = self._controller(initial)

        def look_back(history: _History, day: Array, middle: Array, within: Any = None) -> Delayed:
            """The lagged states. `within` is the start and the stage of an unfinished step."""
            delayed = []
            for lag in lags:
                then = day - lag.days
                # On the edge of a step, take the side that the step itself looks at.
                near = lax.stop_gradient(then + 1e-3 * (middle - day))
                values = history.read(then, near)
                if within is not None:
                    t0, begin, stage = within
                    unwritten = then > t0
                    elapsed = jnp.where(unwritten, day - t0, 1)
                    guess = inside_step(begin[columns], stage[columns], lag.days, elapsed)
                    values = jnp.where(unwritten, guess, values)
                delayed.append(
                    tuple(
                        jnp.where(near < 0, model.before_start(n, then), values[lagged.index(n)])
                        for n in lag.names
                    )
                )
            return tuple(delayed)

        def running(carry: _Carry) -> Array:
            return (carry.day < days) & ~carry.failed

        def attempt(carry: _Carry) -> _Carry:
            t0, y0 = carry.day, carry.state
            stop = stops[jnp.argmin(jnp.where(stops > t0, stops, jnp.inf))]
            reach = jnp.minimum(carry.step, longest_step)
            t1 = jnp.where(stop <= t0 + 1.0001 * reach, stop, t0 + reach)
            t1 = jnp.where(t1 > jnp.floor(t0) + 2 - 1e-3, t0 + reach / 2, t1)
            middle = (t0 + t1) / 2
            setting = model.programme.setting_at(middle - _instant())

            @jax.jit
            def field(day: Array, stage: Array, _: None) -> Array:
                delayed = look_back(carry.history, day, middle, (t0, y0, stage))
                return ravel_pytree(model.derivative(day, as_state(stage), delayed, setting)[0])[0]

            term: diffrax.ODETerm = diffrax.ODETerm(field)  # type: ignore[arg-type]
            fresh = jnp.array(True), jnp.zeros_like(y0)
            y1, error, dense, _, _ = _METHOD.step(term, t0, t1, y0, None, fresh, made_jump=True)
            accurate, next_t0, next_t1, _, control, _ = controller.adapt_step_size(
                *lax.stop_gradient((0.0 * t0, t1 - t0, y0, y1, None)),
                lax.stop_gradient(jnp.where(jnp.isnan(error), jnp.inf, error)),
                5,
                carry.control,
            )
            keep = accurate & running(carry)
            history = carry.history.write(
                keep, jnp.stack([t0, t1]), y0[columns], dense["k"][:, columns]
            )

            # A step passes at most one midnight.
            midnight = lax.stop_gradient(jnp.floor(t0) + 1)
            saves = keep & (midnight <= t1)
            times = jnp.append(jnp.linspace(t0, t1, _SAMPLES), jnp.where(saves, midnight, t1))
            piece = _METHOD.interpolation_cls(t0=t0, t1=t1, **dense)

            def sample(day: Array) -> tuple[State, Delayed]:
                return as_state(piece.evaluate(day)), look_back(history, day, middle)

            samples = jax.vmap(sample)(times)
            census = jax.vmap(model.census)(*samples)
            row = jnp.stack([leaf[-1] for leaf in jax.tree.leaves(samples)])
            peaks = Peaks(
                _higher(carry.peaks.infected, times, census.infected),
                _higher(carry.peaks.isolated, times, census.isolated),
            )
            lowest = jnp.minimum(carry.lowest, lowest_compartment(census).min())
            day, state, peaks, lowest = jax.tree.map(
                lambda new, old: jnp.where(keep, new, old),
                (t1, y1, peaks, lowest),
                (t0, y0, carry.peaks, carry.lowest),
            )
            step = next_t1 - next_t0
            step = jnp.where(keep & (t1 == stop), jnp.maximum(step, carry.step), step)
            forgotten = (
                history.spans[history.oldest() % _HISTORY, 0]
                > jnp.where(spans < days, jnp.maximum(day - spans, 0), jnp.inf).min()
            )
            stuck = (carry.attempts >= self.max_steps) | ~(day + step > day) | forgotten
            return _Carry(
                day,
                state,
                lax.stop_gradient(jnp.where(running(carry), step, carry.step)),
                control,
                history,
                carry.daily.at[jnp.where(saves, midnight - 1, days).astype(int)].set(row),
                peaks,
                lowest,
                carry.attempts + 1,
                carry.failed | ((day < days) & stuck),
            )

        delayed = model.initial_delayed()
        leaves, structure = jax.tree.flatten((initial, delayed))
        zero, one = jnp.zeros(()), jnp.ones(())
        first = _Carry(
            day=zero,
            state=start,
            step=one / 16,
            control=controller.init(
                diffrax.ODETerm(lambda t, y, _: y), zero, one, start, one, None, _METHOD.func, 5
            )[1],
            history=_History(
                jnp.tile(jnp.array([0.0, 1.0]), (_HISTORY, 1)),
                jnp.zeros((_HISTORY, len(lagged))).at[0].set(start[columns]),
                jnp.zeros((_HISTORY, 7, len(lagged))),
                jnp.zeros((), int),
            ),
            daily=jnp.zeros((days + 1, len(leaves))),
            peaks=Peaks.at_start(model.census(initial, delayed)),
            lowest=zero,
            attempts=jnp.zeros((), int),
            failed=jnp.array(False),
        )
        # One condition for a whole batch: a batched one would copy the history at every step.
        last = lax.while_loop(lambda carry: unvmap_any(running(carry)), attempt, first)
        daily = jax.tree.unflatten(structure, list(last.daily[:days].T))
        final = jax.tree.map(lambda column: column[-1], daily)
        status = jnp.where(last.failed, Status.TOO_MANY_STEPS, Status.OK)
        return Integration(daily[0], daily[1], final[0], final[1], last.peaks, last.lowest, status)


def _names(state: State) -> list[str]:
    return [name for name in state._fields if getattr(state, name) is not None]


def _instant() -> Any:
    """A negligible delay, which gives a start on day 0 a step before it, and so a derivative."""
    return jnp.finfo(jnp.result_type(float)).eps ** 2


def _stops(model: Model, days: int) -> Array:
    """Where steps must end. The programme's own jumps come first, and so win ties."""
    edges = model.programme.edges + _instant()
    sources = jnp.append(edges, 0.0)
    echoes = [sources + times * lag.days for lag in model.lags() for times in (1, 2)]
    corners = [] if model.disease.transmission_days is None else [model.disease.transmission_days]
    return jnp.concatenate([edges, jnp.array([days, 2.0 * days + 9]), *echoes, *corners])


def _higher(peak: Peak, times: Array, values: Array) -> Peak:
    top = jnp.clip(jnp.argmax(values[:_SAMPLES]), 1, _SAMPLES - 2)
    around = lax.dynamic_slice(values, (top - 1,), (3,))
    return peak.updated(times[top], times[1] - times[0], list(around))
