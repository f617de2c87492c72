"""The viral kinetics of Larremore et al. (2021, Sci Adv 7:eabd5393), in continuous time.

It shares no code with Poolwise. `tests/reference/fit_covid_course.py` fits the shipped `covid-19`
course to it, and the tests check that course on other settings.
"""

import numpy as np

STEP = 0.05
AGES = np.arange(0, 40, STEP) + STEP / 2


def log_load_at(ct):
    return 3.82 + (35.8 - ct) * np.log10(2)


class Cases:
    """The log load runs in straight lines: from 3 to a peak, and down through 6."""

    def __init__(self, count=8000, seed=0):
        random = np.random.default_rng(seed)
        rises = 0.5 + random.gamma(1.5, 1, 5 * count)
        rise = rises[rises <= 3][:count]
        start, top = random.uniform(2.5, 3.5, count), random.uniform(7, 11, count)
        has_symptoms = np.arange(count) < 0.35 * count
        delay = random.uniform(0, 3, count) * has_symptoms
        peak, down_to_6 = start + rise, delay + random.uniform(4, 9, count)
        up = 3 + (top - 3)[:, None] * (AGES - start[:, None]) / rise[:, None]
        down = top[:, None] - (top - 6)[:, None] * (AGES - peak[:, None]) / down_to_6[:, None]
        self.log_load = np.where(np.minimum(up, down) >= 3, np.minimum(up, down), 0)
        self.infectiousness = np.maximum(self.log_load - 6, 0)
        onset = np.where(has_symptoms, peak + delay, np.inf)
        self.at_large = self.infectiousness * (onset[:, None] > AGES)

    def removed(self, every_days, limit_ct, wait_days, pool_size):
        """The share of what isolation on symptoms leaves of R that screening removes."""
        detectable = self.log_load > log_load_at(limit_ct) + np.log10(pool_size)
        first, length = detectable.argmax(axis=1), detectable.sum(axis=1)
        still_to_come = np.cumsum(self.at_large[:, ::-1], axis=1)[:, ::-1] - self.at_large / 2
        # The first round after a case becomes detectable comes at a uniform time.
        lags = np.arange(round(every_days / STEP))
        result = np.minimum(first[:, None] + lags + round(wait_days / STEP), len(AGES) - 1)
        saved = np.take_along_axis(still_to_come, result, axis=1) * (lags < length[:, None])
        return saved.mean(axis=1).sum() / self.at_large.sum()
