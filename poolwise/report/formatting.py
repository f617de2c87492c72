"""How each quantity is named and written for a reader."""

import math
import numbers
import re
from collections.abc import Callable
from typing import Any, SupportsFloat

_NOBODY = 1e-4
"""A smaller count is a solver's rounding error."""


def count(value: SupportsFloat) -> str:
    """An expected number of people or tests: whole from 10 up, and to two digits below that."""
    value = float(value)
    if abs(value) < _NOBODY:
        return "0"
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}"


def number(value: float) -> str:
    """Any number: to four significant digits, or whole with thousands marks from 1,000 up."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(value: SupportsFloat) -> str:
    """A fraction as a percentage, to three significant digits."""
    value = float(value)
    # Near 100% it is the distance from 100% that matters.
    digits = 3 if not 0.99 < value < 1 else min(3 - math.ceil(math.log10(1 - value)), 8)
    return f"{100 * value:.{digits}g}%" if abs(value) < 10 else f"{100 * value:,.0f}%"


def about(value: SupportsFloat, digits: int = 2) -> float:
    """The value rounded to so many significant digits."""
    return float(f"{float(value):.{digits}g}")


def rough_percent(value: SupportsFloat) -> str:
    """A fraction as a percentage, to two significant digits."""
    return percent(about(value))


_INTERVAL_ENDS = {"lower": "Lower 5%", "upper": "Upper 95%"}
_LABELS = {
    "peak_infected_day": "Day of peak infected",
    "peak_isolated_day": "Day of peak isolated",
    "control_reproduction_number": "Rc",
    "most_tests_per_day": "Most tests a day",
    "most_people_per_day": "Most samples a day",
    "people_screened": "Samples",
    "icc": "ICC",
    "pools_per_site": "Pools a site",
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
    r"p_value": lambda value: "<0.001" if value < 0.001 else f"{value:.2g}",
    r"icc$|design_effect": lambda value: number(about(value)),
    r"rate|ratio$|abundance|vector_index": lambda value: number(about(value, 3)),
    r"estimate|lower|upper|weight": percent,
}
"""How a value is written, by a pattern for the start of its key. The first that matches wins."""


def label(key: str) -> str:
    """The heading for a result's key, such as "Attack rate" for `attack_rate`."""
    stem, _, end = key.rpartition("_")
    if stem and end in _INTERVAL_ENDS:
        return _INTERVAL_ENDS[end]
    plain = key.replace("person_days", "person-days").replace("_", " ").capitalize()
    return _LABELS.get(key, plain)


def in_words(key: str) -> str:
    """A key's label for the middle of a sentence. The key may be a group's or a stage's."""
    match key.split("."):
        case ["groups", group, *rest]:
            return f"{in_words('.'.join(rest))} among {group}"
        case ["stages", stage, outcome]:
            return f"{'entries into' if outcome == 'entries' else 'the peak in'} {stage}"
    return label(key).lower()


def cell(key: str, value: Any) -> str:
    """A value as a table shows it, in the style for its key. A dash stands for no value."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, numbers.Real) and not math.isfinite(value)):
        return "-"
    if isinstance(value, numbers.Real):
        matching = (style for pattern, style in _STYLES.items() if re.match(pattern, key))
        write = next(matching, number)
        return write(float(value))
    return str(value)
