"""An epidemic among whole people, tick by tick, with many runs side by side.

A tick is symmetric, so its error is of second order: half of its infections, then the releases and
the screening, then the other half. The course of each infection moves on exactly between ticks.
Those who wait for a result transmit as they would on average, given the stage they were found in.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.chance.leap_grid import LeapGrid, Queue
from compartments.chance.sampler import MeanField, Moves, added
from compartments.chance.transition_chances import Flows
from compartments.model.epidemic import Model
from compartments.model.layout import S
from compartments.programmes.programme import Screening

_MEANS = MeanField()


class Batch(NamedTuple):
    """Runs side by side. Each may have its own programme, though not its own delays."""

    values: Any
    """Arrays whose last axis is over the lanes."""
    programme: Callable[[Any], Any]

    def each(self, function: Callable[..., Any], *arrays: Array) -> Any:
        def one(values: Any, *arrays: Array) -> Any:
            return function(self.programme(values), *arrays)

        return jax.vmap(one, -1, -1)(self.values, *arrays)


class Tally(NamedTuple):
    """By lane. The first five are outcomes of the same name."""

    infections: Any
    isolation_person_days: Any
    tests_used: Any
    people_screened: Any
    peak_isolated: Any
    most_tests: Any
    """This and the next are a day's, with a round spread over its cycle."""
    most_people: Any
    misused: Any


class _State(NamedTuple):
    free: Array
    """At large, and not waiting for a positive result."""
    waiting: Array
    away: Array
    """All who are not free. It is by stage only where some of them can become absent."""
    early: Array
    """Isolated since day 0."""
    queues: dict[str, Queue]
    last_chance: Array
    """Of being found in the tick before."""
    tally: Tally


class _Ticks:
    def __init__(self, model: Model, clock: LeapGrid, lanes: Batch) -> None:
        self.model, self.clock, self.lanes, self.flows = model, clock, lanes, Flows(model, clock)
        self.isolation = model.isolation
        self.is_daily = lanes.each(lambda programme: jnp.asarray(programme.is_daily))
        self.cycle_days = jnp.maximum(lanes.each(lambda programme: programme.cycle_days), 1)
        self.has_prompt = self.isolation.cures and self.isolation.wait is not None

    def round_days(self, programme: Any) -> Array:
        """For each tick, the day of the round that is nearest to it, or -1."""
        clock, days = self.clock, programme.round_days(self.clock.days)
        ticks = jnp.where(
            days < clock.days, jnp.round(days * clock.leaps_per_day), clock.last_leap + 1
        )
        return jnp.full(clock.last_leap + 1, -1.0).at[ticks.astype(int)].set(days, mode="drop")

    def first(self, dice: MeanField) -> _State:
        free, early = self.flows.start(len(self.is_daily), dice)
        nobody, zero = jnp.zeros_like(free), jnp.zeros(len(self.is_daily))
        used = {
            "found": True,
            "results": self.isolation.wait is not None,
            "prompt": self.has_prompt,
            "ill": self.clock.isolates_on_symptoms,
            "ill at once": self.clock.isolates_on_symptoms
            and self.model.course.starts_with_symptoms,
        }
        queues = {name: Queue.empty(self.clock, nobody) for name in used if used[name]}
        return _State(free, nobody, early, early, queues, nobody, Tally(*[zero] * 8))

    def _isolated(self, state: _State) -> Array:
        present = 1.0 if self.isolation.cures else self.flows.present
        return added(added((state.away - state.waiting) * present))

    def _infected(
        self, state: _State, day: Array, days: Array, dice: MeanField
    ) -> tuple[Any, Array]:
        """After half a tick; and those of the new cases who isolate at once on symptoms."""
        flows, course, at_large = self.flows, self.model.course, state.free + state.waiting
        force, change = flows.force(day, at_large), flows.first - flows.susceptible
        isolating = course.symptomatic_isolation * course.starts_with_symptoms
        if self.model.layout.graph.names[0] in self.model.layout.graph.infectious:
            halfway = state.free[S[0]] * -jnp.expm1(-force * days / 2)
            force = flows.force(day, at_large + halfway * (change - isolating * flows.first))
        new = dice.share(state.free[S[0]], 1 - jnp.exp(-force * days))
        at_once = "ill at once" in state.queues
        ill = flows.first * (dice.share(new, isolating) if at_once else 0 * new)
        isolated = self._isolated(state) + (added(added(ill)) / 2 if at_once else 0)
        tally = state.tally._replace(
            infections=state.tally.infections + added(new),
            isolation_person_days=state.tally.isolation_person_days + days * isolated,
        )
        free = state.free + change * new - ill
        return state._replace(free=free, away=state.away + ill, tally=tally), ill

    def _screening(self, span: tuple[Array, Array], round_day: Array, at_large: Array) -> Screening:
        flows, active = self.flows, self.flows.active(at_large)

        def screening(programme: Any, round_day: Array, prevalence: Array, active: Array) -> Any:
            setting = programme.setting_over(*span)
            day = jnp.where(programme.is_daily, span[0] + span[1] / 2, round_day)
            if programme.has_rounds:
                setting = jax.tree.map(
                    lambda daily, then: jnp.where(programme.is_daily, daily, then),
                    setting,
                    programme.setting_at(round_day),
                )
            own = programme.screening(day, setting, *map(flows.of_one_lane, (prevalence, active)))
            return jax.tree.map(lambda values: values.reshape(flows.groups), own)

        prevalence = jnp.minimum(added(at_large * flows.detectability) / active, 1)
        return self.lanes.each(screening, round_day, prevalence, active / self.model.outbreak.size)

    def _released(self, people: Array, passage: Moves | None, dice: MeanField) -> Array:
        return people if passage is None else dice.moved(people, passage)

    def _early_release(self, state: _State, span: tuple[Array, Array], dice: MeanField) -> Array:
        """Those isolated on day 0 come out at an even pace."""
        if not self.clock.starts_with_isolated:
            return 0 * state.early
        return dice.share(
            state.early, span[1] / jnp.maximum(self.isolation.days - span[0], span[1])
        )

    def _screened(
        self,
        state: _State,
        tick: Array,
        span: tuple[Array, Array],
        round_day: Array,
        dice: MeanField,
    ) -> _State:
        flows, clock, isolation, queues = self.flows, self.clock, self.isolation, dict(state.queues)
        early = self._early_release(state, span, dice)
        back = self._released(queues["found"].due, flows.wait_and_stay, dice) + early
        back += queues["prompt"].due if self.has_prompt else 0
        told, leaving = 0 * back, jnp.ones(())
        prompt = flows.unwaiting() * self.is_daily if self.has_prompt else 0.0
        if isolation.wait is not None:
            told = _MEANS.moved(queues["results"].due, flows.told)
            leaving = jnp.maximum(prompt, 1 - isolation.wait.days * clock.leaps_per_day)
        # A round sees everyone who is due. Daily screening sees the middle of its tick.
        seen = jnp.where(self.is_daily, 0.5, 1.0)
        exposed, free = state.free + seen * back, state.free + back
        midway = exposed * (1 - (1 - seen) * leaving * state.last_chance)
        screening = self._screening(span, round_day, midway + state.waiting - seen * told)
        caught, wrongly = screening.infected_rate, screening.healthy_rate
        rate = (wrongly + flows.detectability * (caught - wrongly)) * flows.present
        chance = jnp.where(self.is_daily, 1 - jnp.exp(-rate * span[1]), rate)
        found = dice.share(free, chance * exposed / jnp.maximum(free, 1e-30))

        flagged, stay, waiting = found * (1 - prompt), isolation.days, state.waiting
        if isolation.wait is not None:
            results = queues["results"]
            results = results._replace(late=_MEANS.moved(results.late, flows.at_large))
            queues["results"], known = results.joined(
                flagged, isolation.wait.days, tick, clock, _MEANS
            )
            waiting, stay = (
                jnp.maximum(waiting + flagged - known - told, 0),
                stay + isolation.wait.days,
            )
        queues["found"], unheld = queues["found"].joined(
            flows.admitted(flagged), stay, tick, clock, dice
        )
        if self.has_prompt:
            queues["prompt"], more = queues["prompt"].joined(
                found * prompt, isolation.days, tick, clock, dice
            )
            unheld += more
        change = back + unheld - found
        after = _State(
            state.free + change,
            waiting,
            state.away - change,
            state.early - early,
            queues,
            chance,
            self._with_work(state.tally, screening, span[1]),
        )
        isolated = seen * self._isolated(after) + (1 - seen) * self._isolated(state)
        peak = jnp.maximum(state.tally.peak_isolated, isolated)
        return after._replace(tally=after.tally._replace(peak_isolated=peak))

    def _with_work(self, tally: Tally, screening: Screening, days: Array) -> Tally:
        tests, people = (
            self.model.outbreak.size * added(x) for x in (screening.tests, screening.people)
        )
        length = jnp.where(self.is_daily, days, 1)
        return tally._replace(
            tests_used=tally.tests_used + length * tests,
            people_screened=tally.people_screened + length * people,
            most_tests=jnp.maximum(tally.most_tests, tests / self.cycle_days),
            most_people=jnp.maximum(tally.most_people, people / self.cycle_days),
            misused=tally.misused + added(screening.misused),
        )

    def _moved_on(self, state: _State, tick: Array, ill: Array, dice: MeanField) -> _State:
        flows, queues, size = self.flows, dict(state.queues), len(state.free)
        moved, away, early = dice.moved(state.free, flows.course), state.away, state.early
        free, waiting = moved[:size], state.waiting
        if self.isolation.wait is not None:
            waiting = _MEANS.moved(waiting, flows.at_large)
        if not self.isolation.cures and self.model.layout.absent:
            away = _MEANS.moved(away, flows.anywhere)
        if not self.isolation.cures and self.clock.starts_with_isolated:
            early = dice.moved(early, flows.anywhere)
        # New cases fall ill half a tick later, on average, than those who move on.
        stay = self.isolation.days
        onsets = {
            "ill": (moved[size:], stay),
            "ill at once": (ill, jnp.maximum(stay - self.clock.tick / 2, 0)),
        }
        for name in sorted(onsets.keys() & queues.keys()):
            back, (people, days) = self._released(queues[name].due, flows.stay, dice), onsets[name]
            queues[name], unheld = queues[name].joined(
                flows.admitted(people), days, tick, self.clock, dice
            )
            free, away = free + back + unheld, away - back - unheld
        if "ill" in queues:
            away += moved[size:]
        return state._replace(free=free, waiting=waiting, away=away, early=early, queues=queues)

    def advance(self, state: _State, tick: Array, round_day: Array, dice: MeanField) -> _State:
        day, half = tick * self.clock.tick, self.clock.tick / 2
        before, after = half * (tick > 0), half * (tick < self.clock.last_leap)
        state, ill = self._infected(state, day - half / 2, before, dice)
        state = self._screened(state, tick, (day - before, before + after), round_day, dice)
        state, more = self._infected(state, day + half / 2, after, dice)
        return self._moved_on(state, tick, ill + more, dice)


def tau_leap(model: Model, clock: LeapGrid, lanes: Batch, dice: MeanField) -> tuple[Tally, Array]:
    """The totals at the horizon, and the infections so far by day and lane."""
    ticks = _Ticks(model, clock, lanes)

    def advance(state: _State, step: tuple[Array, Array]) -> tuple[_State, Array]:
        later = ticks.advance(state, *step, dice.for_leap(step[0]))
        return later, (state.tally.infections + later.tally.infections) / 2

    steps = jnp.arange(clock.last_leap + 1), lanes.each(ticks.round_days)
    last, infections = lax.scan(advance, ticks.first(dice), steps)
    daily = infections[:: clock.leaps_per_day].at[0].set(0).at[-1].set(last.tally.infections)
    return last.tally, daily
