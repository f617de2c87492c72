"""The variables, axes and attributes of a sweep's dataset."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from compartments.status import Status
from poolwise import __version__
from poolwise.commands import cautions
from poolwise.commands.held_reproduction import about_held_reproduction
from poolwise.report.netcdf import variable_name
from poolwise.scenario.assumptions import describe_scenario
from poolwise.scenario.key_use import MODEL_TABLES, KeyUse
from .preparation import Preparation
from .result_arrays import Layout, Variable

_STARTS = {"population.initial_latent", "population.size"}
_STATUSES = {
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(code.name.lower() for code in Status),
}


def results_of(prepared: Preparation) -> dict[str, Variable]:
    """What is solved for each run. `dims` lists only the axes within one run."""
    kind, keys, days = (
        prepared.options.precision,
        len(prepared.points.values),
        prepared.scenario.days + 1,
    )
    return {
        **{name: Variable((), kind) for name in prepared.outcomes},
        **{f"{name}_gradient": Variable(("by",), kind, (keys,)) for name in prepared.gradients},
        **{f"daily_{name}": Variable(("day",), kind, (days,)) for name in prepared.trajectories},
        "status": Variable((), np.int8, attrs=_STATUSES),
    }


def _about_gradients(prepared: Preparation) -> Iterator[str]:
    keys, pool_sizes = {}, {}
    for name, known in prepared.keys.items():
        columns = dict(zip(known, prepared.points.values.values(), strict=True))
        keys[name], pool_sizes[name] = list(filter(None, known)), columns.get("pool_size")
    return cautions.about_jumps(prepared.scenario, keys, pool_sizes)


def _key_use(prepared: Preparation) -> KeyUse:
    # The value in the middle stands in for an end that is out of range.
    varied = {
        key: (np.fmin.reduce(values), values[len(values) // 2], np.fmax.reduce(values))
        for key, values in prepared.points.values.items()
    }
    return KeyUse(prepared.scenario, (*MODEL_TABLES, "costs"), prepared.names, varied)


def _attributes(prepared: Preparation, varied: list[str]) -> dict[str, Any]:
    scenario, options = prepared.scenario, prepared.options
    solver = f"RK4 in {options.precision}, from {options.steps_per_day} step(s) a day"
    isolation = any("isolation_days" in keys for keys in prepared.keys.values())
    use = _key_use(prepared)
    notes = [
        *(scenario.costs.assumed if scenario.costs else ()),
        *(() if _STARTS & set(varied) else cautions.about_start(scenario)),
        *cautions.about_contacts(scenario),
        *about_held_reproduction(scenario, varied),
        *cautions.about_isolation(scenario, prepared.names, isolation),
        *(_about_gradients(prepared) if prepared.gradients else ()),
        *use.notes(),
    ]
    return {
        "notes": json.dumps(notes),
        "poolwise_version": __version__,
        "scenario": json.dumps(scenario.to_dict(), default=repr),
        "assumptions": json.dumps({**describe_scenario(use), "Solver": solver}),
        "varied": json.dumps(varied),
        "tolerance": options.tolerance,
    }


def layout_of(prepared: Preparation) -> Layout:
    """Everything about the dataset but its values."""
    points, results = prepared.points, results_of(prepared)
    values = {variable_name(key): column for key, column in points.values.items()}
    dims = tuple(values) if points.is_grid else ("run",)
    if prepared.scenario.costs:
        results["cost"] = Variable((), prepared.options.precision)
    inner_axes = {"by": list(values), "day": np.arange(prepared.scenario.days + 1)}
    axes: dict[str, Any] = {"strategy": prepared.names, **(values if points.is_grid else {})}
    axes |= {dim: inner_axes[dim] for variable in results.values() for dim in variable.dims}
    variables = {
        name: variable._replace(dims=("strategy", *dims, *variable.dims))
        for name, variable in results.items()
    }
    meaning = {"long_name": "index of the best strategy; -1 where a run failed"}
    variables["best"] = Variable(dims, np.int8, attrs=meaning)
    labels = [] if points.is_grid else list(values)
    variables |= dict.fromkeys(labels, Variable(dims, float))
    sizes = {dim: len(coordinates) for dim, coordinates in axes.items()}
    sizes |= dict(zip(dims, points.shape, strict=True))
    return Layout(sizes, variables, labels, axes, _attributes(prepared, list(values)))
