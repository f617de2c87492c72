"""What a programme is told of the people whom it may screen, and what it then does."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
from jax import Array

from compartments.people.blocks import Block, People
from compartments.people.shapes import ByGroup
from compartments.people.strata import Strata
from testing_terms.ranges import Values


class Eligible(NamedTuple):
    """Those who could be screened now: all who take part, or on a rota the day's cohort."""

    active: ByGroup
    """As a share of the whole population."""
    prevalence: ByGroup
    """The share of them that a test can detect."""
    by_compartment: Array | None = None
    """(compartment, *group): the same, where viral load differs by stage and this is known."""


class LabMorning(NamedTuple):
    """What a real lab knows as it starts to swab. The equations have no such lab."""

    tests_left: ByGroup
    """After the retests that it owed, as a share of the population."""
    positivity: ByGroup
    """As measured over the last `window_days`."""


class Screening(NamedTuple):
    """What a programme does in a day, or in a round. Each has the shape (*group,)."""

    infected_rate: Array
    """The rate at which a detectably infected, eligible person is sent to isolate."""
    healthy_rate: Array
    """The same for a healthy person, by a false positive."""
    people: Array
    """Those screened. Like `tests` and `positives`, it is per head of the whole population."""
    tests: Array
    positives: Array
    capped: Array
    """1 while the capacity exceeds the eligible."""
    misused: Array
    """1 while a policy gives something impossible."""
    pool_size: Array
    rates_by_compartment: Array | None = None
    """(compartment, *group): `infected_rate` for each, where viral load differs by stage."""

    def times(self, factor: Any) -> Screening:
        """With everything but the pool size multiplied by the factor."""
        scaled: Screening = jax.tree.map(lambda value: factor * value, self)
        return scaled._replace(pool_size=self.pool_size)

    def in_strata(self, strata: Strata, eligible: Values) -> Screening:
        """With the rates by stratum, for a hazard to read. `eligible` is 1 or 0 for each."""
        if strata.parts == 1:
            return self
        rates = self.infected_rate, self.healthy_rate, self.rates_by_compartment
        infected, healthy, by_compartment = jax.tree.map(
            lambda rate: rate * eligible, strata.spread(rates)
        )
        return self._replace(
            infected_rate=infected, healthy_rate=healthy, rates_by_compartment=by_compartment
        )

    def infected_rate_in(self, compartments: Block) -> Array:
        """For these compartments, in the shape of their block."""
        if self.rates_by_compartment is None:
            return self.infected_rate
        return People.split(self.rates_by_compartment, [compartments])[compartments]  # type: ignore[no-any-return]
