"""The times at which a programme comes back to the same people, as Rc needs them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from testing_terms.ranges import Real


class Cycle(NamedTuple):
    """Visits that repeat with a period. Each array has the shape (visit, *group).

    Cohorts whose visits are alike, but for a shift in time, form a *series*. With Monday, Tuesday,
    Thursday and Friday and two cohorts there are two: Monday and Thursday, and Tuesday and Friday.
    """

    days: Any
    """Within the period."""
    series: Any
    shares: Any
    """Of the people, those who are in the visit's series. It is 0 for a visit that is padding."""
    period: Any
    """In days; the same for every visit."""

    @staticmethod
    def _of(days: Any, series: Any, share: float, period: Real) -> Cycle:
        return Cycle(*jnp.broadcast_arrays(jnp.asarray(days, float), series, share, 1.0 * period))

    @staticmethod
    def none() -> Cycle:
        return Cycle._of([0], -1.0, 0.0, 1.0)

    @staticmethod
    def even(period: Real) -> Cycle:
        """Everyone, once in each period."""
        return Cycle._of([0], 0.0, 1.0, period)

    @staticmethod
    def weekly(days: tuple[int, ...]) -> Cycle:
        """Everyone, on these days of each week."""
        return Cycle._of(days, 0.0, 1.0, 7.0)

    @staticmethod
    def of_rota(swab_days: tuple[int, ...], cohorts: int) -> Cycle:
        """With d swab days a week and C cohorts, there are gcd(d, C) series."""
        count, series_count = len(swab_days), math.gcd(len(swab_days), cohorts)
        if count in (7, series_count):  # every cohort's visits are evenly spaced
            return Cycle.even(7 * cohorts / count)
        turn_in_series, series = np.divmod(np.arange(count), series_count)
        weeks, weekday = np.divmod(series + cohorts * turn_in_series, count)
        days = 7 * weeks + np.array(swab_days)[weekday]
        return Cycle._of(days, 1.0 * series, 1 / series_count, 7 * cohorts / series_count)

    def padded(self, visits: int) -> Cycle:
        """With so many visits, so that unlike cycles have one shape."""
        padding = (0, visits - len(self.days))
        days, series, shares = (jnp.pad(values, padding) for values in self[:-1])
        return Cycle(days, series, shares, jnp.pad(self.period, padding, mode="edge"))
