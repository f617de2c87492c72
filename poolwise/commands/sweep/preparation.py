"""What a sweep is to compute, checked before JAX starts."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from compartments.inputs.parameters import range_of, remedy_for
from poolwise.errors import InputError, OneOf
from poolwise.scenario.variable_keys import continuous_keys, is_whole, whole_keys
from poolwise.tables.reading_options import as_names
from testing_terms.ranges import checked
from .fingerprint import fingerprint, stated_keys
from .points import Design, Points, read_draws
from .request import MAX_RESULT_BYTES, MAX_RUNS, SweepRequest
from .store import RESULT, Store

_MOST_SHAPES = 64
_DECISIVE = ("steps_per_day", "estimate_error", "tolerance", "check", "precision", "seed")
_ALWAYS = ("attack_rate", "control_reproduction_number")
_USUAL = ("peak_infected", "peak_isolated", "isolation_person_days", "tests_used")


def _chosen(flag: str, given: Any, usual: Sequence[str], known: Sequence[str]) -> tuple[str, ...]:
    names = usual if given is True else as_names(given or ())
    return tuple(checked(flag, name, OneOf(*known)) for name in names)


class Preparation:
    def __init__(self, options: SweepRequest) -> None:
        self.options, self.scenario = options, options.read()
        names = (self.scenario.strategy_names(name)[0] for name in options.strategies)
        self.names = list(names) or self.scenario.strategy_names()
        outcomes, columns = self.scenario.outcome_names(), self.scenario.column_names()
        self.gradients = _chosen("gradients", options.gradients, _ALWAYS[:1], outcomes)
        people = columns[: columns.index("Q") + 1]
        self.trajectories = _chosen("trajectories", options.trajectories, people, columns)
        chosen = _chosen("outcomes", options.outcomes or True, _USUAL, outcomes)
        weights = self.scenario.costs.weights() if self.scenario.costs else {}
        priced = [name for name, weight in weights.items() if weight]
        self.outcomes = tuple(dict.fromkeys([*_ALWAYS, *chosen, *priced, *self.gradients]))
        draws = None if options.draws is None else read_draws(options.draws, self._known(), options)
        design = Design(options.vary, options.sobol, draws)
        self._check_size(design)
        self.points: Points = design.points(options.seed)
        self._fix_adaptive_sizes()
        self.keys = {name: self._own_keys(name, list(design.axes)) for name in self.names}
        self._check_keys()
        stated, self.store = stated_keys(self.scenario), None
        if options.out is not None:
            asked = [stated, self.names, self.outcomes, self.gradients, self.trajectories]
            asked += [getattr(options, key) for key in _DECISIVE]
            self.store = Store(Path(options.out), fingerprint(asked, self.points), options.restart)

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
            most, remedy = (
                float(MAX_RESULT_BYTES),
                "in memory is {:,.1f} GB. Add --out to stream it to disk",
            )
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
        pooled = {n: self.scenario.strategies[n] for n in self.names}
        pooled = {n: s for n, s in pooled.items() if s.protocol not in ("none", "individual")}
        none_fixed = not any(isinstance(s.pool_size, float) for s in pooled.values())
        for name, strategy in pooled.items():
            own = f"strategies.{name}.pool_size"
            varied = own in self.points.values or (none_fixed and "pool_size" in self.points.values)
            if varied and strategy.pool_size == "adaptive" and strategy.policy is None:
                self.scenario = self.scenario.replace({own: strategy.max_pool_size})

    def _known(self) -> list[str]:
        each = (continuous_keys, whole_keys)
        return [key for name in self.names for keys in each for key in keys(self.scenario, name)]

    def _own_keys(self, name: str, keys: list[str]) -> list[str | None]:
        """Each key as this strategy knows it, or None if it does not apply."""
        known = {*continuous_keys(self.scenario, name), *whole_keys(self.scenario, name)}
        known -= self.scenario.strategies[name].scheduled.keys()
        own = (key.removeprefix(f"strategies.{name}.") for key in keys)
        return [key if key in known else None for key in own]

    def _check_keys(self) -> None:
        whole = {}
        for column, (key, values) in enumerate(self.points.values.items()):
            own = next((keys[column] for keys in self.keys.values() if keys[column]), None)
            if own is None:
                remedy = remedy_for(key, self._known())
                if is_whole(key) or any(
                    key in s.scheduled for s in self.scenario.strategies.values()
                ):
                    remedy = "Give it one number in a strategy first."
                raise InputError(f"{key} cannot be varied in this scenario. {remedy}")
            if is_whole(own):
                whole[key] = values
            elif (bounds := range_of(own)) and not bounds.holds(values).any():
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
