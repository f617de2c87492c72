"""The disease, and the people it spreads among."""

from __future__ import annotations

import functools

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from testing_terms.assays import Real


class Disease(eqx.Module):
    r0: Real
    latent_days: Real
    presymptomatic_days: Real
    infectious_days: Real
    symptomatic_isolation: Real = 0.0
    latent_detectability: Real = 1.0
    transmission_days: Real | None = None
    transmission_factors: Real | None = None
    """What multiplies R0 on each of those days; straight lines join them."""

    def transmission_rate(self, day: Real) -> Real:
        rate = self.r0 / (self.presymptomatic_days + self.infectious_days)
        if self.transmission_days is None:
            return rate
        days, factors = self.transmission_days, self.transmission_factors
        assert factors is not None
        # Ramps, unlike a search, need no indexing, and so run well over a batch.
        ramps = jnp.clip((day - days[:-1]) / jnp.diff(days), 0, 1)
        return rate * (factors[0] + jnp.sum(jnp.diff(factors) * ramps))

    @property
    def exit_rates(self) -> tuple[Real, Real, Real]:
        return 1 / self.latent_days, 1 / self.presymptomatic_days, 1 / self.infectious_days

    def progression(self, latent: Real, presymptomatic: Real, infectious: Real) -> list[Real]:
        """How the three stages change by the course of the disease alone."""
        from_latent, to_symptoms, recovery = self.exit_rates
        onsets = to_symptoms * presymptomatic
        return [
            -from_latent * latent,
            from_latent * latent - onsets,
            (1 - self.symptomatic_isolation) * onsets - recovery * infectious,
        ]

    def detectable(self, latent: Real, later: Real) -> Real:
        return self.latent_detectability * latent + later

    def steady_stages(self, latent: Real) -> tuple[Real, Real]:
        """The presymptomatic and infectious who go with so many latent, at a steady incidence."""
        incidence = latent / self.latent_days
        at_large = (1 - self.symptomatic_isolation) * self.infectious_days
        return incidence * self.presymptomatic_days, incidence * at_large


class Population(eqx.Module):
    """Counts of people."""

    size: Real
    initial_latent: Real
    imports_per_day: Real = 0.0
    initial_presymptomatic: Real = 0.0
    initial_infectious: Real = 0.0
    initial_recovered: Real = 0.0
    initial_isolated: Real = 0.0
    """Infected, so that they come out recovered."""
    initial_isolated_susceptible: Real = 0.0

    @property
    def import_rate(self) -> Real:
        return self.imports_per_day / self.size

    @property
    def infected_before(self) -> Real:
        """The share that is not susceptible on day 0."""
        at_large = self.initial_latent + self.initial_presymptomatic + self.initial_infectious
        return (at_large + self.initial_recovered + self.initial_isolated) / self.size


def fastest_rate(population: Population, disease: Disease, transmission: Real) -> Array:
    """The fastest rate per person without testing, which adds at most 1 a day."""
    infection = transmission / 2 + population.import_rate
    return functools.reduce(jnp.maximum, (*disease.exit_rates, infection))
