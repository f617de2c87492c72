"""Whom a candidate should test: its shares by group, by gradient descent."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optimize.descent import descend
from optimize.planning.candidates import Candidate
from optimize.planning.scoring import MeanFieldSolver, candidate_arrays
from optimize.planning.search import LocalSearch
from optimize.share_search import rounded_shares, starting_logits
from testing_terms.arrays import as_floats

_STARTS, _STEPS, _DRAWS = 4, 60, 8


class _Loss(eqx.Module):
    """The mean cost of the shares softmax(logits), plus a penalty for isolating too many."""

    solver: MeanFieldSolver
    arrays: dict[str, Any]
    """The candidate's numbers, as a batch of size 1."""
    waits: Any
    """Shape (draws,)."""
    weights: dict[str, Any]
    """Shape (draws,), and scaled so that the cost is near 1."""
    most_isolated: Any

    def __call__(self, logits: Array, _: None) -> Array:
        arrays = self.arrays | {"shares": jax.nn.softmax(logits)[:, None]}
        draws = jnp.arange(len(self.waits))
        scores = jax.vmap(partial(self.solver.score_draw, arrays))(self.waits, draws)
        cost = sum(weight * scores[name][:, 0] for name, weight in self.weights.items())
        excess = jnp.maximum(scores["peak_isolated"].max() / self.most_isolated - 1, 0)
        return jnp.mean(cost) + excess


def best_shares_of(search: LocalSearch, candidate: Candidate) -> tuple[float, ...]:
    """The cheapest shares for a candidate that the search has scored, on the first few draws."""
    problem, count = search.problem, min(_DRAWS, search.problem.draw_count)
    arrays = candidate_arrays(problem, [candidate._replace(shares=None)])
    scale = search.costs(search.scores[candidate]).mean() or 1.0
    loss = _Loss(
        search.scorer.solver,
        {key: np.moveaxis(values, 0, -1) for key, values in arrays.items()},
        problem.waits(candidate)[:count],
        {name: np.resize(weight, count) / scale for name, weight in search.weights.items()},
        max(min(search.capacity.isolated, 1e30), 1e-9),
    )
    by_size = arrays["shares"][0]
    descent = descend(as_floats(loss), starting_logits(by_size, _STARTS, 0), _STEPS)
    unscaled = np.exp(descent.point(int(descent.losses.argmin())))
    return tuple(rounded_shares(unscaled / unscaled.sum(), by_size).tolist())
