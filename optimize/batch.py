"""Many runs of one strategy through one compiled program, sharded over the local devices."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from compartments.delay.fixed_step import FixedStep
from compartments.keys import STEPS_PER_DAY
from compartments.model.experiment import Experiment, as_floats
from compartments.model.reproduction import tipping_prevalence
from compartments.outcomes import TRAJECTORIES, largest_change
from compartments.solving.solution import solve
from compartments.status import Status

_CPU_BLOCK = 128
"""Runs solved side by side on a core: their state then stays in its fastest cache."""

_ACCELERATOR_BLOCK = 8192
_BLOCKS_PER_CALL = 16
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
    allowed: Callable[[Mapping[str, Any]], Any] = eqx.field(static=True)

    @property
    def builds_tables(self) -> bool:
        """Whether each run must tabulate a costly assay for itself."""
        return self.experiment.assay.is_costly and self.experiment.curve is None

    def _values(self, row: list[Array]) -> tuple[dict[str, Array], dict[str, Array]]:
        given = {key: value for key, value in zip(self.keys, row, strict=True) if key}
        experiment = self.experiment.replace(given)
        solution = solve(experiment, self.days, self.solver, self.allowed(experiment.parameters()))
        values, status = solution.outcomes._asdict(), solution.status
        if "tipping_prevalence" in self.outcomes:
            values["tipping_prevalence"] = tipping_prevalence(experiment.model())
        if solution.error_estimate is not None:
            rough = (status == Status.OK) & ~(solution.error_estimate <= self.tolerance)
            status = jnp.where(rough, Status.INACCURATE, status)
        results = {name: values[name] for name in self.outcomes} | {"status": status}
        assert solution._doubt is not None
        detailed = self.trajectories or not set(self.outcomes) <= _OF_INFECTIONS
        results["doubt"] = solution._doubt.others if detailed else solution._doubt.infections
        results |= {f"daily_{n}": getattr(solution.trajectory, n) for n in self.trajectories}
        return {name: values[name] for name in self.gradients}, results

    def one_run(self, row: list[Array]) -> dict[str, Array]:
        if not self.gradients:
            return self._values(row)[1]
        # A backward pass costs about as much as four forward ones.
        jacobian: Any = jax.jacfwd if len(row) <= 4 * len(self.gradients) else jax.jacrev
        slopes, results = jacobian(self._values, has_aux=True)(row)
        return results | {f"{name}_gradient": jnp.stack(by) for name, by in slopes.items()}


def sharded(workload: Workload, blocks: Array, mesh: Mesh) -> dict[str, Array]:
    """Results for values indexed by block, key and run. Each device works through its blocks."""

    def on_device(workload: Workload, blocks: Array) -> dict[str, Array]:
        return lax.map(lambda block: jax.vmap(workload.one_run)(list(block)), blocks)

    whole, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )(workload, blocks)


_compiled = jax.jit(sharded, static_argnames="mesh")


def local_mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("blocks",))


def _solve_rows(workload: Workload, rows: NDArray, blocks_per_call: int) -> dict[str, NDArray]:
    mesh = local_mesh()
    block = _CPU_BLOCK if jax.default_backend() == "cpu" else _ACCELERATOR_BLOCK
    if workload.gradients or workload.trajectories:
        block //= 2
    if workload.builds_tables:
        block, blocks_per_call = 2, 1
    padded = np.pad(rows, ((0, -len(rows) % (mesh.size * blocks_per_call * block)), (0, 0)), "edge")
    calls = padded.reshape(-1, mesh.size * blocks_per_call, block, rows.shape[1]).swapaxes(2, 3)
    # All calls are queued before any result is read, so the devices never wait for Python.
    parts = jax.device_get([_compiled(workload, as_floats(call), mesh) for call in calls])
    return {
        name: np.concatenate([np.concatenate(part[name]) for part in parts])[: len(rows)]
        for name in parts[0]
    }


def run_rows(workload: Workload, rows: NDArray) -> dict[str, NDArray]:
    """Solve each row. Those that fail, or may be inaccurate, are solved with shorter steps."""
    workload = as_floats(workload)
    blocks_per_call = 1 if workload.trajectories or workload.gradients else _BLOCKS_PER_CALL
    results = _solve_rows(workload, rows, blocks_per_call)
    tolerance, finest = workload.tolerance, max(_FINEST, 4 * workload.solver.steps_per_day)
    doubtful, agreed = ~(results.pop("doubt") <= tolerance), np.zeros(len(rows), bool)
    daily = [f"daily_{name}" for name in workload.trajectories if name in TRAJECTORIES[:8]]
    while STEPS_PER_DAY.holds(steps := 4 * workload.solver.steps_per_day) and steps <= finest:
        status = results["status"]
        again = np.flatnonzero((status > Status.INVALID_INPUT) | (doubtful & (status == Status.OK)))
        if not len(again):
            break
        finer = FixedStep(steps, workload.solver.estimate_error)
        workload = dataclasses.replace(workload, solver=finer)
        fine = _solve_rows(workload, rows[again], 1)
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
