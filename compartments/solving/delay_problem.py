"""The delay equation as a solver's `Problem`, with what is to be watched while it steps."""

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
from compartments.model.epidemic import Model
from compartments.model.timetable import InForce
from compartments.people.blocks import People
from compartments.programmes.several import places_in_order
from compartments.solving.delay_equation import DelayEquation
from compartments.solving.peaks import Curves, Peak, map_peaks, second_difference
from compartments.solving.roughness import Roughness
from compartments.solving.running_totals import CumulativeIsolated, ResultBatches
from compartments.solving.state import ByRoute, Census, State
from testing_terms.fusion import computed_once
from testing_terms.ranges import Real

LONGEST_STEP = 0.7
"""In units of the fastest rate. Past it, RK4 is off by more than 0.1% in a single step."""

_SAMPLES = 9
"""Points of an error-controlled step at which peaks are looked for."""


class Notes(NamedTuple):
    """What is gathered along the way. The last three are for the fixed step only."""

    peaks: list[Curves]
    """Of everyone, and then by group if there are groups."""
    lowest: Array
    """The smallest value that any compartment took."""
    fastest: Array | None = None
    """The highest hazard so far."""
    curvatures: list[Array] | None = None
    """How sharply the number isolated turned down in the last step, for each of `peaks`."""
    roughness: Roughness | None = None


def _lowest(census: Census) -> Array:
    values = [value.min() for value in (*census.at_large.values(), census.total_isolated)]
    return lax.stop_gradient(functools.reduce(jnp.minimum, values))


class EpidemicProblem(Problem):
    _places_of_edges: Array | None = None
    _places_of_dates: Array | None = None
    """Where the programme's edges and the timetable's dates come among the `jumps`, in time."""

    def __init__(self, model: Model, days: int, lattice: int) -> None:
        self.t0, self.t1, self.times = 0.0, float(days), np.arange(1.0, days + 1)
        self.lattice = lattice
        if model.programme.has_rounds:
            self.rounds = model.programme.rounds(days, model.strata.group_shape)
            self.impulse_times, self.state_jumps = self.rounds.days, True
            self.sources_can_tie = model.programme.rounds_can_tie
        if model.programme.has_rounds and not lattice:
            # Those who are due out, or due a result, at the moment of a round go first.
            margin = rounding_margin(self.t0, self.t1, self.impulse_times.dtype)
            model = model.with_shorter_delays(4 * margin)
        self.model, self.equation = model, DelayEquation(model)
        self.y0 = self.equation.initial_state()
        self.delays, self.longest_step = jnp.stack(self.equation.delays()), 1.0
        if (corners := model.outbreak.timetable.corners) is not None:
            self.corners = corners

    def _end_steps_on_changes(self) -> None:
        """On the programme's edges, the timetable's dates, and both ends of closed days."""
        programme, dates = self.model.programme, self.model.outbreak.timetable.dates
        self.jumps = edges = programme.edges
        if len(weekly := programme.opening_and_closing(int(self.t1))) or len(dates):
            self.jumps = jnp.hstack([edges, dates, weekly])
            self._places_of_edges, self._places_of_dates, _ = jnp.split(
                places_in_order(self.jumps), np.cumsum([len(edges), len(dates)])
            )

    def _in_force(self, step: Step) -> InForce:
        timetable = self.model.outbreak.timetable
        if self._places_of_dates is None:  # then no date falls inside a step
            return timetable.on(step.inside)
        return timetable.after(self._places_of_dates < step.jumps_passed)

    def _settings(self, step: Step) -> Any:
        passed = step.jumps_passed
        if self._places_of_edges is not None:
            passed = jnp.sum(self._places_of_edges < passed)
        return self.model.programme.settings_after(passed)

    def field(self, step: Step) -> Callable[[Real, State, Past], tuple[State, Any]]:
        return functools.partial(
            self.equation.derivative,
            settings=self._settings(step),
            in_force=self._in_force(step),
            inside=step.inside,
        )

    def remember(self, y: State) -> tuple[ByRoute, ByRoute]:
        return self.equation.remembered(y)

    def history(self, t: Real) -> tuple[ByRoute, ByRoute]:
        """Nobody set out on any route before day 0."""
        return jax.tree.map(jnp.zeros_like, self.remember(self.y0))  # type: ignore[no-any-return]

    def part(self, delay: int, remembered: tuple[ByRoute, ByRoute]) -> ByRoute:
        return self.equation.read_at(delay, remembered)

    def between_steps(self, y: State, past: Past, impulse: Array | int) -> State:
        y = self.equation.with_new_batches(y, past)
        if not self.model.programme.has_rounds:
            return y
        day, groups = (values[impulse] for values in self.rounds)
        return lax.cond(
            impulse >= 0, lambda y: self.equation.after_round(day, groups, y, past), lambda y: y, y
        )

    def _census(self, taken: Taken, share: Real) -> Census:
        """At this share of the way through a step."""
        day = taken.step.start + share * taken.step.length
        return self.equation.census(day, *taken.at(share))

    def first_notes(self) -> Notes:
        curves = Curves.of(self.model, self.equation.census(self.t0, self.y0, self.first_past()))
        return Notes(jax.tree.map(lambda x: Peak(x, jnp.zeros_like(x)), curves), jnp.zeros(()))


class _ErrorControlled(EpidemicProblem):
    """Steps end on every change of the programme, and on its echoes."""

    def __init__(self, model: Model, days: int) -> None:
        timetable = model.outbreak.timetable
        jumps_off_lattice = len(timetable.dates) and timetable.changes_within_days
        super().__init__(model, days, 0 if jumps_off_lattice else model.programme.lattice)
        if not self.lattice:
            self._end_steps_on_changes()
            # A rota has so many rounds that their second echoes would take most of the steps.
            self.echoes = 1 if model.programme.has_rota else 2

    def error_floor(self, size: State, rtol: Real, atol: Real) -> State:
        """An outbreak can grow back from almost nothing, so the infected get no absolute floor."""
        usual, infected = super().error_floor(size, rtol, atol), self.model.layout.infected
        tiny, undetected = jnp.finfo(self.delays.dtype).tiny ** 0.75, self.equation.undetected(size)

        def relative(people: People, floor: People, weight_of_total: float = 1.0) -> People:
            among = people.only(infected)
            least = tiny + rtol * (0.01 * undetected + weight_of_total * among.total())
            return People(floor | People(dict.fromkeys(among, least)).shaped_like(among))

        def of_route(total: CumulativeIsolated, floor: CumulativeIsolated) -> CumulativeIsolated:
            floor = floor._replace(everyone=relative(total.everyone, floor.everyone))
            if total.batches is None or floor.batches is None:
                return floor
            batches = ResultBatches(
                relative(total.batches.current, floor.batches.current),
                relative(total.batches.previous, floor.batches.previous),
                floor.batches.number,
            )
            return floor._replace(batches=jax.tree.map(lambda x: x + rtol * undetected, batches))

        # Bookkeeping that no other state reads, and whose rate jumps.
        loose = dict.fromkeys(("capped_days", "misused_days"), 0.001)
        return State(
            relative(size.free_less_arrived, usual.free_less_arrived, weight_of_total=0.0),
            {index: of_route(total, usual.routes[index]) for index, total in size.routes.items()},
            relative(size.initially_isolated, usual.initially_isolated),
            usual.entries,
            usual.totals._replace(**loose),
        ).shaped_like(size)

    def watch(self, notes: Notes, taken: Taken) -> Notes:
        shares, step = np.linspace(0, 1, _SAMPLES, dtype=self.delays.dtype), taken.step

        def sample(share: Real) -> tuple[list[Curves], Array]:
            census = computed_once(self._census(taken, share), step.start)
            return Curves.of(self.model, census), _lowest(census)

        def higher(peak: Peak, values: Array) -> Peak:
            top, spacing = jnp.clip(jnp.argmax(values, 0), 1, _SAMPLES - 2), step.length * shares[1]
            around = jnp.take_along_axis(values, jnp.stack([top - 1, top, top + 1]), 0, mode="clip")
            return peak.updated(step.start + top * spacing, spacing, list(around))

        curves, lowest = jax.vmap(sample)(shares)
        peaks = map_peaks(higher, notes.peaks, curves)
        return Notes(peaks, jnp.minimum(notes.lowest, lowest.min()))


class _FixedStep(EpidemicProblem):
    """Where it can, a step counts a start or an end in part, so that a batch shares one grid."""

    def __init__(self, model: Model, days: int, steps_per_day: int) -> None:
        programme, has_corners = model.programme, model.outbreak.timetable.changes_within_days
        fits = programme.lattice and not steps_per_day % programme.lattice and not has_corners
        super().__init__(model, days, programme.lattice if fits else 0)
        self.width = 1 / steps_per_day
        if not has_corners:
            self.corners = np.zeros(0)
        if not fits and (has_corners or programme.has_rounds or programme.changes_within_days):
            self._end_steps_on_changes()
            self.echoes = 1

    def _settings(self, step: Step) -> Any:
        if self.echoes:
            return super()._settings(step)
        return self.model.programme.settings(
            lambda calendar: calendar.setting_over(step.cell, self.width, self.t1)
        )

    def first_notes(self) -> Notes:
        notes = super().first_notes()
        flat = [jnp.zeros_like(peaks.isolated.height) for peaks in notes.peaks]
        return notes._replace(fastest=jnp.zeros(()), curvatures=flat, roughness=Roughness.none())

    def watch(self, notes: Any, taken: Taken) -> Notes:
        step, censuses = taken.step, [self._census(taken, share) for share in SHARES]
        middle, length_squared = (step.start + step.length / 2, step.length / 2), step.length**2
        # Each curve as a list of its values at the step's start, middle and end.
        curves = jax.tree.map(
            lambda *values: list(values), *(Curves.of(self.model, census) for census in censuses)
        )
        peaks, curvatures = [], []
        for so_far, values, last_curvature in zip(
            notes.peaks, curves, notes.curvatures, strict=True
        ):
            most_bend = 2 * last_curvature * length_squared
            peaks.append(
                Curves(
                    so_far.infected.updated(*middle, values.infected),
                    so_far.isolated.updated(*middle, values.isolated, most_bend),
                    so_far.stages.updated(*middle, values.stages),
                )
            )
            bend = jnp.maximum(-second_difference(values.isolated), 0)
            curvature = bend / jnp.maximum(length_squared, 1e-12)
            curvatures.append(jnp.where(length_squared > 1e-12, curvature, last_curvature))
        infected = self.model.layout.infected
        undetected = [census.free.only(infected).total().sum() for census in censuses[::2]]
        _, first_hazards = taken.stages[0]
        fastest = first_hazards.fastest
        if self.echoes:  # a step of no length may lie in a period that the programme never reaches
            fastest = jnp.where(step.length > 0, fastest, 0)
        return Notes(
            peaks,
            jnp.minimum(notes.lowest, _lowest(censuses[-1])),
            jnp.maximum(notes.fastest, lax.stop_gradient(fastest)),
            curvatures,
            lax.stop_gradient(notes.roughness.after(taken, undetected, curves[0])),
        )


def problem_for(model: Model, days: int, solver: Solver) -> EpidemicProblem:
    """The model from day 0 to `days`, in the form that suits this solver."""
    if isinstance(solver, FixedStep):
        return _FixedStep(model, days, solver.steps_per_day)
    return _ErrorControlled(model, days)
