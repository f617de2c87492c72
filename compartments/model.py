"""The SLPIR system with delayed release from isolation, written once for both solvers.

Everything is a share of the population. The state holds running totals of who went into
isolation, so those isolated now are a total minus its value one isolation period ago. Totals are
continuous where the flows jump, and they conserve people whatever the solver's error.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from compartments.programme import OneOf, Programme, Screening, Setting
from testing_terms.assays import Real

Delayed = tuple[tuple[Array, ...], ...]
"""Past values: for each of `Model.lags`, one value per name."""


class Disease(eqx.Module):
    r0: Real
    latent_days: Real
    presymptomatic_days: Real
    infectious_days: Real

    @property
    def transmission_rate(self) -> Real:
        return self.r0 / (self.presymptomatic_days + self.infectious_days)

    @property
    def exit_rates(self) -> tuple[Real, Real, Real]:
        return 1 / self.latent_days, 1 / self.presymptomatic_days, 1 / self.infectious_days


class Population(eqx.Module):
    """Counts of people."""

    size: Real
    initial_latent: Real
    imports_per_day: Real = 0.0

    @property
    def import_rate(self) -> Real:
        return self.imports_per_day / self.size


class State(NamedTuple):
    latent: Array
    presymptomatic: Array
    infectious: Array
    infections: Array
    sent_from_s: Array
    """All who were isolated while susceptible."""
    sent_to_r: Array
    """All who were isolated while infected or recovered."""
    sent_infected: Array
    """The part of `sent_to_r` that was infected."""
    tests: Array
    screened: Array
    isolation_days: Array
    infected_isolation_days: Array
    capped_days: Array


SEEDS = ("latent", "presymptomatic", "infectious")
"""The states that can grow back from almost nothing, so that only relative error will do."""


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

    @property
    def infected(self) -> Array:
        return self.latent + self.presymptomatic + self.infectious

    @property
    def active(self) -> Array:
        active = 1 - self.isolated
        return jnp.maximum(active, jnp.finfo(active.dtype).eps)


class Model(eqx.Module):
    population: Population
    disease: Disease
    programme: Programme | OneOf

    def model(self) -> Model:
        """Itself, so that `solve` takes a model as it takes anything that builds one."""
        return self

    def initial_state(self) -> State:
        zero = jnp.zeros(())
        state = State(*[zero] * len(State._fields))
        return state._replace(latent=zero + self.population.initial_latent / self.population.size)

    def lags(self) -> tuple[Lag, ...]:
        return (Lag(self.programme.isolation_days, ("sent_from_s", "sent_to_r", "sent_infected")),)

    def before_start(self, name: str, day: Real) -> Real:
        """A lagged state at a negative time: nobody was tested before day 0."""
        return 0.0

    def initial_delayed(self) -> Delayed:
        return tuple(
            tuple(jnp.zeros(()) + self.before_start(name, -lag.days) for name in lag.names)
            for lag in self.lags()
        )

    def census(self, state: State, delayed: Delayed) -> Census:
        back_to_s, back_to_r, back_infected = delayed[0]
        seeds = self.population.initial_latent / self.population.size
        away_from_s, away_to_r = state.sent_from_s - back_to_s, state.sent_to_r - back_to_r
        infected = state.latent + state.presymptomatic + state.infectious
        return Census(
            susceptible=(1 - seeds) - state.infections - away_from_s,
            latent=state.latent,
            presymptomatic=state.presymptomatic,
            infectious=state.infectious,
            recovered=seeds + state.infections - infected - away_to_r,
            isolated=away_from_s + away_to_r,
            isolated_infected=state.sent_infected - back_infected,
        )

    def screening(self, census: Census, setting: Setting) -> Screening:
        return self.programme.screening(setting, census.infected / census.active, census.active)

    def derivative(
        self, day: Real, state: State, delayed: Delayed, setting: Setting
    ) -> tuple[State, Array]:
        """The rate of change, and the fastest rate per person, which bounds a usable step."""
        census = self.census(state, delayed)
        screening = self.screening(census, setting)
        from_latent, to_symptoms, recovery = self.disease.exit_rates
        transmission, imports = self.disease.transmission_rate, self.population.import_rate
        spreading = census.presymptomatic + census.infectious
        infections = census.susceptible * (transmission * spreading / census.active + imports)
        caught = screening.infected_rate
        found = caught * census.infected
        change = State(
            latent=infections - (from_latent + caught) * state.latent,
            presymptomatic=from_latent * state.latent
            - (to_symptoms + caught) * state.presymptomatic,
            infectious=to_symptoms * state.presymptomatic - (recovery + caught) * state.infectious,
            infections=infections,
            sent_from_s=screening.healthy_rate * census.susceptible,
            sent_to_r=screening.healthy_rate * census.recovered + found,
            sent_infected=found,
            tests=screening.tests,
            screened=screening.people,
            isolation_days=census.isolated,
            infected_isolation_days=census.isolated_infected,
            capped_days=screening.capped,
        )
        return change, self.fastest_own_rate() + jnp.maximum(caught, screening.healthy_rate)

    def fastest_own_rate(self) -> Array:
        """The fastest rate per person without testing, which adds at most 1 a day."""
        infection = self.disease.transmission_rate / 2 + self.population.import_rate
        return functools.reduce(jnp.maximum, (*self.disease.exit_rates, infection))
