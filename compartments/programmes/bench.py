"""What a real lab needs to know of a programme: its batches, its stages of testing, its week."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from compartments.programmes.any_protocol import of_chosen, options_of
from compartments.programmes.programme import Programme
from compartments.programmes.screening import Eligible
from testing_terms.assay_keys import INDIVIDUAL_STAGE, at_stage
from testing_terms.protocol import Protocol
from testing_terms.ranges import Real

_NO_LIMIT = 1e30


def _stages(protocol: Protocol) -> tuple[int, int]:
    """The tests that a positive person goes through in turn: if tested alone, and if pooled."""
    alone = 1 + protocol.confirmations
    return alone, protocol.pool_stages + protocol.retests * alone


def most_retests(programme: Programme) -> int:
    """The most tests that can follow a person's first."""
    return max(max(_stages(protocol)) for protocol in options_of(programme.protocol)) - 1


def retest_waits(programme: Programme, count: int) -> list[Real]:
    """The wait for the result of each of `count` retests, counted back from the last."""
    days = 0.0 if programme.result_days is None else programme.result_days

    def waits(protocol: Protocol) -> list[Real]:
        alone, pooled = _stages(protocol)
        stages = [INDIVIDUAL_STAGE if left < alone else pooled - 1 - left for left in range(count)]
        return [at_stage(days, stage) for stage in stages]

    return of_chosen(programme.protocol, waits)  # type: ignore[no-any-return]


def tests_on(programme: Programme, day: Real, eligible: Eligible) -> Array:
    """The whole tests that each group's lab can run on a day. It finishes after `end_day` too."""
    calendar = programme.calendar
    setting, _ = programme.decided(day, calendar.setting_at(day), eligible)
    tests = jnp.floor(programme.shares * setting.capacity * programme.people + 1e-6)
    return calendar.is_open(day) * (tests if programme.counts_tests else _NO_LIMIT)


class FirstStage(NamedTuple):
    """Of a day's swabs. Each has the shape (*group,)."""

    tests: Real
    wait_days: Array
    retests: Array
    """How many more tests a positive person has to go through."""
    retested_together: Real
    """The tests that one of them brings about at the next stage."""

    @staticmethod
    def of(programme: Programme, swabs: Array, pool_size: Array) -> FirstStage:
        batch, is_alone = programme.batch(pool_size), pool_size < 1.5
        alone, pooled = of_chosen(programme.protocol, _stages)
        retests = jnp.where(is_alone, alone, pooled) - 1
        days = 0.0 if programme.result_days is None else programme.result_days
        later_waits = sum(
            wait * (left < retests)
            for left, wait in enumerate(retest_waits(programme, most_retests(programme)))
        )
        wait = jnp.maximum(jnp.where(is_alone, *programme.protocol.waits(days)) - later_waits, 0)
        return FirstStage(batch.first_tests(swabs), wait, retests, batch.retested_together)
