"""The time steps of tau-leaping, and queues that hold whole people for a fixed time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.chance.sampler import MeanField
from compartments.model.equations import fastest_stated_flows
from compartments.model.experiment import Experiment
from compartments.model.outbreak import Outbreak
from compartments.people.population import Disease, Population
from compartments.people.shapes import Counts
from testing_terms.programs import program
from testing_terms.ranges import InputError

_MOST_LEAPS_PER_DAY = 32


@program
def _pace(population: Population, disease: Disease) -> Array:
    """The daily rate to which the leaps are scaled.

    The course is drawn exactly over a leap. So where a generation is long, a short stage needs only
    a quarter as many leaps as its rate would ask for.
    """
    outbreak = Outbreak.of(population, disease)
    course, generation = outbreak.course.exit_rates.max(), outbreak.course.generation_days()
    by_generation = 4 / jnp.where(generation > 0, generation, jnp.inf).min()
    force = (
        outbreak.highest_force(outbreak.highest_transmission_rate)
        + fastest_stated_flows(disease) / 2
    )
    return jnp.maximum(force, jnp.clip(by_generation, course / 4, course))


def _shortest_gap_between_rounds(experiments: Sequence[Experiment]) -> float:
    """In days, among rounds on listed days; at most 1."""
    listed = [s.rounds and s.rounds.days for e in experiments for s in e.strategies]
    return float(min(np.diff(np.ravel(days or 0)).min(initial=1) for days in listed))


class LeapGrid(eqx.Module):
    """All that shapes the compiled program, apart from the model."""

    days: int = eqx.field(static=True)
    leaps_per_day: int = eqx.field(static=True)
    queue_length: int = eqx.field(static=True)
    """At least the longest delay, in leaps."""
    longest_result: int = eqx.field(static=True)
    """At least the longest wait for one test's result on a rota, in leaps; and at least 1."""
    longest_wait_days: int = eqx.field(static=True)
    """At least the days from a swab to its last result, if no retest is late; and at least 1."""
    has_fractions: bool = eqx.field(static=True)
    """Whether a delay may end between two leaps."""
    isolates_on_symptoms: bool = eqx.field(static=True)
    starts_with_isolated: bool = eqx.field(static=True)

    @staticmethod
    def of(experiments: Sequence[Experiment], days: int, fewest_per_day: int) -> LeapGrid:
        """One that serves all of these. A fast disease gets a multiple of `fewest_per_day`."""
        fastest = max(float(_pace(e.population, e.disease)) for e in experiments)
        gap = _shortest_gap_between_rounds(experiments)
        if gap * _MOST_LEAPS_PER_DAY < 1:
            raise InputError(
                f"Two rounds are {gap:g} days apart. With whole people they must be at least "
                f"1/{_MOST_LEAPS_PER_DAY} of a day apart; move one."
            )
        per_day = fewest_per_day * math.ceil(max(fastest / 0.6, 1 / gap / fewest_per_day))
        per_day = min(per_day, _MOST_LEAPS_PER_DAY)
        strategies = [strategy for experiment in experiments for strategy in experiment.strategies]
        isolations = np.array([strategy.isolation_days for strategy in strategies])
        waits = np.array(
            [s.protocol.waits(0.0 if s.result_days is None else s.result_days) for s in strategies]
        )
        longest = min(isolations.max() + waits.max(), days) * per_day + 2
        results: Any = [
            np.max(np.asarray(s.result_days))
            for s in strategies
            if s.rota and s.result_days is not None
        ]
        isolated = [
            (p.initial_isolated, p.initial_isolated_susceptible, p.isolated_by_stage)
            for p in (experiment.population for experiment in experiments)
        ]
        graph = experiments[0].disease.graph
        return LeapGrid(
            days,
            per_day,
            queue_length=max(2 ** math.ceil(math.log2(longest)), 16 * per_day),
            longest_result=math.ceil(min(max([1, *results]), days + 1)) * per_day,
            longest_wait_days=math.ceil(min(max(waits.max(), 1), days)),
            has_fractions=bool((np.append(isolations, waits) * per_day % 1).any())
            or graph.names[0] in graph.symptomatic,
            isolates_on_symptoms=any(e.disease.symptomatic_isolation for e in experiments),
            starts_with_isolated=any(map(np.any, jax.tree.leaves(isolated))),
        )

    @property
    def leap_days(self) -> float:
        """τ."""
        return 1 / self.leaps_per_day

    @property
    def last_leap(self) -> int:
        """The index of the leap that is centred on the horizon. Leap 0 is centred on day 0."""
        return self.days * self.leaps_per_day


class Leap(NamedTuple):
    """One step of tau-leaping."""

    number: Array
    day: Array
    """On which it is centred."""
    start: Array
    """Its first day."""
    length: Array
    """τ; half of it for the first and the last."""
    round_days: Array
    """Shape (group, run): the day of the round that falls in it, or −1. A rota's do not count."""
    sampler: MeanField


class Queue(NamedTuple):
    """People who come out a fixed time after they went in."""

    ring: Array
    """Shape (queue_length, compartment, stratum, run): those who went in at each recent leap."""
    late: Counts
    """Of the last to go in, those who stay one leap longer, so that the mean stay is right."""
    due: Counts
    """Those who come out at the next leap."""

    @staticmethod
    def empty(grid: LeapGrid, nobody: Counts) -> Queue:
        return Queue(jnp.zeros((grid.queue_length, *nobody.shape)), nobody, nobody)

    def joined(
        self, people: Counts, days: Any, leap: Array, grid: LeapGrid, sampler: MeanField
    ) -> tuple[Queue, Counts]:
        """With these people in it for so many days; and those of them whose stay ends at once."""
        leaps = jnp.minimum(days * grid.leaps_per_day, grid.last_leap + 1)
        whole_leaps = jnp.floor(lax.stop_gradient(leaps) + 1e-9).astype(int)
        late = sampler.share(people, leaps - whole_leaps) if grid.has_fractions else 0 * people
        is_short, on_time = whole_leaps == 0, people - late
        entering = jnp.where(is_short, late, on_time + self.late)
        ring = lax.dynamic_update_index_in_dim(self.ring, entering, leap % grid.queue_length, 0)
        oldest = (leap + 1 - jnp.maximum(whole_leaps, 1)) % grid.queue_length
        due = lax.dynamic_index_in_dim(ring, oldest, keepdims=False)
        return Queue(ring, late * ~is_short, due), on_time * is_short
