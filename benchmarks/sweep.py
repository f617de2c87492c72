"""Time the public sweep beside other solvers, all within a relative error of 1e-6.

It runs on whatever device JAX has. Name some parts, such as `harder_cases`, to run only those.
"""

from __future__ import annotations

import collections
import contextlib
import math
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
from peers import in_c

import poolwise as pw
from poolwise.runtime import cores
from poolwise.scenario.variable_keys import continuous_keys

MOST_ERROR = 1e-6
CHECKED = 32
ROUNDS = 7
CORES = cores()
SCENARIO = pw.Scenario(days=peers.DAYS, strategies={"s": {"pool_size": 8, "tests_per_day": 1e5}})
REALISTIC = SCENARIO.replace(
    {"assay.dilution": True, "result_days": 0.5, "disease.isolation_ends_infection": False}
)


def workload(runs: int) -> tuple[NDArray, NDArray]:
    """R0 and tests a day per person. Every size starts with the same runs."""
    draws = np.random.default_rng(0).uniform([1.8, 0.002], [2.6, 0.01], (runs, 2))
    return draws[:, 0].copy(), draws[:, 1].copy()


def sweep(r0: NDArray, tests: NDArray, scenario: pw.Scenario = SCENARIO, **more: Any) -> NDArray:
    draws = {"disease.r0": r0, "tests_per_day": tests * scenario.population.size}
    draws |= more.pop("draws", {})
    options = {"outcomes": ["attack_rate"], "progress": False} | more
    return pw.sweep(scenario, draws=draws, **options).dataset.attack_rate.values[0]


def typical(*ways: tuple[peers.Timed, int]) -> list[float]:
    """Microseconds a solve, in the median round. The ways take turns, as machines drift."""
    rounds = [[run(*workload(runs))[1] / runs for run, runs in ways] for _ in range(ROUNDS)]
    return list(1e6 * np.median(rounds, axis=0))


def ours(**more: Any) -> peers.Timed:
    return peers.timed(lambda *at: sweep(*at, **more))


def table_of(ways: list[Any], exact: NDArray, folder: Path) -> None:
    print("\n| Way | Cores | Error | µs a solve | Time against ours |\n|---|---|---|---|---|")
    rows, timed = [], []
    for name, build, used, runs in ways:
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
        rows.append(f"| {name} | {used} | {error:.0e}")
        timed.append((run, runs))
    times = typical(*timed)
    for row, microseconds in zip(rows, times, strict=True):
        print(f"{row} | {microseconds:,.1f} | {microseconds / times[0]:,.2f} |", flush=True)


def against_peers(folder: Path) -> None:
    ways = [
        ("Poolwise `sweep`", lambda *_: ours(), CORES, 2**18),
        ("C, SIMD RK4", in_c.simd_plain, CORES, 2**18),
        ("diffrax Tsit5, method of steps, `vmap`", peers.plain_diffrax, f"up to {CORES}", 512),
        ("R deSolve `dede`, model in C", in_c.desolve_plain, 1, 1024),
        ("jitcdde, compiled once", peers.jitcdde_compiled, 1, 256),
        ("SciPy DOP853, method of steps", peers.scipy_steps, 1, 8),
    ]
    table_of(ways, peers.scipy_steps(1e-12, folder)(*workload(CHECKED))[0], folder)


def realistic(folder: Path) -> None:
    """With a wait, dilution and a course that goes on in isolation."""
    ways = [
        ("Poolwise `sweep`, realistic", lambda *_: ours(scenario=REALISTIC), CORES, 2**16),
        ("C, SIMD RK4 of that model", in_c.simd_realistic, CORES, 2**16),
        ("R deSolve `dede`, that model in C", in_c.desolve_realistic, 1, 512),
    ]
    exact = sweep(*workload(CHECKED), scenario=REALISTIC, steps_per_day=16)
    table_of(ways, exact, folder)


def rota(folder: Path) -> None:
    """Seven cohorts, with the viral loads of COVID-19 and a wait."""

    def ours_within(tolerance: float, _: Path) -> peers.Timed:
        """With four more steps a day for each rung down the ladder of tolerances."""
        steps = 4 * (1 + round(2 * math.log10(1e-5 / tolerance)))
        return ours(scenario=in_c.ROTA, steps_per_day=steps, tolerance=1)

    ways = [
        ("Poolwise `sweep`, a rota", ours_within, CORES, 2**8),
        ("R deSolve `ode` with events, that model in C", in_c.desolve_rota, 1, 128),
    ]
    table_of(ways, sweep(*workload(CHECKED), scenario=in_c.ROTA, steps_per_day=48), folder)


def harder_cases(_: Path) -> None:
    runs, random = 2**17, np.random.default_rng(1)
    adaptive, diluted = {"pool_size": "adaptive"}, SCENARIO.replace({"assay.dilution": True})
    midpoints = {"assay.detection_midpoint": random.uniform(33, 38, runs)}
    cases = {
        "Plain": ours(),
        "The six default outcomes": ours(outcomes=None),
        "Adaptive pooling": ours(scenario=SCENARIO.replace(adaptive)),
        "Dilution": ours(scenario=diluted),
        "Both": ours(scenario=diluted.replace(adaptive)),
        "A swept isolation period": ours(draws={"isolation_days": random.uniform(0, 21, runs)}),
        "Dilution, with a swept limit of detection": ours(scenario=diluted, draws=midpoints),
        "Both, with a swept limit": ours(scenario=diluted.replace(adaptive), draws=midpoints),
    }
    print("\n| Case | µs a solve | Against plain |\n|---|---|---|")
    times = typical(*((run, runs) for run in cases.values()))
    for name, microseconds in zip(cases, times, strict=True):
        print(f"| {name} | {microseconds:.1f} | {microseconds / times[0]:.2f} |", flush=True)


def cluster(_: Path) -> None:
    try:
        import distributed
    except ImportError:
        print("\nDask is not installed.")
        return
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(CORES, **options) as workers, workers.get_client() as client:
        alone, spread = typical((ours(), 2**19), (ours(client=client), 2**19))
    print(f"\n{CORES} one-core Dask workers: {alone / spread:.0%} of one process's throughput.")


def gradient(_: Path) -> None:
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


def whole_command(folder: Path, thousands: int) -> tuple[float, float]:
    """Its seconds, and its peak memory in MB."""
    vary = f"--vary disease.r0=1.8:2.6:1000 --vary tests_per_day=2e4:1e5:{thousands}"
    with tempfile.TemporaryDirectory(dir=folder) as out:
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "poolwise", "sweep", "s.toml", *vary.split(), "--out", out],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"poolwise sweep {vary} failed.")
        return time.perf_counter() - started, usage.ru_maxrss / 1000


def scaling(folder: Path) -> None:
    print(
        "\n| Runs | Whole command (s) | Against the C loop | Peak memory (MB) |\n|---|---|---|---|"
    )
    SCENARIO.save(folder / "s.toml")
    whole_command(folder, 10)  # to fill the caches

    def loop(thousands: int) -> float:
        with contextlib.suppress(peers.NotInstalled):
            return in_c.simd_plain(0, folder)(*workload(2**18))[1] / 2**18 * 1000 * thousands
        return math.nan

    for thousands, rounds in ((1000, ROUNDS), (10_000, 1)):
        each = [(*whole_command(folder, thousands), loop(thousands)) for _ in range(rounds)]
        seconds, memory, limit = np.median(each, axis=0)
        row = f"| {1000 * thousands:,} | {seconds:.1f} | {seconds / limit:.2f} | {memory:,.0f} |"
        print(row, flush=True)


def main() -> None:
    parts = [against_peers, realistic, rota, harder_cases, cluster, gradient]
    chosen = sys.argv[1:] or [part.__name__ for part in (scaling, *parts)]
    # Away from the project, whose pyproject.toml would confuse the build of jitcdde's model.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # First, as a child's peak memory starts from its parent's, and a GPU serves one process.
        if "scaling" in chosen:
            scaling(Path(folder))
        pw.setup()
        import jax

        kinds = collections.Counter(device.device_kind for device in jax.local_devices())
        print("\nDevices:", ", ".join(f"{count} × {kind}" for kind, count in kinds.items()))
        for part in parts:
            if part.__name__ in chosen:
                part(Path(folder))


if __name__ == "__main__":
    main()
