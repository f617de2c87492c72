"""What a flow is, and what its hazard may depend on. `equations.py` declares the model's flows."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
from jax.tree_util import Partial

from compartments.model.timetable import InForce
from compartments.people.blocks import Block, People
from compartments.people.layout import Layout
from compartments.people.shapes import ByStratum
from compartments.people.strata import Strata
from compartments.programmes.screening import Screening
from testing_terms.ranges import Real


class Timing(enum.Enum):
    """When a flow acts, and on whom. The *free* are neither isolated nor awaiting a positive."""

    CONTINUOUS = enum.auto()
    """At all times, on the free. The hazard is per day."""
    ROUND = enum.auto()
    """At the instant of each round, on the free. The hazard is the chance of being moved."""
    COURSE = enum.auto()
    """At all times, on everyone, in isolation too. The hazard is a constant per day."""
    ONSET = enum.auto()
    """When symptoms begin, on all who are at large. The hazard is a constant chance."""


class Delay(enum.Flag):
    """The fixed times that a flow's people spend on their way. With both, the wait is first."""

    NONE = 0
    RESULT = enum.auto()
    """The programme's wait for a result, during which they are at large and transmit."""
    ISOLATION = enum.auto()
    """The programme's `isolation_days`, after which they are released."""


class Source(NamedTuple):
    """What tells apart the compartments that a flow leaves. It broadcasts with `ByStratum`."""

    compartments: Block
    detectability: Real


@dataclasses.dataclass(frozen=True)
class Conditions:
    """The epidemic at one moment, as a hazard sees it. People are in shares of the population."""

    layout: Layout
    strata: Strata
    """Those of the arrays here: the layout's, or for a reproduction number just the groups."""
    day: Real
    transmission_rate: Real
    """β, with the day's factor on it."""
    in_force: InForce
    free: People
    active: ByStratum
    """N: those who are present and not isolated."""
    infectious: ByStratum
    """X: the active, each weighted by the infectiousness of their stage."""
    screening: Screening | None = None
    """What the programme does in a day, or in this round. Infection does not see it."""

    def free_in(self, *stages: str) -> ByStratum:
        """The free people in these stages."""
        return self.layout.select(self.free, stages).total()

    def by_group(self) -> Conditions:
        """With the parts of each group added up, and without the screening."""
        people = self.strata.summed((self.free, self.active, self.infectious))
        groups = Strata(self.strata.groups)
        dated = self.day, self.transmission_rate, self.in_force
        return Conditions(self.layout, groups, *dated, *people)


def _as_pytree(hazard: Any) -> Any:
    is_plain_function = callable(hazard) and not isinstance(hazard, Partial | eqx.Module)
    return Partial(hazard) if is_plain_function else hazard


class Flow(eqx.Module):
    """People who move from some stages to another, in every stratum.

    Attributes:
        sources: The stages that they leave, from any substage.
        target: The stage that they enter, at its first substage. After isolation it may be None,
            for wherever their course has led meanwhile. Isolation leaves the susceptible in S.
        hazard: Per person. Under `COURSE` and `ONSET` it is a number by group, and otherwise a
            function of `(now: Conditions, source: Source)`. Bind parameters to that function
            with `jax.tree_util.Partial`, so that derivatives reach them.
        timing: When it acts, and on whom.
        delay: What comes between the source and the target.
        infects: Whether each move is a new infection. The hazard must then be linear in
            `now.transmission_rate` × `now.infectious`, apart from imports.
    """

    sources: Sequence[str] = eqx.field(static=True, converter=tuple)
    target: str | None = eqx.field(static=True)
    hazard: Any = eqx.field(converter=_as_pytree)
    timing: Timing = eqx.field(static=True, default=Timing.CONTINUOUS)
    delay: Delay = eqx.field(static=True, default=Delay.NONE)
    infects: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        """Refuse what the three engines would not treat alike."""
        rules = {
            "needs a target, unless it isolates": self.target or Delay.ISOLATION in self.delay,
            "needs a constant hazard under COURSE and ONSET, and else a function": (
                callable(self.hazard) == (self.timing in (Timing.CONTINUOUS, Timing.ROUND))
            ),
            "of the course has no delay": self.timing != Timing.COURSE or not self.delay,
            "at onset isolates at once": (
                self.timing != Timing.ONSET or self.delay == Delay.ISOLATION
            ),
            "that infects is continuous, and has no delay": (
                not self.infects or (self.timing == Timing.CONTINUOUS and not self.delay)
            ),
        }
        for rule, holds in rules.items():
            if not holds:
                raise ValueError(f"From {self.sources} to {self.target}: a flow {rule}.")
