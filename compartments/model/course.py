"""The course of an infection, as a continuous-time Markov chain over the compartments."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.model.algebra import linear_solve_vector, matrix_product, matrix_vector
from compartments.model.flow import Conditions, Flow, Source, Timing
from compartments.people.blocks import Block, BlockMatrix, People
from compartments.people.layout import FIRST, Layout
from compartments.people.population import Disease
from compartments.people.shapes import ByCompartment, ByGroup, CompartmentMatrix
from compartments.people.strata import Strata, by_group


def _side_by_side(values: Sequence[Any]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*values), axis=-1)


def _erlang_rates(
    layout: Layout, flows: Sequence[Flow], zero: Array
) -> tuple[CompartmentMatrix, ByCompartment]:
    """The rates between compartments, and the rate at which each is left.

    This is the linear chain trick. A stage with k substages, whose flows have the hazards h_j,
    moves people along at k·Σh_j, and out of its last substage at k·h_j. Their stay then has an
    Erlang distribution with the mean 1 / Σh_j.
    """
    by_move: dict[tuple[str, str | None], Any] = {}
    by_stage: dict[str, Any] = {}
    for flow in flows:
        for stage in flow.sources:
            rate = layout.stages.count(stage) * flow.hazard + zero
            by_move[stage, flow.target] = by_move.get((stage, flow.target), 0) + rate
            by_stage[stage] = by_stage.get(stage, 0) + rate
    rates = _side_by_side(
        [
            by_move[layout.stages[source], entered] if entered else by_stage[layout.stages[source]]
            for (_, source), entered in layout.transitions.items()
        ]
    )
    # A product with constants puts each rate in its place, and unlike a scatter batches well.
    size = len(layout.stages)
    places = np.eye(size * size)[[target * size + source for target, source in layout.transitions]]
    between = matrix_product(rates, places).reshape(*rates.shape[:-1], size, size)
    return between, _side_by_side([by_stage.get(stage, zero) for stage in layout.stages])


def detectability_of(disease: Disease) -> dict[str, Any]:
    """By stage, the share that a test can find, where that can be above 0."""
    infected = disease.graph.infected
    return {
        name: 1.0 if stage.detectability is None else stage.detectability
        for name, stage in disease.course.items()
        if stage.present and (name in infected or stage.detectability is not None)
    }


class Course(eqx.Module):
    """The flows whose hazards are constant, and what is known of each compartment."""

    layout: Layout = eqx.field(static=True)
    transition_rates: CompartmentMatrix
    """Per day, between different compartments."""
    exit_rates: ByCompartment
    """Per day."""
    onset_isolation: ByCompartment
    """The share of those whose symptoms begin in a compartment who isolate."""
    infectiousness: ByCompartment
    detectability: ByCompartment
    progress: BlockMatrix
    """M: how fast some people's numbers change by the course alone."""
    entries: BlockMatrix
    """The part of M that counts those who enter a stage."""
    onsets: BlockMatrix
    """The part of M that counts those whose symptoms begin."""
    infectious_weights: People
    """`infectiousness`, in the blocks where it can be above 0."""
    detectable_shares: People
    """`detectability`, in the blocks where it can be above 0."""

    @staticmethod
    def of(
        disease: Disease, strata: Strata, flows: Sequence[Flow], by_assay: Mapping[str, Any]
    ) -> Course:
        """From those of the flows whose timing is `COURSE` or `ONSET`.

        `by_assay` has the detectability of the stages for which an assay replaces it.
        """
        groups = strata.groups
        progression = [flow for flow in flows if flow.timing == Timing.COURSE]
        moves: Any = [(stage, flow.target) for flow in progression for stage in flow.sources]
        graph = dataclasses.replace(disease.graph, moves=tuple(dict.fromkeys(moves)))
        layout, zero = Layout(graph, strata), by_group(0.0, groups)

        def by_compartment(by_stage: Mapping[str, Any]) -> ByCompartment:
            arrays = {name: by_group(value, groups) for name, value in by_stage.items()}
            return _side_by_side([arrays.get(name, zero) for name in layout.stages])

        weights = {}
        for name, stage in disease.course.items():
            is_infected = name in graph.infected
            is_zero = isinstance(stage.infectiousness, float) and not stage.infectiousness
            if stage.present and is_infected and not is_zero:
                weights[name] = stage.infectiousness
        detectable = {**detectability_of(disease), **by_assay}
        infectiousness, detectability = by_compartment(weights), by_compartment(detectable)

        onset_isolation = jnp.zeros(len(layout.stages))
        for flow in flows:
            if flow.timing == Timing.ONSET:
                onset_isolation += jnp.asarray(flow.hazard)[..., None] * layout.within(flow.sources)

        rates, exit_rates = _erlang_rates(layout, progression, zero)
        generator = rates - exit_rates[..., None] * np.eye(len(layout.stages))
        return Course(
            layout,
            rates,
            exit_rates,
            onset_isolation,
            infectiousness,
            detectability,
            layout.block_matrix(generator, layout.generator_pattern),
            layout.block_matrix(rates * layout.entry_pattern, layout.entry_pattern),
            layout.block_matrix(rates * layout.onset_pattern, layout.onset_pattern),
            strata.spread(People.split(infectiousness.T, layout.blocks_of(weights))),
            strata.spread(People.split(detectability.T, layout.blocks_of(detectable))),
        )

    @property
    def generator(self) -> CompartmentMatrix:
        """M, with x' = M·x for people who are left to their course."""
        return self.transition_rates - self.exit_rates[..., None] * np.eye(len(self.layout.stages))

    @property
    def onset_isolation_rates(self) -> CompartmentMatrix:
        """The part of the transition rates that leads into isolation on symptoms."""
        return self.onset_isolation[..., None] * self.transition_rates * self.layout.onset_pattern

    @property
    def at_large_generator(self) -> CompartmentMatrix:
        """M for those who stay at large: people who isolate on symptoms drop out."""
        return self.generator - self.onset_isolation_rates

    @property
    def starts_with_symptoms(self) -> bool:
        """Whether infection itself is an onset."""
        return self.layout.stages[FIRST] in self.layout.graph.symptomatic

    def new_case(self) -> tuple[ByCompartment, ByCompartment]:
        """Where one case starts, as the share that stays at large and the share that isolates."""
        case = jnp.eye(len(self.layout.stages))[FIRST]
        isolating = case * self.onset_isolation
        return case - isolating, isolating

    def transient_generator(self, generator: CompartmentMatrix) -> CompartmentMatrix:
        """V = −M among the transient compartments, and the identity among the others.

        V⁻¹ holds the mean days spent in each transient compartment, by the one started in.
        """
        transient = self.layout.within(self.layout.graph.passing)
        return jnp.where(np.outer(transient, transient), -generator, np.diag(~transient))

    def untested_days(self) -> ByCompartment:
        """The days that a case spends in each compartment if it is never isolated."""
        start = jnp.eye(len(self.layout.stages))[FIRST]
        days = linear_solve_vector(self.transient_generator(self.generator), start)
        return days * self.layout.within(self.layout.graph.passing)

    def infectious_days(self, days: ByCompartment) -> ByGroup:
        """The sum of a case's days in each compartment, weighted by infectiousness."""
        return jnp.sum(self.infectiousness * days, axis=-1)

    def generation_days(self) -> ByGroup:
        """The mean time from an infection to those that it causes, with nobody isolated."""
        days = self.untested_days()
        weighted_ages = linear_solve_vector(self.transient_generator(self.generator), days)
        return self.infectious_days(weighted_ages) / (self.infectious_days(days) + 1e-30)

    def net_of_returns(
        self, returning: CompartmentMatrix | None
    ) -> tuple[CompartmentMatrix, ByCompartment]:
        """M and a new case, where those who isolate on symptoms come back spread as `returning`."""
        generator, (start, isolating) = self.at_large_generator, self.new_case()
        if returning is None:
            return generator, start
        generator += matrix_product(returning, self.onset_isolation_rates)
        return generator, start + matrix_vector(returning, isolating)

    def detectable_per_infected(self) -> ByGroup:
        """Under a steady incidence: those whom a test could find, over those who are infected."""
        days, graph = self.steady_days(), self.layout.graph
        is_infected = self.layout.within(set(graph.infected) - set(graph.absent))
        infected_days = jnp.sum(days * is_infected, axis=-1)
        detectable_days = jnp.sum(days * self.detectability, axis=-1)
        return detectable_days / jnp.where(infected_days > 0, infected_days, 1)

    def steady_days(self, returning: CompartmentMatrix | None = None) -> ByCompartment:
        """The days that a case spends at large in each compartment, without testing.

        Under a steady incidence, the infected are spread in these proportions. The days after an
        isolation count only with `returning`, as in `net_of_returns`.
        """
        generator, start = self.net_of_returns(returning)
        days = linear_solve_vector(self.transient_generator(generator), start)
        return days * self.layout.within(self.layout.graph.passing)

    def hazards(self, flow: Flow, now: Conditions, blocks: Sequence[Block] = ()) -> People:
        """A flow's hazard in the layout's blocks, or in these; zero outside its sources."""
        hazards = People()
        for block in blocks or self.layout.blocks_of(flow.sources):
            if block in self.layout.blocks and now.strata == self.layout.strata:
                detectability = self.detectable_shares.get(block, 0.0)
            else:
                in_block = People.split(self.detectability.T, [block])
                detectability = now.strata.spread(in_block[block])
            shape = (
                jnp.shape(now.active) if len(block) == 1 else (len(block), *jnp.shape(now.active))
            )
            hazards[block] = jnp.broadcast_to(flow.hazard(now, Source(block, detectability)), shape)
        return self.layout.select(hazards, flow.sources)
