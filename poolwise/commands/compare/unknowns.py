"""Which unknown is most worth measuring before a decision."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.report.formatting import about, count, number, percent

_DRAWS_A_TERM = 8
_WORTH = 0.005
"""A saving below this share of the cost is within the noise of the draws."""


def _given(levels: NDArray, losses: NDArray) -> NDArray:
    """Each strategy's expected loss in each draw, if only this key were known."""
    basis = np.vander(levels, min(max(len(levels) // _DRAWS_A_TERM, 2), 5))
    return (basis @ np.linalg.lstsq(basis, losses.T)[0]).T


def unknowns_of(draws: pd.DataFrame, losses: pd.DataFrame, best: str) -> pd.DataFrame:
    """A row per key, from `losses` by strategy and draw.

    `value` is the expected saving from knowing the key alone, and `share_of_spread` its part in the
    variance of the pick's loss. Where knowing it would change the pick, `rival` wins `when`.
    """
    rows, own, values = {}, losses.index.get_loc(best), losses.to_numpy()
    for key, column in draws.loc[:, draws.nunique() > 1].items():
        levels = column.rank(pct=True).to_numpy()
        expected = _given(levels, values)
        # A smooth curve can swing below a rival that never wins.
        wins = (values < values[own]).any(axis=1)[:, None]
        gains = np.maximum(expected[own] - expected, 0) * wins
        rival = int(gains.mean(axis=1).argmax())
        rows[key] = {
            "value": gains.max(axis=0).mean(),
            "share_of_spread": expected[own].var() / max(values[own].var(), 1e-300),
        }
        if rows[key]["value"] > _WORTH * values[own].mean():
            is_low = np.average(levels, weights=gains[rival]) < 0.5
            share = (gains[rival] > 0).mean()
            edge = number(about(column.quantile(share if is_low else 1 - share)))
            rows[key] |= {
                "rival": losses.index[rival],
                "when": f"{'below' if is_low else 'above'} {edge}",
            }
    table = pd.DataFrame(
        list(rows.values()), list(rows), ["value", "share_of_spread", "rival", "when"]
    )
    table["value"] *= table.rival.notna()
    return table.rename_axis("key").sort_values(["value", "share_of_spread"], ascending=False)


def about_unknowns(unknowns: pd.DataFrame, unit: str) -> list[str]:
    if unknowns.empty:
        return []
    first = unknowns.iloc[0]
    if first.value > 0:
        return [
            f"Most worth measuring: {first.name}. If it is {first.when}, {first.rival} is better, "
            f"and knowing it would save {count(first.value)} {unit} on average."
        ]
    return [
        f"Most worth measuring: {first.name}, which makes "
        f"{percent(round(first.share_of_spread, 2))} of the spread. No one unknown, within its "
        "range, changes the pick among these."
    ]
