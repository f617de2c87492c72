"""What a rota of seven cohorts with non-participants costs, over a plain solve of the same model.

    python benchmarks/rota.py

Each first call runs in a new process, with an empty cache. Later calls are the median of seven.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import poolwise as pw

DAYS, RUNS = 180, 4096
DISEASES = {
    "stages, no wait": ({"latent_detectability": 0.3}, {}, {}),
    "stages, dilution and a wait": (
        {"latent_detectability": 0.3},
        {"dilution": True},
        {"result_days": 0.5},
    ),
    "covid-19, dilution and a wait": (
        {"course": "covid-19"},
        {"dilution": True},
        {"result_days": 0.5},
    ),
}
CALENDARS = {"plain": {}, "rota": {"rota": {"cohorts": 7}, "participation": 0.8}}
WAYS = ("default solver", "fixed step", "sweep")


def scenario_of(disease_name: str, calendar: str) -> pw.Scenario:
    disease, assay, wait = DISEASES[disease_name]
    strategy = {"pool_size": 12, "tests_per_day": 300, "isolation_days": 10, "adherence": 0.8}
    return pw.Scenario(
        days=DAYS,
        population={"size": 20_000, "initial_latent": 40, "imports_per_day": 0.5},
        disease={"symptomatic_isolation": 0.3, "isolation_ends_infection": False, **disease},
        assay={"specificity": 0.995, **assay},
        strategies={"s": strategy | wait | CALENDARS[calendar]},
    )


def timed(disease_name: str, calendar: str, way: str) -> tuple[float, float]:
    """The seconds for the first call, and for one solve after it."""
    import jax

    import optimize
    from poolwise.scenario.assembly import experiment_of

    pw.setup()
    scenario = scenario_of(disease_name, calendar)
    solver = pw.FixedStep(4) if way == "fixed step" else None
    solve = jax.jit(lambda r0: pw.simulate(scenario, "s", {"disease.r0": r0}, solver=solver))
    values = {"disease.r0": np.linspace(1.2, 2, RUNS)}

    def seconds() -> float:
        start = time.perf_counter()
        if way == "sweep":
            optimize.solve_many(experiment_of(scenario, "s"), DAYS, values)
        else:
            jax.block_until_ready(solve(1.7))
        return time.perf_counter() - start

    first = seconds()
    repeats, solves = (3, RUNS) if way == "sweep" else (7, 1)
    return first, float(np.median([seconds() for _ in range(repeats)])) / solves


def in_new_process(*case: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"XDG_CACHE_HOME": cache, "JAX_COMPILATION_CACHE_DIR": cache}
        command = [sys.executable, __file__, *case]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def main() -> None:
    print("| Model | Way | Plain (ms) | Rota (ms) | Ratio | Ratio of first calls |")
    print("|---|---|---|---|---|---|")
    for name in DISEASES:
        for way in WAYS:
            plain, rota = (np.array(in_new_process(name, calendar, way)) for calendar in CALENDARS)
            first, later = rota / plain
            print(
                f"| {name} | {way} | {1e3 * plain[1]:.2g} | {1e3 * rota[1]:.2g} | {later:.1f} | "
                f"{first:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    print(json.dumps(timed(*sys.argv[1:]))) if sys.argv[1:] else main()
