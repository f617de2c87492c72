"""What a solve gives. Free of JAX, so that a misspelt name is refused at once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from compartments.status import Status

if TYPE_CHECKING:
    from jax import Array


FAILURES = {
    Status.INVALID_INPUT: "A parameter is NaN or outside its range, more people start infected "
    "than there are, or end_day is before start_day. Check the values passed in.",
    Status.STEP_TOO_LONG: "The fixed step is too long for the fastest rate in this scenario. "
    "Raise steps_per_day to twice the fastest daily rate, or use the error-controlled solver.",
    Status.TOO_MANY_STEPS: "The error-controlled solver ran out of steps: the problem is too stiff "
    "for its tolerances. Lengthen the shortest period, loosen rtol, or raise history_steps.",
    Status.NOT_PHYSICAL: "The solve gave negative or undefined numbers of people. "
    "Tighten the tolerances or take more steps a day.",
    Status.INACCURATE: "The error estimate is above the tolerance. Take more steps a day.",
}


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


class Trajectory(NamedTuple):
    """A value for each day from 0 to the horizon."""

    S: Array
    L: Array
    P: Array
    I: Array  # noqa: E741
    R: Array
    Q: Array
    cumulative_infections: Array
    cumulative_tests: Array
    prevalence: Array
    pool_size: Array
    tests_per_day: Array
    people_per_day: Array
    effective_reproduction_number: Array
    untested_reproduction_number: Array
    """What the effective number would be on that day without screening."""
    detectable_prevalence: Array
    symptom_onsets_per_day: Array
    """Among people who are not isolated."""
    positives_per_day: Array
    """True and false, by the day of the sample."""


OUTCOMES = (*Outcomes._fields, "tipping_prevalence")
TRAJECTORIES = Trajectory._fields


def largest_change(rough: Mapping[str, Any], exact: Mapping[str, Any]) -> Any:
    """By run, over outcomes or a trajectory's columns: relative, with one person as the floor."""
    import numpy as np

    changes = []
    # The day of a flat peak is too loosely defined to compare.
    for name in (name for name in rough if not name.endswith("_day")):
        gap, size = np.abs(rough[name] - exact[name]), np.abs(exact[name])
        if name.startswith("daily_"):
            gap, size = gap.max(axis=-1), size.max(axis=-1)
        changes.append(
            gap / np.maximum(size, 1e-9 if name.endswith(("_rate", "_prevalence")) else 1)
        )
    return np.fmax.reduce(changes)
