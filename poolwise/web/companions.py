"""A form's second file: a scenario, or a plan's sheet. Nothing in it may name another file."""

import json
from typing import Any

from poolwise.errors import InputError
from poolwise.scenario.document import Scenario
from poolwise.tables.reading_options import Upload
from poolwise.tables.text import parse_toml


def _without_paths(**keys: Any) -> Scenario:
    population = keys.get("population")
    if isinstance(population, dict) and isinstance(population.get("contacts"), str):
        raise InputError(
            "population.contacts names a file, which the page cannot open. Write the contacts "
            "into the scenario as a list of rows."
        )
    return Scenario(**keys)


def _sheet(upload: Upload) -> dict[str, Any]:
    try:
        keys = json.loads(upload.content)
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict):  # a text would be taken for a path
        raise InputError(f"{upload}: this is no plan's sheet. Use the sheet.json of a plan.")
    return keys


def opened(option: str, upload: Upload) -> Any:
    """What the request takes for this option."""
    if option == "scenario":
        return parse_toml(upload.content, upload.name, _without_paths)
    return _sheet(upload) if option == "sheet" else upload
