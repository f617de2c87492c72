"""A real lab for a rota among whole people: whole pools, a day's tests, and retests that queue.

On each morning that it is open, the lab

1. runs the retests that it still owes;
2. picks its level from the people confirmed over the swabs taken in the last `window_days`;
3. swabs the day's cohort, until the level's swabs are taken or the day's tests run out.

A retest is run as soon as it is due if the day has tests left, and else on the next open morning.

Who will turn out positive is drawn at the swab, from the flow's own hazard. The lab decides when
they learn it. Until then they are `Held`: at large, and going through their course. They are kept
by the day of their swab, and the earliest get their results first. Each group has a lab to itself,
with its share of the tests.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.chance.batch_hazards import BatchHazards
from compartments.chance.leap_grid import Leap, LeapGrid
from compartments.chance.sampler import MeanField, sum_rows
from compartments.people.shapes import Counts
from compartments.programmes import bench
from compartments.programmes.bench import FirstStage
from compartments.programmes.screening import Screening

_MEAN = MeanField()
_MOST_SWAB_DAYS = 7
_TESTS, _POSITIVES, _ISOLATING = 0, 1, slice(2, None)
"""The items of work in progress: the tests that it needs next, the positives that will come of it,
and for each part of the group, those of them who will isolate."""


class Held(NamedTuple):
    """Those who will isolate once their result is in."""

    people: Array
    """Shape (stratum, run): whole people."""
    everyone: Counts
    """Where they are on average, given the stages that they were swabbed in."""
    at_large: Counts
    """The same, without those who have isolated on symptoms meanwhile."""

    def times(self, share: Any) -> Held:
        return Held(*(share * part for part in self))


def _together(*held: Held) -> Held:
    return Held(*(sum(parts[1:], parts[0]) for parts in zip(*held, strict=True)))


class Work(NamedTuple):
    """Shape (group, run)."""

    tests: Array
    swabs: Array
    late_retests: Array


class LabState(NamedTuple):
    by_swab_day: tuple[Held, ...]
    """The latest first. The last has all earlier days too."""
    in_progress: Array
    """Shape (retests still to come, leaps until due, item, group, run). What is due stays so."""
    tests_left: Array
    """Shape (group, run): of the day's."""
    today: Work
    recent: Array
    """Shape (days ago, 2, group, run): the swabs taken, and the people confirmed positive."""

    @property
    def held(self) -> Held:
        return _together(*self.by_swab_day)


def _ratio(part: Array, whole: Array) -> Array:
    return part / jnp.maximum(whole, 1e-30)


def retests_for(
    screening: Screening, first: FirstStage, positives: Array, sampler: MeanField
) -> Array:
    """The tests that the first stage's positive pools call for, given the whole `positives`.

    Each positive person lies in one of m pools at random, so x of them fill m·(1 − (1 − 1/m)^x).
    Each other pool is positive with the chance that keeps the protocol's mean number of tests.
    """
    together, swabs = first.retested_together, jnp.maximum(screening.people, 1e-30)
    pools = jnp.maximum(swabs / together, 1)
    confirmations = jnp.maximum(first.retests - 1, 0) * screening.positives
    expected = jnp.maximum(screening.tests - first.tests - confirmations, screening.positives)
    expected_filled = pools * (1 - jnp.maximum(1 - screening.positives / swabs, 0) ** together)
    expected_filled = jnp.minimum(expected_filled, screening.positives)
    chance = jnp.clip(_ratio(expected / together - expected_filled, pools - expected_filled), 0, 1)
    filled = pools * (1 - jnp.maximum(1 - 1 / pools, 0) ** positives)
    filled = sampler.rounded(jnp.minimum(filled, positives))
    others = sampler.share(sampler.rounded(jnp.maximum(pools - filled, 0)), chance)
    tests_a_pool = _ratio(expected, expected_filled + chance * (pools - expected_filled))
    return (filled + others) * tests_a_pool * (first.retests > 0)


class Lab:
    def __init__(self, hazards: BatchHazards, grid: LeapGrid) -> None:
        self.hazards, self.grid, self.chances = hazards, grid, hazards.chances
        members = hazards.model.programme.members
        self.retests = max(map(bench.most_retests, members))
        self.window = max(member.window_days for member in members)
        self.window_days, self.retest_waits = hazards.by_group(
            lambda member: (member.window_days, bench.retest_waits(member, self.retests))
        )

    def initial_state(self, nobody: Counts) -> LabState:
        zero, items = jnp.zeros(self.window_days.shape), 2 + self.hazards.model.strata.parts
        swab_days = min(self.grid.longest_wait_days, _MOST_SWAB_DAYS)
        return LabState(
            (Held(nobody[0], nobody, nobody),) * swab_days,
            jnp.zeros((1 + self.retests, self.grid.longest_result + 1, items, *zero.shape)),
            zero,
            Work(zero, zero, zero),
            jnp.zeros((self.window + 1, 2, *zero.shape)),
        )

    def _by_part(self, by_stratum: Array) -> Array:
        """From shape (stratum, run) to (part, group, run)."""
        return by_stratum.reshape(len(self.window_days), -1, by_stratum.shape[-1]).swapaxes(0, 1)

    def _by_stratum(self, by_part: Array) -> Array:
        return by_part.swapaxes(0, 1).reshape(-1, by_part.shape[-1])

    def _due_in(self, days: Array, items: Array) -> Array:
        """Items by the leaps until they are due. A wait between two leaps is split over both."""
        leaps = jnp.minimum(days * self.grid.leaps_per_day, self.grid.longest_result)
        places = np.arange(self.grid.longest_result + 1.0)[:, None, None]
        return jnp.maximum(1 - abs(places - leaps), 0)[:, None] * items

    def _run_retests(self, lab: LabState) -> tuple[LabState, Array]:
        """As many as are due and the day has tests for; and how many those were."""
        stages, tests_left, run = list(lab.in_progress), lab.tests_left, 0 * lab.tests_left
        for left in range(self.retests, 0, -1):
            due = stages[left][0]
            tests = jnp.minimum(due[_TESTS], tests_left)
            done = due * jnp.where(due[_TESTS] > tests_left, _ratio(tests, due[_TESTS]), 1)
            stages[left] = stages[left].at[0].add(-done)
            # From here on, only the positives are tested.
            onward = done.at[_TESTS].set(done[_POSITIVES])
            stages[left - 1] += self._due_in(self.retest_waits[left - 1], onward)
            tests_left, run = tests_left - tests, run + tests
        today = lab.today._replace(tests=lab.today.tests + run)
        return lab._replace(in_progress=jnp.stack(stages), tests_left=tests_left, today=today), run

    def _positivity(self, lab: LabState) -> Array:
        days_ago = np.arange(self.window + 1)[:, None, None]
        in_window = (days_ago > 0) & (days_ago <= self.window_days)
        swabs, confirmed = jnp.sum(lab.recent * in_window[:, None], axis=0)
        return (confirmed + 1e-9) / jnp.maximum(swabs, 1)

    def _swab(
        self, lab: LabState, leap: Leap, free: Counts, at_large: Counts
    ) -> tuple[LabState, Counts, Array]:
        """The lab after the day's swabs, those whom it will isolate, and any misuse of a policy."""
        sampler = leap.sampler
        screening, first, chance = self.hazards.of_swabs(
            leap.day, free, at_large, lab.tests_left, self._positivity(lab)
        )
        found = sampler.share(free, chance)
        isolating = self._by_part(sum_rows(found))
        expected = sum_rows(self._by_part(sum_rows(free * chance)))
        # The rest of the positives do not adhere, or were found before.
        the_rest = sampler.rounded(jnp.maximum(screening.people - sum_rows(isolating), 0))
        chance_of_rest = _ratio(screening.positives - expected, screening.people - expected)
        positives = sum_rows(isolating) + sampler.share(the_rest, jnp.clip(chance_of_rest, 0, 1))
        tests = retests_for(screening, first, positives, sampler)
        items = jnp.concatenate([tests[None], positives[None], isolating])
        stage = np.arange(1 + self.retests)[:, None, None, None, None] == first.retests
        lab = LabState(
            lab.by_swab_day,
            lab.in_progress + stage * self._due_in(first.wait_days, items),
            jnp.maximum(lab.tests_left - first.tests, 0),
            lab.today._replace(tests=lab.today.tests + first.tests, swabs=screening.people),
            lab.recent.at[0, 0].set(screening.people),
        )
        return lab, found, sum_rows(screening.misused)

    def _morning(
        self, lab: LabState, leap: Leap, free: Counts, at_large: Counts, owed: Array
    ) -> tuple[LabState, Counts, Array]:
        zero = 0 * lab.tests_left
        recent = jnp.concatenate([0 * lab.recent[:1], lab.recent[:-1]])
        tests = self.hazards.tests_on(leap.day, free, at_large)
        lab, run = self._run_retests(
            lab._replace(tests_left=tests, today=Work(zero, zero, zero), recent=recent)
        )
        lab = lab._replace(today=lab.today._replace(late_retests=jnp.minimum(run, owed)))
        return self._swab(lab, leap, free, at_large)

    def _results(
        self, lab: LabState, found: Counts, is_morning: Array, sampler: MeanField
    ) -> tuple[LabState, Counts]:
        """With the morning's `found`, and without those whose last result is in; and the latter."""
        results, waiting = lab.in_progress[0, 0], lab.in_progress[:, :, _ISOLATING].sum(axis=(0, 1))
        share = self._by_stratum(_ratio(results[_ISOLATING], waiting))
        by_swab_day = [Held(sum_rows(found), found, found), *lab.by_swab_day]
        people = _together(*by_swab_day).people
        with_result = to_place = sampler.share(people, jnp.where(share > 1 - 1e-9, 1, share))
        staying: list[Held] = []
        stages = 0 * found
        for held in reversed(by_swab_day):
            leaving = jnp.minimum(to_place, held.people)
            to_place, share = to_place - leaving, _ratio(leaving, held.people)
            stages += share * held.everyone
            staying.insert(0, held.times(1 - share))
        a_day_on = (*staying[:-2], _together(*staying[-2:]))
        kept = jax.tree.map(lambda *ways: jnp.where(is_morning, *ways), a_day_on, (*staying[1:],))
        lab = lab._replace(
            by_swab_day=kept,
            in_progress=lab.in_progress.at[0, 0].set(0),
            recent=lab.recent.at[0, 1].add(results[_POSITIVES]),
        )
        return lab, sampler.apportioned(with_result, stages)

    def step(
        self, lab: LabState, leap: Leap, free: Counts, at_large: Counts
    ) -> tuple[LabState, Counts, Counts, Work, Array]:
        """The middle of a leap.

        Returns:
            The lab; those newly held; those who now isolate; the work that was done in this leap;
            and for each run, above 0 if a user's policy gave something impossible.
        """
        owed = lab.in_progress[1:, 0, _TESTS].sum(axis=0)
        now, soon, later = jnp.split(lab.in_progress, [1, 2], axis=1)
        lab = lab._replace(in_progress=jnp.concatenate([now + soon, later, 0 * now], axis=1))
        is_last = leap.number == self.grid.last_leap
        is_morning = leap.number % self.grid.leaps_per_day == 0
        before = jax.tree.map(lambda so_far: so_far * (~is_morning | is_last), lab.today)
        lab, found, misused = lax.cond(
            is_morning & ~is_last,
            lambda lab: self._morning(lab, leap, free, at_large, owed),
            lambda lab: (lab, 0 * free, jnp.zeros(free.shape[-1])),
            lab._replace(tests_left=lab.tests_left * ~is_last),
        )
        lab, isolating = self._results(self._run_retests(lab)[0], found, is_morning, leap.sampler)
        work: Any = jax.tree.map(jnp.subtract, lab.today, before)
        return lab, found, isolating, work, misused

    def after_course(self, lab: LabState) -> LabState:
        """With those who are held moved on by one leap."""
        anywhere, staying = self.chances.anywhere, self.chances.at_large
        return lab._replace(
            by_swab_day=tuple(
                Held(people, _MEAN.moved(everyone, anywhere), _MEAN.moved(at_large, staying))
                for people, everyone, at_large in lab.by_swab_day
            )
        )
