"""Which unknown is most worth measuring before a decision."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.report.formatting import about, count, number, percent

_DRAWS_A_TERM = 8
_FEWEST_DRAWS = 32
"""With fewer, which key comes first is mostly noise."""

_WORTH = 0.005
"""A saving below this share of the cost is within the noise of the draws."""


def _conditional_means(ranks: NDArray, losses: NDArray) -> NDArray:
    """E[loss | key] in each draw, by least squares on a polynomial of degree 1 to 4.

    `ranks` has the key's quantile in each draw, of shape (draws,). `losses` and the result have
    the shape (strategies, draws).
    """
    basis = np.vander(ranks, min(max(len(ranks) // _DRAWS_A_TERM, 2), 5))
    return (basis @ np.linalg.lstsq(basis, losses.T)[0]).T


def value_of_information(draws: pd.DataFrame, losses: pd.DataFrame, best: str) -> pd.DataFrame:
    """The expected value of partial perfect information (EVPPI) of each uncertain key.

    With L_d the loss of strategy d, and d* the pick, the EVPPI of a key x is

        E[L_d*] - E[min over d of E[L_d | x]]

    The inner expectation is estimated by regressing the losses on x, so the draws that were
    solved already are enough.

    Args:
        draws: A row per draw, and a column per key.
        losses: A row per strategy, and a column per draw.
        best: The pick, d*.

    Returns:
        A row per key. `value` is its EVPPI, or 0 within the noise. `share_of_spread` is its
        first-order Sobol index for the pick's loss, Var(E[L_d* | x]) / Var(L_d*). Where knowing
        the key would change the pick, `rival` wins `when` it is above or below some value.
    """
    rows, pick, values = {}, losses.index.get_loc(best), losses.to_numpy()
    # A smooth curve can swing below a rival that never wins.
    ever_wins = (values < values[pick]).any(axis=1)[:, None]
    for key, column in draws.loc[:, draws.nunique() > 1].items():
        ranks = column.rank(pct=True).to_numpy()
        expected = _conditional_means(ranks, values)
        gains = np.where(ever_wins, np.maximum(expected[pick] - expected, 0), 0)
        rival = int(gains.mean(axis=1).argmax())
        rows[key] = {
            "value": gains.max(axis=0).mean(),
            "share_of_spread": expected[pick].var() / max(values[pick].var(), 1e-300),
        }
        if rows[key]["value"] > _WORTH * values[pick].mean():
            is_low = np.average(ranks, weights=gains[rival]) < 0.5
            share = (gains[rival] > 0).mean()
            edge = number(about(column.quantile(share if is_low else 1 - share)))
            rows[key] |= {
                "rival": losses.index[rival],
                "when": f"{'below' if is_low else 'above'} {edge}",
            }
    table = pd.DataFrame(
        list(rows.values()), list(rows), ["value", "share_of_spread", "rival", "when"]
    )
    table["value"] = table.value.where(table.rival.notna(), 0.0)
    return table.rename_axis("key").sort_values(["value", "share_of_spread"], ascending=False)


def about_unknowns(unknowns: pd.DataFrame, unit: str, draws: int) -> list[str]:
    """A note on the first row of `value_of_information`, whose losses are in this `unit`."""
    if unknowns.empty or draws < _FEWEST_DRAWS:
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
