"""Adam from several starts at once, keeping the best point that each has seen."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from testing_terms.programs import program

FINALISTS = 3
"""How many of the best starts the error-controlled solver scores again."""

_LEARNING_RATE = 0.35
_SETTLED = 2e-3
"""The most that a converged start gains in the last fifth of its steps, relative to its loss."""


class Descent(NamedTuple):
    """The result of a descent from several starts."""

    points: Any
    """Each start's best point: a PyTree whose arrays have a first axis over the starts."""
    history: NDArray
    """The lowest loss so far, of shape (steps, starts); infinite while every solve has failed."""

    @property
    def losses(self) -> NDArray:
        """Each start's lowest loss."""
        return self.history[-1]

    @property
    def converged(self) -> NDArray:
        """For each start, whether the last fifth of the steps gained next to nothing."""
        earlier = self.history[len(self.history) * 4 // 5]
        with np.errstate(invalid="ignore"):
            return earlier - self.losses <= _SETTLED * np.abs(self.losses) + 1e-9

    def point(self, start: int) -> Any:
        """The best point of the start with this index."""
        return jax.tree.map(lambda values: values[start], self.points)


def _adam() -> Any:
    import optax  # here, as it is slow to load and a stored program does without it

    return optax.chain(optax.zero_nans(), optax.scale_by_adam(b2=0.95, eps=1e-7))


@program
def _first_states(starts: Any) -> list[Array]:
    """Adam's, as plain lists of arrays, which a stored program can take."""
    return jax.tree.leaves(jax.vmap(_adam().init)(starts))


@program
def _step(loss: Callable[..., Array], carry: Any, settings: Any, rate: Any) -> Any:
    def step_of_start(carry: Any, setting: Any) -> Any:
        point, state, best, lowest = carry
        value, gradient = jax.value_and_grad(loss)(point, setting)
        best, lowest = jax.tree.map(
            lambda new, old: jnp.where(value < lowest, new, old), (point, value), (best, lowest)
        )
        state = jax.tree.unflatten(jax.tree.structure(_adam().init(point)), state)
        direction, state = _adam().update(gradient, state)
        moved = jax.tree.map(lambda x, slope: x - rate * slope, point, direction)
        return moved, jax.tree.leaves(state), best, lowest

    return jax.vmap(step_of_start)(carry, settings)


def descend(
    loss: Callable[..., Array],
    starts: Any,
    steps: int,
    settings: Any = None,
    on_step: Callable[[], None] = lambda: None,
    rate: float = _LEARNING_RATE,
) -> Descent:
    """Minimise a function by Adam, with a cosine decay of the learning rate.

    Args:
        loss: A JAX function `loss(point, setting)`, whose value should be near 1 in size.
        starts: The starting points: a PyTree whose arrays have a first axis over the starts.
        steps: How many steps to take from each start.
        settings: The second argument of `loss`, with the same first axis; it is not optimised.
        on_step: Called after every step, as for a progress bar.
        rate: The learning rate at the first step. It falls to almost 0 at the last.
    """
    starts = jax.tree.map(lambda values: np.asarray(values, float), starts)
    count = len(jax.tree.leaves(starts)[0])
    carry = starts, _first_states(starts), starts, np.full(count, np.inf)
    history = []
    for progress in np.linspace(0, 1, steps):
        carry = _step(loss, carry, settings, np.asarray(rate * np.cos(1.55 * progress) ** 2))
        *_, lowest_losses = carry
        history.append(np.asarray(lowest_losses))
        on_step()
    _, _, best_points, _ = carry
    return Descent(jax.device_get(best_points), np.array(history))
