"""Reproduction numbers and the tipping prevalence."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.model.field import Model
from compartments.programmes.programme import Screening
from testing_terms.ranges import Real


def reproduction_number(model: Model, screening: Screening, transmission: Real) -> Array:
    """Infections caused by one case among susceptible people, under steady screening."""
    disease, caught = model.disease, model.catch_rates(screening)
    from_latent, to_symptoms, recovery = disease.exit_rates
    stays_out = 1 - disease.symptomatic_isolation
    # The days that a case spends in each stage before a positive sample.
    latent = 1 / (from_latent + caught[0])
    presymptomatic = latent * from_latent / (to_symptoms + caught[1])
    infectious = presymptomatic * to_symptoms * stays_out / (recovery + caught[2])
    days = presymptomatic + infectious
    if model.wait is not None:
        found = [r * t for r, t in zip(caught, (latent, presymptomatic, infectious), strict=True)]
        left = [a - b for a, b in zip(found, model.wait.afterwards(found), strict=True)]
        # The infectious days ahead of them when sampled, less those ahead when isolated.
        days += (left[0] + left[1]) * (1 / to_symptoms + stays_out / recovery) + left[2] / recovery
    return transmission * days


def _highest_transmission(model: Model) -> Real:
    disease, edges = model.disease, model.programme.edges
    if disease.transmission_days is None:
        return disease.transmission_rate(0.0)
    days = jnp.clip(disease.transmission_days, edges[0], edges[-1])
    return jnp.max(jax.vmap(disease.transmission_rate)(days))


def control_reproduction_number(model: Model, prevalence: Real = 0.0) -> Array:
    """Rc while the programme runs (in its busiest period), with nobody isolated."""
    disease, setting = model.disease, model.programme.busiest_setting()
    later = sum(disease.steady_stages(1.0))
    detectable = jnp.asarray(prevalence, float) * (disease.detectable(1.0, later) / (1 + later))
    screening = model.programme.screening(setting, detectable, jnp.ones(()))
    return reproduction_number(model, screening, _highest_transmission(model))


def tipping_prevalence(model: Model) -> Array:
    """The lowest prevalence at which Rc rises through 1, or NaN."""
    frozen = lax.stop_gradient(model)

    def narrow(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # A fourth-power grid is fine near zero at first, and still shrinks any bracket.
        grid = bracket[0] + (bracket[1] - bracket[0]) * jnp.linspace(0, 1, 257) ** 4
        above = jax.vmap(lambda at: control_reproduction_number(frozen, at) >= 1)(grid)
        rises = ~above[:-1] & above[1:]
        index, found = jnp.argmax(rises), rises.any()
        low, high = (jnp.where(found, grid[index + side], bracket[side]) for side in (0, 1))
        return low, high, bracket[2] | found

    _, root, exists = lax.fori_loop(0, 8, narrow, (jnp.zeros(()), jnp.ones(()), jnp.array(False)))
    root = lax.custom_root(
        lambda at: control_reproduction_number(model, at) - 1,
        root,
        solve=lambda _, found: found,
        tangent_solve=lambda slope, shift: shift / jnp.where(slope(1.0) > 0, slope(1.0), jnp.inf),
    )
    return root * jnp.where(exists, 1, jnp.nan)
