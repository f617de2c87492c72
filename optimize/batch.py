"""Many runs of one strategy through one compiled program, sharded over the local devices."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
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
from testing_terms.ranges import InputError, Range, check_kind, is_traced
from testing_terms.spelling import suggestion

_TABLE_BYTES = 1e8
"""The memory that a run needs to tabulate its own assay."""

_MOST_STEPS_PER_DAY = 64
"""The most steps a day to which a run is refined before it is given up."""

_TOLERANCE = Range(1e-15, math.inf, "Give a relative error, such as 0.01.")

_INFECTION_OUTCOMES = {
    "attack_rate",
    "infections",
    "control_reproduction_number",
    "tipping_prevalence",
}
"""Those whose accuracy depends on the infections alone."""


class Workload(eqx.Module):
    """What to compute for each run of a batch. A run is a row, with a value for each key."""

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
        """The workload, with every short cut that the batch's values allow.

        Args:
            experiment: What all the runs share.
            days: The horizon.
            columns: Each key with its values; the key is None if this strategy does not have it.
            solver: The step to try first.
            tolerance: The relative error above which a run is solved with shorter steps.
            outcomes: The outcomes to keep.
            gradients: Those of them to differentiate by every key.
            trajectories: The daily columns to keep.
            runs: How many runs there will be, which limits the tables worth making for them.
        """
        changing = {key: values for key, values in columns if key}
        experiment = with_tables(experiment.open_to(changing), changing)
        if experiment.curve is not None and not experiment.strategy.groups:
            experiment = shortcuts.with_quick_tables(experiment)
        experiment = shortcuts.without_idle_parts(experiment, changing)
        keys = tuple(key for key, _ in columns)
        # Steps that hold a rota's lattice cost less than fewer steps that are cut at every echo.
        steps = math.lcm(solver.steps_per_day, experiment.strategy.lattice or 1)
        steps = steps if STEPS_PER_DAY.holds(steps) else solver.steps_per_day
        whole_delays = shortcuts.whole_delays(experiment, changing, steps)
        solver = dataclasses.replace(solver, steps_per_day=steps, whole_delays=whole_delays)
        results = outcomes, gradients, trajectories
        workload = Workload(jax.device_get(experiment), solver, tolerance, days, keys, *results)
        if workload.builds_tables and not experiment.strategy.groups:
            return dataclasses.replace(workload, family=family_of(experiment, changing, runs))
        return workload

    @property
    def builds_tables(self) -> bool:
        """Whether each run must tabulate a costly assay for itself."""
        tabulated = self.experiment.is_precomputed or self.family is not None
        return self.experiment.has_costly_assay and not tabulated

    def sizes(self, runs: int | None = None) -> Sizes:
        """How to split `runs` over the devices, from an estimate of the memory that each needs."""
        strategy, cells = self.experiment.strategy, math.prod(self.experiment.shape)
        steps: float = self.days * self.solver.steps_per_day
        if self.solver.estimate_error:
            steps *= 3  # with a second solve at half the step
        for programme in self.experiment.strategies:
            if programme.rounds or programme.rota:
                steps += 4 * self.days / (programme.rounds.shortest if programme.rounds else 1)
        # For each step and compartment: the past at each delay, and all states if they are kept.
        numbers = 4 if strategy.result_days is None else 16
        if self.trajectories or self.gradients:
            numbers += 12
        copies = 1 + min(len(self.keys), 4 * len(self.gradients)) * len(self.gradients)
        working_bytes = 8 * steps * cells * numbers * copies
        if self.builds_tables:
            working_bytes += _TABLE_BYTES
        kept = len(self.outcomes) + 2 + len(self.keys) * len(self.gradients)
        kept += (self.days + 1) * len(self.trajectories)
        is_wide = strategy.rota is not None and cells * numbers > 320
        return sizes_for(jax.local_devices(), working_bytes, 8 * kept, runs, is_wide)

    def _results(self, row: list[Array]) -> tuple[dict[str, Array], dict[str, Array]]:
        """The outcomes to differentiate, and all of a run's results."""
        parameters = {key: value for key, value in zip(self.keys, row, strict=True) if key}
        experiment = self.experiment.replace(parameters)
        if self.family is not None:
            experiment = self.family.filled(experiment, parameters)
        solution = solve(experiment, self.days, self.solver, experiment.is_valid())
        values, status = {}, solution.status
        for name in self.outcomes:
            if name == "tipping_prevalence":
                values[name] = tipping_prevalence(experiment.model())
            else:
                values[name] = solution.outcome(name)
        if solution.error_estimate is not None:
            rough = (status == Status.OK) & ~(solution.error_estimate <= self.tolerance)
            status = jnp.where(rough, Status.INACCURATE, status)
        results = values | {"status": status}
        assert solution._doubt is not None
        detailed = self.trajectories or not set(self.outcomes) <= _INFECTION_OUTCOMES
        results["doubt"] = solution._doubt.others if detailed else solution._doubt.infections
        results |= {f"daily_{name}": solution.column(name) for name in self.trajectories}
        return {name: values[name] for name in self.gradients}, results

    def _solve_run(self, row: list[Array]) -> dict[str, Array]:
        if not self.gradients:
            return self._results(row)[1]
        # A backward pass costs about as much as four forward ones.
        jacobian: Any = jax.jacfwd if len(row) <= 4 * len(self.gradients) else jax.jacrev
        slopes, results = jacobian(self._results, has_aux=True)(row)
        return results | {f"{name}_gradient": jnp.stack(by_key) for name, by_key in slopes.items()}

    def __call__(self, block: Array) -> dict[str, Array]:
        """The results by run, for values of shape (keys, runs)."""
        return jax.vmap(self._solve_run)(list(block))


def _solve_rows(workload: Workload, rows: NDArray) -> dict[str, NDArray]:
    sizes = workload.sizes(len(rows))
    blocks = as_floats(in_blocks(rows, sizes.batch_size).swapaxes(1, 2))
    return out_of_blocks(run_blocks(workload, blocks, sizes.blocks, runs_long=True), len(rows))


def run_rows(workload: Workload, rows: NDArray) -> dict[str, NDArray]:
    """Solve `rows`, of shape (runs, keys), and give each result by run.

    A run that fails, or may be inaccurate, is solved again with a quarter of the step. One that
    never comes within the tolerance is NaN, and its status says why.
    """
    workload = as_floats(workload)
    results = _solve_rows(workload, rows)
    tolerance = workload.tolerance
    most_steps = max(_MOST_STEPS_PER_DAY, 4 * workload.solver.steps_per_day)
    doubtful = ~(results.pop("doubt") <= tolerance)
    agreed_before = np.zeros(len(rows), bool)
    daily = [f"daily_{name}" for name in workload.trajectories if counts_people(name)]
    while STEPS_PER_DAY.holds(steps := 4 * workload.solver.steps_per_day) and steps <= most_steps:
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
        allowance = np.where(agrees, np.where(agreed_before[again], np.inf, 3), 1)
        doubtful[again] = ~(fine.pop("doubt") <= allowance * tolerance)
        agreed_before[again] = agrees
        for name, values in fine.items():
            results[name][again] = values
    results["status"][doubtful & (results["status"] == Status.OK)] = Status.INACCURATE
    failed = results["status"] != Status.OK
    for name in results.keys() - {"status"}:
        results[name][failed] = np.nan
    return results


def _checked_names(argument: str, names: Any, known: Sequence[str]) -> tuple[str, ...]:
    remedy = "Give a list of outcomes' names, such as ['attack_rate']."
    if isinstance(names, str):
        raise InputError(f"{argument} cannot be the string {names!r}. Give a list: [{names!r}].")
    check_kind(argument, names, Iterable, remedy)
    names = tuple(names)
    for name in names:
        check_kind(f"An entry of {argument}", name, str, remedy)
        if name not in known:
            raise InputError(f"{name!r} is no outcome. {suggestion(name, known)}")
    return names


def _checked_columns(values: Any, experiment: Experiment) -> list[tuple[str, NDArray]]:
    """Each key with its values. Those out of range are left in, to fail run by run."""
    remedy = "Give a list of numbers by key, such as {'disease.r0': [1.5, 2]}."
    if not hasattr(values, "items"):  # a data frame will do, though it is no Mapping
        check_kind("values", values, Mapping, remedy)
    numbers = experiment.parameters()
    scalar_keys = [key for key in changeable(experiment) if not np.ndim(numbers.get(key, 0.0))]
    columns = []
    for key, column in values.items():
        check_kind("A key of values", key, str, remedy)
        check_keys([key], scalar_keys, "this experiment")
        if is_traced(column):
            raise InputError(
                f"values[{key!r}] is traced, and solve_many cannot run under jit, vmap or grad. "
                "Use its gradients argument, or compartments.simulate."
            )
        try:
            columns.append((key, np.asarray(column, float)))
        except (TypeError, ValueError):
            raise InputError(
                f"values[{key!r}] = {column!r:.200} is not numbers. {remedy}"
            ) from None
    return columns


def solve_many(
    experiment: Experiment,
    days: int,
    values: Mapping[str, Any],
    outcomes: Sequence[str] = ("attack_rate",),
    *,
    gradients: Sequence[str] = (),
    tolerance: float = 0.01,
) -> dict[str, NDArray]:
    """Solve an experiment at many values of its parameters, at a fixed step.

    Args:
        experiment: What all the runs share.
        days: The horizon.
        values: For each key that varies, such as `disease.r0`, a list with its value in each run.
        outcomes: The names of the outcomes to give.
        gradients: The names of outcomes to differentiate by every key of `values`.
        tolerance: The relative error above which a run is solved again with shorter steps.

    Returns:
        An array of shape (runs,) for each outcome and for `status`, and `OUTCOME_gradient` of shape
        (runs, keys) for each of `gradients`. A run that is invalid, or cannot be brought within the
        tolerance, is NaN.
    """
    experiment = checked_experiment(experiment)
    columns = _checked_columns(values, experiment)
    known = outcome_paths(experiment.disease.course, experiment.population.groups)
    outcomes = _checked_names("outcomes", outcomes, known)
    gradients = _checked_names("gradients", gradients, known)
    names = tuple(dict.fromkeys([*outcomes, *gradients]))
    shapes = {column.shape for _, column in columns}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0] or not names:
        raise InputError("Give at least one outcome, and for each key a list of the same length.")
    workload = Workload.of(
        experiment,
        HORIZON.check("days", days),
        columns,
        FixedStep(),
        _TOLERANCE.check("tolerance", tolerance),
        names,
        gradients,
        trajectories=(),
        runs=shape[0],
    )
    return run_rows(workload, np.stack([column for _, column in columns], axis=1))
