"""What changes on set dates, whatever the strategy: measures, stated flows, and transmission.

Some of these jump. The engines know best which side of a date they are on, so they say how far each
of the `dates` has been passed, from 0 to 1, and get back what is then `InForce`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.inputs.keys import YEAR
from compartments.people.population import Disease
from compartments.people.shapes import GroupMatrix
from compartments.people.strata import members
from testing_terms.ranges import Real


class InForce(NamedTuple):
    contacts: GroupMatrix | None
    """The product of the measures' factors; None if there are no measures."""
    flows: dict[str, Real]
    """For each stated flow, 1 while it runs."""
    steps: Array | None
    """Shape (knot − 1,): how far each change of transmission is done, if it takes no time."""


class Timetable(eqx.Module):
    dates: Array
    """The starts of the measures and flows; their ends; and the knots, if these may be steps."""
    measures: tuple[GroupMatrix, ...]
    """Each one's factor on the contacts."""
    flows: tuple[str, ...] = eqx.field(static=True)
    knots: Array | None
    """`transmission_days`, of shape (knot,) like `factors`."""
    factors: Array | None
    seasonality: Real | None
    season_peak_day: Real
    on_whole_days: bool = eqx.field(static=True)

    @staticmethod
    def of(disease: Disease, groups: tuple[str, ...]) -> Timetable:
        periods: list[Any] = [*disease.measures.values(), *disease.flows.values()]
        dates = [period.start_day for period in periods] + [period.end_day for period in periods]
        curve = disease.transmission_days, disease.transmission_factors
        knots, factors = (None if part is None else jnp.asarray(part) for part in curve)
        if knots is not None and not disease.without_steps:
            dates.append(knots)

        def on_contacts(measure: Any) -> GroupMatrix:
            among = members(measure.among, groups)
            return 1 + (measure.factor - 1) * np.multiply.outer(among, among)

        return Timetable(
            jnp.hstack([jnp.zeros(0), *dates]),
            tuple(map(on_contacts, disease.measures.values())),
            tuple(disease.flows),
            knots,
            factors,
            disease.seasonality,
            disease.season_peak_day,
            disease.on_whole_days,
        )

    @property
    def _periods(self) -> int:
        return len(self.measures) + len(self.flows)

    @property
    def corners(self) -> Array | None:
        """The knots, unless they are among the `dates`."""
        return None if len(self.dates) > 2 * self._periods else self.knots

    @property
    def changes_within_days(self) -> bool:
        """Whether steps that end on whole days may miss a jump or a corner."""
        return (self.knots is not None or len(self.dates) > 0) and not self.on_whole_days

    def after(self, passed: Any) -> InForce:
        """`passed` has the shape of `dates`."""
        passed, periods, contacts = jnp.asarray(passed, float), self._periods, None
        running = [passed[index] - passed[periods + index] for index in range(periods)]
        for factor, share in zip(self.measures, running, strict=False):
            contacts = (1 + share * (factor - 1)) * (1 if contacts is None else contacts)
        flows = dict(zip(self.flows, running[len(self.measures) :], strict=True))
        # Half at each of a step's two days, which is what moving either alone would show.
        knots = passed[2 * periods :]
        return InForce(contacts, flows, (knots[:-1] + knots[1:]) / 2 if len(knots) else None)

    def on(self, day: Real) -> InForce:
        """From this moment on."""
        return self.after(self.dates <= day)

    def around(self, day: Real, days: Real) -> InForce:
        """The mean over so many days, centred on this moment."""
        return self.after(jnp.clip(0.5 + (day - self.dates) / days, 0, 1))

    def as_stated(self) -> InForce:
        """Without any measure or flow, as R0 is."""
        return self.after(np.zeros(self.dates.shape))

    def seasonal_factor(self, day: Real) -> Real:
        """1 + seasonality · cos(2π (day − season_peak_day) / 365)."""
        if self.seasonality is None:
            return 1.0
        return 1 + self.seasonality * jnp.cos(2 * np.pi / YEAR * (day - self.season_peak_day))

    def scaled(self, rate: Real, day: Real, in_force: InForce) -> Array:
        """A transmission rate times the season's factor and the one between the knots."""
        if self.seasonality is not None:
            rate = rate * self.seasonal_factor(day)
        if self.knots is None or self.factors is None:
            return jnp.asarray(rate)
        # Ramps, unlike a search, need no indexing, and so run well over a batch.
        widths = jnp.diff(self.knots)
        ramps = jnp.clip((day - self.knots[:-1]) / jnp.where(widths > 0, widths, 1), 0, 1)
        if in_force.steps is not None:
            ramps = jnp.where(widths > 0, ramps, in_force.steps)
        return rate * (self.factors[0] + jnp.sum(jnp.diff(self.factors) * ramps))

    @property
    def highest_factor(self) -> Array:
        """A bound on all that multiplies transmission at one time."""
        highest = jnp.ones(()) if self.factors is None else self.factors.max()
        if self.seasonality is not None:
            highest *= 1 + self.seasonality
        if self.measures:
            starts = self.dates[: 2 * self._periods]
            in_turn = [jnp.max(self.on(day).contacts) for day in starts]  # type: ignore[arg-type]
            highest *= jnp.stack(in_turn).max(initial=1)
        return highest

    def turning_points(self, first_day: Real, last_day: Real) -> tuple[Array, Array]:
        """The moments between two days at which transmission may be at its highest.

        Returns:
            Their days, of shape (moment,), and the dates passed, of shape (moment, date).
        """
        days = jnp.hstack([first_day, self.dates, *([] if self.knots is None else [self.knots])])
        if self.seasonality is not None:
            days = jnp.hstack([days, last_day, days + (self.season_peak_day - days) % YEAR])
        days = jnp.clip(days, first_day, last_day)[:, None]
        if not len(self.dates):
            return days[:, 0], self.dates <= days
        at_first = self.dates <= first_day
        just_after = (self.dates <= days) & (self.dates < last_day)
        passed = jnp.vstack([just_after, self.dates < days]) | at_first
        return jnp.tile(days[:, 0], 2), passed
