"""What `plan` takes: the keys of a scenario's `[plan]` table, and a few about the outbreak."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import Field

from compartments.inputs.keys import HORIZON, POPULATION
from poolwise import courses
from poolwise.commands.deciding import OverFit
from poolwise.commands.options import Uncertainty
from poolwise.commands.request import Flag, fraction, numbered_pairs
from poolwise.errors import InputError, OneOf
from poolwise.scenario.document import ScenarioLike
from poolwise.scenario.plan_table import Limits
from poolwise.scenario.uncertain import bounds_of
from poolwise.scenario.variable_keys import SINCE
from testing_terms.ranges import Key

RANGE_MARK = r":|\sto\s"
RANGED = {
    "prevalence": "population.initial_prevalence",
    "r0": "disease.r0",
    "observed_r": "disease.observed_r",
    "imports_per_day": "population.imports_per_day",
    "sensitivity": "assay.sensitivity",
}
"""The options that take a range, with their keys."""


def _number_or_range(name: str, value: Any) -> tuple[float, ...]:
    """A checked number or the two ends of a range, from text or numbers."""
    parts = re.split(RANGE_MARK, value) if isinstance(value, str) else value
    parts = parts if isinstance(parts, list | tuple) else [parts]
    try:
        ends = [fraction(name, part) if isinstance(part, str) else part for part in parts]
    except InputError:
        ends = []
    if len(ends) not in (1, 2):
        raise ValueError("must be a number, or a 90% range written LOW:HIGH or LOW to HIGH.")
    checked = tuple(map(bounds_of(RANGED[name]), ends))
    if checked[0] > checked[-1]:
        raise ValueError("must have the lower end first. Swap them.")
    return checked


_RANGE = Flag(metavar="X|LOW:HIGH")


class PlanRequest(Limits, Uncertainty, OverFit):
    is_brief: ClassVar[bool] = True

    scenario: Annotated[
        ScenarioLike | None,
        Key("A scenario; without one, a town with COVID-19."),
        Flag("SCENARIO"),
    ] = Field(default=None, kw_only=False)
    population: Annotated[float | None, Key("The number of people.", POPULATION)] = None
    prevalence: Annotated[
        Any,
        Key("The share infected now, such as 0.2%.", partial(_number_or_range, "prevalence")),
        _RANGE,
    ] = None
    r0: Annotated[
        Any,
        Key("Infections per case, if nobody isolates.", partial(_number_or_range, "r0")),
        _RANGE,
    ] = None
    observed_r: Annotated[
        Any,
        Key(
            "Or R as things are, as a dashboard reports it.",
            partial(_number_or_range, "observed_r"),
        ),
        _RANGE,
    ] = None
    imports_per_day: Annotated[
        Any,
        Key("Infections a day from outside.", partial(_number_or_range, "imports_per_day")),
        _RANGE,
    ] = None
    sensitivity: Annotated[
        Any,
        Key("Of the lab's test, on a strong sample.", partial(_number_or_range, "sensitivity")),
        _RANGE,
    ] = None
    course: Annotated[
        str | None, Key(f"The disease: {' or '.join(courses.NAMES)}.", OneOf(*courses.NAMES))
    ] = None
    days: Annotated[int | None, Key("The horizon.", HORIZON)] = None
    costs: Annotated[
        Mapping[str, float] | None,
        Key("Of an infection, isolation_day, test, sample or rapid_test."),
        Flag("--cost", "KEY=COST", numbered_pairs),
    ] = None
    since: Annotated[str, Key("Where in the fit's data day 0 is.", SINCE)] = "end"
