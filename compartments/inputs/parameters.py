"""Every number by its path, such as `disease.stages.A.days`, and the range that it must keep."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from compartments.inputs import slpir
from compartments.inputs.keys import (
    REPRODUCTION_KEYS,
    CalendarKeys,
    DiseaseKeys,
    GroupKeys,
    LevelKeys,
    PopulationKeys,
    RotaKeys,
    RoundsKeys,
)
from compartments.inputs.moves import MeasureKeys, TransferKeys
from compartments.inputs.stages import CtKeys, StageKeys
from testing_terms.assay_keys import POOL_SIZE, AssayKeys, DilutionKeys, StageDetectionKeys
from testing_terms.ranges import InputError, Range, keys_of
from testing_terms.spelling import nearest, suggestion

_AN_ASSAY = r"(?:assay|assays\.[^.]+)\."
_TABLES: list[tuple[str, type]] = [
    (r"population\.groups\.[^.]+\.", GroupKeys),
    (r"population\.", PopulationKeys),
    (r"disease\.stages\.[^.]+\.ct\.", CtKeys),
    (r"disease\.stages\.[^.]+\.", StageKeys),
    (r"disease\.measures\.[^.]+\.", MeasureKeys),
    (r"disease\.", DiseaseKeys),
    (r"flows\.[^.]+\.", TransferKeys),
    (_AN_ASSAY, AssayKeys),
    (_AN_ASSAY, DilutionKeys),
    (_AN_ASSAY, StageDetectionKeys),
    (r"rounds\.", RoundsKeys),
    (r"rota\.", RotaKeys),
    (r"levels\.\d+\.", LevelKeys),
    ("", CalendarKeys),
]
OF_THE_OUTBREAK = ("population", "disease", "flows")
"""The tables that hold under any strategy."""

CURED_BY_ISOLATION = (
    "With disease.isolation_ends_infection = true, everyone leaves isolation cured, so a short "
    "isolation looks as good as a long one. Set it to false before you weigh isolation."
)
_A_SHARE = re.compile(r"(shares|disease\.stages\.[^.]+\.next)\.[^.]+(\.[^.]+)?")


def without_group(key: str) -> str:
    """A strategy's key for one group, `groups.NAME.start_day`, as the bare `start_day`."""
    return re.sub(r"^groups\.[^.]+\.", "", key)


def is_pool_size(key: str) -> bool:
    """Whether the key is a pool size: the strategy's, a group's or a level's."""
    return bool(re.fullmatch(r"(levels\.\d+\.)?pool_size", without_group(key)))


@functools.lru_cache(4096)
def range_of(key: str) -> Range | None:
    """The range of a key, or of one entry of it such as `assay.sensitivity.0`."""
    key = without_group(key)
    for prefix, table in _TABLES:
        if (found := re.match(prefix + r"([^.]+)", key)) and found[1] in keys_of(table):
            return keys_of(table)[found[1]].range
    return POOL_SIZE if key == "pool_size" else None


def check_keys(keys: Iterable[str], known: Iterable[str], owner: str) -> None:
    """Refuse a key that is not `known`. `owner`, such as "this experiment", is for the error."""
    known = list(known)
    for key in keys:
        if key not in known:
            raise InputError(f"{key} is not a continuous key of {owner}. {remedy_for(key, known)}")


def remedy_for(key: str, known: Iterable[str]) -> str:
    """What an error should advise about a key that is not among the `known` ones."""
    known = list(known)
    if inside := [path for path in known if path.startswith(f"{key}.")]:
        return f"Name one of its numbers, such as {inside[0]}."
    # The name of a stage or a group may be misspelt in a path that is otherwise right.
    holds_a_name = re.match(r"(\w+\.)?(stages|measures|flows|groups|shares|assays)\.", key)
    if range_of(key) and not (holds_a_name and nearest(key, known, 0.9)):
        return "It has no number that acts here; give it one in the scenario first."
    return suggestion(key, known)


def share_table(key: str) -> tuple[str, ...] | None:
    """If the key is a share, a label common to all the shares that add up to 1 with it."""
    return found.groups() if (found := _A_SHARE.fullmatch(key)) else None


def entries(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numbers in a table or a list, however deep, each with its path below `path`."""
    if isinstance(value, Mapping | tuple | list):
        for step, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from entries(f"{path}.{step}", entry)
    elif value is not None and not isinstance(value, str):
        yield path, value


def numbers_in(prefix: str, table: Any, without: Iterable[str] = ()) -> dict[str, Any]:
    """By their paths after `prefix`, the continuous numbers of a table's keys but `without`."""
    keys = keys_of(type(table))
    continuous = [name for name, key in keys.items() if key.range and not key.range.whole]
    names = [name for name in continuous if name not in without]
    return dict(pair for name in names for pair in entries(prefix + name, getattr(table, name)))


def idle_initial_keys(disease: DiseaseKeys) -> list[str]:
    """The keys for people on day 0 that have no stage to put them in."""
    used = disease.initial_keys().values()
    idle = [key for key in (*keys_of(slpir.InitialKeys), "initial_recovered") if key not in used]
    if "initial_recovered" in idle:
        idle.append("initial_isolated")
    return idle


def outbreak_numbers(
    population: PopulationKeys, disease: DiseaseKeys, flows: Mapping[str, TransferKeys]
) -> dict[str, Any]:
    """The numbers of a population, a disease and flows that act on the model."""
    graph = disease.graph
    idle = idle_initial_keys(disease)
    if population.groups:
        idle.append("size")
    numbers = numbers_in("population.", population, idle)
    for name, group in population.groups.items():
        numbers |= numbers_in(f"population.groups.{name}.", group)

    idle = list(keys_of(slpir.CourseKeys)) if disease.stages else []
    if not graph.symptomatic:
        idle.append("symptomatic_isolation")
    idle += [key for key in REPRODUCTION_KEYS if f"disease.{key}" != disease.reproduction_key]
    if disease.observed_r is None:
        idle.append("observed_isolation_days")
    if disease.seasonality is None:
        idle.append("season_peak_day")
    numbers |= numbers_in("disease.", disease, idle)
    for name, measure in disease.measures.items():
        numbers |= numbers_in(f"disease.measures.{name}.", measure)
    for name, flow in flows.items():
        numbers |= numbers_in(f"flows.{name}.", flow)

    for name, stage in disease.stages.items():
        idle = []
        if not stage.present:
            idle = ["infectiousness", "detectability"]
        elif name not in graph.infected:
            # Which stages are infected shapes the program, so a parameter cannot change it.
            idle = ["infectiousness"]
        prefix = f"disease.stages.{name}."
        numbers |= numbers_in(prefix, stage, idle) | dict(entries(f"{prefix}ct", stage.ct))
        if stage.present and stage.detectability is None:
            numbers[f"{prefix}detectability"] = float(name in graph.infected)
    return numbers
