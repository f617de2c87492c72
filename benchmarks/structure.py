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


def fastest(run: Callable[[], Any], rounds: int) -> float:
    """After a first round that compiles."""
    times = []
    for _ in range(1 + rounds):
        started = time.perf_counter()
        jax.block_until_ready(run())
        times.append(time.perf_counter() - started)
    return min(times[1:])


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


def row(groups: int, stages: int) -> list[str]:
    scenario, r0 = scenario_of(groups, stages), np.linspace(2, 3, 16)

    def solve(r0: Any, solver: str) -> Any:
        return pw.simulate(
            scenario, "pools", {"disease.r0": r0}, solver=solver
        ).outcomes.attack_rate

    one = jax.jit(lambda r0: solve(r0, "error-controlled"))
    many = jax.jit(jax.vmap(lambda r0: solve(r0, "fixed-step")))
    times = fastest(lambda: one(2.5), 5) * 1e6, fastest(lambda: many(r0), 3) / len(r0) * 1e6
    cells = [f"{value:,.0f}" for time in times for value in (time, time / groups / stages)]
    return [str(groups), str(stages), f"{first_compare(scenario):.0f}", *cells]


def main() -> None:
    pw.setup(cpu_devices=1)
    print(
        "| Groups | Stages | First `compare` (s) | Default solver (µs) | per group and stage ",
        end="",
    )
    print("| Fixed step, in a batch (µs) | per group and stage |\n" + "|---" * 7 + "|")
    for size in SIZES:
        print("|", " | ".join(row(*size)), "|", flush=True)


if __name__ == "__main__":
    main()
