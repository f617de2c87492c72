"""A disease in a population, before any programme. People are in shares of the population."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.model import equations
from compartments.model.algebra import spectral_radius, transition_matrix
from compartments.model.course import Course, detectability_of
from compartments.model.flow import Conditions, Flow, Timing
from compartments.model.initial import initial_people
from compartments.model.timetable import InForce, Timetable
from compartments.people.blocks import People
from compartments.people.layout import S
from compartments.people.population import Disease, Population
from compartments.people.shapes import ByGroup, ByStratum, GroupMatrix
from compartments.people.strata import Strata, by_group, group_shares
from compartments.programmes.programme import Programmes
from testing_terms.ranges import Real


def _flows_of(population: Population, disease: Disease) -> list[Flow]:
    return [flow for kind in equations.OUTBREAK_FLOWS for flow in kind(population, disease)]


def course_of(
    population: Population, disease: Disease, by_assay: Mapping[str, Any] | None = None
) -> Course:
    """The course alone, for callers that need no more of an `Outbreak`. See `Course.of`."""
    strata = Strata(tuple(population.groups))
    return Course.of(disease, strata, _flows_of(population, disease), by_assay or {})


def _detectability_by_assay(
    disease: Disease, groups: tuple[str, ...], programme: Programmes
) -> dict[str, Any]:
    """For each stage that any assay names, its detectability under each group's assay."""
    named = {stage for member in programme.members for stage in member.detectability}
    usual = detectability_of(disease)
    own = {stage: by_group(usual.get(stage, 0.0), groups) for stage in sorted(named)}
    return programme.each(lambda member: own | member.detectability)


class Outbreak(eqx.Module):
    course: Course
    flows: tuple[Flow, ...]
    """All but those of the course."""
    release_target: str | None = eqx.field(static=True)
    size: Real
    """The number of people."""
    group_shares: Real
    """Each group's share of them: shape (*group,)."""
    shares: Real
    """Each stratum's: shape (*stratum,)."""
    r0: Real
    base_rate: Real
    """β: the transmission rate before any factor."""
    timetable: Timetable
    has_viral_loads: bool = eqx.field(static=True)
    initially_at_large: People
    initially_isolated: People

    @staticmethod
    def of(
        population: Population, disease: Disease, programme: Programmes | None = None
    ) -> Outbreak:
        """The programme, if any, splits the groups into strata and has the assays."""
        groups, flows = tuple(population.groups), _flows_of(population, disease)
        strata, by_assay = Strata(groups), {}
        if programme is not None:
            strata = programme.strata(groups)
            by_assay = _detectability_by_assay(disease, groups, programme)
        course = Course.of(disease, strata, flows, by_assay)
        sizes, (at_large, isolated) = (
            group_shares(population),
            initial_people(population, disease, course),
        )
        in_strata: Any = sizes, at_large, isolated
        if programme is not None and strata.parts > 1:
            of_groups = programme.shares_of_groups(strata)
            in_strata = jax.tree.map(lambda x: x * of_groups, strata.spread(in_strata))
        outbreak = Outbreak(
            course=course,
            flows=tuple(flow for flow in flows if flow.timing != Timing.COURSE),
            release_target=equations.release_target(disease),
            size=population.people,
            group_shares=sizes,
            shares=in_strata[0],
            r0=disease.r0,
            base_rate=1.0,
            timetable=Timetable.of(disease, groups),
            has_viral_loads=disease.has_viral_loads,
            initially_at_large=in_strata[1],
            initially_isolated=in_strata[2],
        )
        return outbreak._with_base_rate(disease, at_large + isolated)

    def _with_base_rate(self, disease: Disease, on_day_0: People) -> Outbreak:
        """β is set so that the next-generation matrix has the stated radius.

        For R0, everyone is susceptible and nobody isolates. For an observed R, those who are immune
        on day 0 are so, people isolate on symptoms for `observed_isolation_days`, and the season is
        that of day 0. Neither counts measures or stated flows.
        """
        course, now = self.course, self.disease_free(0.0)
        untested = course.infectious_days(course.untested_days())
        radius = spectral_radius(self.infection_matrix(now) * untested)
        if (stated := disease.transmission_rate) is not None:
            return dataclasses.replace(self, base_rate=stated, r0=stated * radius)
        if disease.observed_r is None:
            return dataclasses.replace(self, base_rate=disease.r0 / radius)
        immune = on_day_0.without([S, *course.layout.infected])
        present = now.active - immune.only(course.layout.absent).total()
        free = now.free + immune - People({S: immune.total()})
        as_things_are = self.infection_matrix(dataclasses.replace(now, free=free, active=present))
        returning, isolation_days = None, disease.observed_isolation_days
        if self.release_target is None and isolation_days is not None:
            returning = transition_matrix(course.generator, isolation_days)
        at_large = course.infectious_days(course.steady_days(returning))
        base_rate = disease.observed_r / spectral_radius(as_things_are * at_large)
        base_rate /= self.timetable.seasonal_factor(0.0)
        return dataclasses.replace(self, base_rate=base_rate, r0=base_rate * radius)

    @property
    def strata(self) -> Strata:
        return self.course.layout.strata

    @property
    def groups(self) -> tuple[str, ...]:
        return self.strata.groups

    @property
    def infection_flows(self) -> list[Flow]:
        return [flow for flow in self.flows if flow.infects]

    def nobody(self) -> People:
        """Zeros in every compartment and stratum."""
        layout = self.course.layout
        return People.split(jnp.zeros((len(layout.stages), *jnp.shape(self.shares))), layout.blocks)

    def dated(self, day: Real, in_force: InForce) -> tuple[Real, Array, InForce]:
        """The part of the `Conditions` that goes by the date: with β times the day's factors."""
        return day, self.timetable.scaled(self.base_rate, day, in_force), in_force

    def at_its_worst(self, first_day: Real, last_day: Real) -> Conditions:
        """Disease-free, with the highest transmission between two days, and no stated flows."""
        timetable, free = self.timetable, self.disease_free(first_day)
        untested = self.course.infectious_days(self.course.untested_days())

        def conditions(day: Array, passed: Array) -> Conditions:
            _, rate, in_force = self.dated(day, timetable.after(passed))
            in_force = in_force._replace(flows=free.in_force.flows)
            return dataclasses.replace(free, transmission_rate=rate, in_force=in_force)

        def growth(day: Array, passed: Array) -> Real:
            now = conditions(day, passed)
            if not timetable.measures:
                return now.transmission_rate
            return now.transmission_rate * spectral_radius(self.infection_matrix(now) * untested)

        days, passed = timetable.turning_points(first_day, last_day)
        worst = jnp.argmax(jax.vmap(growth)(days, passed)) if len(days) > 1 else 0
        return conditions(days[worst], passed[worst])

    def disease_free(self, day: Real, transmission_rate: Real = 1.0) -> Conditions:
        """The conditions, by group, in which everyone is susceptible and at large."""
        layout, everyone = self.course.layout, jnp.asarray(self.group_shares)
        nobody = People.split(jnp.zeros((len(layout.stages), *everyone.shape)), layout.blocks)
        free, groups = People(nobody | {S: everyone}), Strata(self.groups)
        dated = day, transmission_rate, self.timetable.as_stated()
        return Conditions(layout, groups, *dated, free, everyone, 0 * everyone)

    def incidence(self, now: Conditions) -> ByStratum:
        """New infections a day."""
        by_flow = (now.free * self.course.hazards(flow, now) for flow in self.infection_flows)
        return sum(by_flow, People()).total()  # type: ignore[no-any-return]

    def infection_matrix(self, now: Conditions) -> GroupMatrix:
        """F / β, where F(g, h) = ∂ incidence(g) / ∂X(h), for conditions by group.

        These are the infections in g from one infectious day in h. They are per unit of β, so
        that a spectral radius keeps its derivative where β is 0.
        """

        def incidence(infectious: ByGroup) -> ByGroup:
            return self.incidence(
                dataclasses.replace(now, transmission_rate=1.0, infectious=infectious)
            )

        return jax.jacfwd(incidence)(now.infectious)

    @property
    def highest_transmission_rate(self) -> Array:
        return self.base_rate * self.timetable.highest_factor

    def fastest_rate(self, transmission_rate: Real, in_force: InForce | None = None) -> Array:
        """The highest hazard of progression or infection, which bounds a usable time step."""
        if in_force is not None and in_force.contacts is not None:
            transmission_rate *= jnp.max(in_force.contacts)
        return jnp.maximum(self.course.exit_rates.max(), self.highest_force(transmission_rate))

    def highest_force(self, transmission_rate: Real) -> Array:
        """The force of infection with half of the people at their most infectious."""
        now = self.disease_free(0.0, transmission_rate)
        infectious = now.active * self.course.infectiousness.max(axis=-1) / 2
        now = dataclasses.replace(now, infectious=infectious)
        fastest = jnp.zeros(())
        for flow in self.infection_flows:
            for hazard in self.course.hazards(flow, now).values():
                fastest = jnp.maximum(fastest, hazard.max())
        return fastest
