import jax
import numpy as np

from testing_terms.powers import safe_power


def test_powers_and_their_slopes_match_numpy():
    chances = np.concatenate([np.geomspace(1e-30, 1, 999), 1 - np.geomspace(1e-16, 0.5, 999)])
    np.testing.assert_allclose(safe_power(chances, 7.5), chances**7.5, rtol=2e-13)
    np.testing.assert_allclose(safe_power(chances[999:], 1.0), chances[999:], rtol=4e-16)
    slopes = jax.vmap(jax.grad(safe_power), (0, None))(chances, 2.5)
    np.testing.assert_allclose(slopes, 2.5 * chances**1.5, rtol=1e-13)
