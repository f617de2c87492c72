"""Every number by its path, such as `disease.stages.A.days`, and the range that it must keep."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from compartments.inputs import slpir
from compartments.inputs.keys import (
    CalendarKeys,
    DiseaseKeys,
    GroupKeys,
    PopulationKeys,
    RoundsKeys,
)
from compartments.inputs.stages import StageKeys
from testing_terms.assay_keys import POOL_SIZE, AssayKeys, DilutionKeys
from testing_terms.ranges import InputError, Range, keys_of
from testing_terms.spelling import nearest, suggestion

_TABLES: list[tuple[str, type]] = [
    (r"population\.groups\.[^.]+\.", GroupKeys),
    (r"population\.", PopulationKeys),
    (r"disease\.stages\.[^.]+\.", StageKeys),
    (r"disease\.", DiseaseKeys),
    (r"assay\.", AssayKeys),
    (r"assay\.", DilutionKeys),
    (r"rounds\.", RoundsKeys),
    ("", CalendarKeys),
]
CURED_BY_ISOLATION = (
    "With disease.isolation_ends_infection = true, everyone leaves isolation cured, so a short "
    "isolation looks as good as a long one. Set it to false before you weigh isolation."
)
_A_SHARE = re.compile(r"(shares|disease\.stages\.[^.]+\.next)\.[^.]+(\.[^.]+)?")


@functools.lru_cache(4096)
def range_of(key: str) -> Range | None:
    """The range of a key, or of one entry of it such as `assay.sensitivity.0`."""
    for prefix, table in _TABLES:
        if (found := re.match(prefix + r"([^.]+)", key)) and found[1] in keys_of(table):
            return keys_of(table)[found[1]].range
    return POOL_SIZE if key == "pool_size" else None


def check_keys(keys: Iterable[str], known: Iterable[str], owner: str) -> None:
    known = list(known)
    for key in keys:
        if key not in known:
            raise InputError(f"{key} is not a continuous key of {owner}. {remedy_for(key, known)}")


def remedy_for(key: str, known: Iterable[str]) -> str:
    """For a key that is not among the known ones."""
    known = list(known)
    if inside := [other for other in known if other.startswith(f"{key}.")]:
        return f"Name one of its numbers, such as {inside[0]}."
    names_nothing = not re.match(r"(disease\.stages|population\.groups|shares)\.", key)
    if range_of(key) and (names_nothing or not nearest(key, known, 0.9)):
        return "It has no number that acts here; give it one in the scenario first."
    return suggestion(key, known)


def share_table(key: str) -> tuple[str, ...] | None:
    """If the key is a share, a label that it has in common with the rest of its whole."""
    return found.groups() if (found := _A_SHARE.fullmatch(key)) else None


def entries(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numbers in a table or a list, however deep."""
    if isinstance(value, Mapping | tuple | list):
        for step, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from entries(f"{path}.{step}", entry)
    elif value is not None and not isinstance(value, str):
        yield path, value


def numbers_in(prefix: str, table: Any, without: Iterable[str] = ()) -> dict[str, Any]:
    """The continuous numbers of a table's own keys."""
    names = [n for n, key in keys_of(type(table)).items() if key.range and not key.range.whole]
    names = [name for name in names if name not in without]
    return dict(pair for name in names for pair in entries(prefix + name, getattr(table, name)))


def idle_initial_keys(disease: DiseaseKeys) -> list[str]:
    """The keys for people on day 0 that have no stage to put them in."""
    used = disease.initial_keys().values()
    idle = [key for key in (*keys_of(slpir.InitialKeys), "initial_recovered") if key not in used]
    return idle + ["initial_isolated"] * ("initial_recovered" in idle)


def outbreak_numbers(population: PopulationKeys, disease: DiseaseKeys) -> dict[str, Any]:
    """The numbers of a population and a disease that act on the model."""
    graph, idle = disease.graph, idle_initial_keys(disease) + ["size"] * bool(population.groups)
    numbers = numbers_in("population.", population, idle)
    for name, group in population.groups.items():
        numbers |= numbers_in(f"population.groups.{name}.", group)
    idle = [*keys_of(slpir.CourseKeys)] * bool(disease.stages)
    numbers |= numbers_in(
        "disease.", disease, idle + ["symptomatic_isolation"] * (not graph.symptomatic)
    )
    for name, stage in disease.stages.items():
        # Which stages are infected shapes the program, so a parameter cannot change it.
        idle = ["infectiousness"] * (name not in graph.infected or not stage.present)
        prefix = f"disease.stages.{name}."
        numbers |= numbers_in(prefix, stage, idle + ["detectability"] * (not stage.present))
        if stage.present and stage.detectability is None:
            numbers[f"{prefix}detectability"] = float(name in graph.infected)
    return numbers
