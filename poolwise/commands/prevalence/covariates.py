"""The columns of `--regress` as terms of a regression: categories, numbers and dates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import plain_name
from poolwise.tables.dates import holds_times, looks_like_a_date, read_dates
from poolwise.tables.groups import PERIODS, date_column, in_order
from poolwise.tables.numbers import MISSING
from poolwise.tables.rows import as_labels
from poolwise.tables.sheet import Sheet
from testing_terms.ranges import Range
from .request import PrevalenceRequest

_ANY_NUMBER = Range(-1e15, 1e15, "Correct it, or name the column with --categorical.")
_DAYS = {"week": 7, "month": 365.25 / 12, "year": 365.25}
_LONGEST_IN_WEEKS = 730
_CODED_STRATUM = (
    r"^(site|zone|region|district|village|farm|herd|school|ward|trap|species|sex)( (id|no|code))?$"
)


class Covariate(NamedTuple):
    """A column, by row of the sheet."""

    column: str
    values: NDArray
    """Numbers, or each row's place among the `levels`; NaN where it is missing."""
    levels: list[str] | None = None
    """Of a category."""
    unit: str | None = None
    """Of a trend over dates."""


def columns_of(sheet: Sheet, request: PrevalenceRequest) -> dict[str, int]:
    """The column behind each name in `--regress`. A period that is none means the dates."""
    keys = {column.key for column in sheet.columns}
    columns = {
        name: date_column(sheet, request.date)
        if plain_name(name) in set(PERIODS) - keys
        else sheet.column(name)
        for name in request.regress
    }
    for name in request.categorical:
        if sheet.column(name) not in columns.values():
            raise InputError(f"categorical = {name!r}: that is no covariate. Add it to --regress.")
    return columns


def covariate_of(sheet: Sheet, request: PrevalenceRequest, name: str, index: int) -> Covariate:
    """`name` is as the user gave it for the column at `index`."""
    column = sheet[index]
    missing = column.among(MISSING)[column.codes]
    is_category = index in map(sheet.column, request.categorical)
    if missing.all():
        raise InputError(f"regress = {name!r}: the column is empty. Name another.")
    first, values = column.text_at(np.argmin(missing)), np.full(len(missing), np.nan)
    is_period = plain_name(name) in PERIODS and column.key != plain_name(name)
    is_dated = looks_like_a_date(first) and (holds_times(column) or column.is_named("date"))
    if (is_period or is_dated) and not is_category:
        dates = read_dates(sheet.without(missing, None), index).astype("datetime64[D]")
        days = (dates - dates.min()).astype(int)
        unit = "week" if days.max() <= _LONGEST_IN_WEEKS else "year"
        unit = plain_name(name) if is_period else unit
        values[~missing] = days / _DAYS[unit]
        return Covariate(column.name, values, unit=unit)
    if column.has_numbers and not (is_category or column.is_named(_CODED_STRATUM)):
        return Covariate(column.name, sheet.numbers(index, _ANY_NUMBER))
    labels = as_labels(sheet, request, index)
    levels = in_order(pd.Series(labels.select(~missing).texts))
    values[~missing] = pd.Index(levels).get_indexer(labels.texts)[labels.codes][~missing]
    return Covariate(column.name, values, levels)
