"""A sweep as chunks of runs, solved here or on a Dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from compartments.solving.fixed_step import FixedStep
from optimize.batch import Workload, run_rows
from poolwise.commands.sweep.request import WHOLE_KEYS, SweepRequest
from poolwise.errors import InputError, SolveError, require_extra
from poolwise.runtime import tune_cpu
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.parameters import allowed
from poolwise.scenario.runner import with_tables

Results = dict[str, NDArray]

_RUNS_PER_CHUNK = 32_768
_RUNS_PER_HEAVY_CHUNK = 1024
_CONNECT_SECONDS = 15


class Chunk(NamedTuple):
    strategy: int
    start: int
    stop: int


class Job(NamedTuple):
    """All that a worker needs for a chunk."""

    rows: NDArray
    groups: list[tuple[Workload, NDArray]]
    """Each program with the rows that it solves. Rows in no group are invalid."""
    float64: bool


def run_job(job: Job) -> list[tuple[NDArray, Results]]:
    with jax.enable_x64(job.float64):
        return [(where, run_rows(workload, job.rows[where])) for workload, where in job.groups]


def _run_on_worker(job: Job) -> list[tuple[NDArray, Results]]:
    tune_cpu()
    return run_job(job)


class Planner:
    def __init__(self, request: SweepRequest) -> None:
        self.request = request
        self._workloads: dict[Any, Workload | None] = {}

    def chunks(self) -> list[Chunk]:
        request, total = self.request, len(self.request.points)
        varies_assay = any(key.startswith("assay.") for key in request.points.values)
        heavy = request.trajectories or (varies_assay and request.scenario.assay.dilution)
        size = _RUNS_PER_HEAVY_CHUNK if heavy else _RUNS_PER_CHUNK
        return [
            Chunk(strategy, start, min(start + size, total))
            for strategy in range(len(request.names))
            for start in range(0, total, size)
        ]

    def split(self, name: str, row: NDArray) -> tuple[dict[str, float], dict[str, float]]:
        """A run's whole-number keys, as `Scenario.replace` takes them, and its continuous ones."""
        given = {k: float(v) for k, v in zip(self.request.keys[name], row, strict=True) if k}
        whole = {
            k if k == "days" else f"strategies.{name}.{k}": given.pop(k)
            for k in WHOLE_KEYS
            if k in given
        }
        return whole, given

    def _workload(self, name: str, scenario: Scenario) -> Workload:
        request, options = self.request, self.request.options
        keys = tuple(None if key in WHOLE_KEYS else key for key in request.keys[name])
        experiment = with_tables(experiment_of(scenario, name), [key for key in keys if key])
        if experiment.curve is not None:
            experiment = dataclasses.replace(experiment, curve=experiment.curve.for_batches())
        return Workload(
            jax.device_get(experiment),
            FixedStep(int(options.steps_per_day), bool(options.estimate_error)),
            float(options.tolerance),
            scenario.days,
            keys,
            request.outcomes,
            request.gradients,
            request.trajectories,
            allowed,
        )

    def workload(self, name: str, row: NDArray) -> Workload | None:
        whole = self.split(name, row)[0]
        label = name, repr(whole)
        if label not in self._workloads:
            self._workloads[label] = None
            with contextlib.suppress(InputError):
                self._workloads[label] = self._workload(name, self.request.scenario.replace(whole))
        return self._workloads[label]

    def job(self, chunk: Chunk) -> Job:
        name = self.request.names[chunk.strategy]
        rows = self.request.points.rows(np.arange(chunk.start, chunk.stop))
        shapes = np.zeros(len(rows), int)
        if whole := [i for i, key in enumerate(self.request.keys[name]) if key in WHOLE_KEYS]:
            shapes = np.unique(np.nan_to_num(rows[:, whole], nan=-1), axis=0, return_inverse=True)[
                1
            ]
        places = [np.flatnonzero(shapes == shape) for shape in range(shapes.max() + 1)]
        pairs = [(self.workload(name, rows[where[0]]), where) for where in places]
        groups = [(workload, where) for workload, where in pairs if workload is not None]
        return Job(rows, groups, self.request.options.precision == "float64")

    def run(self, chunks: Iterable[Chunk], client: Any) -> Iterator[tuple[Chunk, Any]]:
        if client is None:
            return ((chunk, run_job(self.job(chunk))) for chunk in chunks)
        return self._run_on_cluster(iter(chunks), client)

    def _run_on_cluster(self, chunks: Iterator[Chunk], client: Any) -> Iterator[tuple[Chunk, Any]]:
        distributed = require_extra("distributed", "dask")
        with _connected(distributed, client) as connection:
            pending, queue = {}, distributed.as_completed(loop=connection.loop, with_results=True)

            def submit(count: int) -> None:
                for chunk in itertools.islice(chunks, count):
                    future = connection.submit(_run_on_worker, self.job(chunk), pure=False)
                    pending[future] = chunk
                    queue.add(future)

            try:
                submit(_queue_length(connection))
                while pending:
                    future, parts = next(queue)
                    yield pending.pop(future), parts
                    submit(max(_queue_length(connection) - len(pending), not pending))
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise SolveError(
                    f"The cluster lost a chunk for good ({type(error).__name__}). Check the "
                    "workers' memory and logs, then run the same sweep again to resume."
                ) from None
            finally:
                for future in pending:
                    future.release()


def _queue_length(connection: Any) -> int:
    """Short, to keep the memory of both ends flat, but long enough for every thread."""
    return 2 * int(sum(connection.nthreads().values())) + 2


def _connected(distributed: Any, client: Any) -> Any:
    if not isinstance(client, str):
        return contextlib.nullcontext(client)
    try:
        return distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client!r} ({error}). Check the address, which looks "
            "like tcp://HOST:8786."
        ) from None
