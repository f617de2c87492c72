"""What a sweep is to compute, checked before JAX starts."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from compartments.inputs.parameters import range_of, remedy_for
from poolwise.errors import InputError, OneOf
from poolwise.scenario.costs import are_rapid
from poolwise.scenario.variable_keys import continuous_keys, is_whole, whole_keys
from testing_terms.ranges import checked
from .fingerprint import fingerprint, stated_keys
from .points import Design, Points, read_draws
from .request import MAX_RESULT_BYTES, MAX_RUNS, SweepRequest
from .store import RESULT, Store

_MOST_SHAPES = 64
_DECISIVE = ("steps_per_day", "estimate_error", "tolerance", "check", "precision", "seed")
_ALWAYS = ("attack_rate", "control_reproduction_number")
_USUAL = ("peak_infected", "peak_isolated", "isolation_person_days", "tests_used")


def _chosen(flag: str, choice: Any, usual: Sequence[str], known: Sequence[str]) -> tuple[str, ...]:
    """The names that an option lists, or the `usual` ones for True."""
    names = choice or ()
    if choice is True:
        names = usual
    return tuple(checked(flag, name, OneOf(*known)) for name in names)


class Preparation:
    """A sweep's scenario, strategies (`names`), points, and what to keep of each run.

    `keys` has, for each strategy, each varied key as that strategy knows it, or None.
    """

    def __init__(self, options: SweepRequest) -> None:
        self.options, self.scenario = options, options.read()
        names = (self.scenario.strategy_names(name)[0] for name in options.strategies)
        self.names = list(names) or self.scenario.strategy_names()
        outcomes, columns = self.scenario.outcome_names(), self.scenario.column_names()
        self.gradients = _chosen("gradients", options.gradients, _ALWAYS[:1], outcomes)
        people = columns[: columns.index("Q") + 1]
        self.trajectories = _chosen("trajectories", options.trajectories, people, columns)
        chosen = _chosen("outcomes", options.outcomes or True, _USUAL, outcomes)
        is_rapid = are_rapid(self.scenario.strategies[name] for name in self.names)
        weights = self.scenario.costs.weights(None, is_rapid) if self.scenario.costs else {}
        priced = [name for name, weight in weights.items() if np.any(weight)]
        self.outcomes = tuple(dict.fromkeys([*_ALWAYS, *chosen, *priced, *self.gradients]))
        draws = None if options.draws is None else read_draws(options.draws, self._known(), options)
        design = Design(options.vary, options.sobol, draws)
        self._check_size(design)
        self.points: Points = design.points(options.seed)
        self._fix_adaptive_sizes()
        self.keys = {name: self._keys_for(name, list(design.axes)) for name in self.names}
        self._check_keys()
        stated, self.store = stated_keys(self.scenario), None
        if options.out is not None:
            settings = [stated, self.names, self.outcomes, self.gradients, self.trajectories]
            settings += [getattr(options, key) for key in _DECISIVE]
            self.store = Store(
                Path(options.out), fingerprint(settings, self.points), options.restart
            )

    def _check_size(self, design: Design) -> None:
        runs, keys = design.size * len(self.names), len(design.axes)
        daily = len(self.trajectories) * (self.scenario.days + 1)
        numbers = runs * (len(self.outcomes) + keys * len(self.gradients) + daily)
        size = 8 * (numbers + (0 if design.is_grid else design.size * keys))
        if runs > MAX_RUNS:
            raise InputError(
                f"This sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}. Use fewer points or "
                "strategies, or split the sweep."
            )
        if self.options.out is None:
            most = float(MAX_RESULT_BYTES)
            remedy = "in memory is {:,.1f} GB. Add --out to stream it to disk"
        else:
            folder = Path(self.options.out).absolute()
            begun = sum(path.stat().st_size for path in folder.glob("chunks/*.npz"))
            free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
            # The chunks and the finished file are there together for a moment.
            most, remedy = (free + begun) / 2, "on that disk is {:,.1f} GB. Make room"
            most = math.inf if (folder / RESULT).exists() and not self.options.restart else most
        if size > most:
            raise InputError(
                f"This sweep has {size / 1e9:,.1f} GB of results, and the limit "
                f"{remedy.format(most / 1e9)}, or keep fewer points or outcomes."
            )

    def _fix_adaptive_sizes(self) -> None:
        """Where no strategy has a pool size to vary, the adaptive ones are meant."""
        pooled = {
            name: strategy
            for name, strategy in self.scenario.strategies.items()
            if name in self.names and strategy.protocol not in ("none", "individual")
        }
        none_fixed = not any(isinstance(strategy.pool_size, float) for strategy in pooled.values())
        for name, strategy in pooled.items():
            path = f"strategies.{name}.pool_size"
            varied = path in self.points.values or (
                none_fixed and "pool_size" in self.points.values
            )
            if varied and strategy.is_adaptive and strategy.policy is None:
                self.scenario = self.scenario.replace({path: strategy.max_pool_size})

    def _known(self) -> list[str]:
        return [key for name in self.names for key in self._variable(name)]

    def _variable(self, name: str) -> list[str]:
        return [*continuous_keys(self.scenario, name), *whole_keys(self.scenario, name)]

    def _keys_for(self, name: str, keys: list[str]) -> list[str | None]:
        """Each key as this strategy knows it, or None if it does not apply."""
        known = set(self._variable(name)) - self.scenario.strategies[name].scheduled.keys()
        bare_keys = (key.removeprefix(f"strategies.{name}.") for key in keys)
        return [key if key in known else None for key in bare_keys]

    def _check_keys(self) -> None:
        whole = {}
        for column, (key, values) in enumerate(self.points.values.items()):
            bare_key = next((keys[column] for keys in self.keys.values() if keys[column]), None)
            if bare_key is None:
                remedy = remedy_for(key, self._known())
                strategies = self.scenario.strategies.values()
                if is_whole(key) or any(key in strategy.scheduled for strategy in strategies):
                    remedy = "Give it one number in a strategy first."
                raise InputError(f"{key} cannot be varied in this scenario. {remedy}")
            if is_whole(bare_key):
                whole[key] = values
            elif (bounds := range_of(bare_key)) and not bounds.holds(values).any():
                bounds.check(key, float(values[0]))
        for name, keys in self.keys.items():
            if twice := [key for key in keys if key and keys.count(key) > 1]:
                raise InputError(f"{twice[0]} is varied twice for strategy {name!r}. Keep one.")
        if whole:
            self._check_shapes(whole)

    def _check_shapes(self, whole: dict[str, Any]) -> None:
        if self.points.is_grid:
            shapes = math.prod(len(values) for values in whole.values())
        else:
            shapes = len(np.unique(np.stack(list(whole.values()), axis=1), axis=0))
        if shapes > _MOST_SHAPES:
            raise InputError(
                f"The whole-number keys ({', '.join(whole)}) take {shapes:,} combinations, "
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
