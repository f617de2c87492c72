"""How often a fit's 90% intervals hold the truth, on outbreaks simulated from its priors.

    python benchmarks/fit_coverage.py [OUTBREAKS] [by-age]

With `by-age`, the data are the cases in three age groups, and their deaths.
"""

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
AGES = pw.load_scenario(pw.example_path("ages")).replace(
    {"optimize": None, "strategies": {"none": {"protocol": "none"}}}
)
DEATH_DELAY = 6.0


def from_prior(key: str, random: np.random.Generator) -> float:
    scale, back = (logit, expit) if key == "ascertainment" else (np.log, np.exp)
    low, high = scale(PRIORS[key])
    return float(back(random.normal((low + high) / 2, (high - low) / 2 / ndtri(0.95))))


def outbreak(seed: int, by_age: bool = False) -> tuple[pd.DataFrame, dict[str, float]]:
    """Daily reports from the error-controlled solver, and the values behind them."""
    random = np.random.default_rng(seed)
    truth = {key: from_prior(key, random) for key in PRIORS}
    steps = random.normal(0, truth["transmission_drift"], DAYS // 7)
    latent = truth["population.initial_latent"]
    keys = {
        "days": DAYS,
        "population.initial_latent": latent,
        "disease.r0": truth["disease.r0"],
        "disease.transmission_days": np.arange(0, DAYS + 1, 7),
        "disease.transmission_factors": np.exp(np.cumsum([0, *steps])),
    }
    # The later stages start as a steady incidence would fill them.
    if by_age:
        silent, daily = 0.37, latent / 3
        later = {"Silent": 7 * silent, "Early": 2 * (1 - silent), "Ill": 5 * 0.7 * (1 - silent)}
        keys["population.initial_by_stage"] = {name: daily * days for name, days in later.items()}
    else:
        keys["population.initial_presymptomatic"] = latent * 3 / 2.5
        keys["population.initial_infectious"] = latent * 4 / 2.5
    plain = pw.Scenario(population={"size": PEOPLE}, strategies={"none": {"protocol": "none"}})
    solution = pw.simulate((AGES if by_age else plain).replace(keys))
    truth["infections"] = float(solution.outcomes.infections)
    truth["last reproduction number"] = float(solution.trajectory.effective_reproduction_number[-1])

    def week() -> np.ndarray:
        factors = np.exp(random.normal(0, 0.3, 7))
        return np.resize(factors / factors.mean(), DAYS)

    def noisy(mean: np.ndarray) -> np.ndarray:
        shape = truth["overdispersion"] ** -2
        return random.negative_binomial(shape, shape / (shape + mean))

    dates, weekly = pd.date_range("2021-01-04", periods=DAYS), week()
    if not by_age:
        onsets = np.asarray(solution.trajectory.P)[:-1] / 3
        cases = noisy(truth["ascertainment"] * onsets * weekly)
        return pd.DataFrame({"date": dates, "new cases": cases}), truth
    del truth["ascertainment"]
    lags = random.gamma(4, DEATH_DELAY / 4, 10**5) + random.random(10**5)
    delay, weekly_deaths, tables = np.bincount(lags.astype(int)) / len(lags), week(), []
    for name, group in solution.groups.items():
        share = truth[f"ascertainment.{name}"] = from_prior("ascertainment", random)
        truth[f"attack rate, {name}"] = float(group.outcomes.attack_rate)
        cases = noisy(share * np.asarray(group.trajectory.Early)[:-1] / 2 * weekly)
        died = np.pad(np.diff(group.trajectory.Dead), (len(delay) - 1, 0), "edge")
        deaths = noisy(np.convolve(died, delay, "valid") * weekly_deaths)
        tables.append(
            pd.DataFrame({"date": dates, "age": name, "new cases": cases, "new deaths": deaths})
        )
    return pd.concat(tables), truth


def covered(seed: int, by_age: bool = False) -> dict[str, bool]:
    table, truth = outbreak(seed, by_age)
    options = {"priors": PRIORS, "draws": 60, "holdout": 0, "forecast_days": 0, "progress": False}
    if by_age:
        options |= {"by": "age", "entries": {"Dead": "new deaths"}, "delays": {"Dead": DEATH_DELAY}}
    fit = pw.fit(table, AGES if by_age else None, population=PEOPLE, seed=seed, **options)
    ends = {key: (row.lower, row.upper) for key, row in fit.summary.iterrows()}
    ends |= {f"attack rate, {name}": (r.lower, r.upper) for name, r in fit.attack_rates.iterrows()}
    ends["infections"] = fit.dataset.infections.values[::2, -1]
    ends["last reproduction number"] = fit.dataset.reproduction_number.values[::2, -1]
    return {key: low <= truth[key] <= high for key, (low, high) in ends.items()} | {
        "converged": fit.diagnostics["converged"]
    }


def main() -> None:
    pw.setup()
    outbreaks = int(sys.argv[1]) if sys.argv[1:] else 200
    shares = pd.DataFrame([covered(seed, "by-age" in sys.argv) for seed in range(outbreaks)]).mean()
    print(f"| Quantity | Share of {outbreaks} outbreaks |\n|---|---|")
    for key, share in shares.items():
        print(f"| {key} | {share:.1%} |")


if __name__ == "__main__":
    main()
