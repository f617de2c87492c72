"""How often a fit's 90% intervals hold the truth, on outbreaks simulated from its priors."""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

import poolwise as pw

DAYS = 98
PEOPLE = 1e6
PRIORS = {
    "disease.r0": (1.1, 2.0),
    "population.initial_latent": (50, 500),
    "transmission_drift": (0.05, 0.2),
    "ascertainment": (0.15, 0.5),
    "overdispersion": (0.08, 0.4),
}


def outbreak(seed: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """Daily reported cases from the error-controlled solver, and the values behind them."""
    random, truth = np.random.default_rng(seed), {}
    for key, ends in PRIORS.items():
        scale, back = (logit, expit) if key == "ascertainment" else (np.log, np.exp)
        low, high = scale(ends)
        truth[key] = back(random.normal((low + high) / 2, (high - low) / 2 / ndtri(0.95)))
    steps, latent = (
        random.normal(0, truth["transmission_drift"], DAYS // 7),
        truth["population.initial_latent"],
    )
    scenario = pw.Scenario(
        days=DAYS,
        population={
            "size": PEOPLE,
            "initial_latent": latent,
            "initial_presymptomatic": latent * 3 / 2.5,
            "initial_infectious": latent * 4 / 2.5,
        },
        disease={
            "r0": truth["disease.r0"],
            "transmission_days": np.arange(0, DAYS + 1, 7),
            "transmission_factors": np.exp(np.cumsum([0, *steps])),
        },
        strategies={"none": {"protocol": "none"}},
    )
    days = pw.simulate(scenario).trajectory
    weekly = np.exp(random.normal(0, 0.3, 7))
    mean = (
        truth["ascertainment"]
        * np.asarray(days.P)[:-1]
        / 3
        * np.resize(weekly / weekly.mean(), DAYS)
    )
    shape = truth["overdispersion"] ** -2
    cases = random.negative_binomial(shape, shape / (shape + mean))
    truth["infections"] = float(days.cumulative_infections[-1])
    truth["last reproduction number"] = float(days.effective_reproduction_number[-1])
    return pd.DataFrame(
        {"date": pd.date_range("2021-01-04", periods=DAYS), "new cases": cases}
    ), truth


def covered(seed: int, draws: int) -> dict[str, bool]:
    table, truth = outbreak(seed)
    fit = pw.fit(table, population=PEOPLE, priors=PRIORS, draws=draws, holdout=0, progress=False)
    ends = {key: (row.lower, row.upper) for key, row in fit.summary.iterrows()}
    ends["infections"] = fit.dataset.infections.values[::2, -1]
    ends["last reproduction number"] = fit.dataset.reproduction_number.values[::2, -1]
    return {key: low <= truth[key] <= high for key, (low, high) in ends.items()} | {
        "converged": fit.diagnostics["converged"]
    }


def main() -> None:
    pw.setup()
    outbreaks = int(sys.argv[1]) if sys.argv[1:] else 200
    shares = pd.DataFrame([covered(seed, 100) for seed in range(outbreaks)]).mean()
    print(f"| Quantity | Share of {outbreaks} outbreaks |\n|---|---|")
    for key, share in shares.items():
        print(f"| {key} | {share:.1%} |")


if __name__ == "__main__":
    main()
