"""A finished sweep, as a labelled Dataset with a summary."""

import json
import re
from collections.abc import Iterator
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from compartments.inputs.parameters import OF_THE_OUTBREAK
from compartments.status import FAILURES, Status
from poolwise.commands import advice
from poolwise.report.formatting import percent
from poolwise.report.netcdf import read_dataset, write_dataset
from poolwise.report.result import Result
from poolwise.scenario.assumptions import diagram_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.schema import as_path
from .request import MAX_RESULT_BYTES
from .slabs import slabs
from .store import RESULT

MEDIAN_RUNS = 2**20
"""Past this many solved runs of a strategy, its median is of a random sample of about as many."""


class Sweep(Result):
    """`dataset` has every run; `summary` a row per strategy."""

    title = "Sweep"

    dataset: xr.Dataset
    _statuses: dict[Status, int]

    @property
    def runs(self) -> int:
        """How many there are, over all strategies."""
        return int(self.summary.runs.sum())

    @property
    def failed(self) -> int:
        """How many runs are NaN, with a status that says why."""
        return int(self.summary.failed.sum())

    def _document(self) -> dict[str, Any]:
        return {
            "runs": self.runs,
            "failed": self.failed,
            "statuses": {code.name.lower(): n for code, n in self._statuses.items()},
            "checked": self.dataset.attrs["checked"],
            "unchecked": self.dataset.attrs.get("unchecked", 0),
            "worst_error": self.dataset.attrs["worst_error"],
            "strategies": self.summary.to_dict("index"),
        }

    def _files(self) -> dict[str, Any]:
        return {RESULT: partial(write_dataset, self.dataset, "sweep")}


def _parts(dataset: xr.Dataset, names: list[str], index: int) -> Iterator[list[NDArray]]:
    """These variables for the strategy at `index`, as flat arrays, a slab of runs at a time."""
    strategy = dataset.isel(strategy=index)
    for slab in slabs(dataset.best.shape):
        yield [strategy[name].variable[slab].values.ravel() for name in names]


def _median_attack_rate(dataset: xr.Dataset, index: int, solved: int) -> float:
    """Of the strategy's `solved` runs, or to bound the memory, of a Bernoulli sample of them."""
    if not solved:
        return np.nan
    random, kept = np.random.default_rng(0), []
    for status, rates in _parts(dataset, ["status", "attack_rate"], index):
        rates = rates[status == Status.OK]
        kept.append(rates[random.random(len(rates)) < MEDIAN_RUNS / solved])
    return float(np.median(np.concatenate(kept), overwrite_input=True))


def _row(dataset: xr.Dataset, index: int) -> tuple[dict[str, Any], NDArray]:
    """A strategy's summary, and its runs by status."""
    counts, controlled, won, ends = np.zeros(len(Status), int), 0, 0, [np.nan, np.nan]
    names = ["status", "attack_rate", "control_reproduction_number", "best"]
    for status, rates, numbers, best in _parts(dataset, names, index):
        counts += np.bincount(status, minlength=len(Status))
        controlled, won = controlled + int((numbers < 1).sum()), won + int((best == index).sum())
        ends = [np.fmin.reduce(rates, initial=ends[0]), np.fmax.reduce(rates, initial=ends[1])]

    runs = dataset.best.size
    row = {
        "strategy": str(dataset.strategy.values[index]),
        "runs": runs,
        "failed": runs - counts[Status.OK],
        "lowest_attack_rate": ends[0],
        "median_attack_rate": _median_attack_rate(dataset, index, counts[Status.OK]),
        "highest_attack_rate": ends[1],
        "share_with_rc_below_1": controlled / runs,
        "share_best": won / runs,
    }
    return row, counts


def _price(dataset: xr.Dataset, scenario: Scenario, summary: pd.DataFrame) -> str:
    """Of the strategy that is best most often, in means over the points at which it is."""
    winner = int(summary.share_best.argmax())
    infected = "infections" if "infections" in dataset else "attack_rate"
    keys = ["cost"] if "cost" in dataset else [infected, "isolation_person_days"]
    sized = any(re.search(r"\.size$", key) for key in json.loads(dataset.attrs["varied"]))
    if keys[-1] not in dataset or (sized and keys[0] == "attack_rate"):
        return ""
    totals = np.zeros((len(summary), len(keys)))
    for index in range(len(summary)):
        for best, *outcomes in _parts(dataset, ["best", *keys], index):
            totals[index] += [values[best == winner].sum() for values in outcomes]
    means = pd.DataFrame(totals, summary.index, keys) / (summary.share_best * summary.runs).max()
    if "attack_rate" in means:
        means["infections"] = means.attack_rate * scenario.population.size
    return advice.price(means, summary.index[winner], "there, on average, ")


def sweep_of(dataset: xr.Dataset) -> Sweep:
    """The result for a finished dataset, which may be on disk."""
    rows, counts = zip(*(_row(dataset, i) for i in range(dataset.sizes["strategy"])), strict=True)
    statuses = dict(zip(Status, np.sum(counts, axis=0).tolist(), strict=True))
    summary, facts = pd.DataFrame(rows).set_index("strategy"), dataset.attrs
    stated = json.loads(facts["scenario"])
    # Strategies may hold Python objects, which are not stored. Only where they treat matters here.
    treating = {
        name: {"tests_per_day": 0, "treated_to": keys["treated_to"]}
        for name, keys in stated.get("strategies", {}).items()
        if "treated_to" in keys
    }
    outbreak = {key: stated[key] for key in OF_THE_OUTBREAK if key in stated}
    world = Scenario(**outbreak, strategies=treating)
    finding = f"{summary.runs.sum():,} runs, of which {summary.failed.sum():,} failed."
    if len(summary) > 1 and summary.share_best.any():
        share = percent(summary.share_best.max())
        finding += f" {summary.share_best.idxmax()} is best most often, at {share} of the points."
        finding += _price(dataset, world, summary)
    notes = json.loads(facts.get("notes", "[]"))
    notes += [
        f"{count:,} runs are NaN with the status {code.name.lower()}. {FAILURES[code]}"
        for code, count in statuses.items()
        if code and count
    ]
    if (summary.runs - summary.failed).max() > MEDIAN_RUNS:
        notes.append(
            f"Where a strategy has over {MEDIAN_RUNS:,} solved runs, its median attack rate is "
            "that of a random sample of about that many. Every other figure is of all the runs."
        )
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
        _stage_diagram=diagram_of(world),
        dataset=dataset,
        _statuses=statuses,
    )


def load_sweep(path: str | PathLike[str]) -> Sweep:
    """Read a `sweep.nc`, or the one in a folder. A large one stays on disk until it is used.

    Args:
        path: The file, or the folder that a sweep was given as `out`.
    """
    return read_dataset(as_path("path", path), "sweep", MAX_RESULT_BYTES, sweep_of, lazily=True)
