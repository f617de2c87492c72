"""The one vector field, and the jump that a round makes, written once for both solvers."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from compartments.model.blocks import People
from compartments.model.course import Course
from compartments.model.layout import Layout, S
from compartments.model.outbreak import Outbreak
from compartments.model.routes import Batches, Isolation, Ledger, delays_of
from compartments.model.state import Census, Delayed, Recalled, State, Totals, not_negative
from compartments.programmes.one_of import OneOf
from compartments.programmes.programme import Programme, Screening, Setting
from testing_terms.fusion import computed_once
from testing_terms.ranges import Real


class Rates(NamedTuple):
    """Per person and day."""

    caught: Array
    """By group."""
    testing: Array
    """The highest rate at which tests isolate anyone."""
    fastest: Array
    """Of all; it bounds a usable step."""


class Model(eqx.Module):
    outbreak: Outbreak
    programme: Programme | OneOf
    isolation: Isolation

    @staticmethod
    def of(outbreak: Outbreak, programme: Programme | OneOf, cures: bool) -> Model:
        days = programme.isolation_days, programme.wait_days
        return Model(outbreak, programme, Isolation.of(outbreak.course, cures, *days))

    def model(self) -> Model:
        """Itself, so that `solve` takes a model as it takes anything that builds one."""
        return self

    def sooner(self, days: Real) -> Model:
        """With results and releases this much earlier."""
        old = self.isolation

        def shorter(length: Array) -> Array:
            return not_negative(length - days)

        wait = None if old.wait is None else shorter(old.wait.days)
        return dataclasses.replace(
            self, isolation=Isolation.of(self.course, old.cures, shorter(old.days), wait)
        )

    @property
    def course(self) -> Course:
        return self.outbreak.course

    @property
    def layout(self) -> Layout:
        return self.course.layout

    def initial_state(self) -> State:
        outbreak, isolation, layout = self.outbreak, self.isolation, self.layout
        nobody, zero = outbreak.nobody(), jnp.zeros(jnp.shape(outbreak.shares))
        has_rounds = self.programme.has_rounds

        def ledger(people: People) -> Ledger:
            written = isolation.written(people, self.course.isolating(people), has_rounds)
            return jax.tree.map(jnp.zeros_like, written)

        followed = None if isolation.wait is None else nobody.only(isolation.wait.followed)
        early_ones_move = bool(isolation.progress(outbreak.isolated))
        return State(
            base=outbreak.at_large.like(nobody.without([S, layout.recovered])),
            ledger=ledger(nobody),
            healthy=ledger(nobody.without(layout.infected)),
            early=outbreak.isolated.like(nobody) if early_ones_move else People(),
            batches=None if followed is None else Batches(followed, followed, zero),
            entries=nobody if layout.graph.wanes else nobody.without([S]),
            totals=Totals(*[zero] * 6)._replace(
                round_positives=zero if has_rounds else None,
                misused_days=zero if self.programme.has_policy else None,
            ),
        )

    def delays(self) -> list[Array]:
        wait = self.isolation.wait
        return delays_of(self.isolation.days, None if wait is None else wait.days)

    def recalled(self, state: State) -> Delayed:
        """What each delay reads of a state. The last two read the same people."""
        sent = Recalled(state.ledger.sent, state.healthy.sent)
        if state.batches is None:
            return (sent,)
        batches = state.batches._replace(old=People())
        return sent, Recalled(state.ledger.flagged, state.healthy.flagged, batches)

    def census(self, day: Real, state: State, delayed: Delayed) -> Census:
        outbreak, isolation, layout = self.outbreak, self.isolation, self.layout
        away, waiting, back = isolation.places(state.ledger, *(then.everyone for then in delayed))
        # Those isolated on day 0 come out at an even pace.
        early, stay = state.early or isolation.admitted(outbreak.isolated), isolation.days
        remaining = jnp.where(day < stay, 1 - day * (1 / jnp.where(stay > 0, stay, 1)), 0)
        away, back = away + early * remaining, back + early * (1 - remaining)

        unflagged = state.base + back.only(state.base)
        lapsed = outbreak.not_susceptible + state.totals.infections - state.entries.get(S, 0)
        if layout.recovered is not None:
            unflagged[layout.recovered] = lapsed - unflagged.total() - away.without([S]).total()
        unflagged[S] = outbreak.shares - lapsed - away[S]

        pending, isolated, at_large = People(), away - waiting, unflagged
        if isolation.wait is not None:
            pending = not_negative(isolation.wait.pending(state.batches, delayed[1].batches))
            # In a block that the batches follow, the others have isolated on symptoms.
            others, followed = waiting - isolation.admitted(pending), isolation.wait.followed
            at_large = unflagged + pending + others.without(followed)
            isolated = isolated + others.only(followed)

        healthy_away, healthy_waiting, _ = isolation.places(
            state.healthy, *(then.healthy for then in delayed)
        )
        healthy = (healthy_away - healthy_waiting).without(layout.absent).total()
        active = outbreak.shares - isolated.total() - at_large.only(layout.absent).total()
        return Census(
            unflagged,
            at_large,
            isolated,
            back,
            pending,
            infected=at_large.only(layout.infected).without(layout.absent).total(),
            confined=isolated.without(layout.absent).total(),
            healthy_confined=healthy + outbreak.isolated[S] * remaining,
            active=jnp.maximum(active, outbreak.shares * jnp.finfo(active.dtype).eps),
        )

    def detectable(self, census: Census) -> Array:
        return (census.at_large * self.course.detectable).total()

    def screening(self, day: Real, census: Census, setting: Setting) -> Screening:
        prevalence = self.detectable(census) / census.active
        return self.programme.screening(day, setting, prevalence, census.active)

    def infections(self, day: Real, census: Census) -> Array:
        spreading = (census.at_large * self.course.spreading).total() / census.active
        transmission = self.outbreak.transmission_rate(day)
        return census.unflagged[S] * self.outbreak.force(transmission, spreading)

    def onsets(self, people: People, infected: People) -> People:
        later = self.course.onsets(people)
        return later + infected if self.course.starts_with_symptoms else later

    def _found(self, census: Census, screening: Screening) -> People:
        """A person with nothing to detect can still be a false positive."""
        caught, wrongly = screening.infected_rate, screening.healthy_rate
        screened = census.unflagged.without(self.layout.absent)
        shown = self.course.detectable * (caught - wrongly)
        return People(
            {b: x * (wrongly + shown[b] if b in shown else wrongly) for b, x in screened.items()}
        )

    def _removal(self, found: People, on_symptoms: People, in_round: bool, totals: Totals) -> State:
        """The change of state when these people are taken out."""
        isolation, layout, taken = self.isolation, self.layout, found + on_symptoms
        ill = taken.without([S, *layout.blocks_of([layout.graph.recovered])])
        return State(
            People() - taken,
            isolation.written(found, on_symptoms, in_round),
            isolation.written(
                found.without(layout.infected), on_symptoms.without(layout.infected), in_round
            ),
            People(),
            Batches(found, People(), jnp.zeros(())),
            isolation.admitted(ill) if isolation.cures else People(),
            totals,
        )

    def _once(self, values: Any, state: State) -> Any:
        """In all but a small model, repeated work costs more than the divisions that stop it."""
        small = self.isolation.cures and not self.outbreak.groups and len(self.layout.stages) <= 5
        return values if small else computed_once(values, state.totals.infections)

    def derivative(
        self, day: Real, state: State, delayed: Delayed, setting: Setting
    ) -> tuple[State, Rates]:
        course, isolation = self.course, self.isolation
        census = self._once(self.census(day, state, delayed), state)
        infections = self.infections(day, census)
        totals = Totals(infections, 0, 0, census.confined, census.healthy_confined)
        found, caught, testing = People(), jnp.zeros(()), jnp.zeros(())
        if self.programme.has_daily:
            screening = self.programme.daily(self.screening(day, census, setting))
            caught, wrongly = computed_once(screening[:2], census.infected)
            found = self._found(
                census, screening._replace(infected_rate=caught, healthy_rate=wrongly)
            )
            totals = _with_work(totals, screening)._replace(capped_days=screening.capped)
            testing = jnp.maximum(caught, wrongly).max()
        found, infections = self._once((found, infections), state)
        new = self.outbreak.newly_infected(infections)
        on_symptoms = course.isolating(self.onsets(census.unflagged, new))
        change = self._removal(found, on_symptoms, False, totals)

        if isolation.cures:
            moving, entering = census.unflagged, course.entries(census.unflagged)
        else:  # those who came back move on in the ledger
            moving = state.base + (census.unflagged - census.back).without(state.base)
            entering = course.entries(census.at_large + census.isolated)
        batches = change.batches
        if isolation.wait is not None:
            moved = [isolation.wait.progress(people) for people in state.batches[:2]]
            batches = batches._replace(new=batches.new + moved[0], old=moved[1])
            if isolation.cures:
                entering += course.entries(census.pending).only(isolation.wait.followed)

        def moved_on(now: Ledger, written: Ledger) -> Ledger:
            return Ledger(*(isolation.progress(a) + b for a, b in zip(now, written, strict=True)))

        change = State(
            course.progress(moving) + change.base + new,
            moved_on(state.ledger, change.ledger),
            moved_on(state.healthy, change.healthy),
            isolation.progress(state.early),
            batches,
            change.entries + entering + new,
            totals,
        )
        fastest = self.outbreak.fastest_rate(self.outbreak.transmission_rate(day)) + testing
        return change.shaped_like(state), Rates(caught, testing, fastest)

    def after_round(self, day: Real, state: State, delayed: Delayed) -> State:
        census = self.census(day, state, delayed)
        screening = self.screening(day, census, self.programme.setting_at(day))
        totals = _with_work(Totals(round_positives=screening.positives), screening)
        change = self._removal(self._found(census, screening), People(), True, totals)
        return jax.tree.map(jnp.add, state, change.shaped_like(state))

    def unfound(self, state: State) -> Array:
        """About how many are infected and at large, from the state alone."""
        return jax.tree.map(jnp.abs, state.base.only(self.layout.infected)).total()

    def with_new_batch(self, state: Any, delayed: Any) -> State:
        if state.batches is None:
            return state
        batches = state.batches.renewed(
            delayed[1].batches, self.layout.infected, self.unfound(state)
        )
        return state._replace(batches=batches)


def _with_work(totals: Totals, screening: Screening) -> Totals:
    return totals._replace(
        tests=screening.tests, screened=screening.people, misused_days=screening.misused
    )
