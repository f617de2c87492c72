"""What a solve gives. Free of JAX, so that a misspelt name is refused at once."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from jax import Array


class Outcomes(NamedTuple):
    """Totals and peaks up to the horizon, in people, tests and days."""

    attack_rate: Array
    infections: Array
    peak_infected: Array
    peak_infected_day: Array
    peak_isolated: Array
    peak_isolated_day: Array
    isolation_person_days: Array
    infected_isolation_person_days: Array
    healthy_isolation_person_days: Array
    tests_used: Array
    people_screened: Array
    control_reproduction_number: Array


class StageOutcomes(NamedTuple):
    """The outcomes of a stage. People in isolation count too."""

    entries: Array
    """All who entered the stage, without those in it on day 0."""
    peak: Array
    """The most who were in it at once."""


OUTCOMES = (*Outcomes._fields, "tipping_prevalence")
COUNTS = ("Q", "cumulative_infections", "cumulative_tests")
DAILY = (
    *COUNTS,
    "prevalence",
    "pool_size",
    "tests_per_day",
    "people_per_day",
    "effective_reproduction_number",
    "untested_reproduction_number",
    "detectable_prevalence",
    "symptom_onsets_per_day",
    "positives_per_day",
)
"""The columns of a trajectory, after those of the stages."""


def _also_by_group(names: Sequence[str], groups: Collection[str]) -> list[str]:
    return [*names, *(f"groups.{group}.{name}" for group in groups for name in names)]


def outcome_paths(stages: Collection[str], groups: Collection[str]) -> list[str]:
    """Every outcome's name: `infections`, `stages.Dead.entries`, `groups.old.attack_rate`, ..."""
    by_stage = [f"stages.{stage}.{name}" for stage in stages for name in StageOutcomes._fields]
    return list(dict.fromkeys([*OUTCOMES, *_also_by_group([*Outcomes._fields, *by_stage], groups)]))


def column_paths(compartments: Collection[str], groups: Collection[str]) -> list[str]:
    """The name of every column of a trajectory, overall and by group."""
    return _also_by_group([*compartments, *DAILY], groups)


def counts_people(column: str) -> bool:
    """Whether a column is a compartment or a total: those are smooth enough to compare."""
    return column.rpartition(".")[2] not in DAILY[len(COUNTS) :]


def largest_change(rough: Mapping[str, Any], exact: Mapping[str, Any]) -> Any:
    """The largest relative difference between two solutions, of shape (runs,).

    Each maps outcomes to arrays of shape (runs,), and `daily_` columns to (runs, days). A count's
    difference is relative to at least one person, and a column's to its peak.
    """
    import numpy as np

    changes = []
    # The day of a flat peak is too loosely defined to compare.
    for name in (name for name in rough if not name.endswith("_day")):
        gap, size = np.abs(rough[name] - exact[name]), np.abs(exact[name])
        if name.startswith("daily_"):
            gap, size = gap.max(axis=-1), size.max(axis=-1)
        floor = 1e-9 if name.endswith(("_rate", "_prevalence")) else 1
        changes.append(gap / np.maximum(size, floor))
    return np.fmax.reduce(changes)


OUTBREAK_SHARE = 0.1
_LAST_DAYS = 28
_GROWTH = 0.005
"""The daily growth below which new infections count as level."""


def is_contained(infections: Any, people: Any, share: Any) -> Any:
    """Whether at most `share` of the `people` were infected, and new infections no longer grow.

    `infections` is cumulative, of shape (days, ...). Growth compares the last two spans of days.
    """
    days = max(min(_LAST_DAYS, len(infections) // 4), 1)
    total, a_span_ago = infections[-1], infections[-1 - days]
    in_last_span = total - a_span_ago
    in_span_before = a_span_ago - infections[max(len(infections) - 1 - 2 * days, 0)]
    is_level = (in_last_span <= in_span_before * (1 + _GROWTH) ** days) | (in_last_span < 1e-3)
    return (total <= share * people) & is_level
