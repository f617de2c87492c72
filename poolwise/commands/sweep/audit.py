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
    """Half at random, and half where neighbouring runs differ most, as at a tipping point."""
    start = random.integers(max(runs - _WINDOW, 0) + 1)
    window = arrays.read("attack_rate", first + start, first + min(start + _WINDOW, runs))
    # A second difference, unlike a first, is small along a smooth slope.
    bends = np.nan_to_num(np.abs(np.diff(window, 2))) if len(window) > 2 else np.zeros(0)
    half = min(count // 2, len(bends))
    steep = start + 1 + np.argpartition(-bends, half - 1)[:half] if half else []
    anywhere = random.choice(runs, min(count, runs), replace=False)
    return sorted(map(int, list(dict.fromkeys([*steep, *anywhere]))[:count]))


class _Check(NamedTuple):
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
    plan, runners, runs = jobs.plan, {}, len(jobs.plan.points)
    random = np.random.default_rng(plan.options.seed)
    count = -(-plan.options.check // len(plan.names))
    for strategy, name in enumerate(plan.names if count else ()):
        for index in _sample(arrays, strategy * runs, runs, count, random):
            place = strategy * runs + index
            if arrays.read("status", place, place + 1):
                continue
            whole, values = jobs.split(name, plan.points.rows(index, index + 1)[0])
            if repr(whole) not in runners:
                runners[repr(whole)] = Runner(plan.scenario.replace(whole), names=plan.names)
            swept = {key: arrays.read(key, place, place + 1)[0] for key in plan.outcomes}
            yield _Check(place, swept, partial(runners[repr(whole)].run, name, values))


def audit(jobs: Jobs, arrays: Arrays) -> NDArray:
    """Each checked run's largest relative error, or NaN. Runs past the tolerance are flagged."""
    checks = list(_checks(jobs, arrays))
    # The first goes alone, as it compiles what the others use.
    errors = [check.error() for check in checks[:1]]
    with ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as threads:
        errors += threads.map(_Check.error, checks[1:])
    for check, error in zip(checks, errors, strict=True):
        if error > jobs.plan.options.tolerance:
            for key, own in results_of(jobs.plan).items():
                mark = Status.INACCURATE if key == "status" else np.nan
                arrays.write(key, check.place, np.full((1, *own.each), mark, own.dtype))
    return np.array(errors)
