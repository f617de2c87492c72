"""What a sweep is to compute, checked before JAX starts."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from poolwise import __version__
from poolwise.commands.sweep.points import MAX_RUNS, Design, Points, read_draws
from poolwise.errors import InputError, suggestion
from poolwise.scenario import limits
from poolwise.scenario.document import Scenario
from poolwise.scenario.limits import Range
from poolwise.scenario.names import OUTCOMES, TRAJECTORIES, check_names
from poolwise.scenario.parameters import RANGES, continuous_keys, range_of

MAX_RESULT_BYTES = 2 * 10**9
WHOLE_KEYS = ("days", "repeats", "confirmations", "max_pool_size", "subpool_size", "batch_size")
"""Keys that change the program's shape, so that each value is compiled apart."""

_MOST_SHAPES = 64
_ALWAYS = ("attack_rate", "control_reproduction_number")
_USUAL = ("peak_infected", "peak_isolated", "isolation_person_days", "tests_used")
_CHECKED = Range(0, 10_000, "Try 16.", whole=True)


@dataclass(frozen=True)
class Options:
    outcomes: Sequence[str] | None = None
    gradients: bool | Sequence[str] = False
    trajectories: bool | Sequence[str] = False
    steps_per_day: int = 1
    estimate_error: bool = False
    tolerance: float = 0.01
    check: int = 16
    precision: str = "float64"
    seed: int = 0


def _chosen(flag: str, given: Any, usual: Sequence[str], known: Sequence[str]) -> tuple[str, ...]:
    names = usual if given is True else [given] if isinstance(given, str) else given or ()
    return check_names(flag, names, known)


class SweepRequest:
    def __init__(
        self,
        scenario: Scenario,
        vary: Mapping[str, Any] | None,
        strategies: Sequence[str] | None,
        sobol: int | None,
        draws: Any,
        options: Options,
        reading: Mapping[str, Any],
    ) -> None:
        names = [strategies] if isinstance(strategies, str) else strategies or [None]  # type: ignore[list-item]
        self.names = list(dict.fromkeys(n for name in names for n in scenario.strategy_names(name)))
        self.scenario, self.options = scenario, options
        self.gradients = _chosen("gradients", options.gradients, _ALWAYS[:1], OUTCOMES)
        self.trajectories = _chosen(
            "trajectories", options.trajectories, TRAJECTORIES[:6], TRAJECTORIES
        )
        chosen = _chosen("outcomes", options.outcomes or True, _USUAL, OUTCOMES)
        self.outcomes = tuple(dict.fromkeys([*_ALWAYS, *chosen, *self.gradients]))
        self._check_options()
        design = Design(
            vary, sobol, None if draws is None else read_draws(draws, [*RANGES], reading)
        )
        self._check_size(design)
        self.points: Points = design.points(options.seed)
        self._fix_adaptive_sizes()
        self.keys = {name: [self._own_key(name, k) for k in design.axes] for name in self.names}
        self._check_keys()

    def _check_options(self) -> None:
        options = self.options
        limits.STEPS_PER_DAY.check("steps_per_day", options.steps_per_day)
        Range(1e-12, 1, "Try 0.01.").check("tolerance", options.tolerance)
        _CHECKED.check("check", options.check)
        limits.SEED.check("seed", options.seed)
        check_names("precision", [options.precision], ["float64", "float32"])

    def _check_size(self, design: Design) -> None:
        runs, keys = design.size * len(self.names), len(design.axes)
        daily = len(self.trajectories) * (self.scenario.days + 1)
        numbers = runs * (len(self.outcomes) + keys * len(self.gradients) + daily)
        size = 8 * (numbers + (0 if design.is_grid else design.size * keys))
        if runs > MAX_RUNS or size > MAX_RESULT_BYTES:
            raise InputError(
                f"This sweep has {runs:,} runs and {size / 1e9:,.1f} GB of results. The limits are "
                f"{MAX_RUNS:,} runs and {MAX_RESULT_BYTES / 1e9:g} GB. Use fewer points, "
                "strategies or outcomes, or split the sweep."
            )

    def _fix_adaptive_sizes(self) -> None:
        """Where no strategy has a pool size to vary, the adaptive ones are meant."""
        pooled = {n: self.scenario.strategies[n] for n in self.names}
        pooled = {n: s for n, s in pooled.items() if s.protocol not in ("none", "individual")}
        none_fixed = not any(isinstance(s.pool_size, float) for s in pooled.values())
        for name, strategy in pooled.items():
            own = f"strategies.{name}.pool_size"
            varied = own in self.points.values or (none_fixed and "pool_size" in self.points.values)
            if varied and strategy.pool_size == "adaptive":
                self.scenario = self.scenario.replace({own: strategy.max_pool_size})

    def _own_key(self, name: str, key: str) -> str | None:
        """The key as this strategy knows it, or None if it does not apply."""
        key, strategy = key.removeprefix(f"strategies.{name}."), self.scenario.strategies[name]
        if key in WHOLE_KEYS:
            return key if key == "days" or strategy.takes(key) else None
        known = key in continuous_keys(self.scenario, name) and key not in strategy.scheduled
        return key if known else None

    def _check_keys(self) -> None:
        whole = []
        for column, (key, values) in enumerate(self.points.values.items()):
            own = next((keys[column] for keys in self.keys.values() if keys[column]), None)
            if own is None:
                known = [k for name in self.names for k in continuous_keys(self.scenario, name)]
                remedy = suggestion(key, [*known, *WHOLE_KEYS])
                if key in RANGES or key in WHOLE_KEYS:
                    remedy = "Give it one number in a strategy first."
                raise InputError(f"{key} cannot be varied in this scenario. {remedy}")
            if own in WHOLE_KEYS:
                whole.append(values)
            elif (bounds := range_of(own)) and not bounds.holds(values).any():
                bounds.check(key, float(values[0]))
        for name, keys in self.keys.items():
            if twice := [key for key in keys if key and keys.count(key) > 1]:
                raise InputError(f"{twice[0]} is varied twice for strategy {name!r}. Keep one.")
        if whole:
            self._check_shapes(whole)

    def _check_shapes(self, whole: list[Any]) -> None:
        if self.points.is_grid:
            shapes = math.prod(len(values) for values in whole)
        else:
            shapes = len(np.unique(np.stack(whole, axis=1), axis=0))
        if shapes > _MOST_SHAPES:
            raise InputError(
                f"The whole-number keys ({', '.join(WHOLE_KEYS)}) take {shapes:,} combinations, "
                f"and each is compiled apart. List at most {_MOST_SHAPES}."
            )
        if self.gradients or (self.trajectories and "days" in self.points.values):
            raise InputError(
                "A whole-number key has no gradient, and trajectories need one horizon. "
                "Sweep that key apart."
            )

    @property
    def runs(self) -> int:
        return len(self.points) * len(self.names)

    def fingerprint(self) -> str:
        """Equal only for requests whose results are the same."""
        stated = [__version__, self.scenario.to_dict(), self.names, asdict(self.options)]
        layout = [list(self.points.values), self.points.shape]
        digest = hashlib.sha256(json.dumps([stated, layout], default=repr).encode())
        for values in self.points.values.values():
            digest.update(values.tobytes())
        return digest.hexdigest()
