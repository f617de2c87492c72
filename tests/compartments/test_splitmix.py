import numpy as np
from scipy import stats

from compartments.chance.splitmix import splitmix64, uniforms


def test_it_is_the_generator_that_steps_a_state():
    state, expected, mask = 1234567, [], 2**64 - 1
    for _ in range(5):
        z = state = (state + 0x9E3779B97F4A7C15) & mask
        z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & mask
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & mask
        expected.append(z ^ (z >> 31))
    assert splitmix64(np.uint64(1234567), np.arange(5)).tolist() == expected
    assert expected[0] == 6457827717110365317  # as the generator's reference code prints


def test_neighbouring_seeds_leaps_and_draws_are_uniform_and_unrelated():
    streams = np.array(
        [
            uniforms(np.array(words[:2], np.uint32), words[2:], (20_000,))
            for words in np.ndindex(2, 2, 2, 2)
        ]
    )
    assert streams.min() >= 0 and streams.max() < 1
    assert stats.kstest(streams.ravel(), "uniform").pvalue > 0.001
    with_next = np.vstack([streams[:, 1:], streams[:, :-1]])
    assert abs(np.corrcoef(with_next) - np.eye(32)).max() < 4.5 / 20_000**0.5
