"""The SLPIR system with delayed release from isolation, written once for both solvers.

Everything is a share of the population. The state holds running totals of who went into
isolation, so those isolated now are a total minus its value one isolation period ago. Totals are
continuous where the flows jump, and they conserve people whatever the solver's error.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from compartments.model.outbreak import Disease, Population, fastest_rate
from compartments.model.waiting import Wait
from compartments.programmes.programme import OneOf, Programme, Screening, Setting
from testing_terms.fusion import computed_once
from testing_terms.ranges import Real

Delayed = tuple[tuple[Array, ...], ...]
"""Past values: for each of `Model.lags`, one value per name."""


class State(NamedTuple):
    latent: Array
    """This and the next two leave out those who wait for a positive result."""
    presymptomatic: Array
    infectious: Array
    infections: Array
    sent_from_s: Array
    """All who were isolated while susceptible."""
    sent_to_r: Array
    """All who were isolated while infected or recovered, except after a wait."""
    sent_infected: Array
    """The part of `sent_to_r` that was infected."""
    tests: Array
    screened: Array
    isolation_days: Array
    infected_isolation_days: Array
    capped_days: Array
    flagged: Array | None = None
    """With a wait for results: all who were sampled positive while infected."""
    flagged_latent: Array | None = None
    """This and the rest are as `waiting.py` describes: this batch, the last, and their number."""
    flagged_presymptomatic: Array | None = None
    flagged_infectious: Array | None = None
    earlier_latent: Array | None = None
    earlier_presymptomatic: Array | None = None
    earlier_infectious: Array | None = None
    batch: Array | None = None


STAGES = ("latent", "presymptomatic", "infectious")
_FLAGGED, _EARLIER = (tuple(f"{batch}_{s}" for s in STAGES) for batch in ("flagged", "earlier"))
_LARGEST_BATCH = 3
"""In units of the infected who are not yet found. Each new batch costs a fixed step a little
smoothness, so most epidemics are left to one."""


class Rates(NamedTuple):
    """Per person and day."""

    caught: Array
    testing: Array
    """The higher of the rates at which the infected and the healthy are isolated."""
    fastest: Real
    """Of all; it bounds a usable step."""


class Lag(NamedTuple):
    days: Array
    names: tuple[str, ...]
    """The states that are read this long ago."""


class Census(NamedTuple):
    susceptible: Array
    latent: Array
    presymptomatic: Array
    infectious: Array
    recovered: Array
    isolated: Array
    isolated_infected: Array
    waiting: Real = 0.0
    """Those among the recovered who wait for a positive result."""

    @property
    def infected(self) -> Array:
        return self.latent + self.presymptomatic + self.infectious

    @property
    def active(self) -> Array:
        active = 1 - self.isolated
        return jnp.maximum(active, jnp.finfo(active.dtype).eps)


def not_negative(value: Array) -> Array:
    """Remove rounding noise below zero, and leave the derivative as it is."""
    return value - lax.stop_gradient(jnp.minimum(value, 0))


def _last_batch_is_done(state: Any, delayed: Delayed) -> Array:
    """Whether the batch that was being filled one wait ago is the present one."""
    return delayed[1][1] > state.batch - 0.5


class Model(eqx.Module):
    population: Population
    disease: Disease
    programme: Programme | OneOf
    wait: Wait | None

    @staticmethod
    def of(population: Population, disease: Disease, programme: Programme | OneOf) -> Model:
        if disease.transmission_days is not None:
            days, factors = map(
                jnp.asarray, (disease.transmission_days, disease.transmission_factors)
            )
            disease = dataclasses.replace(
                disease, transmission_days=days, transmission_factors=factors
            )
        wait = None if programme.wait_days is None else Wait.of(disease, programme.wait_days)
        return Model(population, disease, programme, wait)

    def model(self) -> Model:
        """Itself, so that `solve` takes a model as it takes anything that builds one."""
        return self

    def initial_state(self) -> State:
        zero, people = jnp.zeros(()), self.population
        names = State._fields if self.wait else State._fields[: State._fields.index("flagged")]
        infected = {s: zero + getattr(people, f"initial_{s}") / people.size for s in STAGES}
        return State(**dict.fromkeys(names, zero) | infected)

    def lags(self) -> tuple[Lag, ...]:
        stay = Lag(self.programme.isolation_days, ("sent_from_s", "sent_to_r", "sent_infected"))
        if self.wait is None:
            return (stay,)
        wait = self.wait.days
        return stay, Lag(wait, ("flagged", "batch", *_FLAGGED)), Lag(wait + stay.days, ("flagged",))

    def before_start(self, name: str, day: Real) -> Array:
        """A lagged state at a negative time. Those isolated on day 0 went in at an even pace."""
        if not name.startswith("sent_"):
            return jnp.zeros(())
        people, stay = self.population, self.programme.isolation_days
        count = (
            people.initial_isolated_susceptible
            if name == "sent_from_s"
            else people.initial_isolated
        )
        return count / people.size / jnp.where(stay > 0, stay, jnp.inf) * day

    def census(self, state: State, delayed: Delayed) -> Census:
        back_to_s, back_to_r, back_infected = delayed[0]
        away_from_s, away_to_r = state.sent_from_s - back_to_s, state.sent_to_r - back_to_r
        away_infected, stages, waiting = state.sent_infected - back_infected, state[:3], 0.0
        if self.wait is not None:
            (told, _, *then), (released,) = delayed[1:]
            earlier = ~_last_batch_is_done(state, delayed)
            pending = [
                not_negative(getattr(state, new) + earlier * getattr(state, old) - gone)
                for new, old, gone in zip(
                    _FLAGGED, _EARLIER, self.wait.afterwards(then), strict=True
                )
            ]
            stages = tuple(a + b for a, b in zip(stages, pending, strict=True))  # type: ignore[assignment]
            away_to_r, away_infected = away_to_r + told - released, away_infected + told - released
            waiting = state.flagged - told - sum(pending)  # type: ignore[assignment, operator]
        ever_infected = self.population.infected_before + state.infections
        latent, presymptomatic, infectious = stages
        return Census(
            susceptible=1 - ever_infected - away_from_s,
            latent=latent,
            presymptomatic=presymptomatic,
            infectious=infectious,
            recovered=ever_infected - (latent + presymptomatic + infectious) - away_to_r,
            isolated=away_from_s + away_to_r,
            isolated_infected=away_infected,
            waiting=waiting,
        )

    def waiting_names(self) -> tuple[str, ...]:
        return () if self.wait is None else (*_FLAGGED, *_EARLIER)

    def with_new_batch(self, state: Any, delayed: Delayed) -> State:
        """The same people, with a new batch of the flagged begun if this one is too large."""
        if self.wait is None:
            return state
        changes = {old: getattr(state, new) for new, old in zip(_FLAGGED, _EARLIER, strict=True)}
        changes |= dict.fromkeys(_FLAGGED, 0.0) | {"batch": state.batch + 1}
        large = sum(getattr(state, name) for name in _FLAGGED) > _LARGEST_BATCH * sum(state[:3])
        done = _last_batch_is_done(state, delayed) & large
        return state._replace(
            **{k: jnp.where(done, v, getattr(state, k)) for k, v in changes.items()}
        )

    def detectable_prevalence(self, census: Census) -> Array:
        later = census.presymptomatic + census.infectious
        return self.disease.detectable(census.latent, later) / census.active

    def screening(self, census: Census, setting: Setting) -> Screening:
        return self.programme.screening(setting, self.detectable_prevalence(census), census.active)

    def catch_rates(self, screening: Screening) -> tuple[Array, Array, Array]:
        """By stage. A latent person with nothing to detect can still be a false positive."""
        caught, wrongly = screening.infected_rate, screening.healthy_rate
        return wrongly + self.disease.latent_detectability * (caught - wrongly), caught, caught

    def derivative(
        self, day: Real, state: State, delayed: Delayed, setting: Setting
    ) -> tuple[State, Rates]:
        census, disease = self.census(state, delayed), self.disease
        screening = self.screening(census, setting)
        caught, wrongly = computed_once(screening[:2], census.latent)
        screening = screening._replace(infected_rate=caught, healthy_rate=wrongly)
        transmission, imports = disease.transmission_rate(day), self.population.import_rate
        spreading = census.presymptomatic + census.infectious
        infections = census.susceptible * (transmission * spreading / census.active + imports)
        found = [r * x for r, x in zip(self.catch_rates(screening), state[:3], strict=True)]
        course, all_found = disease.progression(*state[:3]), found[0] + found[1] + found[2]
        sent = disease.symptomatic_isolation * disease.exit_rates[1] * state.presymptomatic
        flagged = {}
        if self.wait is None:
            sent = sent + all_found
        else:
            new, old = (
                disease.progression(*(getattr(state, n) for n in names))
                for names in (_FLAGGED, _EARLIER)
            )
            flagged = {name: a + b for name, a, b in zip(_FLAGGED, new, found, strict=True)}
            flagged |= dict(zip(_EARLIER, old, strict=True), flagged=all_found, batch=jnp.zeros(()))
        change = State(
            latent=course[0] - found[0] + infections,
            presymptomatic=course[1] - found[1],
            infectious=course[2] - found[2],
            infections=infections,
            sent_from_s=screening.healthy_rate * census.susceptible,
            sent_to_r=screening.healthy_rate * (census.recovered - census.waiting) + sent,
            sent_infected=sent,
            tests=screening.tests,
            screened=screening.people,
            isolation_days=census.isolated,
            infected_isolation_days=census.isolated_infected,
            capped_days=screening.capped,
            **flagged,
        )
        testing = jnp.maximum(caught, wrongly)
        fastest = fastest_rate(self.population, disease, transmission) + testing
        return change, Rates(caught, testing, fastest)
