"""The tape uses JAX's rule tables: `ad.primitive_jvps`, `ad.primitive_transposes` and
`batching.fancy_primitive_batchers`. If a release of JAX changes them, this fails first.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from compartments.delay.tape import exchange


def by_indexing(tape, values, put_at, take_at):
    tape = tape.at[put_at[:, None] + jnp.arange(2)].set(values)
    return [tape, tape[take_at[:, None] + jnp.arange(2)]]


@pytest.mark.lowest
@pytest.mark.parametrize("takes", [[1], [0, 1, 2, 2, 5]])
@pytest.mark.parametrize("places", [None, 0], ids=["shared", "batched"])
@pytest.mark.parametrize("reused", [False, True], ids=["blank", "reused"])
def test_every_transformation_matches_plain_indexing(takes, places, reused):
    def slopes(function):
        def lane(values, shift):
            before = jnp.zeros((9, 3)) + reused * jnp.cos(values).sum()
            tape, runs = function(before, values, jnp.array([2]), np.array(takes) + shift)
            return jnp.sum(tape**2) + jnp.sum(jnp.sin(runs))

        shifts = 1 if places is None else np.array([0, 1, 2])
        total = lambda values: jax.vmap(lane, (0, places))(values, shifts).sum()  # noqa: E731
        return jax.jit(jax.hessian(total))(np.random.default_rng(0).random((3, 1, 2, 3)))

    found = slopes(partial(exchange, reuses_rows=reused))
    np.testing.assert_allclose(found, slopes(by_indexing), atol=1e-14)
