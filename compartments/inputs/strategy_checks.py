"""Whether a strategy's keys fit together, and fit the scenario. Each error names its key.

A `strategy` here is a scenario's table or a `compartments.Strategy`: both have the same keys.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from compartments.inputs import limits
from compartments.inputs.group_keys import OWN_CAPACITY
from compartments.inputs.keys import CAPACITIES, MAX_LEVELS, MAX_STRATA, DiseaseKeys
from compartments.inputs.structure import group_table_problems, name_problems, refuse_first
from testing_terms.ranges import is_traced
from testing_terms.spelling import suggestion

MAX_ASSAYS = 20


def _capacity_problems(strategy: Any, needs_capacity: bool) -> Iterator[str]:
    capacities = [name for name in CAPACITIES if getattr(strategy, name) is not None]
    rounds = strategy.rounds
    if len(capacities) == 2:
        yield "has both tests_per_day and people_per_day. Keep only one."
    if capacities and strategy.policy is not None:
        yield f"has both a policy and {capacities[0]}. The policy sets the capacity; remove one."
    is_bounded = capacities or (rounds, strategy.rota, strategy.policy) != (None, None, None)
    if needs_capacity and not is_bounded:
        yield "has no capacity. Add tests_per_day, people_per_day, a rota or rounds."
    if rounds is not None and (rounds.every_days is None) == (rounds.days is None):
        yield (
            "rounds needs either every_days or days. Write { every_days = 7 }, or { days = [0, 7] "
            "}."
        )
    daily = capacities + [
        key for key in ("max_people_per_day", "policy") if getattr(strategy, key) is not None
    ]
    if any(level.swabs_per_day is not None for level in strategy.levels or ()):
        daily.append("a level's swabs_per_day")
    if rounds is not None and rounds.days is not None and daily:
        yield (
            f"{daily[0]} cannot limit rounds on listed days. Remove it, and lower rounds.coverage."
        )


def _schedule_problems(strategy: Any) -> Iterator[str]:
    lengths = {name: len(values) for name, values in strategy.scheduled.items()}
    if lengths and strategy.period_days is None:
        yield f"{next(iter(lengths))} is a list, with a value per period. Add period_days."
    if strategy.period_days is not None and not lengths:
        yield "period_days needs a list for the capacity or pool_size. Add one."
    if len(set(lengths.values())) > 1:
        counts = " and ".join(f"{key} has {length}" for key, length in lengths.items())
        yield f"{counts} entries. Give both a value for every period."


def _rota_problems(strategy: Any) -> Iterator[str]:
    rota, open_days = strategy.rota, strategy.open_days
    if rota is not None and strategy.rounds is not None:
        yield "has both a rota and rounds. Keep the rota for swabs on set weekdays, or the rounds."
    swab_days = () if rota is None else rota.days or ()
    if open_days and (closed := [day for day in swab_days if day not in open_days]):
        yield (
            f"rota.days has {closed[0]}, which is not among open_days. Swab on open days only, or "
            "open the lab then."
        )
    if len(strategy.levels or ()) > MAX_LEVELS:
        yield f"{len(strategy.levels)} levels are more than the limit of {MAX_LEVELS}. Join some."
    if strategy.levels and strategy.policy is not None:
        yield "has both a policy and levels. The policy sets the pool size; remove one."


def _check_programme(key: str, strategy: Any, assays: Collection[str], runs: bool) -> None:
    """`runs` says whether anyone is screened by these very keys."""
    for problems in (
        _rota_problems(strategy),
        _capacity_problems(strategy, runs),
        _schedule_problems(strategy),
    ):
        refuse_first(f"{key}: {problem}" for problem in problems)
    if strategy.assay is not None and strategy.assay not in assays:
        remedy = suggestion(strategy.assay, assays) if assays else ""
        remedy = remedy or f"Add [assays.{strategy.assay}], or remove the key to use [assay]."
        refuse_first([f"{key}.assay: no assay is named {strategy.assay!r}. {remedy}"])
    limits.enforce(limits.of_strategy(key, strategy))


def _group_problems(key: str, strategy: Any, groups: Collection[str]) -> Iterator[str]:
    for table in ("shares", "groups"):
        stated = getattr(strategy, table) or None
        yield from group_table_problems(f"{key}.{table}", stated, groups, needs_all=False)
    parts = {name: strategy.for_group(name) for name in groups}
    for name in strategy.groups:
        share = (strategy.shares or {}).get(name, 0.0)
        if strategy.group_has(name, OWN_CAPACITY) and not is_traced(share) and share:
            yield (
                f"{key}.shares.{name}: that group has a capacity of its own, or is not tested, and "
                "so leaves the split. Share the strategy's among the others."
            )
    calendars = list(parts.values()) or [strategy]
    cohorts = max(1 if part.rota is None else part.rota.cohorts for part in calendars)
    if (strata := len(calendars) * (cohorts + 1)) > MAX_STRATA:
        yield (
            f"{key}: {len(calendars)} groups, each with {cohorts} cohorts and those who never "
            f"come, make {strata} parts, and the limit is {MAX_STRATA}. Use fewer of either."
        )


def check_strategy(
    key: str, strategy: Any, groups: Collection[str], assays: Collection[str]
) -> None:
    """Refuse a strategy whose keys do not fit together.

    Args:
        key: What errors call the strategy.
        strategy: It must have `for_group`, `group_has`, `scheduled` and `screens`.
        groups: The names of the population's groups.
        assays: The names of the scenario's assays.
    """
    refuse_first(_group_problems(key, strategy, groups))
    for name in strategy.groups:
        part = strategy.for_group(name)
        _check_programme(f"{key}.groups.{name}", part, assays, part.screens)
    others = [name for name in groups if name not in strategy.groups]
    if strategy.groups and others and strategy.screens:
        remedy = f'To leave {others[0]} untested, give it protocol = "none" under groups.'
        refuse_first(
            f"{key}, which {others[0]} follows, {problem} {remedy}"
            for problem in _capacity_problems(strategy, True)
            if problem.startswith("has no capacity")
        )
    _check_programme(key, strategy, assays, strategy.screens and not strategy.groups)


def check_assays(assays: Mapping[str, Any], default: Any, disease: DiseaseKeys) -> None:
    """Refuse a named assay, or the `default` one, that names a stage which is not there."""
    refuse_first(name_problems("assays", assays, MAX_ASSAYS))
    screened = [name for name, stage in disease.course.items() if stage.present]
    tables = {"assay": default} | {f"assays.{name}": assay for name, assay in assays.items()}
    refuse_first(
        f"{key}.detectability.{stage}: no stage whose people are screened has that name. "
        f"{suggestion(stage, screened)}"
        for key, assay in tables.items()
        for stage in getattr(assay, "detectability", None) or ()
        if stage not in screened
    )
