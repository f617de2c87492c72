"""Surveys of sites that differ, drawn sample by sample."""

import numpy as np
import pandas as pd
from scipy.special import expit


def survey(seed, sites=30, pools=10, size=25, centre=-5.0, sd=1.0, sensitivity=1, specificity=1):
    random = np.random.default_rng(seed)
    site = np.repeat(np.arange(sites), pools)
    prevalence = expit(centre + sd * random.normal(size=sites))[site]
    infected = random.binomial(size, prevalence) > 0
    positive = random.random(len(site)) < np.where(infected, sensitivity, 1 - specificity)
    return pd.DataFrame({"trap": [f"T{n}" for n in site], "size": size, "result": 1 * positive})
