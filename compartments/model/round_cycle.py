"""Screening that repeats, as the steady rates of removal that the next-generation matrix needs.

Let cases arrive at a steady pace. The numbers at large are then periodic, with the mean x. Visit k
of a cycle of T days takes p·y(k) out of the people y(k) whom it finds, and the same people come
back a fixed time d later, spread as B. Since the course is linear,

    y(j) = x + Σ_k G(j, k) · p·y(k).

So the removals a day, Σ_k p·y(k) / T, are a matrix times x. Using it averages Rc over the moment of
the cycle at which a case begins. G is the periodic Green's function of the course. For rounds that
lie t days apart,

    G(t) = g(t − d)·B − g(t) + (−M·T)⁻¹ (I − B),        g(t) = (I − e^(M·T))⁻¹ e^(M·(t mod T)).

For daily screening on open days, a visit is a whole day, y(j) is that day's mean, and G is averaged
over both days (a Galerkin approximation). That is exact if every day is open.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from compartments.model.algebra import (
    linear_solve,
    linear_solve_by_blocks,
    matrix_product,
    transition_matrix,
)
from compartments.programmes.cycles import Cycle

_HARMONICS = 48
_WEEKLY_HARMONICS = 20


class Dynamics(NamedTuple):
    """Of those whom a cycle acts on. The matrices have the shape (*group, transient, transient)."""

    generator: Array
    """M."""
    returning: Array
    """B."""
    days_on_route: Array
    """d."""
    onset_returns: tuple[Array, Array] | None
    """The rates at which people come back from isolation on symptoms, and its length."""

    def response(self, frequency: Array, with_onset_returns: bool) -> Array:
        """The Fourier coefficient, at the imaginary frequency iω, of what a removal does."""
        identity = jnp.eye(self.generator.shape[-1])
        pulse = self.returning * jnp.exp(-frequency * self.days_on_route) - identity
        resolvent = frequency * identity - self.generator
        if with_onset_returns and self.onset_returns is not None:
            rates, isolation_days = self.onset_returns
            resolvent -= rates * jnp.exp(-frequency * isolation_days)
        return linear_solve(resolvent, pulse)


class _Pairs(NamedTuple):
    """Of visits j and k. Each broadcasts with the shape (j, k, *group, transient, transient)."""

    lag: Array
    same_series: Array
    period: Array
    density: Array
    """Visits like k for each person and day."""

    @staticmethod
    def of(cycle: Cycle) -> _Pairs:
        days, series, shares, period = (values[..., None, None] for values in cycle)
        return _Pairs(days[:, None] - days, series[:, None] == series, period[0], shares / period)

    def fourier_series(self, coefficient: Callable[[Array], Array], harmonics: int) -> Array:
        """Without its mean. `coefficient` is a function of iω."""
        orders = jnp.arange(1.0, harmonics + 1).reshape(-1, *(1,) * self.period.ndim)
        frequencies = 2j * jnp.pi * orders / self.period
        phases = jnp.exp(frequencies[:, None, None] * self.lag)
        terms = phases * jax.vmap(coefficient)(frequencies)[:, None, None]
        return 2 / self.period * terms.real.sum(axis=0)


class RoundCycle(NamedTuple):
    green: Array
    """G, of shape (visit, visit, *group, transient, transient)."""
    density: Array
    """Shape (visit, *group, 1, 1): such visits for each person and day; 0 for padding."""

    @staticmethod
    def of_rounds(cycle: Cycle, dynamics: Dynamics) -> RoundCycle:
        generator, returning, days_on_route, onset_returns = dynamics
        pairs, identity = _Pairs.of(cycle), jnp.eye(generator.shape[-1])
        period = pairs.period
        since_round = period - (-pairs.lag) % period
        # Those due out at the moment of a round come out first.
        slack = 1e3 * jnp.finfo(generator.dtype).eps * period
        since_return = (pairs.lag + slack - days_on_route) % period - slack
        since_return = jnp.where(days_on_route > 0, since_return, since_round)
        left, returned = transition_matrix(generator, jnp.stack([since_round, since_return]))
        # A visit's own round was a whole period ago.
        green = linear_solve(identity - left[0, 0], matrix_product(returned, returning) - left)
        if onset_returns is not None:
            # Rounds make onsets uneven, and so also the returns that follow them.
            green += pairs.fourier_series(
                lambda at: dynamics.response(at, True) - dynamics.response(at, False), _HARMONICS
            )
        mean_effect = linear_solve(-generator, identity - returning) * pairs.density
        is_visit = pairs.density > 0
        return RoundCycle(is_visit * pairs.same_series * green + mean_effect, pairs.density)

    @staticmethod
    def of_open_days(cycle: Cycle, dynamics: Dynamics) -> RoundCycle:
        def over_both_days(frequency: Array) -> Array:
            averaging = jnp.sinc(frequency.imag / (2 * jnp.pi)) ** 2
            return averaging * dynamics.response(frequency, True)

        pairs = _Pairs.of(cycle)
        green = pairs.fourier_series(over_both_days, _WEEKLY_HARMONICS)
        return RoundCycle((pairs.density > 0) * green, pairs.density)

    def removal_rates(self, chances: Array) -> Array:
        """The matrix that gives the removals a day from x, for p of shape (*group, transient)."""
        visits, size = len(self.green), chances.shape[-1]
        blocks = jnp.moveaxis(self.green * chances[..., None, :], (0, 1), (-4, -2))
        system = jnp.eye(visits * size) - blocks.reshape(*blocks.shape[:-4], visits * size, -1)
        found = linear_solve_by_blocks(system, jnp.tile(jnp.eye(size), (visits, 1)), size)
        found = jnp.moveaxis(found.reshape(*found.shape[:-2], visits, size, size), -3, 0)
        return chances[..., None] * jnp.sum(self.density * found, axis=0)
