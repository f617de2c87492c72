"""A disease's stages as data, and what follows from how they are joined."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

from testing_terms.assay_keys import CT, CT_SD
from testing_terms.ranges import (
    SHARE,
    ByName,
    Key,
    ListOf,
    Range,
    Real,
    TableOf,
    check_kind,
    is_traced,
    switch,
)

SUSCEPTIBLE = "S"
MAX_SUBSTAGES = 40
"""The limit for all the stages together."""

STAY = Range(0.001, 3650, "Give a mean duration in days; an hour is 0.042.")
_SUBSTAGES = Range(1, MAX_SUBSTAGES, "Give a count, such as 3.", whole=True)
FACTOR = Range(0, 100, "Give a multiple of the usual, such as 0.6.")
_WEIGHT = Range(0, 1e6, "Give a weight beside the other stages', such as 0.5.")


def _is_rest(share: Any) -> bool:
    return share is None or (isinstance(share, str) and share == "rest")


class _ShareOrRest(ByName):
    def __call__(self, value: Any) -> Any:
        if isinstance(value, str) and not _is_rest(value):
            raise ValueError('must be a share without quotes, or "rest".')
        return value if _is_rest(value) else super().__call__(value)


class _Next(ByName):
    def __call__(self, value: Any) -> Any:
        if isinstance(value, str):
            return value
        if not isinstance(value, Mapping) or not value:
            raise ValueError('must name a stage, or give shares such as { A = 0.4, B = "rest" }.')
        return super().__call__(value)


class CtKeys:
    """The keys of a stage's `ct`: a normal distribution of the Ct values of its samples."""

    mean: Annotated[Any, Key("One, or one per substage.", ListOf(CT, MAX_SUBSTAGES, True))]
    sd: Annotated[Real, Key("In cycles.", CT_SD)]


_CT_TABLE = TableOf(CtKeys, "{ mean = 24, sd = 3 }")


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class StageKeys:
    """The keys of a stage in `[disease.stages]`.

    `substages` = n makes it an Erlang stage, by the linear chain trick: people pass through n
    compartments in turn and leave each at the rate n / `days`. Their stay then has an Erlang
    distribution, with the mean `days` and the standard deviation `days` / √n.
    """

    days: Annotated[Any, Key("The mean stay; for good if left out.", ByName(STAY))] = None
    substages: Annotated[int, Key("Equal exponential parts of the stay.", _SUBSTAGES)] = 1
    next: Annotated[Any, Key("A stage, or shares of stages.", _Next(_ShareOrRest(SHARE)))] = None
    infectiousness: Annotated[Any, Key("A weight in the force of infection.", ByName(_WEIGHT))] = (
        0.0
    )
    detectability: Annotated[Any, Key("The share that a test can find.", ByName(SHARE))] = None
    susceptibility: Annotated[Any, Key("Beside that of S; 0 if left out.", ByName(FACTOR))] = None
    ct: Annotated[Any, Key("The mean and sd of its Ct values.", _CT_TABLE)] = None
    symptomatic: Annotated[bool, Key("Whether it has symptoms.", switch)] = False
    present: Annotated[bool, Key("Whether its people mix and are screened.", switch)] = True

    @property
    def exits(self) -> dict[str, Any]:
        """The share that goes to each stage, with None for the rest."""
        shares = {self.next: None} if isinstance(self.next, str) else self.next or {}
        return {name: None if _is_rest(share) else share for name, share in shares.items()}

    @property
    def is_infectious(self) -> bool:
        """Whether it infects in any group. A traced weight might, so it counts."""
        weight = self.infectiousness
        if is_traced(weight):
            return True
        return any(weight.values()) if isinstance(weight, dict) else bool(weight)


def in_group(value: Any, group: str | None) -> Any:
    """One group's entry of a number that may be a table by group."""
    return value[group] if isinstance(value, dict) else value


@dataclass(frozen=True)
class Graph:
    """How the stages are joined, without their rates: all that shapes a compiled program."""

    names: tuple[str, ...]
    """Every stage but S. Infections enter the first."""
    substages: tuple[int, ...]
    """For each Erlang stage, the compartments in its chain (the linear chain trick)."""
    moves: tuple[tuple[str, str], ...]
    """Each progression, as (from, to)."""
    infectious: tuple[str, ...]
    symptomatic: tuple[str, ...]
    absent: tuple[str, ...]
    """The stages whose people neither mix nor are screened, such as the dead."""
    susceptible: tuple[str, ...]
    """The stages, apart from S, whose people can be infected."""

    @staticmethod
    def of(stages: Mapping[str, StageKeys]) -> "Graph":
        """The graph of these stages, by name."""
        for name, stage in stages.items():
            check_kind(f"disease.stages.{name}", stage, StageKeys, "Give a compartments.Stage.")
        return Graph(
            tuple(stages),
            tuple(stage.substages for stage in stages.values()),
            tuple((name, to) for name, stage in stages.items() for to in sorted(stage.exits)),
            tuple(name for name, stage in stages.items() if stage.is_infectious),
            tuple(name for name, stage in stages.items() if stage.symptomatic),
            tuple(name for name, stage in stages.items() if not stage.present),
            tuple(name for name, stage in stages.items() if stage.susceptibility is not None),
        )

    @property
    def compartments(self) -> tuple[str, ...]:
        """S, and then the stages."""
        return SUSCEPTIBLE, *self.names

    def joined(self, stages: Collection[str], backwards: bool = False) -> tuple[str, ...]:
        """These stages and all that they lead to, or that lead to them, without passing S."""
        found, moves = set(stages), [move[::-1] if backwards else move for move in self.moves]
        for _ in self.names:
            found |= {to for start, to in moves if start in found}
        return tuple(name for name in self.names if name in found)

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """The stages whose people are infectious, or can become so without a new infection."""
        return self.joined(self.infectious, backwards=True)

    @cached_property
    def after_infection(self) -> tuple[str, ...]:
        """The stages that the course of an infection can lead through."""
        return self.joined(self.names[:1])

    @cached_property
    def spared(self) -> tuple[str, ...]:
        """S, and the healthy stages off that course, such as the vaccinated."""
        others = {*self.after_infection, *self.infected, *self.absent}
        return tuple(name for name in self.compartments if name not in others)

    @cached_property
    def passing(self) -> tuple[str, ...]:
        """The stages that people leave."""
        return tuple(dict.fromkeys(start for start, _ in self.moves))

    @cached_property
    def recovered(self) -> str | None:
        """The last stage in which people mix and a course ends; or else the last uninfected one."""
        healthy = [name for name in self.after_infection if name not in self.infected]
        final = [
            name
            for name in healthy
            if name not in self.passing or (name, SUSCEPTIBLE) in self.moves
        ]
        candidates = [name for name in final if name not in self.absent] or healthy
        return candidates[-1] if candidates else None

    def reinfects(self, more_moves: Collection[tuple[str, str]] = ()) -> bool:
        """Whether anyone can be infected twice, by the course or by further moves (from, to)."""
        graph = replace(self, moves=(*self.moves, *more_moves))
        reached = graph.joined(self.names[:1])
        back_to_s = any(start in reached and to == SUSCEPTIBLE for start, to in graph.moves)
        return back_to_s or not set(reached).isdisjoint(self.susceptible)

    def is_onset(self, start: str, to: str) -> bool:
        """Whether symptoms begin with the move from the stage `start` to the stage `to`."""
        return to in self.symptomatic and start not in self.symptomatic
