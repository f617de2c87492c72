"""Reproduction numbers and the tipping prevalence."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.model import Model
from compartments.programme import Screening
from testing_terms.assays import Real


def reproduction_number(model: Model, screening: Screening) -> Array:
    """Infections caused by one case among susceptible people, under steady screening."""
    from_latent, to_symptoms, recovery = model.disease.exit_rates
    caught = screening.infected_rate
    presymptomatic_days = from_latent / (from_latent + caught) / (to_symptoms + caught)
    infectious_days = presymptomatic_days * to_symptoms / (recovery + caught)
    return model.disease.transmission_rate * (presymptomatic_days + infectious_days)


def control_reproduction_number(model: Model, prevalence: Real = 0.0) -> Array:
    """Rc while the programme runs (in its busiest period), with nobody isolated."""
    setting = model.programme.busiest_setting()
    screening = model.programme.screening(setting, jnp.asarray(prevalence, float), jnp.ones(()))
    return reproduction_number(model, screening)


def tipping_prevalence(model: Model) -> tuple[Array, Array]:
    """The lowest prevalence at which Rc rises through 1, and whether there is one."""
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
    return _differentiable_root(model, root), exists


@jax.custom_jvp
def _differentiable_root(model: Model, root: Array) -> Array:
    return root


@_differentiable_root.defjvp
def _root_jvp(primals: tuple[Model, Array], tangents: tuple[Model, Array]) -> tuple[Array, Array]:
    model, root = primals
    slope = jax.grad(lambda at: control_reproduction_number(model, at))(root)
    _, shift = jax.jvp(lambda m: control_reproduction_number(m, root), (model,), (tangents[0],))
    return root, -shift / jnp.where(slope > 0, slope, jnp.inf)
