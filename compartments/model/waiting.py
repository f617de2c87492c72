"""The wait from sample to result, in which an infected person still progresses and transmits.

Let Z hold everyone ever sampled positive, moved on through the stages as if never isolated. Those
who still wait are Z now, less what has become of Z as it was one wait ago. So the solvers need
only past values of continuous states, as they do for isolation.

In a dying epidemic that would be the small difference of two large numbers, whose error could seed
a second wave. So Z is kept in batches, and a batch is dropped once all in it have their
result. The error then shrinks with the epidemic.
"""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import expm

from compartments.model.outbreak import Disease
from testing_terms.ranges import Real


class Wait(eqx.Module):
    days: Array
    transition: Array
    """The share in each stage after the wait, by the stage before it."""

    @staticmethod
    def of(disease: Disease, days: Real) -> Wait:
        rates = jnp.stack(disease.progression(*jnp.eye(3)))
        return Wait(jnp.asarray(days, float), expm(rates * days, max_squarings=20))

    def afterwards(self, stages: Sequence[Real]) -> list[Real]:
        return [sum(self.transition[i, j] * stages[j] for j in range(i + 1)) for i in range(3)]
