"""The ticks in which whole people move, and queues that hold them for a fixed time."""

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
from compartments.model.experiment import Experiment, fastest_untested_rate
from testing_terms.ranges import InputError

_MOST_TICKS = 32


class LeapGrid(eqx.Module):
    """All that shapes the program, apart from the model."""

    days: int = eqx.field(static=True)
    leaps_per_day: int = eqx.field(static=True)
    queue_length: int = eqx.field(static=True)
    """Of a queue: at least the longest delay, in ticks."""
    has_fractions: bool = eqx.field(static=True)
    """Whether a delay may end between two ticks."""
    isolates_on_symptoms: bool = eqx.field(static=True)
    starts_with_isolated: bool = eqx.field(static=True)

    @staticmethod
    def of(experiments: Sequence[Experiment], days: int, fewest_ticks: int) -> LeapGrid:
        """One for all of these. A fast disease gets a multiple of `fewest_ticks` a day."""
        fastest = max(float(fastest_untested_rate(e.population, e.disease)) for e in experiments)
        listed = [e.strategy.rounds and e.strategy.rounds.days for e in experiments]
        closest = min(np.diff(np.ravel(own or 0)).min(initial=1) for own in listed)
        if closest * _MOST_TICKS < 1:
            raise InputError(
                f"Two rounds are {closest:g} days apart. With whole people they must be at least "
                f"1/{_MOST_TICKS} of a day apart; move one."
            )
        ticks = fewest_ticks * math.ceil(max(fastest / 0.6, 1 / closest / fewest_ticks))
        ticks = min(ticks, _MOST_TICKS)
        stays = np.array([experiment.strategy.isolation_days for experiment in experiments])
        waits = np.array(
            [
                s.protocol.waits(0.0 if s.result_days is None else s.result_days)
                for s in (experiment.strategy for experiment in experiments)
            ]
        )
        longest = min(stays.max() + waits.max(), days) * ticks + 2
        isolated = [
            (p.initial_isolated, p.initial_isolated_susceptible, p.isolated_by_stage)
            for p in (experiment.population for experiment in experiments)
        ]
        graph = experiments[0].disease.graph
        return LeapGrid(
            days,
            ticks,
            max(2 ** math.ceil(math.log2(longest)), 16 * ticks),
            bool((np.append(stays, waits) * ticks % 1).any())
            or graph.names[0] in graph.symptomatic,
            any(experiment.disease.symptomatic_isolation for experiment in experiments),
            any(map(np.any, jax.tree.leaves(isolated))),
        )

    @property
    def tick(self) -> float:
        return 1 / self.leaps_per_day

    @property
    def last_leap(self) -> int:
        return self.days * self.leaps_per_day


class Queue(NamedTuple):
    rows: Array
    late: Array
    """Of the last to enter, those who stay one tick longer, so that the mean stay is right."""
    due: Array
    """Those who come out at the next tick."""

    @staticmethod
    def empty(clock: LeapGrid, nobody: Array) -> Queue:
        return Queue(jnp.zeros((clock.queue_length, *nobody.shape)), nobody, nobody)

    def joined(
        self, people: Array, days: Any, tick: Array, clock: LeapGrid, dice: MeanField
    ) -> tuple[Queue, Array]:
        """With these people in it, apart from any whose stay is over at once."""
        ticks = jnp.minimum(days * clock.leaps_per_day, clock.last_leap + 1)
        whole = jnp.floor(lax.stop_gradient(ticks) + 1e-9).astype(int)
        late = dice.share(people, ticks - whole) if clock.has_fractions else 0 * people
        short, prompt = whole == 0, people - late
        row = jnp.where(short, late, prompt + self.late)
        rows = lax.dynamic_update_index_in_dim(self.rows, row, tick % clock.queue_length, 0)
        due = lax.dynamic_index_in_dim(
            rows, (tick + 1 - jnp.maximum(whole, 1)) % clock.queue_length, keepdims=False
        )
        return Queue(rows, late * ~short, due), prompt * short
