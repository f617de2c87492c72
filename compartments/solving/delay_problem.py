"""The model as a delay equation, with what is to be watched while each solver steps through it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.breaks import rounding_margin
from compartments.delay.fixed_step import FixedStep
from compartments.delay.grids import SHARES
from compartments.delay.problem import Past, Problem, Solver, Step, Taken
from compartments.model.blocks import People
from compartments.model.epidemic import Model
from compartments.model.routes import Ledger
from compartments.model.state import Census, Delayed, Recalled, State
from compartments.programmes.programme import Setting
from compartments.solving.peaks import Curves, Peak, bend_of, each_peak
from compartments.solving.roughness import Roughness
from testing_terms.ranges import Real

LONGEST_STEP = 0.7
"""In units of the fastest rate. Past it, RK4 is off by more than 0.1% in a single step."""

_SAMPLES = 9
"""Points of an error-controlled step at which peaks are looked for."""


class Notes(NamedTuple):
    peaks: list[Curves]
    lowest: Array
    """The smallest value that any compartment took."""
    fastest: Array | None = None
    """This and the rest are for the fixed step."""
    bends: list[Array] | None = None
    """How sharply the number isolated turned down in the last step."""
    roughness: Roughness | None = None


def _lowest(census: Census) -> Array:
    values = [value.min() for value in (*census.at_large.values(), census.confined)]
    return lax.stop_gradient(functools.reduce(jnp.minimum, values))


class Epidemic(Problem):
    def __init__(self, model: Model, days: int) -> None:
        self.t0, self.t1, self.times = 0.0, float(days), np.arange(1.0, days + 1)
        if model.programme.has_rounds:
            self.impulse_times, self.state_jumps = model.programme.round_days(days), True
            # Those who are due out, or due a result, at the moment of a round go first.
            model = model.sooner(4 * rounding_margin(self.t0, self.t1, self.impulse_times.dtype))
        self.model, self.y0 = model, model.initial_state()
        self.delays, self.longest_step = jnp.stack(model.delays()), 1.0
        if model.outbreak.transmission_days is not None:
            self.corners = model.outbreak.transmission_days

    def _setting(self, step: Step) -> Setting:
        return self.model.programme.setting_at(step.inside)

    def field(self, step: Step) -> Callable[[Real, State, Past], tuple[State, Any]]:
        return functools.partial(self.model.derivative, setting=self._setting(step))

    def remember(self, y: State) -> Delayed:
        return self.model.recalled(y)

    def history(self, t: Real) -> Delayed:
        return jax.tree.map(jnp.zeros_like, self.remember(self.y0))

    def part(self, delay: int, remembered: Delayed) -> Recalled:
        return remembered[delay] if delay < 2 else remembered[1]._replace(batches=None)

    def between_steps(self, y: State, past: Past, impulse: Array | int) -> State:
        y = self.model.with_new_batch(y, past)
        if not self.model.programme.has_rounds:
            return y
        day = self.impulse_times[impulse]
        return lax.cond(
            impulse >= 0, lambda y: self.model.after_round(day, y, past), lambda y: y, y
        )

    def _census(self, taken: Taken, share: Real) -> Census:
        return self.model.census(taken.step.start + share * taken.step.length, *taken.at(share))

    def first_notes(self) -> Notes:
        curves = Curves.of(self.model, self.model.census(self.t0, self.y0, self.first_past()))
        return Notes(jax.tree.map(lambda x: Peak(x, jnp.zeros_like(x)), curves), jnp.zeros(()))


class _ErrorControlled(Epidemic):
    """Steps end on every change of the programme, and on its echoes."""

    echoes = 2

    def __init__(self, model: Model, days: int) -> None:
        super().__init__(model, days)
        self.jumps = model.programme.edges

    def error_floor(self, size: State, rtol: Real, atol: Real) -> State:
        # An outbreak can grow back from almost nothing, so only relative error will do.
        usual, infected = super().error_floor(size, rtol, atol), self.model.layout.infected
        tiny, unfound = jnp.finfo(self.delays.dtype).tiny ** 0.75, self.model.unfound(size)

        def floor(people: People, usual: People, own_share: float = 1.0) -> People:
            among = people.only(infected)
            least = tiny + rtol * (0.01 * unfound + own_share * among.total())
            return People(usual | People(dict.fromkeys(among, least)).like(among))

        batches = usual.batches
        if size.batches is not None:
            new, old = (floor(*both) for both in zip(size.batches[:2], batches[:2], strict=True))
            batches = jax.tree.map(lambda x: x + rtol * unfound, batches._replace(new=new, old=old))
        # Bookkeeping that no other state reads, and whose rate jumps.
        loose = dict.fromkeys(("capped_days", "misused_days"), 0.001)
        return usual._replace(
            base=floor(size.base, usual.base, own_share=0.0),
            ledger=Ledger(*map(floor, size.ledger, usual.ledger)),
            early=floor(size.early, usual.early),
            batches=batches,
            totals=usual.totals._replace(**loose),
        ).shaped_like(size)

    def watch(self, notes: Notes, taken: Taken) -> Notes:
        shares, step = np.linspace(0, 1, _SAMPLES, dtype=self.delays.dtype), taken.step

        def sample(share: Real) -> tuple[list[Curves], Array]:
            census = self._census(taken, share)
            return Curves.of(self.model, census), _lowest(census)

        def higher(peak: Peak, values: Array) -> Peak:
            top, spacing = jnp.clip(jnp.argmax(values, 0), 1, _SAMPLES - 2), step.length * shares[1]
            around = jnp.take_along_axis(values, jnp.stack([top - 1, top, top + 1]), 0, mode="clip")
            return peak.updated(step.start + top * spacing, spacing, list(around))

        curves, lowest = jax.vmap(sample)(shares)
        return Notes(
            each_peak(higher, notes.peaks, curves), jnp.minimum(notes.lowest, lowest.min())
        )


class _FixedStep(Epidemic):
    """Where it can, a step counts a start or an end in part, so that a batch shares one grid."""

    def __init__(self, model: Model, days: int, width: float) -> None:
        super().__init__(model, days)
        self.width = width
        if model.outbreak.on_whole_days:
            self.corners = np.zeros(0)
        if len(self.corners) or model.programme.has_rounds or model.programme.changes_within_days:
            self.jumps, self.echoes = model.programme.edges, 1

    def _setting(self, step: Step) -> Setting:
        if self.echoes:
            return super()._setting(step)
        return self.model.programme.setting_over(step.cell, self.width)

    def first_notes(self) -> Notes:
        notes = super().first_notes()
        bends = [peaks.isolated.day for peaks in notes.peaks]
        return notes._replace(fastest=jnp.zeros(()), bends=bends, roughness=Roughness.none())

    def watch(self, notes: Any, taken: Taken) -> Notes:
        step, counts = taken.step, [self._census(taken, share) for share in SHARES]
        at, squared = (step.start + step.length / 2, step.length / 2), step.length**2
        curves = jax.tree.map(
            lambda *three: list(three), *(Curves.of(self.model, c) for c in counts)
        )
        peaks, bends = [], []
        for own, (infected, isolated, stages), bend in zip(
            notes.peaks, curves, notes.bends, strict=True
        ):
            top = own.isolated.updated(*at, isolated, most_bend=2 * bend * squared)
            peaks.append(
                Curves(own.infected.updated(*at, infected), top, own.stages.updated(*at, stages))
            )
            sharpness = jnp.maximum(-bend_of(isolated), 0) / jnp.maximum(squared, 1e-12)
            bends.append(jnp.where(squared > 1e-12, sharpness, bend))
        unfound = [c.unflagged.only(self.model.layout.infected).total().sum() for c in counts[::2]]
        return Notes(
            peaks,
            jnp.minimum(notes.lowest, _lowest(counts[-1])),
            jnp.maximum(notes.fastest, lax.stop_gradient(taken.stages[0][1].fastest)),
            bends,
            lax.stop_gradient(notes.roughness.after(taken, unfound, *curves[0][:2])),
        )


def epidemic(model: Model, days: int, solver: Solver) -> Epidemic:
    if isinstance(solver, FixedStep):
        return _FixedStep(model, days, 1 / solver.steps_per_day)
    return _ErrorControlled(model, days)
