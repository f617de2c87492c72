"""The disease, and the people it spreads among."""

import functools

import equinox as eqx
import jax.numpy as jnp

from compartments.keys import DiseaseKeys, PopulationKeys
from testing_terms.ranges import Real


class Disease(DiseaseKeys, eqx.Module):
    on_whole_days: bool = eqx.field(static=True, default=False)
    """A promise that `transmission_days` are whole, so that no step need be cut at them."""

    @property
    def base_rate(self) -> Real:
        """The transmission rate before any factor: the paper's beta."""
        return self.r0 / (self.presymptomatic_days + self.infectious_days)

    def transmission_rate(self, day: Real) -> Real:
        rate, days, factors = self.base_rate, self.transmission_days, self.transmission_factors
        if days is None:
            return rate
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


class Population(PopulationKeys, eqx.Module):
    @property
    def import_rate(self) -> Real:
        return self.imports_per_day / self.size

    @property
    def infected_before(self) -> Real:
        """The share that is not susceptible on day 0."""
        at_large = self.initial_latent + self.initial_presymptomatic + self.initial_infectious
        return (at_large + self.initial_recovered + self.initial_isolated) / self.size


def fastest_rate(population: Population, disease: Disease, transmission: Real) -> Real:
    """The fastest rate per person without testing, which adds at most 1 a day."""
    infection = transmission / 2 + population.import_rate
    return functools.reduce(jnp.maximum, (*disease.exit_rates, infection))
