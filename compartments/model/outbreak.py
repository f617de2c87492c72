"""A disease in a population, before any programme. People are in shares of the population."""

from __future__ import annotations

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.model import equations
from compartments.model.algebra import spectral_radius
from compartments.model.blocks import People
from compartments.model.course import Course
from compartments.model.flow import Conditions, Flow, Timing
from compartments.model.initial import initial_people
from compartments.model.layout import S
from compartments.model.population import Disease, Population
from compartments.model.shapes import ByStratum, StratumMatrix
from compartments.model.strata import group_shares
from testing_terms.ranges import Real


def _flows_of(population: Population, disease: Disease) -> list[Flow]:
    return [flow for kind in equations.OUTBREAK_FLOWS for flow in kind(population, disease)]


def course_of(population: Population, disease: Disease) -> Course:
    """The course alone, for callers that need no more of an `Outbreak`."""
    return Course.of(disease, population.groups, _flows_of(population, disease))


class Outbreak(eqx.Module):
    course: Course
    flows: tuple[Flow, ...]
    """All but those of the course."""
    release_target: str | None = eqx.field(static=True)
    groups: tuple[str, ...] = eqx.field(static=True)
    size: Real
    """The number of people."""
    shares: Real
    """Each stratum's share of them: shape (*stratum,)."""
    base_rate: Real
    """β: the transmission rate before any factor."""
    transmission_days: Array | None
    """Shape (knot,), like `transmission_factors`."""
    transmission_factors: Array | None
    on_whole_days: bool = eqx.field(static=True)
    initially_at_large: People
    initially_isolated: People

    @staticmethod
    def of(population: Population, disease: Disease) -> Outbreak:
        """β is set so that the next-generation matrix, with nobody isolated, has the radius R0."""
        flows = _flows_of(population, disease)
        course = Course.of(disease, population.groups, flows)
        curve = disease.transmission_days, disease.transmission_factors
        knots, factors = (None if part is None else jnp.asarray(part) for part in curve)
        outbreak = Outbreak(
            course,
            tuple(flow for flow in flows if flow.timing != Timing.COURSE),
            equations.release_target(disease),
            tuple(population.groups),
            population.people,
            group_shares(population),
            1.0,
            knots,
            factors,
            disease.on_whole_days,
            *initial_people(population, disease, course),
        )
        per_infectious_day = outbreak.infection_matrix(outbreak.disease_free(0.0))
        radius = spectral_radius(per_infectious_day * course.infectious_days())
        return dataclasses.replace(outbreak, base_rate=disease.r0 / radius)

    @property
    def infection_flows(self) -> list[Flow]:
        return [flow for flow in self.flows if flow.infects]

    def nobody(self) -> People:
        """Zeros in every compartment and stratum."""
        layout = self.course.layout
        return People.split(jnp.zeros((len(layout.stages), *jnp.shape(self.shares))), layout.blocks)

    def transmission_rate(self, day: Real) -> Array:
        """β times the day's factor, which runs in straight lines between the knots."""
        days, factors = self.transmission_days, self.transmission_factors
        if days is None or factors is None:
            return jnp.asarray(self.base_rate)
        # Ramps, unlike a search, need no indexing, and so run well over a batch.
        ramps = jnp.clip((day - days[:-1]) / jnp.diff(days), 0, 1)
        return self.base_rate * (factors[0] + jnp.sum(jnp.diff(factors) * ramps))

    def disease_free(self, day: Real, transmission_rate: Real = 1.0) -> Conditions:
        """The conditions in which everyone is susceptible and at large."""
        everyone = jnp.asarray(self.shares)
        free = self.nobody() | {S: everyone}
        return Conditions(
            self.course.layout, day, transmission_rate, People(free), everyone, 0 * everyone
        )

    def incidence(self, now: Conditions) -> ByStratum:
        """New infections a day."""
        by_flow = (now.free * self.course.hazards(flow, now) for flow in self.infection_flows)
        return sum(by_flow, People()).total()  # type: ignore[no-any-return]

    def infection_matrix(self, now: Conditions) -> StratumMatrix:
        """F / β, where F(g, h) = ∂ incidence(g) / ∂X(h).

        These are the infections in g from one infectious day in h. They are per unit of β, so
        that a spectral radius keeps its derivative where β is 0.
        """

        def incidence(infectious: ByStratum) -> ByStratum:
            return self.incidence(
                dataclasses.replace(now, transmission_rate=1.0, infectious=infectious)
            )

        return jax.jacfwd(incidence)(now.infectious)

    def fastest_rate(self, transmission_rate: Real) -> Array:
        """The highest hazard of progression or infection, which bounds a usable time step.

        The force of infection is taken with half of the people at their most infectious.
        """
        now = self.disease_free(0.0, transmission_rate)
        infectious = now.active * self.course.infectiousness.max(axis=-1) / 2
        now = dataclasses.replace(now, infectious=infectious)
        fastest = self.course.exit_rates.max()
        for flow in self.infection_flows:
            for hazard in self.course.hazards(flow, now).values():
                fastest = jnp.maximum(fastest, hazard.max())
        return fastest
