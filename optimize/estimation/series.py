"""What a series of counts observes of an epidemic."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from compartments.solving.results import Solution
from testing_terms.ranges import Real


class Series(eqx.Module):
    """Reports of symptom onsets, or of entries to a stage: a share of them, after a delay."""

    stage: str | None = eqx.field(static=True)
    """None for onsets."""
    group: str | None = eqx.field(static=True)
    """None for everyone."""
    ascertainment_key: str = eqx.field(static=True)
    ascertainment: Real
    """The share that is reported, where that key is not free."""
    delay: Any
    """The chance of each whole number of days until the report; None for no delay."""
    week: int | None = eqx.field(static=True)
    """Which of the posterior's sets of weekday effects it has, if any."""

    def reports(self, solution: Solution, values: dict[str, Any]) -> Array:
        """Before weekday effects, of shape (days,). `values` has the free parameters by key."""
        solution = solution if self.group is None else solution.groups[self.group]
        if self.stage is None:
            events = solution.trajectory.symptom_onsets_per_day[:-1]
        else:
            assert solution._entries is not None
            events = jnp.maximum(jnp.diff(solution._entries[self.stage]), 0)
        reports: Array = values.get(self.ascertainment_key, self.ascertainment) * events
        if self.delay is None:
            return reports
        # The outbreak starts in a steady state, so earlier days had as many.
        padded = jnp.pad(reports, (len(self.delay) - 1, 0), "edge")
        return jnp.convolve(padded, self.delay, "valid", precision="highest")
