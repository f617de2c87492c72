"""A finished sweep, as a labelled Dataset with a summary."""

import json
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from compartments.status import FAILURES, Status
from poolwise import __version__
from poolwise.commands import advice, cautions
from poolwise.report.formatting import percent
from poolwise.report.netcdf import read_dataset, variable_name, write_dataset
from poolwise.report.result import Result
from poolwise.scenario.assumptions import describe_scenario, flow_of
from poolwise.scenario.document import Scenario
from .plan import Plan
from .request import MAX_RESULT_BYTES
from .store import RESULT

_SLICE = 2**16
_STARTS = {"population.initial_latent", "population.size"}


class Sweep(Result):
    """`dataset` has every run; `summary` a row per strategy."""

    title = "Sweep"

    dataset: xr.Dataset

    @property
    def runs(self) -> int:
        return int(self.summary.runs.sum())

    @property
    def failed(self) -> int:
        return int(self.summary.failed.sum())

    def _document(self) -> dict[str, Any]:
        return {
            "runs": self.runs,
            "failed": self.failed,
            "statuses": {code.name.lower(): n for code, n in _counts(self.dataset).items()},
            "checked": self.dataset.attrs["checked"],
            "unchecked": self.dataset.attrs.get("unchecked", 0),
            "worst_error": self.dataset.attrs["worst_error"],
            "strategies": self.summary.to_dict("index"),
        }

    def _files(self) -> dict[str, Any]:
        return {RESULT: partial(write_dataset, self.dataset, "sweep")}


def _best(results: dict[str, NDArray]) -> NDArray:
    best = np.empty(results["status"].shape[1], np.int8)
    for start in range(0, len(best), _SLICE):
        part = {name: values[:, start : start + _SLICE] for name, values in results.items()}
        known = ~part["status"].any(axis=0)
        best[start : start + _SLICE] = np.where(known, advice.best_index(part), -1)
    return best


def dataset_of(plan: Plan, results: dict[str, NDArray], errors: NDArray) -> xr.Dataset:
    points, costs = plan.points, plan.scenario.costs
    results = results | ({"cost": costs.of(results)} if costs else {})
    values = {variable_name(key): column for key, column in points.values.items()}
    dims = tuple(values) if points.is_grid else ("run",)
    coords: dict[str, Any] = {"strategy": plan.names}
    coords |= {key: (key if points.is_grid else "run", column) for key, column in values.items()}
    variables: dict[str, Any] = {}
    for name, array in results.items():
        last = () if array.ndim == 2 else ("day",) if name.startswith("daily_") else ("by",)
        shaped = array.reshape(len(array), *points.shape, *array.shape[2:])
        variables[variable_name(name)] = ("strategy", *dims, *last), shaped
        coords |= {dim: list(values) if dim == "by" else np.arange(array.shape[2]) for dim in last}
    meaning = {"long_name": "index of the best strategy; -1 where a run failed"}
    variables["best"] = dims, _best(results).reshape(points.shape), meaning
    solver = f"RK4 in {plan.options.precision}, from {plan.options.steps_per_day} step(s) a day"
    isolation = any("isolation_days" in keys for keys in plan.keys.values())
    notes = [
        *(costs.assumed if costs else ()),
        *(() if _STARTS & set(points.values) else cautions.about_start(plan.scenario)),
        *cautions.about_contacts(plan.scenario),
        *cautions.about_isolation(plan.scenario, plan.names, isolation),
    ]
    attributes = {
        "notes": json.dumps(notes),
        "poolwise_version": __version__,
        "scenario": json.dumps(plan.scenario.to_dict(), default=repr),
        "assumptions": json.dumps({**describe_scenario(plan.scenario), "Solver": solver}),
        "varied": json.dumps(list(values)),
        "checked": int(np.isfinite(errors).sum()),
        "unchecked": int(np.isnan(errors).sum()),
        "worst_error": np.fmax.reduce(errors, initial=np.nan),
        "tolerance": plan.options.tolerance,
    }
    dataset = xr.Dataset(variables, coords, attributes)
    dataset.status.attrs.update(
        flag_values=np.array(list(Status), np.int8),
        flag_meanings=" ".join(code.name.lower() for code in Status),
    )
    return dataset


def _counts(dataset: xr.Dataset) -> dict[Status, int]:
    return {code: int((dataset.status.values == code).sum()) for code in Status}


def _row(dataset: xr.Dataset, index: int) -> dict[str, Any]:
    own = dataset.isel(strategy=index)
    rates = own.attack_rate.values[own.status.values == Status.OK]
    low, middle, high = np.quantile(rates, [0, 0.5, 1]) if len(rates) else [np.nan] * 3
    return {
        "strategy": str(own.strategy.item()),
        "runs": own.status.size,
        "failed": own.status.size - len(rates),
        "lowest_attack_rate": low,
        "median_attack_rate": middle,
        "highest_attack_rate": high,
        "share_with_rc_below_1": float((own.control_reproduction_number < 1).mean()),
        "share_best": float((own.best == index).mean()),
    }


def _price(dataset: xr.Dataset, scenario: Scenario, name: str) -> str:
    """In means over the points at which that strategy is best."""
    names = list(dataset.strategy.values)
    won = (dataset.best == names.index(name)).values
    known = dataset.assign(
        infections=dataset.get(
            "infections",
            dataset.attack_rate * dataset.get("population.size", scenario.population.size),
        )
    )
    keys = ["cost"] if "cost" in known else ["infections", "isolation_person_days"]
    if keys[-1] not in known:
        return ""
    means = {key: [own[won].mean() for own in known[key].values] for key in keys}
    words = advice.price(pd.DataFrame(means, names), name)
    return f" There, on average: {words[1].lower()}{words[2:]}"


def sweep_of(dataset: xr.Dataset) -> Sweep:
    rows = [_row(dataset, index) for index in range(dataset.sizes["strategy"])]
    summary, facts = pd.DataFrame(rows).set_index("strategy"), dataset.attrs
    stated = json.loads(facts["scenario"])
    world = Scenario(**{key: stated[key] for key in ("population", "disease") if key in stated})
    finding = f"{summary.runs.sum():,} runs, of which {summary.failed.sum():,} failed."
    if len(summary) > 1 and summary.share_best.any():
        share = percent(summary.share_best.max())
        finding += f" {summary.share_best.idxmax()} is best most often, at {share} of the points."
        finding += _price(dataset, world, summary.share_best.idxmax())
    notes = json.loads(facts.get("notes", "[]"))
    notes += [
        f"{count:,} runs are NaN with the status {code.name.lower()}. {FAILURES[code]}"
        for code, count in _counts(dataset).items()
        if code and count
    ]
    if facts["checked"]:
        notes.append(
            f"Of {facts['checked']} runs checked against the error-controlled solver, the worst "
            f"is off by {percent(facts['worst_error'])}."
        )
    if unchecked := facts.get("unchecked"):
        notes.append(
            f"Warning: {unchecked} runs that were picked for a check stay unchecked, as the "
            "error-controlled solver failed on them. Add --estimate-error to check every run."
        )
    if facts["worst_error"] > facts["tolerance"]:
        notes.append(
            "Warning: that is past the tolerance, and unchecked runs may be too. Add "
            "--estimate-error to check and refine every run."
        )
    varied = {"Varied, in place of the values below": ", ".join(json.loads(facts["varied"]))}
    assumptions = varied | json.loads(facts["assumptions"])
    return Sweep(
        summary=summary,
        finding=finding,
        notes=notes,
        assumptions=assumptions,
        _flow=flow_of(world.disease),
        dataset=dataset,
    )


def load_sweep(path: str | PathLike[str]) -> Sweep:
    """Read a `sweep.nc`, or the one in a folder."""
    return read_dataset(path, "sweep", MAX_RESULT_BYTES, sweep_of)
