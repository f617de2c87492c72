"""A sweep as chunks of runs, solved here or on a Dask cluster."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from compartments.delay.fixed_step import FixedStep
from optimize.batch import Workload, run_rows
from poolwise.errors import InputError
from poolwise.runtime import tune_cpu
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.variable_keys import WHOLE_OPTIONS, is_whole
from .cluster import run_on_cluster
from .preparation import Preparation

Results = dict[str, NDArray]

_RUNS_PER_CHUNK = 32_768
_RUNS_PER_HEAVY_CHUNK = 1024


class Chunk(NamedTuple):
    """The points from `start` to `stop`, for the strategy at this index."""

    strategy: int
    start: int
    stop: int

    @property
    def runs(self) -> int:
        return self.stop - self.start


class Job(NamedTuple):
    """All that a worker needs for a chunk."""

    rows: NDArray
    """Of shape (runs, varied keys)."""
    groups: list[tuple[Workload, NDArray]]
    """Each program with the rows that it solves. Rows in no group are invalid."""
    float64: bool


def run_job(job: Job) -> list[tuple[NDArray, Results]]:
    """For each of the job's programs, the rows that it solved and their results."""
    with jax.enable_x64(job.float64):
        return [(where, run_rows(workload, job.rows[where])) for workload, where in job.groups]


def _run_on_worker(job: Job) -> list[tuple[NDArray, Results]]:
    tune_cpu()
    return run_job(job)


class Jobs:
    """Splits a sweep into chunks, and makes the job for each."""

    def __init__(self, prepared: Preparation) -> None:
        self.prepared = prepared
        self._workloads: dict[Any, Workload | None] = {}

    def chunks(self) -> list[Chunk]:
        prepared, total = self.prepared, len(self.prepared.points)
        chunks = []
        for strategy, name in enumerate(prepared.names):
            first = self.workload(name, prepared.points.rows(0, 1)[0])
            least = _RUNS_PER_CHUNK
            if prepared.trajectories or (first and first.builds_tables):
                least = _RUNS_PER_HEAVY_CHUNK
            # Whole calls, so that every device is busy and none solves padding.
            call = first.sizes().runs_a_call if first else 1
            size = math.ceil(least / call) * call
            chunks += [Chunk(strategy, at, min(at + size, total)) for at in range(0, total, size)]
        return chunks

    def split(self, name: str, row: NDArray) -> tuple[dict[str, float], dict[str, float]]:
        """A run's whole-number keys, as `Scenario.replace` takes them, and its continuous ones."""
        pairs = zip(self.prepared.keys[name], row, strict=True)
        values = {key: float(value) for key, value in pairs if key}
        whole = {
            f"strategies.{name}.{key}" if key in WHOLE_OPTIONS else key: values.pop(key)
            for key in list(filter(is_whole, values))
        }
        return whole, values

    def _workload(self, name: str, scenario: Scenario) -> Workload:
        prepared, options = self.prepared, self.prepared.options
        keys = [None if is_whole(key) else key for key in prepared.keys[name]]
        return Workload.of(
            experiment_of(scenario, name),
            scenario.days,
            list(zip(keys, prepared.points.values.values(), strict=True)),
            FixedStep(options.steps_per_day, options.estimate_error),
            options.tolerance,
            prepared.outcomes,
            prepared.gradients,
            prepared.trajectories,
            runs=len(prepared.points),
        )

    def workload(self, name: str, row: NDArray) -> Workload | None:
        """The program for a row's whole-number keys; None if they break a rule."""
        whole = self.split(name, row)[0]
        label = name, repr(whole)
        if label not in self._workloads:
            self._workloads[label] = None
            with contextlib.suppress(InputError):
                self._workloads[label] = self._workload(name, self.prepared.scenario.replace(whole))
        return self._workloads[label]

    def job(self, chunk: Chunk) -> Job:
        name = self.prepared.names[chunk.strategy]
        rows = self.prepared.points.rows(chunk.start, chunk.stop)
        shapes = np.zeros(len(rows), int)
        if whole := [i for i, key in enumerate(self.prepared.keys[name]) if is_whole(key)]:
            values = np.nan_to_num(rows[:, whole], nan=-1)
            shapes = np.unique(values, axis=0, return_inverse=True)[1]
        places = [np.flatnonzero(shapes == shape) for shape in range(shapes.max() + 1)]
        pairs = [(self.workload(name, rows[where[0]]), where) for where in places]
        groups = [(workload, where) for workload, where in pairs if workload is not None]
        return Job(rows, groups, self.prepared.options.precision == "float64")

    def run(self, chunks: Iterable[Chunk], client: Any) -> Iterator[tuple[Chunk, Any]]:
        if client is None:
            return ((chunk, run_job(self.job(chunk))) for chunk in chunks)
        return run_on_cluster(
            _run_on_worker, ((chunk, self.job(chunk)) for chunk in chunks), client
        )
