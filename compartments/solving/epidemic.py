"""The model as a delay equation, with what is to be watched while each solver steps through it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.fixed_step import FixedStep
from compartments.delay.grids import SHARES
from compartments.delay.problem import Past, Problem, Solver, Step, Taken
from compartments.model.field import STAGES, Census, Model, State
from compartments.programmes.programme import Setting
from compartments.solving.peaks import Peak, Peaks, bend_of
from compartments.solving.roughness import Roughness
from testing_terms.ranges import Real

LONGEST_STEP = 0.7
"""In units of the fastest rate. Past it, RK4 is off by more than 0.1% in a single step."""

_SAMPLES = 9
"""Points of an error-controlled step at which peaks are looked for."""


class Notes(NamedTuple):
    peaks: Peaks
    lowest: Array
    """The smallest value that any compartment took."""
    fastest: Array | None = None
    """This and the rest are for the fixed step."""
    bend: Array | None = None
    """How sharply the number isolated turned down in the last step."""
    roughness: Roughness | None = None


def _lowest(census: Census) -> Array:
    return lax.stop_gradient(functools.reduce(jnp.minimum, census[:6]).min())


class _Epidemic(Problem):
    def __init__(self, model: Model, days: int) -> None:
        self.model, self.lags, self.y0 = model, model.lags(), model.initial_state()
        self.t0, self.t1, self.times = 0.0, float(days), np.arange(1.0, days + 1)
        self.delays, self.longest_step = jnp.stack([lag.days for lag in self.lags]), 1.0
        if model.disease.transmission_days is not None:
            self.corners = model.disease.transmission_days

    def _setting(self, step: Step) -> Setting:
        return self.model.programme.setting_at(step.inside)

    def field(self, step: Step) -> Callable[[Real, State, Past], tuple[State, Any]]:
        return functools.partial(self.model.derivative, setting=self._setting(step))

    def remember(self, y: State) -> dict[str, Array]:
        return {name: getattr(y, name) for lag in self.lags for name in lag.names}

    def history(self, t: Real) -> dict[str, Array]:
        return {name: self.model.before_start(name, t) for name in self.remember(self.y0)}

    def part(self, delay: int, remembered: dict[str, Array]) -> tuple[Array, ...]:
        return tuple(remembered[name] for name in self.lags[delay].names)

    def between_steps(self, y: State, past: Past, impulse: Array | int) -> State:
        return self.model.with_new_batch(y, past)

    def first_notes(self) -> Notes:
        census = self.model.census(self.y0, self.first_past())
        return Notes(Peaks.at_start(census), jnp.zeros(()))


class _ErrorControlled(_Epidemic):
    """Steps end on every change of the programme, and on its echoes."""

    echoes = 2

    def __init__(self, model: Model, days: int) -> None:
        super().__init__(model, days)
        self.jumps = model.programme.edges

    def error_floor(self, size: State, rtol: Real, atol: Real) -> State:
        # An outbreak can grow back from almost nothing, so only relative error will do.
        tiny, infected = jnp.finfo(size.latent.dtype).tiny ** 0.75, sum(size[:3])
        floors = {name: jnp.asarray(tiny) for name in STAGES}
        # Bookkeeping that no other state reads, and whose rate jumps.
        floors["capped_days"] = jnp.asarray(1e-3)
        for name in self.model.waiting_names():
            floors[name] = tiny + rtol * infected
        return super().error_floor(size, rtol, atol)._replace(**floors)

    def watch(self, notes: Notes, taken: Taken) -> Notes:
        shares, step = np.linspace(0, 1, _SAMPLES, dtype=self.delays.dtype), taken.step
        census = jax.vmap(lambda share: self.model.census(*taken.at(share)))(shares)

        def higher(peak: Peak, values: Array) -> Peak:
            top, spacing = jnp.clip(jnp.argmax(values), 1, _SAMPLES - 2), step.length * shares[1]
            around = lax.dynamic_slice(values, (top - 1,), (3,))
            return peak.updated(step.start + top * spacing, spacing, list(around))

        peaks = Peaks(*map(higher, notes.peaks, (census.infected, census.isolated)))
        return Notes(peaks, jnp.minimum(notes.lowest, _lowest(census)))


class _FixedStep(_Epidemic):
    """A change of the programme inside a step counts in part, so a batch shares one grid."""

    def __init__(self, model: Model, days: int, width: float) -> None:
        super().__init__(model, days)
        self.width = width
        if model.disease.on_whole_days:
            self.corners = np.zeros(0)

    def _setting(self, step: Step) -> Setting:
        return self.model.programme.setting_over(step.cell, self.width)

    def first_notes(self) -> Notes:
        zero = jnp.zeros(())
        return super().first_notes()._replace(fastest=zero, bend=zero, roughness=Roughness.none())

    def watch(self, notes: Any, taken: Taken) -> Notes:
        step, counts = taken.step, [self.model.census(*taken.at(share)) for share in SHARES]
        at, squared = (step.start + step.length / 2, step.length / 2), step.length**2
        infected, isolated = [c.infected for c in counts], [c.isolated for c in counts]
        peaks = Peaks(
            notes.peaks.infected.updated(*at, infected),
            notes.peaks.isolated.updated(*at, isolated, most_bend=2 * notes.bend * squared),
        )
        bend = jnp.maximum(-bend_of(isolated), 0) / jnp.maximum(squared, 1e-12)
        return Notes(
            peaks,
            jnp.minimum(notes.lowest, _lowest(counts[-1])),
            jnp.maximum(notes.fastest, lax.stop_gradient(taken.stages[0][1].fastest)),
            jnp.where(squared > 1e-12, bend, notes.bend),
            lax.stop_gradient(notes.roughness.after(taken, infected, isolated)),
        )


def epidemic(model: Model, days: int, solver: Solver) -> Problem:
    if isinstance(solver, FixedStep):
        return _FixedStep(model, days, 1 / solver.steps_per_day)
    return _ErrorControlled(model, days)
