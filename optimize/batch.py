"""Many runs of one strategy through one compiled program, sharded over the local devices."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.delay.fixed_step import FixedStep
from compartments.inputs.keys import HORIZON, STEPS_PER_DAY
from compartments.inputs.parameters import check_keys
from compartments.model.checking import changeable, checked_experiment
from compartments.model.experiment import Experiment, with_tables
from compartments.model.next_generation import tipping_prevalence
from compartments.outcomes import counts_people, largest_change, outcome_paths
from compartments.solving.solve_model import solve
from compartments.status import Status
from optimize import shortcuts
from optimize.assay_family import AssayFamily, family_of
from optimize.devices import in_blocks, out_of_blocks, run_blocks
from optimize.sizing import Sizes, sizes_for
from testing_terms.arrays import as_floats
from testing_terms.ranges import InputError
from testing_terms.spelling import suggestion

_TABLE_BYTES = 1e8
"""For a run that tabulates its own assay."""

_FINEST = 64
"""The most steps a day to which a run is refined before it is given up."""

_OF_INFECTIONS = {"attack_rate", "infections", "control_reproduction_number", "tipping_prevalence"}


class Workload(eqx.Module):
    """What to compute for each row of values."""

    experiment: Experiment
    solver: FixedStep
    tolerance: float = eqx.field(static=True)
    days: int = eqx.field(static=True)
    keys: tuple[str | None, ...] = eqx.field(static=True)
    """The parameter that each column sets; None for one that this strategy does not have."""
    outcomes: tuple[str, ...] = eqx.field(static=True)
    gradients: tuple[str, ...] = eqx.field(static=True)
    trajectories: tuple[str, ...] = eqx.field(static=True)
    family: AssayFamily | None = eqx.field(default=None, kw_only=True)

    @staticmethod
    def of(
        experiment: Experiment,
        days: int,
        columns: Sequence[tuple[str | None, NDArray]],
        solver: FixedStep,
        tolerance: float,
        outcomes: tuple[str, ...],
        gradients: tuple[str, ...],
        trajectories: tuple[str, ...],
        *,
        runs: int,
    ) -> "Workload":
        """`columns` has each key with its values."""
        changing = {key: values for key, values in columns if key}
        experiment = with_tables(experiment.open_to(changing), changing)
        if experiment.curve is not None:
            experiment = shortcuts.with_quick_tables(experiment)
        experiment = shortcuts.without_idle_parts(experiment, changing)
        keys = tuple(key for key, _ in columns)
        solver = dataclasses.replace(
            solver, whole_delays=shortcuts.whole_delays(experiment, changing, solver.steps_per_day)
        )
        results = outcomes, gradients, trajectories
        workload = Workload(jax.device_get(experiment), solver, tolerance, days, keys, *results)
        if experiment.curve is None and experiment.assay.is_costly:
            return dataclasses.replace(workload, family=family_of(experiment, changing, runs))
        return workload

    @property
    def builds_tables(self) -> bool:
        """Whether each run must tabulate a costly assay for itself."""
        tabulated = self.experiment.curve is not None or self.family is not None
        return self.experiment.assay.is_costly and not tabulated

    def sizes(self, runs: int | None = None) -> Sizes:
        strategy, cells = self.experiment.strategy, math.prod(self.experiment.shape)
        steps: float = self.days * self.solver.steps_per_day * (1 + 2 * self.solver.estimate_error)
        steps += 4 * self.days / strategy.rounds.shortest if strategy.rounds else 0
        # For each step and compartment: the past at each delay, and all states if they are kept.
        numbers = (4 if strategy.result_days is None else 16) + 12 * bool(
            self.trajectories or self.gradients
        )
        copies = 1 + min(len(self.keys), 4 * len(self.gradients)) * len(self.gradients)
        working = 8 * steps * cells * numbers * copies + _TABLE_BYTES * self.builds_tables
        kept = len(self.outcomes) + 2 + len(self.keys) * len(self.gradients)
        kept += (self.days + 1) * len(self.trajectories)
        return sizes_for(jax.local_devices(), working, 8 * kept, runs)

    def _values(self, row: list[Array]) -> tuple[dict[str, Array], dict[str, Array]]:
        given = {key: value for key, value in zip(self.keys, row, strict=True) if key}
        experiment = self.experiment.replace(given)
        if self.family is not None:
            experiment = self.family.filled(experiment, given)
        solution = solve(experiment, self.days, self.solver, experiment.is_valid())
        values, status = {}, solution.status
        for name in self.outcomes:
            tips = name == "tipping_prevalence"
            values[name] = (
                tipping_prevalence(experiment.model()) if tips else solution.outcome(name)
            )
        if solution.error_estimate is not None:
            rough = (status == Status.OK) & ~(solution.error_estimate <= self.tolerance)
            status = jnp.where(rough, Status.INACCURATE, status)
        results = values | {"status": status}
        assert solution._doubt is not None
        detailed = self.trajectories or not set(self.outcomes) <= _OF_INFECTIONS
        results["doubt"] = solution._doubt.others if detailed else solution._doubt.infections
        results |= {f"daily_{n}": solution.column(n) for n in self.trajectories}
        return {name: values[name] for name in self.gradients}, results

    def one_run(self, row: list[Array]) -> dict[str, Array]:
        if not self.gradients:
            return self._values(row)[1]
        # A backward pass costs about as much as four forward ones.
        jacobian: Any = jax.jacfwd if len(row) <= 4 * len(self.gradients) else jax.jacrev
        slopes, results = jacobian(self._values, has_aux=True)(row)
        return results | {f"{name}_gradient": jnp.stack(by) for name, by in slopes.items()}

    def __call__(self, block: Array) -> dict[str, Array]:
        """For values by key and run."""
        return jax.vmap(self.one_run)(list(block))


def _solve_rows(workload: Workload, rows: NDArray) -> dict[str, NDArray]:
    sizes = workload.sizes(len(rows))
    blocks = as_floats(in_blocks(rows, sizes.lanes).swapaxes(1, 2))
    return out_of_blocks(run_blocks(workload, blocks, sizes.blocks, runs_long=True), len(rows))


def run_rows(workload: Workload, rows: NDArray) -> dict[str, NDArray]:
    """Solve each row. Those that fail, or may be inaccurate, are solved with shorter steps."""
    workload = as_floats(workload)
    results = _solve_rows(workload, rows)
    tolerance, finest = workload.tolerance, max(_FINEST, 4 * workload.solver.steps_per_day)
    doubtful, agreed = ~(results.pop("doubt") <= tolerance), np.zeros(len(rows), bool)
    daily = [f"daily_{name}" for name in workload.trajectories if counts_people(name)]
    while STEPS_PER_DAY.holds(steps := 4 * workload.solver.steps_per_day) and steps <= finest:
        status = results["status"]
        again = np.flatnonzero((status > Status.INVALID_INPUT) | (doubtful & (status == Status.OK)))
        if not len(again):
            break
        finer = dataclasses.replace(workload.solver, steps_per_day=steps)
        workload = dataclasses.replace(workload, solver=finer)
        fine = _solve_rows(workload, rows[again])
        coarse = {name: results[name][again] for name in (*workload.outcomes, *daily)}
        agrees = (status[again] == Status.OK) & (largest_change(coarse, fine) <= tolerance / 2)
        # Two grids can miss a corner alike, so it takes three to dispel a large doubt.
        dispelled = np.where(agrees, np.where(agreed[again], np.inf, 3), 1)
        doubtful[again], agreed[again] = ~(fine.pop("doubt") <= dispelled * tolerance), agrees
        for name, values in fine.items():
            results[name][again] = values
    results["status"][doubtful & (results["status"] == Status.OK)] = Status.INACCURATE
    failed = results["status"] != Status.OK
    for name in results.keys() - {"status"}:
        results[name][failed] = np.nan
    return results


def solve_many(
    experiment: Experiment,
    days: int,
    values: Mapping[str, Any],
    outcomes: Sequence[str] = ("attack_rate",),
    *,
    gradients: Sequence[str] = (),
    tolerance: float = 0.01,
) -> dict[str, NDArray]:
    """Solve a run for each entry of `values`, which maps keys to lists of one length.

    It gives an array for each outcome, `OUTCOME_gradient` by run and key for each of `gradients`,
    and `status`. A run that is invalid, or cannot be brought within the tolerance, is NaN.
    """
    experiment = checked_experiment(experiment)
    names = tuple(dict.fromkeys([*outcomes, *gradients]))
    numbers = experiment.parameters()
    check_keys(
        values,
        [key for key in changeable(experiment) if not np.ndim(numbers[key])],
        "this experiment",
    )
    known = outcome_paths(experiment.disease.course, experiment.population.groups)
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} is no outcome. {suggestion(name, known)}")
    columns = [(key, np.asarray(column, float)) for key, column in values.items()]
    shapes = {column.shape for _, column in columns}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0] or not names:
        raise InputError("Give at least one outcome, and for each key a list of the same length.")
    days = HORIZON.check("days", days)
    workload = Workload.of(
        experiment,
        days,
        columns,
        FixedStep(),
        tolerance,
        names,
        tuple(gradients),
        (),
        runs=shape[0],
    )
    return run_rows(workload, np.stack([column for _, column in columns], axis=1))
