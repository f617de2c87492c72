"""Which strategy to pick."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.report.formatting import count, percent
from poolwise.scenario.document import Scenario

TIE = 0.01
"""Attack rates this close, relatively, are a tie that isolation days decide."""


def tied_for_best(attack_rates: Any) -> NDArray:
    rates = np.asarray(attack_rates)
    return rates <= rates.min(axis=0) * (1 + TIE)


def best_index(outcomes: Any) -> NDArray:
    """The best strategy along the first axis of each outcome. Ties go to the lower costs."""
    tied = tied_for_best(outcomes["attack_rate"])
    for key in ("isolation_person_days", "tests_used", "attack_rate"):
        if key in outcomes:
            costs = np.where(tied, outcomes[key], np.inf)
            tied &= costs == costs.min(axis=0)
    return tied.argmax(axis=0)


def best_strategy(summary: pd.DataFrame) -> str:
    return str(summary.index[best_index(summary)])


def finding(scenario: Scenario, summary: pd.DataFrame) -> str:
    name = best_strategy(summary)
    best, others = summary.loc[name], summary.drop(index=name)
    share = percent(best.attack_rate)
    infected = (
        f"infections come to {share} of the population"
        if scenario.disease.graph.wanes
        else f"{share} of people are infected"
    )
    outcome = (
        f"{infected} in {scenario.days} days, for {count(best.tests_used)} tests, up to "
        f"{count(best.most_people_per_day)} samples a day and {count(best.isolation_person_days)} "
        "person-days of isolation"
    )
    if others.empty:
        return f"With {name}, {outcome}."
    rival = others.attack_rate.idxmin()
    rate = others.attack_rate[rival]
    if rate <= best.attack_rate * (1 + TIE):
        return f"Pick {name}: {outcome}; {rival} ties ({percent(rate)}) but isolates no fewer."
    return f"Pick {name}: {outcome}, against {percent(rate)} with {rival}, the next best."
