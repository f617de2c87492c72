"""The difference in prevalence between the two values of a column, within each group."""

import numpy as np
import pandas as pd

from optimize.estimation.difference import METHODS, difference_interval, recovered_interval
from poolwise.errors import InputError
from poolwise.report.formatting import about, number, percent
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from testing_terms.pool_likelihood import PoolCurve
from .counts import counts_of
from .finding import name_of
from .preparation import Tally
from .request import PrevalenceRequest

_MOST_GROUPS = 200


def _two_values(tally: Tally, column: str) -> list[str]:
    values = tally.labels[column][tally.labels.index.isin(tally.entries.group)].unique().tolist()
    if len(values) != 2:
        choose = Choice({"where": {column: values[:2]}}).flags
        remedy = f"Choose two, as in {choose}, or use --regress." if values[2:] else "Name another."
        raise InputError(
            f"difference = {column!r}: it needs two values, and has {first_few(values, most=6)}. "
            f"{remedy}"
        )
    return sorted(values, key=tally.labels[column].tolist().index)


def differences(
    tally: Tally, estimates: pd.DataFrame, curve: PoolCurve, request: PrevalenceRequest
) -> pd.DataFrame:
    """For each group that has both values, the `first` one's prevalence less the `second`'s."""
    column = tally.compared
    assert column is not None
    values, others = _two_values(tally, column), [name for name in tally.labels if name != column]
    labels = tally.labels.loc[estimates.index]
    pairs = [pair for _, pair in labels.groupby(others or np.zeros(len(labels)), sort=False)]
    if not 0 < len(pairs := [pair for pair in pairs if len(pair) == 2]) <= _MOST_GROUPS:
        raise InputError(
            f"difference = {column!r}: {len(pairs):,} groups have both of its values, and there "
            f"must be from 1 to {_MOST_GROUPS}. Group by less."
        )
    method = request.interval if request.interval in METHODS else METHODS[0]
    rows = []
    for pair in pairs:
        groups = pair.index[:: 1 if pair[column].iloc[0] == values[0] else -1]
        both, entries = estimates.loc[groups], tally.entries[tally.entries.group.isin(groups)]
        if request.cluster:
            limits = recovered_interval(*both[["estimate", "lower", "upper"]].to_numpy().T)
        else:
            counts = counts_of(entries, entries.group == groups[1], curve)
            limits = difference_interval(counts, request.level, method)
        rows.append(
            {
                **pair[others].iloc[0],
                **dict(zip(("first", "second"), values, strict=True)),
                "estimate": both.estimate.iloc[0] - both.estimate.iloc[1],
                **dict(zip(("lower", "upper"), limits, strict=True)),
                "interval": "mover" if request.cluster else method,
            }
        )
    return pd.DataFrame(rows)


def about_differences(rows: pd.DataFrame, column: str, level: float, per: int | None) -> str:
    """The finding."""
    first, second = (name_of(column, rows[key][0]) for key in ("first", "second"))
    if len(rows) > 1:
        higher, lower = (rows.lower > 0).sum(), (rows.upper < 0).sum()
        return (
            f"Of {len(rows)} groups, {first} is clearly higher than {second} in {higher}, and "
            f"clearly lower in {lower}."
        )
    row, unit = rows.iloc[0], f"per {per:,}" if per else "percentage points"
    estimate, low, high = (
        number(about((per or 100) * row[key], 3)) for key in ("estimate", "lower", "upper")
    )
    verdict = f"{first} and {second} do not clearly differ"
    if row.lower > 0 or row.upper < 0:
        verdict = f"{first} is clearly {'higher' if row.lower > 0 else 'lower'} than {second}"
    return (
        f"{verdict}: the difference is {estimate} {unit} ({percent(level)} interval {low} to "
        f"{high})."
    )
