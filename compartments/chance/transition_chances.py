"""A model's flows as chances for one person, over a tick, a wait or an isolation."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import MeanField, Moves, added
from compartments.model.algebra import after, product
from compartments.model.blocks import People
from compartments.model.epidemic import Model
from compartments.model.layout import FIRST, S


class Flows:
    def __init__(self, model: Model, clock: LeapGrid) -> None:
        self.model, self.clock = model, clock
        course, layout, isolation = model.course, model.layout, model.isolation
        self.groups, reach = max(len(model.outbreak.groups), 1), layout.reach
        self.present = self._column(~layout.within(layout.graph.absent))
        self.first = self._column(np.arange(len(reach)) == FIRST)
        self.susceptible = self._column(np.arange(len(reach)) == S[0])
        self.infectiousness = self._column(course.infectiousness)
        self.detectability = self._column(course.detectability)

        anywhere = at_large = after(course.rates(), clock.tick)
        if clock.isolates_on_symptoms:
            at_large = after(course.rates(isolating=True), clock.tick)
        self.anywhere, self.at_large = (self._moves(m, reach) for m in (anywhere, at_large))
        self.course = self.at_large
        """With isolation on symptoms, each compartment is a target twice: at large, then not."""
        if clock.isolates_on_symptoms:
            past_onset = reach @ layout.onsets @ reach
            both = jnp.concatenate([at_large, (anywhere - at_large) * past_onset], axis=-2)
            self.course = self._moves(both, np.vstack([reach, past_onset]))

        self.stay = self.wait_and_stay = None
        if isolation.stay is not None:
            self.stay = self.wait_and_stay = self._moves(isolation.stay.matrix, reach)
        if (wait := isolation.wait) is not None:
            ticks = jnp.maximum(jnp.floor(wait.days * clock.leaps_per_day + 1e-9), 1)
            self.told = self._moves(after(course.rates(isolating=True), ticks * clock.tick), reach)
            if isolation.stay is not None and wait.anywhere is not None:
                both = product(isolation.stay.matrix, wait.anywhere.matrix)
                self.wait_and_stay = self._moves(both, reach)

    def _column(self, values: Any) -> Array:
        by_group = jnp.broadcast_to(values, (self.groups, np.shape(values)[-1]))
        return by_group.T[..., None].astype(float)

    def _moves(self, matrix: Array, possible: Any) -> Moves:
        by_group = jnp.broadcast_to(matrix, (self.groups, *matrix.shape[-2:]))
        return Moves(jnp.moveaxis(by_group, 0, -1)[..., None], possible)

    def unwaiting(self) -> Array:
        """1 where daily screening isolates at once, though there is a wait."""
        blocks = self.model.isolation.at_once(in_round=False)
        return self._column(np.isin(np.arange(len(self.present)), [i for b in blocks for i in b]))

    def start(self, lanes: int, dice: MeanField) -> tuple[Array, Array]:
        """Those at large and those isolated on day 0."""
        outbreak = self.model.outbreak

        def counted(shares: Array, compartments: int) -> Array:
            counts = outbreak.size * shares.reshape(compartments, self.groups, 1)
            return dice.whole(jnp.broadcast_to(counts, (compartments, self.groups, lanes)))

        free, isolated = (
            counted(people.like(outbreak.nobody()).stacked(), len(self.present))
            for people in (outbreak.at_large, outbreak.isolated)
        )
        rest = counted(jnp.asarray(outbreak.shares), 1) - added(free + isolated)
        return free + self.susceptible * jnp.maximum(rest, 0), self.admitted(isolated)

    def admitted(self, counts: Array) -> Array:
        """As they come out, where isolation ends an infection."""
        if not self.model.isolation.cures:
            return counts
        people = People.split(counts, self.model.layout.blocks)
        return self.model.isolation.admitted(people).like(people).stacked()

    def active(self, at_large: Array) -> Array:
        return jnp.maximum(added(at_large * self.present), 1e-9)

    def of_one_lane(self, values: Array) -> Array:
        """By group, in the shape that the model has for that."""
        return values.reshape(jnp.shape(self.model.outbreak.shares))

    def force(self, day: Array, at_large: Array) -> Array:
        outbreak = self.model.outbreak
        spreading = added(at_large * self.infectiousness) / self.active(at_large)
        rate = outbreak.transmission_rate(day)
        forces = jax.vmap(lambda own: outbreak.force(rate, self.of_one_lane(own)), -1, -1)
        return forces(spreading).reshape(spreading.shape)
