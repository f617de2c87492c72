"""A disease in a population: who infects whom, and who starts where. All in shares of everyone."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.inputs.stages import SUSCEPTIBLE
from compartments.model.algebra import applied, solved_for, spectral_radius
from compartments.model.blocks import People
from compartments.model.course import Course, by_group
from compartments.model.layout import FIRST, Layout, S
from compartments.model.population import Disease, Population
from testing_terms.ranges import Real


def group_shares(population: Population) -> Real:
    sizes = {name: group.size for name, group in population.groups.items()}
    return by_group(sizes, sizes) / population.people if sizes else 1.0


def course_of(population: Population, disease: Disease) -> Course:
    return Course.of(disease, population.groups)


def _placed(
    layout: Layout, stage: str, count: Any, shares: Real, groups: Collection[str]
) -> People:
    """A count for a stage: spread over the groups by size and over its substages evenly."""
    inside = layout.within([stage])

    def by_substage(count: Any) -> Array:
        counts = jnp.asarray(count, float)
        return (
            jnp.zeros(len(inside)).at[inside].set(counts if counts.ndim else counts / inside.sum())
        )

    if isinstance(count, dict):
        counts = jnp.stack([by_substage(count[name]) for name in groups], axis=-1)
    else:
        counts = jnp.tensordot(by_substage(count), jnp.asarray(shares), 0)
    return People.split(counts, layout.blocks_of([stage]))


def _start(population: Population, disease: Disease, layout: Layout) -> tuple[People, People]:
    """Those at large and those isolated on day 0, without the susceptible at large."""
    shares, groups = group_shares(population), population.groups

    def placed(table: dict[str, Any] | None) -> People:
        parts = [_placed(layout, *entry, shares, groups) for entry in (table or {}).items()]
        return sum(parts, People())

    def at_first(stage: str, count: Real) -> People:
        place = jnp.eye(len(layout.stages))[layout.stages.index(stage)]
        return People.split(
            jnp.tensordot(place, jnp.asarray(count * shares), 0), layout.blocks_of([stage])
        )

    keys, at_large = disease.initial_keys(), placed(population.initial_by_stage)
    for stage, key in keys.items():
        at_large += at_first(stage, getattr(population, key))
    isolated = placed(population.isolated_by_stage)
    isolated += at_first(SUSCEPTIBLE, population.initial_isolated_susceptible)
    if (recovered := layout.graph.recovered) in keys:
        isolated += at_first(recovered, population.initial_isolated)
    return at_large * (1 / population.people), isolated * (1 / population.people)


def _under_way(course: Course, infected: Real) -> People:
    """These infected, in the stages that a steady incidence would put them in."""
    graph, layout = course.layout.graph, course.layout
    days = course.steady_days() * layout.within(set(graph.infected) - set(graph.absent))
    counts = days * (infected / jnp.maximum(days.sum(axis=-1), 1e-30))[..., None]
    return People.split(counts.T, layout.infected)


class Outbreak(eqx.Module):
    course: Course
    groups: tuple[str, ...] = eqx.field(static=True)
    size: Real
    shares: Real
    """Each group's; the shape of all that is by group."""
    contacts: Array | None
    """Each row times its group's susceptibility."""
    base_rate: Array
    """The transmission rate before any factor: the paper's beta."""
    transmission_days: Array | None
    transmission_factors: Array | None
    on_whole_days: bool = eqx.field(static=True)
    import_rate: Real
    at_large: People
    """This and the next two are on day 0."""
    isolated: People
    not_susceptible: Real

    @staticmethod
    def of(population: Population, disease: Disease) -> Outbreak:
        groups, shares, contacts = population.groups, group_shares(population), None
        course = Course.of(disease, groups)
        if groups:
            susceptibility = by_group({n: g.susceptibility for n, g in groups.items()}, groups)
            stated = population.contacts
            contacts = susceptibility[:, None] * jnp.asarray(shares if stated is None else stated)
        days = solved_for(course.lasting(course.rates()), sum(course.new_case()))
        at_large, isolated = _start(population, disease, course.layout)
        if population.initial_prevalence is not None:
            at_large += _under_way(course, population.initial_prevalence * shares)
        curve = disease.transmission_days, disease.transmission_factors
        knots, factors = (None if part is None else jnp.asarray(part) for part in curve)
        return Outbreak(
            course,
            tuple(groups),
            population.people,
            shares,
            contacts,
            disease.r0 / _radius(contacts, jnp.sum(course.infectiousness * days, -1)),
            knots,
            factors,
            disease.on_whole_days,
            population.imports_per_day / population.people,
            at_large,
            isolated,
            at_large.total() + isolated.without([S]).total(),
        )

    def nobody(self) -> People:
        layout = self.course.layout
        return People.split(jnp.zeros((len(layout.stages), *jnp.shape(self.shares))), layout.blocks)

    def newly_infected(self, count: Array) -> People:
        block = self.course.layout.blocks[FIRST]
        first = np.eye(len(block), dtype=count.dtype)[0].reshape(-1, *(1,) * count.ndim)
        return People({block: first * count if block[1:] else count})

    def transmission_rate(self, day: Real) -> Array:
        days, factors = self.transmission_days, self.transmission_factors
        if days is None or factors is None:
            return self.base_rate
        # Ramps, unlike a search, need no indexing, and so run well over a batch.
        ramps = jnp.clip((day - days[:-1]) / jnp.diff(days), 0, 1)
        return self.base_rate * (factors[0] + jnp.sum(jnp.diff(factors) * ramps))

    def force(self, transmission: Real, spreading: Array) -> Array:
        """On each group, where `spreading` is the infectiousness per head in each."""
        met = spreading if self.contacts is None else applied(self.contacts, spreading)
        return transmission * met + self.import_rate

    def reproduction(self, days: Array, susceptible: Any, active: Any) -> tuple[Array, Array]:
        """Per unit of transmission, where a case in each group is infectious for `days`.

        The first is the spectral radius, and the second what a case in each group causes.
        """
        if self.contacts is None:
            return (days * susceptible / active,) * 2
        caused = self.contacts * susceptible[:, None] * days / active
        return _radius(self.contacts * (susceptible / active)[:, None], days), caused.sum(axis=0)

    def fastest_rate(self, transmission: Real) -> Array:
        """The fastest rate per person without testing, which adds at most 1 a day."""
        most = jnp.broadcast_to(self.course.infectiousness.max(axis=-1), jnp.shape(self.shares))
        return jnp.maximum(self.course.leaving.max(), self.force(transmission, most / 2).max())


def _radius(contacts: Array | None, days: Array) -> Array:
    return days if contacts is None else spectral_radius(contacts * days)
