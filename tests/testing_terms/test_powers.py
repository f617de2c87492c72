import jax
import numpy as np
import pytest

from testing_terms.powers import all_of_whole, safe_power


def test_powers_and_their_slopes_match_numpy():
    chances = np.concatenate([np.geomspace(1e-30, 1, 999), 1 - np.geomspace(1e-16, 0.5, 999)])
    np.testing.assert_allclose(safe_power(chances, 7.5), chances**7.5, rtol=2e-13)
    np.testing.assert_allclose(safe_power(chances[999:], 1.0), chances[999:], rtol=4e-16)
    slopes = jax.vmap(jax.grad(safe_power), (0, None))(chances, 2.5)
    np.testing.assert_allclose(slopes, 2.5 * chances**1.5, rtol=1e-13)


@pytest.mark.parametrize(("float64", "error"), [(True, 1e-12), (False, 1e-4)])
def test_whole_powers_and_their_slopes_match_numpy(float64, error):
    counts, chance = np.arange(1024.0), 1 - 2**-9
    with jax.enable_x64(float64):
        both = jax.vmap(jax.value_and_grad(all_of_whole), (None, 0, None))(chance, counts, 10)
    np.testing.assert_allclose(both, [chance**counts, counts * chance ** (counts - 1)], rtol=error)
