"""A model in whole people's terms: `Counts`, and one person's chances over a leap or a delay."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import MeanField, Transitions, sum_rows
from compartments.model.algebra import transition_matrix
from compartments.model.epidemic import ISOLATED_AT_ONCE, Model
from compartments.model.flow import Conditions
from compartments.model.routes import Route
from compartments.people.blocks import People
from compartments.people.layout import FIRST, S
from compartments.people.shapes import Counts, Mask
from compartments.programmes.screening import Eligible, Screening


class HeadCount(NamedTuple):
    """The people on whom hazards depend."""

    free: Counts
    active: Array
    """N, of shape (stratum, run)."""
    infectious: Array
    """X, of the same shape."""
    detectable: Array
    """Likewise."""
    detectable_by_compartment: Counts | None
    """Only where viral load differs by stage."""


class TransitionChances:
    """Its weights by compartment have the shape (compartment, stratum, 1), to go with `Counts`."""

    def __init__(self, model: Model, grid: LeapGrid) -> None:
        self.model, self.strata, self.leap_days = model, model.strata.count, grid.leap_days
        course, layout, reachable = model.course, model.layout, model.layout.reachable
        self.present = self._column(~layout.within(layout.graph.absent))
        self.infectiousness = self._column(course.infectiousness)
        self.detectability = self._column(course.detectability)
        self.onset_isolation = self._column(course.onset_isolation)
        self.first_stage = self.only(FIRST)

        one_step = layout.generator_pattern
        anywhere = at_large = transition_matrix(course.generator, grid.leap_days)
        if grid.isolates_on_symptoms:
            at_large = transition_matrix(course.at_large_generator, grid.leap_days)
        self.anywhere = self._transitions(anywhere, reachable, one_step)
        """The course over one leap."""
        self.at_large = self._transitions(at_large, reachable, one_step)
        """The same without those who isolate on symptoms during it."""
        self.at_large_or_isolating = self.at_large
        """With those too, if there can be any: each compartment is then a target a second time."""
        if grid.isolates_on_symptoms:
            past_onset = reachable @ layout.onset_pattern @ reachable
            chances = jnp.concatenate([at_large, (anywhere - at_large) * past_onset], axis=-2)
            self.at_large_or_isolating = self._transitions(
                chances,
                np.vstack([reachable, past_onset]),
                np.vstack([one_step, layout.onset_pattern]),
            )

        self.over_wait = None
        """The course of those who stay at large, over the leaps that they await a result."""
        if model.wait_days is not None:
            leaps = jnp.maximum(jnp.floor(model.wait_days * grid.leaps_per_day + 1e-9), 1)
            matrix = transition_matrix(course.at_large_generator, leaps * grid.leap_days)
            self.over_wait = self._transitions(matrix, reachable)

        self._until_release = {
            index: self._transitions(route.until_release.matrix, reachable)
            for index, route in enumerate(model.routes)
            if route.until_release is not None
        }

    def _column(self, by_compartment: Any) -> Array:
        return self._by_stratum(by_compartment, 1).astype(float)

    def _by_stratum(self, by_group: Any, axes: int) -> Array:
        """From the shape (*group, ...), with so many more `axes`, to (..., stratum, 1)."""
        parts = self.model.strata.parts
        shape = self.strata // parts, *np.shape(by_group)[-axes:]
        by_stratum = jnp.repeat(jnp.broadcast_to(by_group, shape), parts, axis=0)
        return jnp.moveaxis(by_stratum, 0, -1)[..., None]

    def _transitions(self, matrix: Array, possible: Mask, usual: Any = False) -> Transitions:
        """Over a whole delay, no one move is the usual one."""
        return Transitions(self._by_stratum(matrix, 2), possible, possible & usual)

    def only(self, compartment: int) -> Array:
        """1 in this compartment, and 0 in the others."""
        return self._column(np.equal(self.model.layout.whole, compartment))

    def within(self, stages: Collection[str]) -> Array:
        """1 in the compartments of these stages, and 0 in the others."""
        return self._column(self.model.layout.within(stages))

    def start(self, runs: int, sampler: MeanField) -> tuple[Counts, Counts]:
        """Those at large and those isolated on day 0."""
        outbreak = self.model.outbreak

        def whole_people(shares: Array, rows: int) -> Counts:
            counts = outbreak.size * shares.reshape(rows, self.strata, 1)
            return sampler.whole(jnp.broadcast_to(counts, (rows, self.strata, runs)))

        at_large, isolated = (
            whole_people(people.shaped_like(outbreak.nobody()).stacked(), len(self.present))
            for people in (outbreak.initially_at_large.without([S]), outbreak.initially_isolated)
        )
        # The susceptible make up each stratum's size, so that rounding adds nobody.
        rest = whole_people(jnp.asarray(outbreak.shares), 1) - sum_rows(at_large + isolated)
        at_large += self.only(S[0]) * jnp.maximum(rest, 0)
        return at_large, self.booked(self.model.routes[ISOLATED_AT_ONCE], isolated)

    def booked(self, route: Route, counts: Counts) -> Counts:
        """`Route.booked`, for counts."""
        if route.target is None:
            return counts
        people = People.split(counts, self.model.layout.blocks)
        return route.booked(people).shaped_like(people).stacked()

    def on_arrival(self, route_index: int, booked: Counts, sampler: MeanField) -> Counts:
        """`Route.on_arrival`, for counts."""
        transitions = self._until_release.get(route_index)
        return booked if transitions is None else sampler.moved(booked, transitions)

    def head_count(self, free: Counts, at_large: Counts) -> HeadCount:
        active = jnp.maximum(sum_rows(at_large * self.present), 1e-9)
        detectable = at_large * self.detectability
        return HeadCount(
            free,
            active,
            sum_rows(at_large * self.infectiousness),
            jnp.minimum(sum_rows(detectable), active),
            detectable if self.model.outbreak.has_viral_loads else None,
        )

    def _for_model(self, of_one_run: Any) -> Any:
        """From people, of shape (..., stratum), to the model's shares, of shape (..., *stratum)."""
        shape, size = self.model.strata.shape, self.model.outbreak.size
        return jax.tree.map(lambda x: x.reshape(*x.shape[:-1], *shape) / size, of_one_run)

    def eligible(self, people: HeadCount, weights: Any) -> Eligible:
        """`Model.eligible` for one run, whose counts come without their last axis."""
        _, active, _, detectable, by_compartment = self._for_model(people)
        return self.model.eligible(detectable, active, weights, by_compartment)

    def conditions(
        self, day: Array, people: HeadCount, screening: Screening | None = None, days: Any = None
    ) -> Conditions:
        """What hazards see of one run, over so many `days` around `day`; by default half a leap."""
        outbreak, layout = self.model.outbreak, self.model.layout
        free, active, infectious = self._for_model(people[:3])
        in_force = outbreak.timetable.around(day, self.leap_days / 2 if days is None else days)
        dated, one_block = outbreak.dated(day, in_force), People({layout.whole: free})
        return Conditions(layout, layout.strata, *dated, one_block, active, infectious, screening)
