"""How compiling and solving grow with the groups and the stages."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import poolwise as pw

SIZES = [(3, 4), (3, 8), (18, 8), (18, 16), (30, 40)]
"""Groups and stages. The last is the limit."""


def scenario_of(groups: int, stages: int) -> pw.Scenario:
    """A chain of stages that ends in recovery or, the more often the older the group, in death."""
    names, chain = [f"g{index}" for index in range(groups)], stages - 2
    course = {
        f"I{i}": {"days": 4, "infectiousness": float(i > 0), "next": f"I{i + 1}"}
        for i in range(chain)
    }
    dying = dict(zip(names, np.geomspace(1e-4, 0.1, groups), strict=True))
    course[f"I{chain - 1}"]["next"] = {"Dead": dying, "R": "rest"}
    apart = abs(np.arange(groups)[:, None] - np.arange(groups))
    return pw.Scenario(
        population={
            "groups": {name: {"size": 1e7 / groups} for name in names},
            "contacts": 0.3 + 4 * np.exp(-apart),
        },
        disease={"r0": 2.5, "stages": course | {"R": {}, "Dead": {"present": False}}},
        strategies={"none": {"protocol": "none"}, "pools": {"pool_size": 8, "tests_per_day": 5e4}},
    )


def seconds(run: Callable[[], Any]) -> float:
    started = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - started


def first_compare(scenario: pw.Scenario) -> float:
    with tempfile.TemporaryDirectory() as folder:
        scenario.save(file := Path(folder, "s.toml"))
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "poolwise", "compare", file],
            env=os.environ | {"JAX_COMPILATION_CACHE_DIR": folder},
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - started


def solvers(groups: int, stages: int) -> list[tuple[Callable[[], Any], int]]:
    """Each as a function to time, with the solves that it makes."""
    scenario, r0 = scenario_of(groups, stages), np.linspace(2, 3, 16)

    def solve(r0: Any, solver: str) -> Any:
        return pw.simulate(
            scenario, "pools", {"disease.r0": r0}, solver=solver
        ).outcomes.attack_rate

    one = jax.jit(lambda r0: solve(r0, "error-controlled"))
    many = jax.jit(jax.vmap(lambda r0: solve(r0, "fixed-step")))
    return [(lambda: one(2.5), 1), (lambda: many(r0), len(r0))]


def main() -> None:
    first = [first_compare(scenario_of(*size)) for size in SIZES]
    if hasattr(os, "sched_setaffinity"):  # or only the large models would use several cores
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    pw.setup(cpu_devices=1)
    runs = [solvers(*size) for size in SIZES]
    # In turns, so that a slow spell of the machine falls on all alike. The first round compiles.
    rounds = [[[seconds(run) / count for run, count in own] for own in runs] for _ in range(6)]
    print(
        "| Groups | Stages | First `compare` (s) | Default solver (µs) | per group and stage ",
        end="",
    )
    print("| Fixed step, in a batch (µs) | per group and stage |\n" + "|---" * 7 + "|")
    for size, compare, times in zip(SIZES, first, np.min(rounds, axis=0) * 1e6, strict=True):
        cells = [*size, compare, *(value for own in times for value in (own, own / np.prod(size)))]
        print("|", " | ".join(f"{cell:,.0f}" for cell in cells), "|")


if __name__ == "__main__":
    main()
