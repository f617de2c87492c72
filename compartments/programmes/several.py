"""Several programmes that act as one: a programme for each group, or one that is picked."""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from compartments.inputs.moves import OPEN_ENDED
from compartments.programmes.calendar import Calendar, Setting, days_like
from compartments.programmes.programme import Programme, Programmes, RoundList, Value
from compartments.programmes.screening import Eligible, LabMorning, Screening
from testing_terms.ranges import Real


def _with_the_same_fields(screenings: Sequence[Screening]) -> Sequence[Screening]:
    """If any has its rates by compartment, all get them."""
    shapes = [
        s.rates_by_compartment.shape for s in screenings if s.rates_by_compartment is not None
    ]
    return [
        screening._replace(
            rates_by_compartment=jnp.broadcast_to(screening.infected_rate, shapes[0])
        )
        if shapes and screening.rates_by_compartment is None
        else screening
        for screening in screenings
    ]


class _Several(Programmes):
    options: tuple[Programmes, ...]

    @abc.abstractmethod
    def _merged(self, *values: Any) -> Array:
        """One array of shape (..., *group) from one for each option."""

    @property
    def members(self) -> tuple[Programme, ...]:
        return tuple(member for option in self.options for member in option.members)

    def each(self, read: Callable[[Programme], Value]) -> Value:
        return jax.tree.map(self._merged, *(option.each(read) for option in self.options))  # type: ignore[no-any-return]

    def settings(self, read: Callable[[Calendar], Setting]) -> tuple[Any, ...]:
        return tuple(option.settings(read) for option in self.options)

    @jax.jit  # so that a solver traces the options once, not once a stage
    def screening(
        self, day: Real, settings: Any, eligible: Eligible, lab: LabMorning | None = None
    ) -> Screening:
        pairs = zip(self.options, settings, strict=True)
        screenings = [option.screening(day, setting, eligible, lab) for option, setting in pairs]
        return jax.tree.map(self._merged, *_with_the_same_fields(screenings))  # type: ignore[no-any-return]

    def _waits(self) -> Array | None:
        waits = [option.wait_days for option in self.options]
        if all(wait is None for wait in waits):
            return None
        return jnp.stack([jnp.zeros(()) if wait is None else wait for wait in waits])

    @property
    def isolation_days(self) -> Array:
        return self.options[0].isolation_days


class ByGroups(_Several):
    """Each group follows one of the options. They share the isolation, and the longest wait."""

    follows: Array
    """(group,): the index of each one's option."""

    def _merged(self, *values: Any) -> Array:
        merged = values[0]
        for index, value in enumerate(values):
            merged = jnp.where(self.follows == index, value, merged)
        return merged  # type: ignore[no-any-return]

    @property
    def wait_days(self) -> Array | None:
        waits = self._waits()
        return None if waits is None else waits.max()

    @property
    def edges(self) -> Array:
        return jnp.concatenate([option.edges for option in self.options])

    def settings_after(self, edges_passed: Array | int) -> tuple[Any, ...]:
        ends = np.cumsum([len(option.edges) for option in self.options])[:-1]
        passed = jnp.split(places_in_order(self.edges) < edges_passed, ends)
        pairs = zip(self.options, passed, strict=True)
        return tuple(option.settings_after(is_passed.sum()) for option, is_passed in pairs)

    @property
    def rounds_can_tie(self) -> bool:
        with_rounds = sum(calendar.rounds is not None for calendar in self.calendars)
        return with_rounds + self.has_rota > 1

    def rounds(self, horizon: int, group_shape: tuple[int, ...]) -> RoundList:
        # Swab days cannot move, so all rotas share one list of them.
        weekly = {day for calendar in self.calendars for day in calendar.swab_days}
        on_rota = self.each(lambda member: bool(member.calendar.swab_days))
        lists: Any = [(jnp.asarray(days_like(weekly, horizon)), on_rota)]
        for index, calendar in enumerate(self.calendars):
            lists.append((calendar.round_days(horizon), self.follows == index))
        return RoundList(
            jnp.concatenate([days for days, _ in lists]),
            jnp.concatenate([jnp.tile(1.0 * groups, (len(days), 1)) for days, groups in lists]),
        )


def places_in_order(days: Array) -> Array:
    """Where each day comes when they are sorted, with ties in the order given, as breaks are."""
    return jnp.argsort(jnp.argsort(jax.lax.stop_gradient(days), stable=True))


class OneOf(_Several):
    """Acts as `options[index]`, which is picked at run time so that all share one compilation."""

    index: Array

    def _merged(self, *values: Any) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*values))[self.index]

    def _padded(self, arrays: Sequence[Array], **padding: Any) -> Array:
        """The chosen one of arrays that differ in length."""
        most = max(map(len, arrays))
        widths = [[(0, most - len(array))] + [(0, 0)] * (array.ndim - 1) for array in arrays]
        return self._merged(
            *(jnp.pad(a, w, **padding) for a, w in zip(arrays, widths, strict=True))
        )

    @property
    def isolation_days(self) -> Array:
        return self._merged(*(option.isolation_days for option in self.options))

    @property
    def wait_days(self) -> Array | None:
        waits = self._waits()
        return None if waits is None else waits[self.index]

    @property
    def edges(self) -> Array:
        def with_last_repeated(edges: Array, count: int) -> Array:
            return jnp.append(edges, jnp.full(count - len(edges), edges.max()))

        most = max(len(option.edges) for option in self.options)
        return self._merged(*(with_last_repeated(option.edges, most) for option in self.options))

    def settings_after(self, edges_passed: Array | int) -> tuple[Any, ...]:
        return tuple(option.settings_after(edges_passed) for option in self.options)

    @property
    def rounds_can_tie(self) -> bool:
        return any(option.rounds_can_tie for option in self.options)

    def rounds(self, horizon: int, group_shape: tuple[int, ...]) -> RoundList:
        days, groups = zip(*(o.rounds(horizon, group_shape) for o in self.options), strict=True)
        return RoundList(self._padded(days, constant_values=OPEN_ENDED), self._padded(groups))
