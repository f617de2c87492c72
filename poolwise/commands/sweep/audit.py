"""Check a sample of a sweep's runs against the error-controlled solver."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartments.outcomes import largest_change
from compartments.status import Status
from poolwise.errors import SolveError
from poolwise.scenario.runner import Runner
from .arrays import Arrays
from .chunks import Jobs
from .layout import results_of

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


def audit(jobs: Jobs, arrays: Arrays) -> NDArray:
    """Each checked run's largest relative error, or NaN. Runs past the tolerance are flagged."""
    plan, errors = jobs.plan, []
    options, runners, runs = plan.options, {}, len(plan.points)
    random = np.random.default_rng(options.seed)
    count = -(-options.check // len(plan.names))
    for strategy, name in enumerate(plan.names if count else ()):
        for index in _sample(arrays, strategy * runs, runs, count, random):
            place = strategy * runs + index
            swept = {key: arrays.read(key, place, place + 1) for key in results_of(plan)}
            if swept["status"]:
                continue
            whole, values = jobs.split(name, plan.points.rows(index, index + 1)[0])
            if repr(whole) not in runners:
                runners[repr(whole)] = Runner(plan.scenario.replace(whole), names=plan.names)
            try:
                exact = runners[repr(whole)].run(name, values).outcomes(plan.outcomes)
            except SolveError:
                errors.append(np.nan)
                continue
            errors.append(largest_change({key: swept[key][0] for key in exact}, exact))
            if errors[-1] > options.tolerance:
                for key, own in swept.items():
                    arrays.write(
                        key,
                        place,
                        np.full_like(own, Status.INACCURATE if key == "status" else np.nan),
                    )
    return np.array(errors)
