"""The peers whose model is written in C: for R's deSolve, and as hand-vectorised loops.

An assay's terms are tabulated beforehand for them, as they are for Poolwise.
"""

from __future__ import annotations

import ctypes
import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly, chebfit, chebpts2
from numpy.typing import NDArray
from scipy.linalg import expm

import poolwise as pw
from peers import LAG, POOL_SIZE, START, Timed, attack_rate, build, timed

ROTA = pw.Scenario(
    days=180,
    disease={"course": "covid-19", "isolation_ends_infection": False},
    assay={"dilution": True},
    strategies={
        "s": {
            "pool_size": POOL_SIZE,
            "tests_per_day": 1e5,
            "rota": {"cohorts": 7},
            "result_days": 0.5,
            "isolation_days": 10,
        }
    },
)
"""The model of rota.c."""

_HERE = Path(__file__).parent
_NODES, _KNEE = chebpts2(20), 0.3
_PREVALENCES = np.minimum((_NODES + 1) * _KNEE / (1 + 2 * _KNEE - _NODES), 1)


def _series(values: Any) -> NDArray:
    """Chebyshev series, of shape (terms, orders), from values of shape (terms, nodes)."""
    return chebfit(_NODES, np.transpose(values), len(_NODES) - 1).T


def _desolve(
    script: str,
    model: str,
    numbers: list[Any],
    states: int,
    read: Callable[[NDArray], NDArray] = lambda last: last[-1],
) -> Callable[[float, Path], Timed]:
    """`read` gives the attack rates from the last states, which are by state and run."""

    def peer(tolerance: float, folder: Path) -> Timed:
        build(["Rscript", "-e", "library(deSolve)"], folder)
        shutil.copy(_HERE / f"{model}.c", folder)
        build(["R", "CMD", "SHLIB", f"{model}.c"], folder)
        np.savetxt(folder / f"{model}.txt", np.concatenate(numbers, axis=None))
        command = ["Rscript", _HERE / script, model, tolerance, "runs.txt", f"{model}.txt", states]

        def run(r0: NDArray, tests: NDArray) -> tuple[NDArray, float]:
            np.savetxt(folder / "runs.txt", np.stack([r0, tests], axis=1))
            printed = subprocess.check_output(list(map(str, command)), cwd=folder)
            seconds, *last = map(float, printed.split())
            return read(np.reshape(last, (-1, states)).T), seconds

        return run

    return peer


def _simd(model: str, folder: Path, *numbers: Any) -> Timed:
    flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math", "-fopenmp"]
    # Linked without -ffast-math, which would change the whole process's floating point.
    build(["gcc", *flags, "-fPIC", "-c", str(_HERE / f"{model}.c")], folder)
    linking = ["-shared", "-fopenmp", f"{model}.o", "-o", f"{model}.so", "-lmvec", "-lm"]
    build(["gcc", *linking], folder)
    library = ctypes.CDLL(os.fspath(folder / f"{model}.so"))
    given = [np.concatenate(numbers, axis=None)] if numbers else []

    def solve(r0: NDArray, tests: NDArray) -> NDArray:
        rates = np.empty(len(r0))
        arrays = (ctypes.c_void_p(array.ctypes.data) for array in (r0, tests, rates, *given))
        library.attack_rates(ctypes.c_long(len(r0)), *arrays)
        return rates

    return timed(solve)


def _realistic_numbers() -> list[NDArray]:
    """The assay's series, and the course over the wait and over both delays."""
    terms = pw.performance("dorfman", _PREVALENCES, POOL_SIZE, assay={"dilution": True})
    leaving = np.array([0, 1 / 2.5, 1 / 3, 1 / 4, 0])
    rates = np.diag(leaving[:-1], -1) - np.diag(leaving)
    return [_series(terms), expm(rates), expm(rates * (1 + LAG))]


def desolve_plain(tolerance: float, folder: Path) -> Timed:
    return _desolve("dede.R", "dede", [POOL_SIZE], len(START), attack_rate)(tolerance, folder)


def desolve_realistic(tolerance: float, folder: Path) -> Timed:
    return _desolve("dede.R", "realistic", _realistic_numbers(), 11)(tolerance, folder)


def desolve_rota(tolerance: float, folder: Path) -> Timed:
    import jax

    from poolwise.scenario.assembly import experiment_of

    experiment = experiment_of(ROTA, "s")
    outbreak, cohorts = experiment.outbreak(), experiment.strategy.rota.cohorts
    course, by_load = jax.device_get(outbreak.course), experiment.testing_curve().by_load
    terms, sensitivities = jax.vmap(by_load, (0, None))(_PREVALENCES, POOL_SIZE)
    at_first = outbreak.initially_at_large.shaped_like(outbreak.nobody()).stacked()
    start = np.hstack([np.tile(at_first / cohorts, cohorts), 0 * at_first, 0])
    targets, sources = np.nonzero(course.transition_rates)
    numbers = [
        start,
        outbreak.base_rate / outbreak.r0,
        np.column_stack([sources, targets, course.transition_rates[targets, sources]]),
        course.infectiousness,
        course.detectability,
        expm(course.generator * float(experiment.strategy.isolation_days)),
        _series([*terms[1:], *sensitivities.T]),
    ]
    return _desolve("rota.R", "rota", numbers, len(start))(tolerance, folder)


def simd_plain(tolerance: float, folder: Path) -> Timed:
    return _simd("simd", folder)


def simd_realistic(tolerance: float, folder: Path) -> Timed:
    series, *passages = _realistic_numbers()
    powers = [np.pad(cheb2poly(row), (0, len(row)))[: len(row)] for row in series]
    return _simd("simd_realistic", folder, powers, *passages)
