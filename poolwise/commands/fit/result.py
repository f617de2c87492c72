"""A finished fit: what it found, and the draws that comparisons run over."""

import json
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from poolwise.report.formatting import number, percent
from poolwise.report.netcdf import read_dataset, write_dataset
from poolwise.report.result import Result, Table
from poolwise.scenario.assumptions import describe_scenario, flow_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.parameters import SINCE
from poolwise.tables.dates import days_after
from poolwise.tables.reading import Reading
from testing_terms.ranges import checked

_MOST_BYTES = 500_000_000
"""Above what the longest series with the most chains and samples comes to."""


class Fit(Result):
    """`summary` has each free parameter with its 90% interval, and `dataset` all that is saved."""

    title = "The model fitted to an outbreak"

    dataset: xr.Dataset
    diagnostics: dict[str, Any]

    @property
    def fitted(self) -> pd.DataFrame:
        """By date: the count, its fitted mean, and the 90% band for new counts."""
        return self.dataset[["observed", "fitted", "lower", "upper", "days_covered"]].to_dataframe()

    @property
    def reading(self) -> Reading | None:
        """How its table was read; None for a stored fit that does not say."""
        stored = self.dataset.attrs.get("reading")
        return None if stored is None else Reading.from_dict(json.loads(stored))

    def scenario(self, since: str = "start") -> Scenario:
        """The best-fitting scenario, from the data's first day, or from their `end` on."""
        return Scenario(
            **json.loads(self.dataset.attrs["scenarios"])[checked("since", since, SINCE)]
        )

    def draws(self, since: str = "start") -> pd.DataFrame:
        """A row per posterior draw, and a column for each key of that scenario which it sets."""
        checked("since", since, SINCE)
        return self.dataset[f"{since}_draws"].to_pandas().T.rename_axis(columns=None)

    def inference_data(self) -> xr.DataTree:
        """The posterior in ArviZ's layout: NUTS's chains, or else the draws as one chain."""
        if "chains" not in self.dataset:
            columns = {k: (("chain", "draw"), [v]) for k, v in self.draws().items()}
            return xr.DataTree.from_dict({"posterior": _numbered(xr.Dataset(columns))})
        chains = self.dataset[["chains", "diverging"]].rename(step="draw")
        groups = {
            "posterior": chains.chains.to_dataset("parameter"),
            "sample_stats": chains[["diverging"]],
        }
        return xr.DataTree.from_dict({name: _numbered(group) for name, group in groups.items()})

    def _tables(self) -> list[Table]:
        rows = [[key, *map(number, row)] for key, row in self.summary.iterrows()]
        headers = ["Parameter", "Estimate", "Lower 5%", "Upper 95%", "Prior 5%", "Prior 95%"]
        return [Table(headers, rows, [True] + [False] * 5)]

    def _document(self) -> dict[str, Any]:
        fitted = self.fitted.reset_index().astype({"date": str})
        return {
            "data": self.dataset.attrs["data_kind"],
            "parameters": self.summary.to_dict("index"),
            "diagnostics": self.diagnostics,
            "reading": self.reading and self.reading.to_dict(),
            "fitted": fitted.to_dict("records"),
        }

    def _files(self) -> dict[str, Any]:
        return {
            "fit.nc": partial(write_dataset, self.dataset, "fit"),
            "scenario.toml": self.scenario().save,
            "scenario-end.toml": self.scenario("end").save,
            "fitted.csv": self.fitted.reset_index(),
            "draws.csv": self.draws(),
            "posterior.nc": partial(write_dataset, self.inference_data(), None),
        }


def _numbered(group: xr.Dataset) -> xr.Dataset:
    numbered = group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})
    return numbered.drop_attrs()


def fit_of(dataset: xr.Dataset) -> Fit:
    summary = dataset.interval.to_pandas()[["estimate", "lower", "upper"]].rename_axis(columns=None)
    summary[["prior_lower", "prior_upper"]] = dataset.prior.values
    facts = json.loads(dataset.attrs["diagnostics"])
    scenario = Scenario(**json.loads(dataset.attrs["scenarios"])["start"])
    low, middle, high = dataset.reproduction_number.values[:, -1]
    infected = [percent(n / scenario.population.size) for n in dataset.infections.values[:, -1]]
    first = dataset.date.values[0].astype("datetime64[D]")
    last = days_after(first, scenario.days - 1)
    method = "NUTS" if facts["method"] == "nuts" else "Posterior peak with Laplace intervals"
    unscreened = "before screening " * (scenario.strategies["observed"].protocol != "none")
    described = describe_scenario(scenario)
    return Fit(
        summary=summary,
        finding=f"From {first} to {last}, {infected[1]} of people were infected (90% interval "
        f"{infected[0]} to {infected[2]}), and the reproduction number {unscreened}ended at "
        f"{middle:.2f} ({low:.2f} to {high:.2f}). {percent(facts['inside_band'])} of the data lie "
        "in the 90% band.",
        notes=json.loads(dataset.attrs["notes"]),
        assumptions={
            "Method": f"{method}; log transmission is a random walk",
            **dict(list(described.items())[:6]),
        },
        _flow=flow_of(scenario.disease),
        dataset=dataset,
        diagnostics=facts,
    )


def load_fit(path: str | PathLike[str]) -> Fit:
    """Read a `fit.nc`, or the one in a folder."""
    return read_dataset(path, "fit", _MOST_BYTES, fit_of)
