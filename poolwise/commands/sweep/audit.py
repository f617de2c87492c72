"""Check a sample of a sweep's runs against the error-controlled solver."""

import numpy as np
from numpy.typing import NDArray

from compartments.outcomes import largest_change
from compartments.status import Status
from poolwise.errors import SolveError
from poolwise.scenario.runner import Runner
from .chunks import Jobs, Results

_WINDOW = 2**20
"""How many runs of a strategy are searched for steep places."""


def _sample(attack_rates: NDArray, count: int, random: np.random.Generator) -> NDArray:
    """Half at random, and half where neighbouring runs differ most, as at a tipping point."""
    start = random.integers(max(len(attack_rates) - _WINDOW, 0) + 1)
    window = attack_rates[start : start + _WINDOW]
    # A second difference, unlike a first, is small along a smooth slope.
    bends = np.nan_to_num(np.abs(np.diff(window, 2))) if len(window) > 2 else np.zeros(0)
    steep = start + 1 + np.argsort(-bends, kind="stable")[: count // 2]
    anywhere = random.choice(len(attack_rates), min(count, len(attack_rates)), replace=False)
    chosen = np.array(list(dict.fromkeys([*steep, *anywhere]))[:count], int)
    return chosen[~np.isnan(attack_rates[chosen])]


def audit(jobs: Jobs, results: Results) -> NDArray:
    """Each checked run's largest relative error, or NaN. Runs past the tolerance are flagged."""
    plan, errors = jobs.plan, []
    options, runners = plan.options, {}
    random = np.random.default_rng(options.seed)
    count = -(-options.check // len(plan.names))
    for strategy, name in enumerate(plan.names if count else ()):
        for index in _sample(results["attack_rate"][strategy], count, random):
            whole, values = jobs.split(name, plan.points.rows(np.array([index]))[0])
            if repr(whole) not in runners:
                runners[repr(whole)] = Runner(plan.scenario.replace(whole), names=plan.names)
            try:
                exact = runners[repr(whole)].run(name, values).outcomes(plan.outcomes)
            except SolveError:
                errors.append(np.nan)
                continue
            swept = {key: results[key][strategy, index] for key in plan.outcomes}
            errors.append(largest_change(swept, exact))
            if errors[-1] > options.tolerance:
                for key, array in results.items():
                    array[strategy, index] = Status.INACCURATE if key == "status" else np.nan
    return np.array(errors)
