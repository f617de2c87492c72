"""How each quantity is named and written for a reader."""

import math
import numbers
import re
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


def about(value: SupportsFloat, digits: int = 2) -> float:
    return float(f"{float(value):.{digits}g}")


def rough_percent(value: SupportsFloat) -> str:
    return percent(about(value))


_ENDS = {"lower": "Lower 5%", "upper": "Upper 95%"}
_LABELS = {
    "peak_infected_day": "Day of peak infected",
    "peak_isolated_day": "Day of peak isolated",
    "control_reproduction_number": "Rc",
    "most_tests_per_day": "Most tests a day",
    "most_people_per_day": "Most samples a day",
    "people_screened": "Samples",
    "ppv": "PPV",
    "npv": "NPV",
    "isolated": "People isolated",
    "prevalence_from": "From prevalence",
    "prevalence_below": "To below",
    "share_with_rc_below_1": "Rc below 1",
    "share_best": "Best",
    "worst_error": "Worst relative error",
    "mean_error": "Mean relative error",
    "chance_best": "Chance of being best",
    "chance_contained": "Chance of containing",
    "outbreak_chance": "Chance of an outbreak",
    "ct_mean": "Mean Ct",
    "ct_sd": "Standard deviation",
}
_STYLES: dict[str, Callable[[float], str]] = {
    r"peak_\w+_day": "{:.0f}".format,
    r"infections|entries|peak_|isolated|\w*person_days|tests_used|people_screened": count,
    r"most_|expected_|(mean_)?cost": count,
    r"control_reproduction_number|ct_": "{:.2f}".format,
    r"\w*(attack_rate|prevalence|_error|_best|_chance|positivity)": percent,
    r"chance_|share|sensitivity|specificity|[np]pv": percent,
    r"rate|abundance|vector_index": lambda value: number(about(value, 3)),
    r"estimate|lower|upper|weight": percent,
}
"""By how a key starts; the first that matches."""


def label(key: str) -> str:
    stem, _, end = key.rpartition("_")
    plain = key.replace("person_days", "person-days").replace("_", " ").capitalize()
    return _ENDS[end] if stem and end in _ENDS else _LABELS.get(key, plain)


def in_words(key: str) -> str:
    """A label for the middle of a sentence."""
    match key.split("."):
        case ["groups", group, *rest]:
            return f"{in_words('.'.join(rest))} among {group}"
        case ["stages", stage, outcome]:
            return f"{'entries into' if outcome == 'entries' else 'the peak in'} {stage}"
    return label(key).lower()


def cell(key: str, value: Any) -> str:
    """A table cell; a value that does not exist is a dash."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, numbers.Real) and not math.isfinite(value)):
        return "-"
    if isinstance(value, numbers.Real):
        return next((f for start, f in _STYLES.items() if re.match(start, key)), number)(
            float(value)
        )
    return str(value)
