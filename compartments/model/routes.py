"""What becomes of people between a positive sample and the end of their isolation.

Let Z hold everyone who was ever isolated, moved on through the stages as if for ever. Those who are
back are what has become of Z as it was one isolation ago, and the rest are still away. So the
solvers need only past values of states, which conserve people whatever their error. The wait for a
result works in the same way.

Those who wait still transmit, and in a dying epidemic they would be the small difference of two
large numbers, whose error could seed a second wave. So they are also kept in batches, and a batch
is dropped once all in it have their result. The error then shrinks with the epidemic.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.inputs.stages import SUSCEPTIBLE
from compartments.model.algebra import after
from compartments.model.blocks import Block, Linear, People
from compartments.model.course import Course
from compartments.model.layout import S
from testing_terms.fusion import computed_once
from testing_terms.ranges import Real

_LARGEST_BATCH = 3
"""In units of the infected who are not yet found. Each new batch costs a fixed step a little
smoothness, so most epidemics are left to one."""


def delays_of(stay: Any, wait: Any) -> list[Any]:
    """How far back the model looks, in the order of `Delayed`."""
    return [stay] if wait is None else [stay, wait, wait + stay]


class Passage(eqx.Module):
    matrix: Array
    moved: Linear

    @staticmethod
    def of(course: Course, rates: Array, days: Real, among: NDArray | None = None) -> Passage:
        layout = course.layout
        used = layout.reach if among is None else layout.reach & np.outer(among, among)
        matrix = after(rates * used, days) * used
        return Passage(matrix, Linear.of(matrix, used, layout.blocks))


class Ledger(NamedTuple):
    """Two Zs: of those who were isolated at once, and of those who first waited for a result."""

    sent: People
    flagged: People


class Batches(NamedTuple):
    """Z for those who wait at large: in this batch and in the last."""

    new: People
    old: People
    number: Array

    def last_is_done(self, then: Batches) -> Array:
        """Whether the batch that was being filled one wait ago is the present one."""
        return then.number > self.number - 0.5

    def renewed(self, then: Batches, infected: list[Block], unfound: Array) -> Batches:
        """The same people, with a new batch begun if this one is too large."""
        large = self.new.only(infected).total() > _LARGEST_BATCH * unfound
        begun = Batches(People().like(self.new), self.new, self.number + 1)
        done = computed_once(jnp.where(self.last_is_done(then) & large, 1.0, 0.0), unfound) > 0
        return jax.tree.map(lambda a, b: jnp.where(done, a, b), begun, self)


class Wait(eqx.Module):
    days: Array
    followed: tuple[Block, ...] = eqx.field(static=True)
    """The blocks that the batches hold."""
    progress: Linear
    at_large: Passage
    """This and the last leave out those who isolate on symptoms."""
    anywhere: Passage | None

    @staticmethod
    def of(course: Course, days: Array, cures: bool) -> Wait:
        layout, graph, rates = course.layout, course.layout.graph, course.rates(isolating=True)
        stages = set(graph.infected)
        if cures:  # a ledger does not say which stage its people are in
            stages |= set(graph.names) - {graph.recovered, *graph.absent}
        among = layout.within(stages)
        return Wait(
            days,
            tuple(layout.blocks_of(stages)),
            Linear.of(rates, layout.moves & np.outer(among, among), layout.blocks),
            Passage.of(course, rates, days, among),
            None if cures else Passage.of(course, course.rates(), days),
        )

    def pending(self, now: Batches, then: Batches) -> People:
        return now.new + now.old * ~now.last_is_done(then) - self.at_large.moved(then.new)

    def told(self, flagged: People) -> People:
        return flagged if self.anywhere is None else self.anywhere.moved(flagged)


class Isolation(eqx.Module):
    course: Course
    days: Array
    stay: Passage | None
    """None where isolation ends the infection. Nobody in a ledger then moves."""
    wait: Wait | None

    @staticmethod
    def of(course: Course, cures: bool, days: Array, wait_days: Array | None) -> Isolation:
        stay = None if cures else Passage.of(course, course.rates(), days)
        return Isolation(
            course, days, stay, None if wait_days is None else Wait.of(course, wait_days, cures)
        )

    @property
    def cures(self) -> bool:
        return self.stay is None

    def admitted(self, people: People) -> People:
        """The compartments under which a ledger holds these people."""
        others, recovered = people.without([S]), self.course.layout.recovered
        if not self.cures or not others or recovered is None:
            return people
        return people.only([S]) + People({recovered: others.total()})

    def progress(self, people: People) -> People:
        return People() if self.cures else self.course.progress(people)

    def at_once(self, in_round: bool) -> list[Block]:
        """Who goes without waiting. Where isolation cures, the healthy of daily screening do."""
        layout = self.course.layout
        if self.wait is None:
            return layout.blocks
        return layout.blocks_of(
            [SUSCEPTIBLE, layout.graph.recovered] * (self.cures and not in_round)
        )

    def written(self, found: People, on_symptoms: People, in_round: bool) -> Ledger:
        prompt = self.at_once(in_round)
        sent = on_symptoms + found.only(prompt)
        return Ledger(self.admitted(sent), self.admitted(found.without(prompt)))

    def places(self, now: Ledger, stay_ago: People, *flagged_ago: People) -> tuple[Any, ...]:
        """Who is away, which of them still wait, and who is back.

        `flagged_ago` is as it was one wait ago, and then one wait and one isolation ago.
        """
        entered, waiting = stay_ago, People()
        if self.wait is not None:
            told, long_told = map(self.wait.told, flagged_ago)
            entered, waiting = entered + long_told, now.flagged - told
        back = entered if self.stay is None else self.stay.moved(entered)
        return now.sent + now.flagged - back, waiting, back
