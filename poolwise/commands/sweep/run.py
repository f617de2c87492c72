"""Run a sweep from start to finish, or from where it was interrupted."""

import errno
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from compartments.status import Status
from poolwise.commands import advice
from poolwise.commands.request import command
from poolwise.report.progress import progress_bar
from poolwise.scenario.costs import are_rapid
from .audit import audit
from .chunks import Chunk, Jobs, Results
from .dataset_layout import layout_of, results_of
from .preparation import Preparation
from .request import SweepRequest
from .result import Sweep, load_sweep, sweep_of
from .result_arrays import Arrays, InMemory, Layout, in_file
from .store import Store

_RUNS_A_SLICE = 2**16


def _solved(jobs: Jobs, chunks: list[Chunk]) -> Iterator[tuple[Chunk, Results]]:
    """A run that no program takes stays marked as invalid."""
    variables = results_of(jobs.prepared)
    for chunk, groups in jobs.run(chunks, jobs.prepared.options.client):
        results = {
            name: np.full(
                (chunk.runs, *variable.run_shape),
                Status.INVALID_INPUT if name == "status" else np.nan,
                variable.dtype,
            )
            for name, variable in variables.items()
        }
        for where, solved in groups:
            for name, values in results.items():
                values[where] = solved[name]
        yield chunk, results


def _place(prepared: Preparation, arrays: Arrays, chunk: Chunk, results: Results) -> None:
    for name, values in results.items():
        arrays.write(name, chunk.strategy * len(prepared.points) + chunk.start, values)


def _finish(jobs: Jobs, layout: Layout, arrays: Arrays) -> None:
    """Check some runs, and then add what follows from the results."""
    prepared, errors = jobs.prepared, audit(jobs, arrays)
    layout.attrs.update(
        checked=int(np.isfinite(errors).sum()),
        unchecked=int(np.isnan(errors).sum()),
        worst_error=np.fmax.reduce(errors, initial=np.nan),
    )
    total, step = len(prepared.points), max(_RUNS_A_SLICE // len(prepared.names), 1)
    firsts = range(0, prepared.runs, total)
    for start in range(0, total, step):
        stop = min(start + step, total)
        part = {
            name: np.stack([arrays.read(name, first + start, first + stop) for first in firsts])
            for name in (*prepared.outcomes, "status")
        }
        if prepared.scenario.costs:
            is_rapid = are_rapid(prepared.scenario.strategies[name] for name in prepared.names)
            part["cost"] = prepared.scenario.costs.of(part, None, is_rapid[:, None])
            for first, values in zip(firsts, part["cost"], strict=True):
                arrays.write("cost", first + start, values)
        arrays.write(
            "best", start, np.where(part["status"].any(axis=0), -1, advice.best_index(part))
        )
        if layout.labels:
            for name, values in zip(
                layout.labels, prepared.points.rows(start, stop).T, strict=True
            ):
                arrays.write(name, start, values)


def _work(jobs: Jobs, remaining: list[Chunk], keep: Callable[[Chunk, Results], None]) -> None:
    prepared = jobs.prepared
    with progress_bar("Sweeping", prepared.runs, prepared.options.progress) as advance:
        advance(prepared.runs - sum(chunk.runs for chunk in remaining))
        for chunk, results in _solved(jobs, remaining):
            keep(chunk, results)
            advance(chunk.runs)


def _in_memory(jobs: Jobs, layout: Layout) -> Sweep:
    arrays = InMemory(layout)
    _work(jobs, jobs.chunks(), partial(_place, jobs.prepared, arrays))
    _finish(jobs, layout, arrays)
    return sweep_of(arrays.dataset())


def _to_disk(jobs: Jobs, layout: Layout, store: Store) -> None:
    chunks = jobs.chunks()
    _work(jobs, [chunk for chunk in chunks if store.read(chunk) is None], store.write)
    with store.keeping_chunks(), in_file(layout, store.result) as arrays:
        for chunk in chunks:
            if (kept := store.read(chunk)) is None:
                raise OSError(errno.EIO, "A finished chunk was damaged")
            _place(jobs.prepared, arrays, chunk, kept)
        _finish(jobs, layout, arrays)
    store.clear()


@command(SweepRequest)
def sweep(prepared: Preparation) -> Sweep:
    """Solve every strategy over a grid, a Sobol sample or a table of draws.

    `vary` maps each key to its values, or with `sobol` to its two ends. With `out`, the results go
    to disk as they come, and a large `dataset` is read from there as it is used.
    """
    if prepared.store is None:
        return _in_memory(Jobs(prepared), layout_of(prepared))
    if not prepared.store.result.exists():
        _to_disk(Jobs(prepared), layout_of(prepared), prepared.store)
    return load_sweep(prepared.store.result)
