"""Where people are on day 0, by group, in shares of the population."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from compartments.inputs.stages import SUSCEPTIBLE
from compartments.model.course import Course
from compartments.people.blocks import People
from compartments.people.layout import Layout, S
from compartments.people.population import Disease, Population
from compartments.people.strata import group_shares
from testing_terms.ranges import Real


def _from_table(layout: Layout, population: Population, table: Mapping[str, Any] | None) -> People:
    """Counts by stage. Unless stated, each is spread over groups by size, and substages evenly."""

    def by_compartment(stage: str, count: Any) -> Array:
        counts, inside = jnp.asarray(count, float), layout.within([stage])
        by_substage = counts if counts.ndim else counts / inside.sum()
        return jnp.zeros(len(inside)).at[inside].set(by_substage)

    people = People()
    for stage, count in (table or {}).items():
        if isinstance(count, dict):
            columns = [by_compartment(stage, count[name]) for name in population.groups]
            counts = jnp.stack(columns, axis=-1)
        else:
            shares = jnp.asarray(group_shares(population))
            counts = jnp.tensordot(by_compartment(stage, count), shares, 0)
        people += People.split(counts, layout.blocks_of([stage]))
    return people


def _under_way(course: Course, infected: Real) -> People:
    """These infected, in the stages that a steady incidence would put them in."""
    graph, layout = course.layout.graph, course.layout
    days = course.steady_days() * layout.within(set(graph.infected) - set(graph.absent))
    counts = days * (infected / jnp.maximum(days.sum(axis=-1), 1e-30))[..., None]
    return People.split(counts.T, layout.infected)


def initial_people(
    population: Population, disease: Disease, course: Course
) -> tuple[People, People]:
    """Those at large and those isolated. Whoever no key places is susceptible and at large."""
    layout, shares = course.layout, group_shares(population)

    def at_start_of(stage: str, count: Real) -> People:
        return layout.entering(stage, jnp.asarray(count * shares))

    keys = disease.initial_keys()
    at_large = _from_table(layout, population, population.initial_by_stage)
    for stage, key in keys.items():
        at_large += at_start_of(stage, getattr(population, key))
    isolated = _from_table(layout, population, population.isolated_by_stage)
    isolated += at_start_of(SUSCEPTIBLE, population.initial_isolated_susceptible)
    if (recovered := layout.graph.recovered) in keys:
        isolated += at_start_of(recovered, population.initial_isolated)

    at_large, isolated = at_large * (1 / population.people), isolated * (1 / population.people)
    if population.initial_prevalence is not None:
        at_large += _under_way(course, population.initial_prevalence * shares)
    at_large[S] = shares - (at_large.total() + isolated.total())
    return at_large, isolated
