"""The keys of measures and of stated flows, and whether they fit the stages and the groups."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from compartments.inputs.stages import FACTOR, SUSCEPTIBLE, Graph
from testing_terms.ranges import COUNT, Key, Range, Real
from testing_terms.spelling import suggestion

MAX_MEASURES = 100
MAX_FLOWS = 40
OPEN_ENDED = 1e7
"""A day past any horizon."""

DAY = Range(0, OPEN_ENDED, "Give a number of days.")
_RATE = Range(0, 100, "Give the share who move in a day, such as 0.01.")


def group_names(value: Any) -> tuple[str, ...]:
    """The rule for a list of groups. One name may stand alone."""
    names = [value] if isinstance(value, str) else value
    if not names or not isinstance(names, list | tuple) or {*map(type, names)} != {str}:
        raise ValueError('must list one or more groups, as in ["old"].')
    return tuple(names)


def stage_name(value: Any) -> str:
    """The rule for the name of one stage."""
    if not isinstance(value, str):
        raise ValueError('must be the name of one stage, in quotes, as in "S".')
    return value


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class PeriodKeys:
    """When a measure or a flow is in force."""

    start_day: Annotated[Real, Key("When it starts.", DAY)] = 0.0
    end_day: Annotated[Real | None, Key("When it ends, if ever.", DAY)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class MeasureKeys(PeriodKeys):
    """The keys of a measure in `[disease.measures]`."""

    factor: Annotated[Real, Key("What multiplies contacts.", FACTOR)]
    among: Annotated[Any, Key("The groups on both sides; all if left out.", group_names)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class TransferKeys(PeriodKeys):
    """The keys of a flow in `[flows]`, but for `from` and `to`."""

    per_day: Annotated[Real | None, Key("The people whom it moves in a day.", COUNT)] = None
    rate: Annotated[Real | None, Key("Or the hazard, per person and day.", _RATE)] = None
    groups: Annotated[Any, Key("Those that it acts on; all if left out.", group_names)] = None

    if TYPE_CHECKING:

        @property
        def source(self) -> str: ...

        @property
        def target(self) -> str: ...


def unknown_groups(key: str, names: Any, groups: Collection[str]) -> Iterator[str]:
    """The problems of a list of groups, which may be None."""
    if names and not groups:
        yield f"{key} names groups, and there are none. Add [population.groups], or remove it."
    for name in names or ():
        if name not in groups:
            yield f"{key}: no group is named {name!r}. {suggestion(name, groups)}"


def _unknown_stage(key: str, name: str, graph: Graph) -> Iterator[str]:
    if name not in graph.compartments:
        yield f"{key}: no stage is named {name!r}. {suggestion(name, graph.compartments)}"


def flow_problems(
    flows: Mapping[str, TransferKeys], graph: Graph, groups: Collection[str]
) -> Iterator[str]:
    for name, flow in flows.items():
        key = f"flows.{name}"
        yield from _unknown_stage(f"{key}.from", flow.source, graph)
        yield from _unknown_stage(f"{key}.to", flow.target, graph)
        yield from unknown_groups(f"{key}.groups", flow.groups, groups)
        if flow.source == flow.target:
            yield f"{key} leads from {flow.source} to itself. Name two stages."
        if (flow.per_day is None) == (flow.rate is None):
            yield f"{key} needs either per_day, in people, or rate, per person. Give just one."
        if flow.target in graph.infected and flow.source not in graph.infected:
            yield (
                f"{key} would infect people without counting them, as {flow.target} is an infected "
                f"stage and {flow.source} is not. Use population.imports_per_day; or for a "
                "relapse, a stage's days and next."
            )


def treatment_problems(key: str, stage: str | None, graph: Graph) -> Iterator[str]:
    """Of the `treated_to` of the strategy that errors call `key`."""
    if stage is None:
        return
    yield from _unknown_stage(f"{key}.treated_to", stage, graph)
    if stage in graph.infected:
        yield (
            f"{key}.treated_to = {stage!r} is an infected stage, so false positives would become "
            f"cases. Name {SUSCEPTIBLE}, or a stage that leads to no infectious one."
        )
