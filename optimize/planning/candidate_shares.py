"""Whom a candidate should test: its shares by group, by gradient descent."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optimize.descent import descend
from optimize.planning.candidates import Candidate
from optimize.planning.scoring import MeanRuns, numbers_of
from optimize.planning.search import Search
from optimize.share_search import rounded_shares, starting_logits
from testing_terms.arrays import as_floats

_STARTS, _STEPS, _DRAWS = 4, 60, 8


class _Loss(eqx.Module):
    runs: MeanRuns
    own: dict[str, Any]
    waits: Any
    weights: dict[str, Any]
    """By draw, and scaled so that the cost is near 1."""
    most_isolated: Any

    def __call__(self, logits: Array, _: None) -> Array:
        own = self.own | {"shares": jax.nn.softmax(logits)[:, None]}
        draws = jnp.arange(len(self.waits))
        scores = jax.vmap(lambda *at: self.runs.one_draw(own, *at))(self.waits, draws)
        cost = sum(weight * scores[name][:, 0] for name, weight in self.weights.items())
        excess = jnp.maximum(scores["peak_isolated"].max() / self.most_isolated - 1, 0)
        return jnp.mean(cost) + excess


def best_shares_of(search: Search, candidate: Candidate) -> tuple[float, ...]:
    world, count = search.world, min(_DRAWS, search.world.count)
    numbers = numbers_of(world, [candidate._replace(shares=None)])
    scale = search.costs(search.scores[candidate]).mean() or 1.0
    loss = _Loss(
        search.scorer.runs,
        {key: np.moveaxis(values, 0, -1) for key, values in numbers.items()},
        world.waits(candidate)[:count],
        {name: np.resize(weight, count) / scale for name, weight in search.weights.items()},
        max(min(search.capacity.isolated, 1e30), 1e-9),
    )
    sizes = numbers["shares"][0]
    descent = descend(as_floats(loss), starting_logits(sizes, _STARTS, 0), _STEPS)
    weights = np.exp(descent.point(int(descent.losses.argmin())))
    return tuple(rounded_shares(weights / weights.sum(), sizes).tolist())
