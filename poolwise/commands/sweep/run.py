"""Run a sweep from start to finish, or from where it was interrupted."""

import numpy as np

from compartments.status import Status
from poolwise.commands.request import command
from poolwise.report.netcdf import write_dataset
from poolwise.report.progress import progress_bar
from .audit import audit
from .chunks import Chunk, Jobs, Results
from .plan import Plan
from .request import SweepRequest
from .result import Sweep, dataset_of, load_sweep, sweep_of


def _blank(plan: Plan) -> Results:
    """Every result by strategy and point, marked invalid until it is filled in."""
    shape, days = (len(plan.names), len(plan.points)), plan.scenario.days + 1
    extras: dict[str, tuple[int, ...]] = dict.fromkeys(plan.outcomes, ())
    extras |= {f"{name}_gradient": (len(plan.points.values),) for name in plan.gradients}
    extras |= {f"daily_{name}": (days,) for name in plan.trajectories}
    results = {n: np.full(shape + e, np.nan, plan.options.precision) for n, e in extras.items()}
    return results | {"status": np.full(shape, Status.INVALID_INPUT, np.int8)}


@command(SweepRequest)
def sweep(plan: Plan) -> Sweep:
    """Solve every strategy over a grid, a Sobol sample or a table of draws.

    `vary` maps each key to its values, or with `sobol` to its two ends.
    """
    store, client, progress = plan.store, plan.options.client, plan.options.progress
    if store and store.result.exists():
        return load_sweep(store.result)
    jobs, results, remaining = Jobs(plan), _blank(plan), []

    def part_of(chunk: Chunk) -> Results:
        return {n: array[chunk.strategy, chunk.start : chunk.stop] for n, array in results.items()}

    with progress_bar("Sweeping", plan.runs, progress) as advance:
        for chunk in jobs.chunks():
            if store and (kept := store.read(chunk)):
                for name, values in part_of(chunk).items():
                    values[:] = kept[name]
                advance(chunk.stop - chunk.start)
            else:
                remaining.append(chunk)
        for chunk, groups in jobs.run(remaining, client):
            for where, solved in groups:
                for name, values in part_of(chunk).items():
                    values[where] = solved[name]
            if store:
                store.write(chunk, part_of(chunk))
            advance(chunk.stop - chunk.start)
    dataset = dataset_of(plan, results, audit(jobs, results))
    if store:
        write_dataset(dataset, "sweep", store.result)
        store.clear()
    return sweep_of(dataset)
