"""Which strategy to pick, and at what price."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.report.formatting import count, percent
from poolwise.scenario.costs import ISOLATION_DAYS_PER_INFECTION
from poolwise.scenario.document import Scenario

TIE = 0.01
"""Attack rates this close, relatively, are a tie that isolation days decide."""


def tied_for_best(values: Any) -> NDArray:
    """Which entries along the first axis are within `TIE` of the lowest."""
    values = np.asarray(values)
    return values <= values.min(axis=0) * (1 + TIE)


def best_index(outcomes: Any) -> NDArray:
    """Along the first axis: by `cost`, or else by attack rate, where ties go to the least work."""
    if "cost" in outcomes:
        return np.asarray(outcomes["cost"]).argmin(axis=0)
    tied = tied_for_best(outcomes["attack_rate"])
    for key in ("isolation_person_days", "tests_used", "attack_rate"):
        if key in outcomes:
            costs = np.where(tied, outcomes[key], np.inf)
            tied &= costs == costs.min(axis=0)
    return tied.argmax(axis=0)


def best_strategy(summary: pd.DataFrame) -> str:
    """The name of the row that `best_index` picks."""
    return str(summary.index[best_index(summary)])


def _price(summary: pd.DataFrame, name: str) -> str:
    """The pick's cost beside the next cheapest.

    Without costs, its highest incremental cost-effectiveness ratio against a rival: the extra days
    of isolation, over the infections averted.
    """
    best, rivals = summary.loc[name], summary.drop(index=name)
    if "cost" in summary:
        rival = rivals.cost.idxmin()
        return f"it costs {count(best.cost)}, against {count(rivals.cost[rival])} for {rival}"
    averted = rivals.infections - best.infections
    extra = best.isolation_person_days - rivals.isolation_person_days
    prices = (extra / averted)[(averted > 0) & (extra > 0)]
    if prices.empty:
        return "it needs no extra isolation days per infection averted"
    remedy = "; add [costs] to weigh that" if prices.max() > ISOLATION_DAYS_PER_INFECTION else ""
    return (
        f"over {prices.idxmax()}, its price is {count(prices.max())} more isolation days per "
        f"infection averted{remedy}"
    )


def price(summary: pd.DataFrame, name: str, opening: str = "") -> str:
    """The price of picking `name`, as a sentence that starts with a space and any `opening`.

    It is empty where there is no rival.
    """
    if len(summary) < 2:
        return ""
    words = opening + _price(summary, name)
    return f" {words[0].upper()}{words[1:]}."


def finding(scenario: Scenario, summary: pd.DataFrame) -> str:
    """Which strategy to pick, what comes of it, and how its nearest rival does."""
    name = best_strategy(summary)
    best, rivals = summary.loc[name], summary.drop(index=name)
    share = percent(best.attack_rate)
    infected = (
        f"infections come to {share} of the population"
        if scenario.reinfects
        else f"{share} of people are infected"
    )
    outcome = (
        f"{infected} in {scenario.days} days, for {count(best.tests_used)} tests, up to "
        f"{count(best.most_people_per_day)} samples a day and {count(best.isolation_person_days)} "
        "person-days of isolation"
    )
    if rivals.empty:
        return f"With {name}, {outcome}."
    rival = rivals.attack_rate.idxmin()
    rate = rivals.attack_rate[rival]
    if "cost" in summary:
        beside = f", against {percent(rate)} with {rival}" if rate < best.attack_rate else ""
    elif rate <= best.attack_rate * (1 + TIE):
        beside = f"; {rival} ties ({percent(rate)}) but isolates no fewer"
    else:
        beside = f", against {percent(rate)} with {rival}, the next best"
    return f"Pick {name}: {outcome}{beside}.{price(summary, name)}"
