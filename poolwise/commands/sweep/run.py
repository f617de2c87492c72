"""Run a sweep from start to finish, or from where it was interrupted."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from compartments.solving.integration import Status
from poolwise.commands.sweep.audit import audit
from poolwise.commands.sweep.chunks import Chunk, Planner, Results
from poolwise.commands.sweep.request import Options, SweepRequest
from poolwise.commands.sweep.result import Sweep, dataset_of, load_sweep, sweep_of
from poolwise.commands.sweep.store import Store
from poolwise.report.netcdf import write_dataset
from poolwise.report.progress import progress_bar
from poolwise.runtime import in_float64
from poolwise.scenario.document import ScenarioLike, as_scenario
from poolwise.scenario.names import check_names
from poolwise.tables.reader import TableOptions


def _blank(request: SweepRequest) -> Results:
    """Every result by strategy and point, marked invalid until it is filled in."""
    shape, days = (len(request.names), len(request.points)), request.scenario.days + 1
    extras: dict[str, tuple[int, ...]] = dict.fromkeys(request.outcomes, ())
    extras |= {f"{name}_gradient": (len(request.points.values),) for name in request.gradients}
    extras |= {f"daily_{name}": (days,) for name in request.trajectories}
    results = {n: np.full(shape + e, np.nan, request.options.precision) for n, e in extras.items()}
    return results | {"status": np.full(shape, Status.INVALID_INPUT, np.int8)}


@in_float64
def run_request(request: SweepRequest, store: Store | None, client: Any, progress: bool) -> Sweep:
    if store and store.result.exists():
        return load_sweep(store.result)
    planner, results, remaining = Planner(request), _blank(request), []

    def part_of(chunk: Chunk) -> Results:
        return {n: array[chunk.strategy, chunk.start : chunk.stop] for n, array in results.items()}

    with progress_bar("Sweeping", request.runs, progress) as advance:
        for chunk in planner.chunks():
            if store and (kept := store.read(chunk)):
                for name, values in part_of(chunk).items():
                    values[:] = kept[name]
                advance(chunk.stop - chunk.start)
            else:
                remaining.append(chunk)
        for chunk, groups in planner.run(remaining, client):
            for where, solved in groups:
                for name, values in part_of(chunk).items():
                    values[where] = solved[name]
            if store:
                store.write(chunk, part_of(chunk))
            advance(chunk.stop - chunk.start)
    dataset = dataset_of(request, results, audit(planner, results))
    if store:
        write_dataset(store.result, dataset, "sweep")
        store.clear()
    return sweep_of(dataset)


def sweep(
    scenario: ScenarioLike | None = None,
    vary: Mapping[str, Any] | None = None,
    *,
    strategies: Sequence[str] | None = None,
    sobol: int | None = None,
    draws: Any = None,
    out: str | PathLike[str] | None = None,
    restart: bool = False,
    client: Any = None,
    progress: bool = True,
    **options: Any,
) -> Sweep:
    """Solve every strategy over a grid, a Sobol sample or a table of draws.

    `vary` maps each key to its values, or with `sobol` to its two ends. With `out`, finished chunks
    are kept there and the same call resumes. `client` is a Dask client or a scheduler's address.
    The other options are `outcomes`, `gradients`, `trajectories`, `steps_per_day`,
    `estimate_error`, `tolerance`, `check`, `precision` and `seed`.
    """
    solving, reading = ([f.name for f in dataclasses.fields(c)] for c in (Options, TableOptions))
    check_names("option", options, [*solving, *reading])
    table = {key: options.pop(key) for key in reading if key in options}
    request = SweepRequest(
        as_scenario(scenario), vary, strategies, sobol, draws, Options(**options), table
    )
    store = None if out is None else Store(Path(out), request.fingerprint(), restart)
    return run_request(request, store, client, progress)
