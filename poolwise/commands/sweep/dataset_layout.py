"""The variables, axes and attributes of a sweep's dataset."""

import json
from typing import Any

import numpy as np

from compartments.status import Status
from poolwise import __version__
from poolwise.commands import cautions
from poolwise.report.netcdf import variable_name
from poolwise.scenario.assumptions import describe_scenario
from .preparation import Preparation
from .result_arrays import Layout, Variable

_STARTS = {"population.initial_latent", "population.size"}
_STATUSES = {
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(code.name.lower() for code in Status),
}


def results_of(plan: Preparation) -> dict[str, Variable]:
    """What is solved for each run. `dims` has only the axis of its own, if any."""
    kind, keys, days = plan.options.precision, len(plan.points.values), plan.scenario.days + 1
    return {
        **{name: Variable((), kind) for name in plan.outcomes},
        **{f"{name}_gradient": Variable(("by",), kind, (keys,)) for name in plan.gradients},
        **{f"daily_{name}": Variable(("day",), kind, (days,)) for name in plan.trajectories},
        "status": Variable((), np.int8, attrs=_STATUSES),
    }


def _attributes(plan: Preparation, varied: list[str]) -> dict[str, Any]:
    scenario, options = plan.scenario, plan.options
    solver = f"RK4 in {options.precision}, from {options.steps_per_day} step(s) a day"
    isolation = any("isolation_days" in keys for keys in plan.keys.values())
    notes = [
        *(scenario.costs.assumed if scenario.costs else ()),
        *(() if _STARTS & set(varied) else cautions.about_start(scenario)),
        *cautions.about_contacts(scenario),
        *cautions.about_isolation(scenario, plan.names, isolation),
    ]
    return {
        "notes": json.dumps(notes),
        "poolwise_version": __version__,
        "scenario": json.dumps(scenario.to_dict(), default=repr),
        "assumptions": json.dumps({**describe_scenario(scenario, plan.names), "Solver": solver}),
        "varied": json.dumps(varied),
        "tolerance": options.tolerance,
    }


def layout_of(plan: Preparation) -> Layout:
    points, results = plan.points, results_of(plan)
    values = {variable_name(key): column for key, column in points.values.items()}
    dims = tuple(values) if points.is_grid else ("run",)
    if plan.scenario.costs:
        results["cost"] = Variable((), plan.options.precision)
    own_axes = {"by": list(values), "day": np.arange(plan.scenario.days + 1)}
    axes: dict[str, Any] = {"strategy": plan.names, **(values if points.is_grid else {})}
    axes |= {dim: own_axes[dim] for own in results.values() for dim in own.dims}
    variables = {n: v._replace(dims=("strategy", *dims, *v.dims)) for n, v in results.items()}
    meaning = {"long_name": "index of the best strategy; -1 where a run failed"}
    variables["best"] = Variable(dims, np.int8, attrs=meaning)
    labels = [] if points.is_grid else list(values)
    variables |= dict.fromkeys(labels, Variable(dims, float))
    sizes = {dim: len(own) for dim, own in axes.items()} | dict(
        zip(dims, points.shape, strict=True)
    )
    return Layout(sizes, variables, labels, axes, _attributes(plan, list(values)))
