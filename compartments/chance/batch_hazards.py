"""The hazards of the model's flows, for each of many runs of whole people."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.chance.leap_grid import Leap
from compartments.chance.sampler import sum_rows
from compartments.chance.transition_chances import HeadCount, TransitionChances
from compartments.model.epidemic import Model
from compartments.model.flow import Timing
from compartments.model.shapes import Counts
from compartments.programmes.programme import Screening


class Batch(NamedTuple):
    """Runs side by side. Each may have a programme to itself, though all share their delays."""

    values: Any
    """Arrays whose last axis is over the runs."""
    programme: Callable[[Any], Any]
    """From one run's values to its programme."""

    def map(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """`function(programme, *arrays)` for each run. All arrays have the runs last."""

        def of_run(values: Any, *arrays: Array) -> Any:
            return function(self.programme(values), *arrays)

        return jax.vmap(of_run, -1, -1)(self.values, *arrays)


def _kinds_of_screening(programme: Any) -> tuple[bool, bool]:
    """A model has only the flows that its programme needs, so its runs must need the same."""
    return programme.has_daily, programme.has_rounds


class BatchHazards:
    def __init__(self, model: Model, batch: Batch, chances: TransitionChances) -> None:
        self.model, self.batch, self.chances = model, batch, chances
        self.removals = model.removals(Timing.CONTINUOUS) + model.removals(Timing.ROUND)

    def of_infection(self, day: Array, free: Counts, at_large: Counts) -> list[tuple[int, Array]]:
        """Each compartment that can be infected, with its hazard of shape (stratum, run)."""
        course, layout = self.model.course, self.model.layout
        exposed = [
            (flow, compartment)
            for flow in self.model.outbreak.infection_flows
            for compartment in layout.whole
            if layout.stages[compartment] in flow.sources
        ]

        def of_run(people: HeadCount) -> list[Array]:
            now = self.chances.conditions(day, people)
            return [course.hazards(flow, now, [(c,)])[c,].reshape(-1) for flow, c in exposed]

        hazards = jax.vmap(of_run, -1, -1)(self.chances.head_count(free, at_large))
        return [(c, hazard) for (_, c), hazard in zip(exposed, hazards, strict=True)]

    def of_removal(
        self, leap: Leap, free: Counts, at_large: Counts
    ) -> tuple[Screening, dict[int, Counts], dict[int, Counts]]:
        """What the programme does; and by route, the hazards a day and the chances in a round."""
        model, chances, whole = self.model, self.chances, self.model.layout.whole
        people = chances.head_count(free, at_large)
        prevalence = jnp.minimum(sum_rows(at_large * chances.detectability) / people.active, 1)
        middle = leap.start + leap.length / 2

        def of_run(programme: Any, round_day: Array, prevalence: Array, people: HeadCount) -> Any:
            if _kinds_of_screening(programme) != _kinds_of_screening(model.programme):
                raise ValueError("The model must be built from a programme like the batch's.")
            setting, day = programme.setting_over(leap.start, leap.length), middle
            if programme.has_rounds:
                setting, day = jax.tree.map(
                    lambda daily, in_round: jnp.where(programme.is_daily, daily, in_round),
                    (setting, day),
                    (programme.setting_at(round_day), round_day),
                )
            active = chances.for_model(people.active) / model.outbreak.size
            screening = programme.screening(day, setting, chances.for_model(prevalence), active)
            daily: dict[int, Any] = {}
            in_round: dict[int, Any] = {}
            for flow in self.removals:
                if flow.timing == Timing.ROUND:
                    now, by_route = chances.conditions(round_day, people, screening), in_round
                else:
                    now = chances.conditions(middle, people, programme.daily(screening))
                    by_route = daily
                hazard = model.course.hazards(flow, now, [whole])[whole].reshape(len(whole), -1)
                index = model.route_index(flow)
                by_route[index] = by_route.get(index, 0) + hazard
            return jax.tree.map(jnp.ravel, screening), daily, in_round

        screening, daily, in_round = self.batch.map(of_run, leap.round_day, prevalence, people)
        # `vmap` worked with the runs first. XLA would keep that order, and so not vectorise.
        daily, in_round = lax.optimization_barrier((daily, in_round))
        return screening, daily, {i: p * (leap.round_day >= 0) for i, p in in_round.items()}
