"""A finished fit: what it found, and the draws that comparisons run over."""

import json
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from poolwise.report.formatting import count, number, percent
from poolwise.report.netcdf import read_dataset, write_dataset
from poolwise.report.result import Result, Table
from poolwise.scenario.assumptions import describe_scenario, diagram_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.key_use import MODEL_TABLES, KeyUse
from poolwise.scenario.schema import as_path
from poolwise.scenario.variable_keys import SINCE
from poolwise.tables.dates import days_after
from poolwise.tables.reading import Reading
from poolwise.tables.series.calendar import Calendar
from testing_terms.ranges import checked
from .stored_series import described, fitted_rows, joined, series_in

BAND: tuple[float, ...] = 0.05, 0.5, 0.95
_TARGETS = {"cases": "inc case", "screening": "inc positive", "pools": "prevalence"}
_MOST_BYTES = 500_000_000
"""Above what the longest series with the most chains and samples comes to."""


class Fit(Result):
    """`summary` has each free parameter with its 90% interval, and `dataset` all that is saved."""

    title = "The model fitted to an outbreak"

    dataset: xr.Dataset
    diagnostics: dict[str, Any]

    @property
    def fitted(self) -> pd.DataFrame:
        """By date: the count, its fitted mean, and the 90% band; and of several, the `series`."""
        rows = fitted_rows(series_in(self.dataset))
        return self._dated(rows, rows.index)

    @property
    def _calendar(self) -> Calendar:
        return calendar_of(self.dataset)

    def _dated(self, rows: pd.DataFrame, dates: Any) -> pd.DataFrame:
        """By date, or by the table's own numbers if it had no dates."""
        return rows.set_axis(pd.Index(self._calendar.shown(dates), name="date"))

    @property
    def reproduction_number(self) -> pd.DataFrame:
        """At the end of each date, with its 90% interval. Screening is not taken off."""
        lower, estimate, upper = self.dataset.reproduction_number.values[:, 1:]
        rows = pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper})
        rows = self._dated(rows, days_after(first_day(self.dataset), np.arange(len(rows))))
        return rows[~rows.index.duplicated("last")]

    @property
    def forecast(self) -> pd.DataFrame:
        """By date, the counts to come with their 90% band; after pool results, the prevalence."""
        if "forecast" not in self.dataset:
            return pd.DataFrame(columns=["median", "lower", "upper"]).rename_axis("date")
        tables = {}
        for name, series in series_in(self.dataset).items():
            lower, median, upper = series.forecast.sel(level=list(BAND), method="nearest").values
            rows = pd.DataFrame({"median": median, "lower": lower, "upper": upper})
            tables[name] = self._dated(rows, series.forecast_date.values)
        return joined(tables)

    @property
    def attack_rates(self) -> pd.DataFrame:
        """By group, the share infected over the days fitted, with its 90% interval."""
        if "group_infections" not in self.dataset:
            return pd.DataFrame(columns=["estimate", "lower", "upper"]).rename_axis("group")
        sizes = [group.size for group in self.scenario().population.groups.values()]
        shares = (self.dataset.group_infections / np.array(sizes)).T.to_pandas()
        return shares[["estimate", "lower", "upper"]].rename_axis(columns=None)

    def _for_a_hub(self) -> pd.DataFrame:
        """The forecast's quantiles in the hubverse layout."""
        tables, parts = [], series_in(self.dataset)
        for series in described(self.dataset):
            stage, kind = series["stage"], self.dataset.attrs["data_kind"]
            target = f"inc {stage}" if stage else _TARGETS[kind]
            tables.append(self._hub_rows(parts[series["name"]].forecast, target))
            if series["group"]:
                tables[-1].insert(4, "group", series["group"])
        return pd.concat(tables, ignore_index=True)

    def _hub_rows(self, quantiles: xr.DataArray, target: str) -> pd.DataFrame:
        rows, unit_days = (
            quantiles.T.to_series().reset_index(),
            int(quantiles.attrs["days_covered"]),
        )
        last = days_after(quantiles.forecast_date.values[0], -1)
        ends = days_after(rows.forecast_date.to_numpy(), unit_days - 1)
        return pd.DataFrame(
            {
                "reference_date": self._calendar.shown(np.full(len(rows), last)),
                "target": f"wk {target}" if unit_days == 7 else target,
                "horizon": (ends - last) // np.timedelta64(unit_days, "D"),
                "location": self.dataset.attrs["location"],
                "target_end_date": self._calendar.shown(ends),
                "output_type": "quantile",
                "output_type_id": rows.level.round(3),
                "value": rows.forecast,
            }
        )

    @property
    def reporting(self) -> pd.DataFrame:
        """Each decision about how cases were reported: its `kind`, its days and their count."""
        stored = json.loads(self.dataset.attrs.get("reporting", "[]"))
        several = ["series"] * (len(described(self.dataset)) > 1)
        rows = pd.DataFrame(stored, columns=[*several, "kind", "first", "last", "count"])
        days = {
            key: days_after(first_day(self.dataset), rows[key].to_numpy(int))
            for key in ("first", "last")
        }
        return rows.assign(**{key: self._calendar.shown(dates) for key, dates in days.items()})

    @property
    def reading(self) -> Reading | None:
        """How its table was read; None for a stored fit that does not say."""
        return _reading_of(self.dataset)

    def scenario(self, since: str = "start") -> Scenario:
        """The best-fitting scenario, from the data's first day, or from their `end` on.

        Args:
            since: `start` for the outbreak as it was fitted, or `end` for what follows the data.
        """
        return Scenario(
            **json.loads(self.dataset.attrs["scenarios"])[checked("since", since, SINCE)]
        )

    def draws(self, since: str = "start") -> pd.DataFrame:
        """A row per posterior draw, and a column for each key of a scenario which it sets.

        Args:
            since: `start` or `end`, as for `scenario`.
        """
        checked("since", since, SINCE)
        return self.dataset[f"{since}_draws"].to_pandas().T.rename_axis(columns=None)

    def inference_data(self) -> xr.DataTree:
        """The posterior in ArviZ's layout: NUTS's chains, or else the draws as one chain."""
        if "chains" not in self.dataset:
            columns = {key: (("chain", "draw"), [values]) for key, values in self.draws().items()}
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
        tables = [Table(headers, rows, [True] + [False] * 5)]
        if by_group := [[name, *map(percent, row)] for name, row in self.attack_rates.iterrows()]:
            headers = ["Group", "Infected", *headers[2:4]]
            tables.append(Table(headers, by_group, [True, False, False, False]))
        return tables

    def _forecast_table(self) -> Table:
        formatted = percent if self.dataset.attrs["data_kind"] == "pools" else count
        ahead = self.forecast
        labels = {self._calendar.unit.title(): ahead.index.astype(str)}
        labels |= {"Series": ahead.pop("series")} if "series" in ahead else {}
        rows = [
            [*names, *map(formatted, row)]
            for *names, row in zip(*labels.values(), ahead.values, strict=True)
        ]
        headers = [*labels, "Median", "Lower 5%", "Upper 95%"]
        return Table(headers, rows, [True] * len(labels) + [False] * 3, "Forecast")

    def _document(self) -> dict[str, Any]:
        def records(rows: pd.DataFrame) -> Any:
            dated = dict.fromkeys(rows.select_dtypes("datetime"), str)
            return rows.astype(dated).to_dict("records")

        return {
            "data": self.dataset.attrs["data_kind"],
            "parameters": self.summary.to_dict("index"),
            "diagnostics": self.diagnostics,
            "reading": self.reading and self.reading.to_dict(),
            "reporting": records(self.reporting),
            "fitted": records(self.fitted.reset_index()),
            "reproduction_number": self.reproduction_number.iloc[-1].to_dict(),
            "forecast": records(self.forecast.reset_index()),
            "attack_rates": self.attack_rates.to_dict("index"),
        }

    def _files(self) -> dict[str, Any]:
        return {
            "fit.nc": partial(write_dataset, self.dataset, "fit"),
            "scenario.toml": self.scenario().save,
            "scenario-end.toml": self.scenario("end").save,
            "fitted.csv": self.fitted.reset_index(),
            "reproduction_number.csv": self.reproduction_number.reset_index(),
            **({"forecast.csv": self._for_a_hub()} if "forecast" in self.dataset else {}),
            "draws.csv": self.draws(),
            "posterior.nc": partial(write_dataset, self.inference_data(), None),
        }


def first_day(dataset: xr.Dataset) -> np.datetime64:
    """The date of a fit's day 0."""
    return np.datetime64(dataset.attrs.get("first_day", dataset.date.values[0]), "D")


def calendar_of(dataset: xr.Dataset) -> Calendar:
    """Whether a fit's table had dates, or numbered days or weeks."""
    return Calendar(dataset.attrs.get("calendar", "date"))


def _reading_of(dataset: xr.Dataset) -> Reading | None:
    stored = dataset.attrs.get("reading")
    return Reading.from_dict(json.loads(stored)) if stored else None


def _finding(dataset: xr.Dataset, scenario: Scenario, diagnostics: dict[str, Any]) -> str:
    low, middle, high = dataset.reproduction_number.values[:, -1]
    infected = [percent(n / scenario.population.size) for n in dataset.infections.values[:, -1]]
    first, last = (
        calendar_of(dataset).name(days_after(first_day(dataset), day))
        for day in (0, scenario.days - 1)
    )
    unscreened = "" if scenario.strategies["observed"].protocol == "none" else " before screening"
    kind, ahead = dataset.attrs["data_kind"], ""
    if total := diagnostics.get("forecast_total"):
        days = dataset.sizes["forecast_date"] * int(dataset.forecast.attrs["days_covered"])
        what = (
            "cases" if kind == "cases" else "positives, if screening goes on as in the last week,"
        )
        lower, median, upper = map(count, total)
        ahead = f" Expect about {median} {what} in the next {days} days ({lower} to {upper})"
        for stage, total in diagnostics.get("forecast_entries", {}).items():
            lower, median, upper = map(count, total)
            ahead += f", and {median} entries to {stage} ({lower} to {upper})"
        ahead += "."
    caveat = ""
    is_free = [key.startswith("ascertainment") for key in dataset.parameter.values]
    if counted := [series["stage"] for series in described(dataset) if series["stage"]]:
        caveat = f", going by the share who reach {' and '.join(dict.fromkeys(counted))}"
    elif kind == "cases" and sum(is_free) == len(described(dataset)):
        caveat = ", going by the prior for the share of cases reported"
    return (
        f"On {last} the reproduction number{unscreened} was {middle:.2f} (90% interval {low:.2f} "
        f"to {high:.2f}).{ahead} Since {first}, {infected[1]} of people were infected "
        f"({infected[0]} to {infected[2]}){caveat}."
    )


def _numbered(group: xr.Dataset) -> xr.Dataset:
    numbered = group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})
    return numbered.drop_attrs()


def fit_of(dataset: xr.Dataset) -> Fit:
    """The result that a Dataset holds, whether it is new or read from a file."""
    summary = dataset.interval.to_pandas()[["estimate", "lower", "upper"]].rename_axis(columns=None)
    summary[["prior_lower", "prior_upper"]] = dataset.prior.values
    diagnostics = json.loads(dataset.attrs["diagnostics"])
    scenario = Scenario(**json.loads(dataset.attrs["scenarios"])["start"])
    method = "NUTS" if diagnostics["method"] == "nuts" else "Posterior peak with Laplace intervals"
    # Pool results rest on the assay even where no strategy tests.
    also_used = [("assay",)] if dataset.attrs["data_kind"] == "pools" else []
    use = KeyUse(scenario, MODEL_TABLES, ["observed"], also_used=also_used)
    finding, reading = _finding(dataset, scenario, diagnostics), _reading_of(dataset)
    return Fit(
        summary=summary,
        finding=reading.qualified(finding) if reading else finding,
        notes=json.loads(dataset.attrs["notes"]),
        assumptions={
            "Method": f"{method}; log transmission is a random walk",
            **describe_scenario(use),
        },
        _stage_diagram=diagram_of(scenario),
        dataset=dataset,
        diagnostics=diagnostics,
    )


def load_fit(path: str | PathLike[str]) -> Fit:
    """Read a saved fit.

    Args:
        path: A `fit.nc`, or the folder that holds it.
    """
    return read_dataset(as_path("path", path), "fit", _MOST_BYTES, fit_of)
