"""Regular rounds as the steady rates of removal that the next-generation matrix needs.

Let cases arrive at a steady pace, with a round every T days. The numbers at large are then
periodic. A round takes p·y out of the people y who are there just before it, and the same people
come back a fixed time d later, spread as B. Since the course is linear, y and the mean x over a
cycle are related by

    (I − e^(M·T)) · (x − y) = C · p·y,
    C = e^(M·T) − e^(M·l)·B − A·(I − B),

where A = (−M·T)⁻¹ (I − e^(M·T)) is the mean of e^(M·t) over a cycle, and l is the time from a
return to the next round. So the removals a day, p·y / T, are a matrix times x. Using it averages
Rc over the moment of the cycle at which a case begins.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from compartments.model.algebra import linear_solve, matrix_product, transition_matrix

_HARMONICS = 48


class RoundCycle(NamedTuple):
    """The matrices have the shape (*stratum, transient, transient)."""

    period: Array
    """T, in days."""
    passed: Array
    """I − e^(M·T)."""
    shortfall: Array
    """C."""

    @staticmethod
    def of(
        generator: Array,
        period: Array,
        returning: Array | None,
        days_on_route: Array,
        onset_returns: tuple[Array, Array] | None,
    ) -> RoundCycle:
        """From M, T, B and d.

        `onset_returns` has the rates at which people come back from isolation on symptoms, and
        its length. Rounds make onsets uneven, and so also those returns, which a Fourier series
        over the cycle adds to C.
        """
        identity = jnp.eye(generator.shape[-1])
        over_cycle = transition_matrix(generator, period)
        passed = identity - over_cycle
        cycle_mean = linear_solve(-generator * period, passed)
        shortfall = over_cycle - cycle_mean
        if returning is None:
            returning = 0 * identity
        else:
            # Those due out at the moment of a round come out first.
            slack = 1e3 * jnp.finfo(generator.dtype).eps * period
            lead = jnp.where(days_on_route > 0, (slack - days_on_route) % period - slack, period)
            shortfall -= matrix_product(transition_matrix(generator, lead) - cycle_mean, returning)
        if onset_returns is None:
            return RoundCycle(period, passed, shortfall)
        return_rates, isolation_days = onset_returns

        def harmonic(order: Array) -> Array:
            frequency = 2j * jnp.pi * order / period
            pulse = returning * jnp.exp(-frequency * days_on_route) - identity
            without_returns = frequency * identity - generator
            with_returns = without_returns - return_rates * jnp.exp(-frequency * isolation_days)
            return (linear_solve(with_returns, pulse) - linear_solve(without_returns, pulse)).real

        uneven = 2 / period * jax.vmap(harmonic)(jnp.arange(1.0, _HARMONICS + 1)).sum(axis=0)
        return RoundCycle(period, passed, shortfall - matrix_product(passed, uneven))

    def removal_rates(self, chances: Array) -> Array:
        """The matrix that gives p·y / T from x, for p of shape (*stratum, transient)."""
        before_round = linear_solve(
            self.passed + self.shortfall * chances[..., None, :], self.passed
        )
        return chances[..., None] * before_round / self.period
