"""A second derivative is refused where it is used, and only there."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from compartments.delay.second_derivatives import first_order_only
from testing_terms.programs import is_under_jit


@jax.jit
def _both(x, when, under_jit):
    return x**3, first_order_only(x**2, "it is guarded", under_jit, when)


def free_and_guarded(x, when=True):
    return _both(x, when, is_under_jit())


@pytest.mark.lowest
@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_every_mode(outer, inner, compiled):
    def second(function):
        batched = jax.vmap(outer(inner(function)))
        return np.asarray((jax.jit(batched) if compiled else batched)(jnp.array([1.0, 2.0])))

    np.testing.assert_allclose(second(lambda x: free_and_guarded(x)[0]), [6, 12])
    np.testing.assert_allclose(second(lambda x: free_and_guarded(x, False)[1]), [2, 2])
    assert inner(lambda x: free_and_guarded(x)[1])(3.0) == 6
    is_all_forward = outer is inner is jax.jacfwd
    if not (is_all_forward and compiled):
        stacked = second(lambda x: jnp.stack(free_and_guarded(x))[0])
        np.testing.assert_allclose(stacked, [6, 12])
    if is_all_forward and not compiled:
        assert np.isnan(second(lambda x: free_and_guarded(x)[1])).all()
    else:
        with pytest.raises(Exception, match="would be wrong: it is guarded"):
            second(lambda x: free_and_guarded(x)[1])
