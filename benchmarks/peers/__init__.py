"""Other ways to solve the sweep benchmark's workload.

Each takes a tolerance and a scratch folder. It returns a function from R0 and tests a day per
person to the attack rates and the seconds that they took, or raises `NotInstalled`.
"""

from __future__ import annotations

import shutil
import subprocess
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

DAYS, LAG, POOL_SIZE = 364, 14, 8.0
START = np.array([1 - 1e-4, 1e-4, 0, 0, 0, 0, 0])
Timed = Callable[[NDArray, NDArray], tuple[NDArray, float]]


class NotInstalled(Exception):
    pass


def slope(y: Any, back: Any, r0: Any, tests: Any) -> list[Any]:
    """S, L, P, I, R and the two totals sent into isolation. Nobody here is screened daily."""
    s, r, infected = y[0] + back[0], y[4] + back[1], y[1] + y[2] + y[3]
    active = s + r + infected
    healthy = 1 - infected / active
    clean = healthy ** (POOL_SIZE - 1)
    screened = tests / active / (1 / POOL_SIZE + 0.9 - 0.88 * clean * healthy)
    found, wrong = 0.81 * screened, 0.02 * (0.9 - 0.88 * clean) * screened
    incidence = r0 / 7 * s * (y[2] + y[3]) / active
    return [
        -incidence - wrong * s,
        incidence - (1 / 2.5 + found) * y[1],
        y[1] / 2.5 - (1 / 3 + found) * y[2],
        y[2] / 3 - (1 / 4 + found) * y[3],
        y[3] / 4 - wrong * r,
        wrong * s,
        wrong * r + found * infected,
    ]


def attack_rate(y: Any) -> Any:
    return START[0] - y[0] - y[5]


def timed(solve: Callable[[NDArray, NDArray], Any]) -> Timed:
    def run(r0: NDArray, tests: NDArray) -> tuple[NDArray, float]:
        started = time.perf_counter()
        return np.asarray(solve(r0, tests)), time.perf_counter() - started

    return run


def build(command: list[str], folder: Path) -> None:
    if not shutil.which(command[0]):
        raise NotInstalled(f"{command[0]} is not installed")
    built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if built.returncode:
        raise NotInstalled(f"{command[0]} failed: {built.stderr.strip()[-200:]}")


def scipy_steps(tolerance: float, folder: Path) -> Timed:
    from scipy.integrate import solve_ivp

    def one(r0: float, tests: float) -> float:
        y, earlier = START, None
        for first in range(0, DAYS, LAG):

            def field(day: float, y: NDArray, earlier: Any = earlier) -> list[float]:
                return slope(y, earlier(day - LAG)[5:] if earlier else (0, 0), r0, tests)

            accuracy = {"rtol": tolerance, "atol": tolerance * 1e-4}
            leg = solve_ivp(field, (first, first + LAG), y, "DOP853", dense_output=True, **accuracy)
            y, earlier = leg.y[:, -1], leg.sol
        return attack_rate(y)

    return timed(np.vectorize(one, otypes=[float]))


def jitcdde_compiled(tolerance: float, folder: Path) -> Timed:
    try:
        from jitcdde import jitcdde, t, y
        from symengine import symbols
    except ImportError:
        raise NotInstalled("jitcdde is not installed") from None
    controls = symbols("r0 tests")
    field = slope([y(i) for i in range(7)], [y(i, t - LAG) for i in (5, 6)], *controls)
    model = jitcdde(field, control_pars=controls, delays=[LAG], verbose=False)
    model.compile_C(simplify=False)

    def one(r0: float, tests: float) -> float:
        model.purge_past()
        model.constant_past(START)
        model.set_parameters(r0, tests)
        model.set_integration_parameters(rtol=tolerance, atol=tolerance * 1e-4)
        model.adjust_diff(1e-6)
        with warnings.catch_warnings(action="ignore"):
            return attack_rate(model.integrate(DAYS))

    return timed(np.vectorize(one, otypes=[float]))


def plain_diffrax(tolerance: float, folder: Path) -> Timed:
    import diffrax
    import jax
    import jax.numpy as jnp

    def one(r0: Any, tests: Any) -> Any:
        def leg(y: Any, earlier: Any) -> Any:
            def field(day: Any, y: Any, _: None) -> Any:
                back = jnp.zeros(2) if earlier is None else earlier.evaluate(day)[5:]
                return jnp.stack(slope(y, back, r0, tests))

            solution = diffrax.diffeqsolve(
                *(diffrax.ODETerm(field), diffrax.Tsit5(), 0.0, float(LAG), 1.0, y),
                saveat=diffrax.SaveAt(t1=True, dense=True),
                stepsize_controller=diffrax.PIDController(tolerance, tolerance * 1e-4),
                max_steps=64,
            )
            return solution.ys[0], solution.interpolation

        first = leg(jnp.asarray(START), None)
        last, _ = jax.lax.scan(lambda c, _: (leg(*c), None), first, length=DAYS // LAG - 1)
        return attack_rate(last[0])

    return timed(jax.jit(jax.vmap(one)))
