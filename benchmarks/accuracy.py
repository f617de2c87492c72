"""Seeded random scenarios, by the default solver and through `sweep`, against `peers/cohorts.c`.

The arguments are how many (2,000), and which families (all). `SEED` in the environment draws
others. It exits with 1 if any result is wrong and not flagged.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

import poolwise as pw

OUTCOMES = ["infections", "peak_infected", "peak_isolated", "isolation_person_days", "tests_used"]
SWEEP_TOLERANCE = 0.01
TOLERANCE, WITH_A_RULE = 1e-5, 1e-3
"""Of the default solver. A rule's jumps limit the reference, which cannot land on them."""

_WAIT = {"result_days": 1}
_CURVE = {"transmission_days": [1, 2, 3, 4], "transmission_factors": [1] * 4}
_TABLE = {"below": [0.002, 0.02], "sizes": [20, 8, 3]}
_SCHEDULE = {"tests_per_day": [3e3, 0, 4e4, 1e3], "pool_size": [16, 8, 4, 10], "period_days": 9}
FAMILIES: dict[str, dict[str, Any]] = {
    "individual, wait": {"s": {"protocol": "individual", "people_per_day": 1, **_WAIT}},
    "adaptive, wait, curve": {"s": {"tests_per_day": 1, **_WAIT}, "disease": _CURVE},
    "dorfman": {"s": {"pool_size": 8, "tests_per_day": 1}},
    "regular, table": {"s": {"protocol": "regular", "pool_size": _TABLE, "people_per_day": 1}},
    "array, dilution, wait": {
        "s": {
            "protocol": "square-array",
            "retest": "lines",
            "pool_size": 9,
            "tests_per_day": 1,
            **_WAIT,
        },
        "assay": {"dilution": True},
    },
    "hierarchical, adaptive": {
        "s": {
            "protocol": "hierarchical",
            "confirmations": 1,
            "max_pool_size": 12,
            "people_per_day": 1,
        }
    },
    "repeats, schedule, curve": {"s": {"repeats": 2, **_SCHEDULE}, "disease": _CURVE},
    "mixed array": {
        "s": {"protocol": "mixed-array", "batch_size": 90, "pool_size": 6, "people_per_day": 1}
    },
}
"""What shapes a program. Every continuous key is drawn at random."""

_STARTS = ("presymptomatic", "infectious", "recovered", "isolated", "isolated_susceptible")
_POPULATION = ["size", *(f"initial_{key}" for key in ("latent", *_STARTS)), "imports_per_day"]
_DISEASE = ["r0", "latent_days", "presymptomatic_days", "infectious_days"]
_DISEASE += ["symptomatic_isolation", "latent_detectability"]
_ROOTS = np.linspace(0, 1, 513)


def scenario_of(family: str) -> pw.Scenario:
    keys = dict(FAMILIES[family])
    return pw.Scenario(days=240, strategies={"s": keys.pop("s")}, **keys)


def draws_of(family: str, count: int) -> pd.DataFrame:
    seed = list(FAMILIES).index(family) + len(FAMILIES) * int(os.environ.get("SEED", 0))
    random, scenario = np.random.default_rng(seed), scenario_of(family)
    strategy = scenario.strategies["s"]

    def spread(low: float, high: float) -> NDArray:
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    def sometimes(values: NDArray, otherwise: Any = 0) -> NDArray:
        return np.where(random.random(count) < 0.5, values, otherwise)

    def dates(values: NDArray) -> NDArray:
        """On the reference's grid, and as often as not on whole days."""
        return sometimes(np.ceil(values * 20) / 20, np.ceil(values))

    size, start = spread(1e3, 1e7), sometimes(dates(spread(0.1, 60)))
    draws = {"population.size": size, "population.initial_latent": size * spread(1e-5, 0.02)}
    for stage in _STARTS:
        draws[f"population.initial_{stage}"] = sometimes(sometimes(size * spread(1e-5, 0.02)))
    draws |= {
        "population.imports_per_day": sometimes(size * spread(1e-8, 1e-4)),
        "disease.r0": spread(0.8, 5),
        "disease.latent_days": spread(1, 8),
        "disease.presymptomatic_days": spread(1, 5),
        "disease.infectious_days": spread(2, 10),
        "disease.symptomatic_isolation": sometimes(random.uniform(0, 0.8, count)),
        "disease.latent_detectability": sometimes(random.random(count), 1),
        "isolation_days": dates(sometimes(spread(0.05, 21), random.uniform(4, 21, count))),
        "start_day": start,
        "end_day": sometimes(start + dates(spread(5, 200)), 999),
    }
    if not scenario.assay.dilution:
        draws["assay.sensitivity"] = random.uniform(0.6, 1, count)
        draws["assay.specificity"] = 1 - spread(1e-4, 0.05)
    if strategy.period_days:
        draws["period_days"] = dates(spread(2, 60))
    elif strategy.tests_per_day:
        draws["tests_per_day"] = size * spread(1e-3, 0.5)
    else:
        draws["people_per_day"] = size * spread(5e-3, 1.5)
    if isinstance(strategy.pool_size, float) and not scenario.assay.dilution:
        draws["pool_size"] = spread(2, 32)
    if strategy.result_days:
        draws["result_days"] = dates(spread(0.05, 3)) * (random.random(count) < 0.9)
    day = dates(spread(1, 100))
    for knot in range(len(scenario.disease.transmission_days or ())):
        draws[f"disease.transmission_days.{knot}"] = day
        draws[f"disease.transmission_factors.{knot}"] = spread(0.3, 3)
        day = day + dates(spread(0.1, 40))
    return pd.DataFrame(draws)


def _terms(scenario: pw.Scenario) -> tuple[NDArray, NDArray]:
    """The thresholds, and the protocol's numbers by row and prevalence. Other tests check those."""
    strategy, keys = scenario.strategies["s"], scenario.to_dict()
    options = {
        k: v
        for k, v in keys["strategies"]["s"].items()
        if k in ("repeats", "confirmations", "retest", "batch_size")
    }

    def terms(prevalences: NDArray, sizes: Any) -> Any:
        return pw.performance(
            strategy.protocol, prevalences, np.c_[list(sizes)], assay=keys.get("assay"), **options
        )

    sizes, thresholds = strategy.stated_sizes or [1], getattr(strategy.pool_size, "below", [])
    if strategy.pool_size != "adaptive" or strategy.protocol == "individual":
        return np.array(thresholds), np.stack(terms(_ROOTS**2, sizes), -1)
    every, fine = (
        np.stack(terms(_ROOTS**2, range(1, strategy.max_pool_size + 1)), -1),
        np.linspace(0, 1, 20_001),
    )
    found = CubicSpline(_ROOTS, every[..., 0] / every[..., 2], axis=1)(fine)
    best = found.argmax(axis=0)
    (at,) = np.nonzero(np.diff(best))
    before, after = (found[best[at], i] - found[best[at + 1], i] for i in (at, at + 1))
    return (fine[at] + fine[1] * before / (before - after)) ** 2, every[best[[0, *at + 1]]]


def compile_reference(folder: Path) -> Callable[[pw.Scenario], NDArray]:
    source = Path(__file__).parent / "peers" / "cohorts.c"
    subprocess.run(
        ["cc", "-O3", "-shared", "-fPIC", source, "-o", folder / "c.so", "-lm"], check=True
    )
    library = ctypes.CDLL(str(folder / "c.so"))
    tables: dict[str, tuple[NDArray, NDArray]] = {}

    def solve(scenario: pw.Scenario) -> NDArray:
        strategy, disease = scenario.strategies["s"], scenario.disease
        lab = repr((scenario.assay, strategy.protocol, strategy.pool_size, strategy.repeats))
        thresholds, terms = tables[lab] = tables.get(lab) or _terms(scenario)
        capacity = np.atleast_1d(strategy.tests_per_day or strategy.people_per_day)
        stages = (1 if strategy.protocol == "individual" else 2) * (strategy.result_days or 0)
        numbers = [getattr(scenario.population, key) for key in _POPULATION]
        numbers += [getattr(disease, key) for key in _DISEASE]
        numbers += [strategy.isolation_days, stages, strategy.start_day, strategy.end_day]
        numbers += [strategy.period_days or 1e7, bool(strategy.tests_per_day), scenario.days]
        numbers += [1000 if len(thresholds) else 200, len(disease.transmission_days or ())]
        numbers += [len(capacity), *terms.shape[:2]]
        curve = disease.transmission_days or (), disease.transmission_factors or ()
        arrays = [
            np.array(a, float) for a in (numbers, *curve, capacity, thresholds, terms, np.zeros(5))
        ]
        library.solve(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        return arrays[-1]

    return solve


def errors_of(family: str, count: int, reference: Callable[[pw.Scenario], NDArray]) -> pd.DataFrame:
    """For each scenario, the worst relative error by each way, or NaN where it was flagged."""
    scenario, draws = scenario_of(family), draws_of(family, count)
    rows = draws.to_dict("records")
    exact = np.array([reference(scenario.replace(row)) for row in rows])
    solved = [pw.simulate(scenario, None, row, throw=False).outcomes for row in rows]
    results = {"default": np.array([[getattr(each, name) for name in OUTCOMES] for each in solved])}
    # A sweep checks less where only infections are kept.
    for way, outcomes in {"sweep": OUTCOMES, "sweep of infections": OUTCOMES[:1]}.items():
        swept = pw.sweep(scenario, draws=draws, outcomes=outcomes, check=0, progress=False).dataset
        results[way] = np.stack([swept[name].values[0] for name in outcomes], axis=1)
    errors = {
        way: (
            abs(values - exact[:, : values.shape[1]]) / np.maximum(exact[:, : values.shape[1]], 1)
        ).max(1)
        for way, values in results.items()
    }
    has_rule = (
        not isinstance(scenario.strategies["s"].pool_size, float | tuple)
        and "individual" not in family
    )
    return pd.DataFrame(errors).assign(allowed=WITH_A_RULE if has_rule else TOLERANCE)


def silently_wrong(errors: pd.DataFrame) -> pd.Series:
    return (errors.default > errors.allowed) | (errors.filter(like="sweep") > SWEEP_TOLERANCE).any(
        axis=1
    )


def main() -> None:
    pw.setup()
    warnings.filterwarnings("ignore", "With disease.isolation_ends_infection")
    count, wrong = (int(sys.argv[1]) if sys.argv[1:] else 2000) // len(FAMILIES), 0
    print(
        "| Family | Default: worst | refused | Sweep: worst | flagged | Silently wrong |\n"
        + "|---" * 6
        + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        reference = compile_reference(Path(folder))
        for family in sys.argv[2:] or FAMILIES:
            errors = errors_of(family, count, reference)
            swept, missed = errors.filter(like="sweep"), silently_wrong(errors).sum()
            cells = (
                f"{errors.default.max():.0e}",
                errors.default.isna().sum(),
                f"{swept.max(axis=None):.2%}",
                swept.isna().any(axis=1).sum(),
            )
            print(f"| {family} |", *(f"{cell} |" for cell in (*cells, missed)), flush=True)
            wrong += missed
    sys.exit(1 if wrong else 0)


if __name__ == "__main__":
    main()
