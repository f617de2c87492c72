"""The `realistic` example, which is a plan's setting where the user gives no scenario."""

import re
from typing import Any

from poolwise.examples import example_path
from poolwise.report.formatting import number
from poolwise.scenario.document import Scenario, load_scenario

IMPORTS = "population.imports_per_day"


def example_setting() -> Scenario:
    """As it is shipped."""
    return load_scenario(example_path("realistic"))


def imports_for(example: Scenario, people: float) -> float:
    """The example's infections from outside a day, in a place of another size."""
    return float(people / example.population.size * example.population.imports_per_day)


def sources() -> dict[str, str]:
    """Where each value of the example comes from, as its comments say."""
    found, table = {}, ""
    for line in example_path("realistic").read_text(encoding="utf-8").splitlines():
        if line.startswith("["):
            table = f"{line.strip('[]')}."
        elif setting := re.fullmatch(r"(\w+) = .*# (.*)", line):
            found[table + setting[1]] = setting[2]
    return found


def as_written(value: Any) -> str:
    """A key's value, much as a scenario file has it."""
    if isinstance(value, list | tuple):
        return ", ".join(map(as_written, value))
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else number(value)
