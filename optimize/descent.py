"""Adam from several starts at once, keeping the best point that each has seen."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import NDArray

FINALISTS = 3
"""How many of the best starts the error-controlled solver scores again."""

_RATE = 0.35
_SETTLED = 2e-3
"""The most that a converged start gains in the last fifth of its steps, relative to its loss."""

_ADAM = optax.chain(optax.zero_nans(), optax.scale_by_adam(b2=0.95, eps=1e-7))


class Descent(NamedTuple):
    points: Any
    """Each start's best point."""
    history: NDArray
    """The lowest loss so far, by step and start; infinite while every solve has failed."""

    @property
    def losses(self) -> NDArray:
        return self.history[-1]

    @property
    def converged(self) -> NDArray:
        earlier = self.history[len(self.history) * 4 // 5]
        with np.errstate(invalid="ignore"):
            return earlier - self.losses <= _SETTLED * np.abs(self.losses) + 1e-9

    def point(self, start: int) -> Any:
        return jax.tree.map(lambda values: values[start], self.points)


@eqx.filter_jit
def _step(loss: Callable[..., Array], carry: Any, settings: Any, rate: Any) -> Any:
    def one(carry: Any, setting: Any) -> Any:
        point, state, best, lowest = carry
        value, gradient = jax.value_and_grad(loss)(point, setting)
        best, lowest = jax.tree.map(
            lambda new, old: jnp.where(value < lowest, new, old), (point, value), (best, lowest)
        )
        direction, state = _ADAM.update(gradient, state)
        return jax.tree.map(lambda x, d: x - rate * d, point, direction), state, best, lowest

    return jax.vmap(one)(carry, settings)


def descend(
    loss: Callable[..., Array],
    starts: Any,
    steps: int,
    settings: Any = None,
    on_step: Callable[[], None] = lambda: None,
    rate: float = _RATE,
) -> Descent:
    """Minimise `loss(point, setting)`, which should be near 1 in size.

    `starts` and `settings` have an entry per start along their first axis.
    """
    starts = jax.tree.map(lambda values: np.asarray(values, float), starts)
    count = len(jax.tree.leaves(starts)[0])
    carry = starts, jax.jit(jax.vmap(_ADAM.init))(starts), starts, np.full(count, np.inf)
    history = []
    for share in np.linspace(0, 1, steps):
        carry = _step(loss, carry, settings, np.asarray(rate * np.cos(1.55 * share) ** 2))
        history.append(np.asarray(carry[3]))
        on_step()
    return Descent(jax.device_get(carry[2]), np.array(history))
