"""The rules that join several numbers. Each works on traced numbers too."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from compartments.inputs.keys import DiseaseKeys, PopulationKeys
from compartments.inputs.moves import TransferKeys
from compartments.inputs.parameters import entries
from compartments.inputs.stages import in_group
from testing_terms.ranges import InputError, is_traced, keys_of

_ROUNDING = 2e-3
"""Shares may miss 1 by this much, as three of 0.333 do. The model scales them."""


class Limit(NamedTuple):
    """Whether a rule holds, which may be traced, and how to word the error if it does not."""

    holds: Any
    message: Callable[[], str]


def enforce(limits: Iterator[Limit]) -> None:
    """Raise an InputError for the first limit that is known to be broken."""
    for holds, message in limits:
        if not is_traced(holds) and not holds:
            raise InputError(message())


def _rising(key: str, days: Any, remedy: str) -> Iterator[Limit]:
    for earlier, later in itertools.pairwise(() if days is None else days):
        yield Limit(
            earlier < later,
            partial("{} has {:g} after {:g}. {}".format, key, later, earlier, remedy),
        )


def _shares_add_up(key: str, total: Any, has_rest: bool, group: str | None = None) -> Limit:
    def message() -> str:
        where = f" for {group}" if group else ""
        remedy = "Lower them to 1 or less" if has_rest else "Make that 1"
        return f"{key}: the shares add up to {total:g}{where}. {remedy}."

    return Limit((total <= 1 + _ROUNDING) & (has_rest | (total >= 1 - _ROUNDING)), message)


def _fits(counts: dict[str, Any], size: Any, size_key: str) -> Limit:
    total = sum(counts.values())

    def message() -> str:
        names = " + ".join(name for name, count in counts.items() if count)
        return (
            f"population: {names} = {total:,.10g} is more than {size_key} = {size:,.10g}. "
            f"Lower {names} or raise {size_key}."
        )

    return Limit(total <= size, message)


def _people_fit(population: PopulationKeys) -> Iterator[Limit]:
    """Those placed on day 0 must fit into the population, and into each group."""
    overall: dict[str, Any] = {}  # spread over the groups by size
    by_group: dict[str, Any] = {}
    for key in keys_of(PopulationKeys):
        if key.endswith("_by_stage"):
            for stage, count in (getattr(population, key) or {}).items():
                if isinstance(count, dict):
                    by_group[f"{key}.{stage}"] = count
                else:
                    overall[f"{key}.{stage}"] = count
        elif key == "initial_prevalence":
            if population.initial_prevalence is not None:
                overall[f"{key} × size"] = population.initial_prevalence * population.people
        elif key.startswith("initial_"):
            overall[key] = getattr(population, key)

    def over_substages(count: Any) -> Any:
        return sum(number for _, number in entries("", count))

    overall = {key: over_substages(count) for key, count in overall.items()}
    people = population.people
    yield _fits(overall, people, "size")
    if not by_group:
        return
    for name, group in population.groups.items():
        counts = {key: count * group.size / people for key, count in overall.items()}
        counts |= {f"{key}.{name}": over_substages(table[name]) for key, table in by_group.items()}
        yield _fits(counts, group.size, f"groups.{name}.size")


def _starts_before_it_ends(key: str, period: Any) -> Iterator[Limit]:
    start, end = period.start_day, period.end_day
    if end is not None:
        yield Limit(
            start <= end,
            lambda: (
                f"{key}: end_day = {end:g} is before start_day = {start:g}. Swap them, or "
                "leave end_day out."
            ),
        )


def _knots_rise(days: Any) -> Iterator[Limit]:
    """A day may come twice, for a step."""
    days = [] if days is None else list(days)
    remedy = "List rising days; for a sudden change, give one day twice."
    for index, day in enumerate(days[1:]):
        yield Limit(
            (days[index] <= day) & (not index or days[index - 1] < day),
            partial(
                "disease: transmission_days has {:g} after {:g}. {}".format,
                day,
                days[index],
                remedy,
            ),
        )


def of_outbreak(
    population: PopulationKeys, disease: DiseaseKeys, flows: Mapping[str, TransferKeys]
) -> Iterator[Limit]:
    """The limits on the people of day 0, on dates, and on the shares of each stage."""
    yield from _people_fit(population)
    yield from _knots_rise(disease.transmission_days)
    for name, measure in disease.measures.items():
        yield from _starts_before_it_ends(f"disease.measures.{name}", measure)
    for name, flow in flows.items():
        yield from _starts_before_it_ends(f"flows.{name}", flow)
    for name, stage in disease.stages.items():
        shares = [share for share in stage.exits.values() if share is not None]
        if not shares:
            continue
        has_rest = len(shares) < len(stage.exits)
        by_group = any(isinstance(share, dict) for share in shares)
        for group in population.groups if by_group else [None]:
            total = sum(in_group(share, group) for share in shares)
            yield _shares_add_up(f"disease.stages.{name}.next", total, has_rest, group)


def of_strategy(key: str, strategy: Any) -> Iterator[Limit]:
    """The limits on a strategy's dates, shares and levels. `key` names it in errors."""
    yield from _starts_before_it_ends(key, strategy)
    rounds = strategy.rounds
    if strategy.shares is not None:
        yield _shares_add_up(f"{key}.shares", sum(strategy.shares.values()), has_rest=False)
    if rounds is not None:
        yield from _rising(f"{key}.rounds.days", rounds.days, "List rising days.")
    if strategy.levels:
        thresholds = [level.from_positivity for level in strategy.levels]
        lowest = thresholds[0]
        yield Limit(
            lowest == 0,
            lambda: (
                f"{key}.levels.0.from_positivity = {lowest:g} leaves lower positivities without a "
                "level. Make it 0."
            ),
        )
        remedy = "List the levels by rising from_positivity."
        yield from _rising(f"{key}.levels: from_positivity", thresholds, remedy)
