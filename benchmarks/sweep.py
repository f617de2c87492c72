"""Time the public sweep beside other solvers, all within a relative error of 1e-6."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import peers
from numpy.typing import NDArray

import poolwise as pw
from poolwise.scenario.parameters import continuous_keys

MOST_ERROR = 1e-6
CHECKED = 32
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
SCENARIO = pw.Scenario(days=peers.DAYS, strategies={"s": {"pool_size": 8, "tests_per_day": 1e5}})


def workload(runs: int) -> tuple[NDArray, NDArray]:
    """R0 and tests a day per person. Every size starts with the same runs."""
    draws = np.random.default_rng(0).uniform([1.8, 0.002], [2.6, 0.01], (runs, 2))
    return draws[:, 0].copy(), draws[:, 1].copy()


def sweep(r0: NDArray, tests: NDArray, scenario: pw.Scenario = SCENARIO, **more: Any) -> NDArray:
    draws = {"disease.r0": r0, "tests_per_day": tests * scenario.population.size}
    draws |= more.pop("draws", {})
    options = {"outcomes": ["attack_rate"], "progress": False} | more
    return pw.sweep(scenario, draws=draws, **options).dataset.attack_rate.values[0]


def fastest(run: peers.Timed, runs: int) -> float:
    """Microseconds a solve, in the best of three rounds."""
    return min(run(*workload(runs))[1] for _ in range(3)) / runs * 1e6


def against_peers(folder: Path) -> None:
    exact = peers.scipy_steps(1e-12, folder)(*workload(CHECKED))[0]
    ways = [
        ("Poolwise `sweep`", lambda *_: peers.timed(sweep), CORES, 2**19),
        ("C, SIMD RK4", peers.simd_c, CORES, 2**18),
        ("diffrax Tsit5, method of steps, `vmap`", peers.plain_diffrax, f"up to {CORES}", 1024),
        ("R deSolve `dede`, model in C", peers.desolve_c, 1, 2048),
        ("jitcdde, compiled once", peers.jitcdde_compiled, 1, 512),
        ("SciPy DOP853, method of steps", peers.scipy_steps, 1, 32),
    ]
    print("| Way | Cores | Error | µs a solve | Time against ours |\n|---|---|---|---|---|")
    times = []
    for name, build, cores, runs in ways:
        try:
            # Each gets the loosest tolerance that is accurate enough.
            for tolerance in 10 ** -np.arange(5, 11, 0.5):
                run = build(tolerance, folder)
                error = np.abs(run(*workload(CHECKED))[0] / exact - 1).max()
                if error <= MOST_ERROR:
                    break
            else:
                sys.exit(f"{name} is off by {error:.1e}, which is more than {MOST_ERROR:g}.")
        except peers.NotInstalled as reason:
            print(f"| {name} | skipped: {reason} | | | |")
            continue
        times.append(fastest(run, runs))
        ratio = times[-1] / times[0]
        print(f"| {name} | {cores} | {error:.0e} | {times[-1]:,.1f} | {ratio:,.2f} |", flush=True)


def harder_cases() -> None:
    runs = 2**17
    cases: dict[str, dict[str, Any]] = {
        "Plain": {},
        "The six default outcomes": {"outcomes": None},
        "Adaptive pooling": {"scenario": SCENARIO.replace({"pool_size": "adaptive"})},
        "Dilution": {"scenario": SCENARIO.replace({"assay.dilution": True})},
        "A swept isolation period": {
            "draws": {"isolation_days": np.random.default_rng(1).uniform(0, 21, runs)}
        },
    }
    print("\n| Case | µs a solve | Against plain |\n|---|---|---|")
    times = []
    for name, more in cases.items():
        times.append(fastest(peers.timed(lambda *at, more=more: sweep(*at, **more)), runs))
        print(f"| {name} | {times[-1]:.1f} | {times[-1] / times[0]:.2f} |", flush=True)


def gradient() -> None:
    import jax

    from poolwise.scenario.assembly import experiment_of

    def attack_rate(values: dict[str, Any]) -> Any:
        solution = pw.simulate(SCENARIO, None, values, solver=pw.FixedStep(), throw=False)
        return solution.outcomes.attack_rate

    def microseconds(function: Callable[..., Any]) -> float:
        compiled, times = jax.jit(function), []
        for _ in range(300):
            started = time.perf_counter()
            jax.block_until_ready(compiled(point))
            times.append(time.perf_counter() - started)
        return min(times) * 1e6

    values = experiment_of(SCENARIO, "s").parameters()
    point = jax.device_put({key: values[key] for key in continuous_keys(SCENARIO, "s")})
    single, both = microseconds(attack_rate), microseconds(jax.value_and_grad(attack_rate))
    print(f"\nOne solve: {single:.0f} µs. With its gradient by all {len(point)} keys: ", end="")
    print(f"{both:.0f} µs, or {both / single:.1f} times as long.")


def scaling(folder: Path) -> None:
    print("\n| Runs | Whole command (s) | Peak memory (MB) |\n|---|---|---|")
    SCENARIO.save(folder / "s.toml")
    for index, count in enumerate((100, 100, 1000)):
        command = f"sweep s.toml --vary disease.r0=1.2:3:1000 --vary tests_per_day=0:1e5:{count}"
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "poolwise", *command.split(), "--out", str(index)],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"poolwise {command} failed.")
        if index:  # the first round only fills the compilation cache
            seconds = time.perf_counter() - started
            print(f"| {1000 * count:,} | {seconds:.1f} | {usage.ru_maxrss / 1000:,.0f} |")


def main() -> None:
    # Away from the project, whose pyproject.toml would confuse the build of jitcdde's model.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # First, as a child's peak memory starts from its parent's.
        scaling(Path(folder))
        pw.setup()
        print()
        against_peers(Path(folder))
        harder_cases()
        gradient()


if __name__ == "__main__":
    main()
