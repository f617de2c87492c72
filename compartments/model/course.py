"""The course of an infection, as rates between compartments."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.inputs.stages import StageKeys
from compartments.model.algebra import product, solved_for
from compartments.model.blocks import Linear, People
from compartments.model.layout import FIRST, Layout
from compartments.model.population import Disease
from testing_terms.ranges import Real


def by_group(value: Any, groups: Collection[str]) -> Array:
    """With groups, an array that has an entry for each, or one for all."""
    if isinstance(value, dict):
        return jnp.asarray([value.get(name, 0.0) for name in groups], float)
    return jnp.full((1,) * bool(groups), value, float)


def _stacked(values: Sequence[Any]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*values), axis=-1)


def _exit_shares(stage: StageKeys, groups: Collection[str]) -> dict[str, Any]:
    stated = {to: by_group(s, groups) for to, s in stage.exits.items() if s is not None}
    total: Any = sum(stated.values())
    if not stated:
        return dict.fromkeys(stage.exits, 1.0)
    whole = jnp.where(total > 1, total, 1) if len(stated) < len(stage.exits) else total
    return {to: stated.get(to, whole - total) / whole for to in stage.exits}


class Course(eqx.Module):
    """Its arrays are by group, if there are groups, and then by compartment."""

    layout: Layout = eqx.field(static=True)
    moves: Array
    """By target and source, per day."""
    leaving: Array
    infectiousness: Array
    detectability: Array
    symptomatic_isolation: Real
    isolates_on_symptoms: bool = eqx.field(static=True)
    """False where the disease has None for that share, which promises that it stays 0."""
    progress: Linear
    """How the compartments change by the course alone."""
    entries: Linear
    onsets: Linear
    spreading: People
    """This and the next are the two weights, where they can be above 0."""
    detectable: People

    @staticmethod
    def of(disease: Disease, groups: Collection[str]) -> Course:
        layout, stages = Layout(graph := disease.graph), disease.course
        size, none = len(layout.stages), by_group(0.0, groups)

        def each(values: dict[str, Any]) -> Array:
            arrays = {name: by_group(value, groups) for name, value in values.items()}
            return _stacked([arrays.get(name, none) for name in layout.stages])

        days = each(
            dict.fromkeys(graph.compartments, 1.0) | {n: stages[n].days for n in graph.passing}
        )
        counts = [stages[name].substages if name in graph.passing else 0 for name in layout.stages]
        shares = {name: _exit_shares(stage, groups) for name, stage in stages.items()}
        taken = _stacked(
            [
                shares[layout.stages[start]][to] + none if to else 1.0
                for (_, start), to in layout.steps.items()
            ]
        )
        places = np.eye(size * size)[[to * size + start for to, start in layout.steps]]
        leaving = np.array(counts) / days
        moves = (
            product(taken, places).reshape(*taken.shape[:-1], size, size) * leaving[..., None, :]
        )
        present = {name: stage for name, stage in stages.items() if stage.present}
        weights = {n: s.infectiousness for n, s in present.items() if n in graph.infected}
        weights = {n: w for n, w in weights.items() if not isinstance(w, float) or w}
        found = dict.fromkeys((name for name in graph.infected if name in present), 1.0)
        found |= {n: s.detectability for n, s in present.items() if s.detectability is not None}
        infectiousness, detectability = each(weights), each(found)
        return Course(
            layout,
            moves,
            leaving,
            infectiousness,
            detectability,
            0.0 if disease.symptomatic_isolation is None else disease.symptomatic_isolation,
            disease.symptomatic_isolation is not None,
            Linear.of(moves - leaving[..., None] * np.eye(size), layout.moves, layout.blocks),
            Linear.of(moves * layout.entries, layout.entries, layout.blocks),
            Linear.of(moves * layout.onsets, layout.onsets, layout.blocks),
            People.split(infectiousness.T, layout.blocks_of(weights)),
            People.split(detectability.T, layout.blocks_of(found)),
        )

    def rates(self, isolating: bool = False) -> Array:
        """M; with `isolating`, for those who have not isolated on symptoms."""
        moves = self.moves - self.self_isolation if isolating else self.moves
        return moves - self.leaving[..., None] * np.eye(len(self.layout.stages))

    @property
    def self_isolation(self) -> Array:
        return self.symptomatic_isolation * self.moves * self.layout.onsets

    @property
    def starts_with_symptoms(self) -> bool:
        return self.layout.stages[FIRST] in self.layout.graph.symptomatic

    def isolating(self, onsets: People) -> People:
        return onsets * self.symptomatic_isolation if self.isolates_on_symptoms else People()

    def new_case(self) -> tuple[Array, Array]:
        """Where one case starts, as the share that stays at large and the share that isolates."""
        case = jnp.eye(len(self.layout.stages))[FIRST]
        isolating = case * self.symptomatic_isolation * self.starts_with_symptoms
        return case - isolating, isolating

    def lasting(self, rates: Array) -> Array:
        """The matrix whose inverse gives days spent. Those who stay for good count as one day."""
        passing: NDArray = self.layout.within(self.layout.graph.passing)
        return jnp.where(np.outer(passing, passing), -rates, np.diag(~passing))

    def steady_days(self) -> Array:
        """The days that a case spends at large in each compartment, without testing."""
        days = solved_for(self.lasting(self.rates(isolating=True)), self.new_case()[0])
        return days * self.layout.within(self.layout.graph.passing)
