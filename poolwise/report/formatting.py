"""How each quantity is named and written for a reader."""

import math
import numbers
from collections.abc import Callable
from typing import Any, SupportsFloat


def count(value: SupportsFloat) -> str:
    value = float(value)
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}"


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(value: SupportsFloat) -> str:
    value = float(value)
    # Near 100% it is the distance from 100% that matters.
    digits = 3 if not 0.99 < value < 1 else min(3 - math.ceil(math.log10(1 - value)), 8)
    return f"{100 * value:.{digits}g}%" if abs(value) < 10 else f"{100 * value:,.0f}%"


def ratio(value: float) -> str:
    return f"{value:.2f}"


QUANTITIES: dict[str, tuple[str, Callable[[float], str]]] = {
    "attack_rate": ("Attack rate", percent),
    "infections": ("Infections", count),
    "peak_infected": ("Peak infected", count),
    "peak_infected_day": ("Day of peak infected", lambda day: f"{day:.0f}"),
    "peak_isolated": ("Peak isolated", count),
    "peak_isolated_day": ("Day of peak isolated", lambda day: f"{day:.0f}"),
    "isolation_person_days": ("Isolation person-days", count),
    "infected_isolation_person_days": ("Infected isolation person-days", count),
    "healthy_isolation_person_days": ("Healthy isolation person-days", count),
    "tests_used": ("Tests used", count),
    "people_screened": ("People screened", count),
    "control_reproduction_number": ("Rc", ratio),
    "tipping_prevalence": ("Tipping prevalence", percent),
    "sensitivity": ("Sensitivity", percent),
    "specificity": ("Specificity", percent),
    "ppv": ("PPV", percent),
    "npv": ("NPV", percent),
    "final_prevalence": ("Final prevalence", percent),
    "isolated": ("People isolated", count),
    "prevalence_from": ("From prevalence", percent),
    "prevalence_below": ("To below", percent),
    "lowest_attack_rate": ("Lowest attack rate", percent),
    "median_attack_rate": ("Median attack rate", percent),
    "highest_attack_rate": ("Highest attack rate", percent),
    "share_with_rc_below_1": ("Rc below 1", percent),
    "share_best": ("Best", percent),
    "estimate": ("Estimate", percent),
    "lower": ("Lower", percent),
    "upper": ("Upper", percent),
    "worst_error": ("Worst relative error", percent),
    "mean_error": ("Mean relative error", percent),
    "infections_averted": ("Infections averted", count),
    "chance_best": ("Chance of being best", percent),
    "weight": ("Weight", percent),
    "ct_mean": ("Mean Ct", ratio),
    "ct_sd": ("Standard deviation", ratio),
}
QUANTITIES |= {
    f"{key}_{end}": (header, QUANTITIES[key][1])
    for key in ("final_prevalence", "attack_rate", "infections_averted")
    for end, header in (("lower", "Lower 5%"), ("upper", "Upper 95%"))
}


def label(key: str) -> str:
    return QUANTITIES[key][0] if key in QUANTITIES else key.replace("_", " ").capitalize()


def cell(key: str, value: Any) -> str:
    """A table cell; a value that does not exist is a dash."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, numbers.Real) and not math.isfinite(value)):
        return "-"
    if isinstance(value, numbers.Real):
        return (QUANTITIES[key][1] if key in QUANTITIES else number)(float(value))
    return str(value)
