"""What the plan's form can start from. All are invented, as examples of each kind of place."""

from typing import Any

_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
_FIELDS = (
    "population",
    "tests_per_day",
    "max_people_per_day",
    "open_days",
    "participation",
    "prevalence",
    "imports_per_day",
)
_PLACES = {
    "A school": ("600", "30", "300", _WEEKDAYS, "70%", "0.5", "0.1"),
    "A care home": ("120", "20", "120", [], "95%", "1", "0.02"),
    "A campus": ("8,000", "300", "3,000", _WEEKDAYS, "80%", "0.3", "0.5"),
    "A town": ("20,000", "500", "6,000", _WEEKDAYS, "70%", "0.2", "0.5"),
}

PRESETS: dict[str, dict[str, Any]] = {
    name: dict(zip(_FIELDS, values, strict=True)) for name, values in _PLACES.items()
}
"""By place, the text of each field."""
