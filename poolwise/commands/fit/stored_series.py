"""How a fit's dataset holds several series, each with its own dates.

The first has the plain names, and those of each later one end in its index: `fitted_2`, `date_2`.
"""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from .series import CASES

_COLUMNS = ["observed", "fitted", "lower", "upper", "days_covered"]
_NAMES = (*_COLUMNS, "date", "forecast", "forecast_date")


def _stored_names(index: int) -> dict[str, str]:
    return {name: f"{name}_{index}" if index else name for name in _NAMES}


def for_storage(series: xr.Dataset, index: int) -> xr.Dataset:
    """One series' counts and forecast, under the names that they have beside the others."""
    return series.rename({old: new for old, new in _stored_names(index).items() if old in series})


def described(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """The `name`, `stage` and `group` of each series."""
    stored = dataset.attrs.get("series")
    return json.loads(stored) if stored else [{"name": CASES, "stage": None, "group": None}]


def series_in(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each series by its name, under the plain names."""
    parts = {}
    for index, series in enumerate(described(dataset)):
        plain = {new: old for old, new in _stored_names(index).items() if new in dataset}
        part = dataset[[name for name in plain if name in dataset.data_vars]]
        parts[series["name"]] = part.rename(plain)
    return parts


def joined(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A table for each series as one, which has a column `series` if they are several."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["series"]).reset_index("series")


def fitted_rows(parts: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """By date: the count, its fitted mean, and the 90% band for new counts."""
    return joined({name: part[_COLUMNS].to_dataframe() for name, part in parts.items()})
