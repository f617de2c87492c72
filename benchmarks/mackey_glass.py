"""Time `solve_delay` on a batch of Mackey-Glass equations beside other solvers, at equal error."""

import contextlib
import functools
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import peers
from numpy.typing import NDArray

import poolwise as pw

MOST_ERROR, CHECKED, END = 1e-6, 32, 500.0
_ROUNDS = 5
_BLOCK = 16
"""Solves side by side: their past then stays in the cache."""

TOLERANCES = 10 ** -np.arange(5, 12, 0.5)


def workload(runs: int, one_delay: bool) -> tuple[NDArray, NDArray]:
    """Production and delay. Chaos, where no two solvers agree, begins at a delay near 17."""
    production, delay = np.random.default_rng(0).uniform([0.18, 12], [0.22, 14], (runs, 2)).T
    return production, np.full(runs, 14.0) if one_delay else delay


def ours(solver: Any, block: int | None = _BLOCK) -> peers.Timed:
    def field(t: Any, y: Any, past: Any, production: Any) -> Any:
        return production * past[0] / (1 + past[0] ** 10) - 0.1 * y

    def one(production: Any, delay: Any) -> Any:
        return pw.solve_delay(field, 0.5, delay, END, production, solver=solver, throw=False).ys[0]

    @jax.jit
    def batch(production: Any, delay: Any) -> Any:
        if delay.ndim:
            return jax.lax.map(lambda run: one(*run), (production, delay), batch_size=block)
        return jax.lax.map(lambda own: one(own, delay), production, batch_size=block)

    return peers.timed(lambda a, delay: batch(a, delay if np.ptp(delay) else delay[0]))


def desolve(tolerance: float) -> peers.Timed:
    source = Path(peers.__file__).parent / "mackey_glass"
    if not Path("mackey_glass.so").exists():
        peers.build(["Rscript", "-e", "library(deSolve)"], Path())
        shutil.copy(source.with_suffix(".c"), ".")
        peers.build(["R", "CMD", "SHLIB", "mackey_glass.c"], Path())

    def run(*columns: NDArray) -> tuple[NDArray, float]:
        np.savetxt("runs.txt", np.stack(columns, axis=1))
        command = ["Rscript", str(source.with_suffix(".R")), str(tolerance), "runs.txt"]
        seconds, *values = map(float, subprocess.check_output(command).split())
        return np.array(values), seconds

    return run


@functools.cache
def _jitcdde_model() -> Any:
    try:
        from jitcdde import jitcdde, t, y
        from symengine import symbols
    except ImportError:
        raise peers.NotInstalled("jitcdde is not installed") from None
    production, delay = controls = symbols("production delay")
    past = y(0, t - delay)
    field = [production * past / (1 + past**10) - 0.1 * y(0)]
    model = jitcdde(field, control_pars=controls, max_delay=14, verbose=False)
    model.compile_C(simplify=False)
    return model


def jitcdde_compiled(tolerance: float) -> peers.Timed:
    model = _jitcdde_model()

    def one(production: float, delay: float) -> float:
        model.purge_past()
        model.constant_past([0.5])
        model.set_parameters(production, delay)
        model.set_integration_parameters(rtol=tolerance, atol=tolerance)
        model.adjust_diff(1e-9)
        with warnings.catch_warnings(action="ignore"):
            return model.integrate(END)[0]

    return peers.timed(np.vectorize(one, otypes=[float]))


WAYS = {
    "`solve_delay`, `FixedStep`": (lambda steps: ours(pw.FixedStep(steps)), range(2, 17), 4096),
    "`solve_delay`, `ErrorControlled`, in turn by `lax.map`": (
        lambda t: ours(pw.ErrorControlled(t, t), None),
        TOLERANCES[4:],
        512,
    ),
    "`solve_delay`, `ErrorControlled`, side by side": (
        lambda t: ours(pw.ErrorControlled(t, t)),
        TOLERANCES[4:],
        256,
    ),
    "R deSolve `dede`, model in C": (desolve, TOLERANCES, 512),
    "jitcdde, compiled once": (jitcdde_compiled, TOLERANCES, 128),
}


def main() -> None:
    pw.setup(cpu_devices=1)
    print("| Delay | Way | Error | µs a solve | Time against ours |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for one_delay, label in ((True, "shared"), (False, "each its own")):
            checked, chosen = workload(CHECKED, one_delay), {}
            exact = ours(pw.ErrorControlled(1e-12, 1e-12))(*checked)[0]
            for name, (build, settings, runs) in WAYS.items():
                with contextlib.suppress(peers.NotInstalled):
                    # Each gets the loosest setting that is accurate enough.
                    for run in map(build, settings):
                        if (error := abs(run(*checked)[0] / exact - 1).max()) <= MOST_ERROR:
                            break
                    chosen[name] = run, runs, error
            # In turns, so that a slow spell of the machine falls on all alike.
            rounds = [
                [run(*workload(runs, one_delay))[1] / runs for run, runs, _ in chosen.values()]
                for _ in range(_ROUNDS)
            ]
            times = np.min(rounds, axis=0) * 1e6
            for (name, (*_, error)), time in zip(chosen.items(), times, strict=True):
                print(f"| {label} | {name} | {error:.0e} | {time:,.0f} | {time / times[0]:.1f} |")


if __name__ == "__main__":
    main()
