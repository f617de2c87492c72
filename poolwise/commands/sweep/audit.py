"""Check a sample of a sweep's runs against the error-controlled solver."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartments.outcomes import largest_change
from compartments.status import Status
from poolwise.errors import SolveError
from poolwise.runtime import cores, in_float64
from poolwise.scenario.runner import Run, Runner
from .chunks import Jobs
from .dataset_layout import results_of
from .result_arrays import Arrays

_MOST_THREADS = 4
_WINDOW = 2**20
"""How many runs of a strategy are searched for steep places."""


def _sample(arrays: Arrays, first: int, runs: int, count: int, random: Any) -> list[int]:
    """The indices of `count` among a strategy's `runs`, which start at the place `first`.

    Half are random, and half are where the attack rate bends most, as at a tipping point.
    """
    start = random.integers(max(runs - _WINDOW, 0) + 1)
    window = arrays.read("attack_rate", first + start, first + min(start + _WINDOW, runs))
    # A second difference, unlike a first, is small along a smooth slope.
    bends = np.nan_to_num(np.abs(np.diff(window, 2))) if len(window) > 2 else np.zeros(0)
    half = min(count // 2, len(bends))
    steep = start + 1 + np.argpartition(-bends, half - 1)[:half] if half else []
    anywhere = random.choice(runs, min(count, runs), replace=False)
    return sorted(map(int, list(dict.fromkeys([*steep, *anywhere]))[:count]))


class _Check(NamedTuple):
    """One run's outcomes from the sweep, and how to solve it again."""

    place: int
    swept: dict[str, Any]
    solve: Callable[[], Run]

    @in_float64
    def error(self) -> float:
        try:
            return float(largest_change(self.swept, self.solve().outcomes(self.swept)))
        except SolveError:
            return np.nan


def _checks(jobs: Jobs, arrays: Arrays) -> Iterator[_Check]:
    prepared, runners, runs = jobs.prepared, {}, len(jobs.prepared.points)
    random = np.random.default_rng(prepared.options.seed)
    count = -(-prepared.options.check // len(prepared.names))
    for strategy, name in enumerate(prepared.names if count else ()):
        for index in _sample(arrays, strategy * runs, runs, count, random):
            place = strategy * runs + index
            if arrays.read("status", place, place + 1):
                continue
            whole, values = jobs.split(name, prepared.points.rows(index, index + 1)[0])
            if repr(whole) not in runners:
                runners[repr(whole)] = Runner(
                    prepared.scenario.replace(whole), names=prepared.names
                )
            swept = {key: arrays.read(key, place, place + 1)[0] for key in prepared.outcomes}
            yield _Check(place, swept, partial(runners[repr(whole)].run, name, values))


def audit(jobs: Jobs, arrays: Arrays) -> NDArray:
    """Each checked run's largest relative error, or NaN. Runs past the tolerance are flagged."""
    checks = list(_checks(jobs, arrays))
    # The first goes alone, as it compiles what the others use.
    errors = [check.error() for check in checks[:1]]
    with ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as threads:
        errors += threads.map(_Check.error, checks[1:])
    for check, error in zip(checks, errors, strict=True):
        if error > jobs.prepared.options.tolerance:
            for key, variable in results_of(jobs.prepared).items():
                mark = Status.INACCURATE if key == "status" else np.nan
                arrays.write(
                    key, check.place, np.full((1, *variable.run_shape), mark, variable.dtype)
                )
    return np.array(errors)
