"""The disease, and the people it spreads among, as a modeller states them."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import equinox as eqx

from compartments.inputs.keys import DiseaseKeys, GroupKeys, PopulationKeys
from compartments.inputs.stages import Graph, StageKeys


def _in_order(table: Mapping[str, Any] | None) -> OrderedDict[str, Any]:
    """JAX would sort the names of a plain dictionary."""
    return OrderedDict(table or {})


class Stage(StageKeys, eqx.Module):
    """One stage of a disease. Each number may be a dictionary by group."""

    substages: int = eqx.field(static=True, default=1, kw_only=True)
    symptomatic: bool = eqx.field(static=True, default=False, kw_only=True)
    present: bool = eqx.field(static=True, default=True, kw_only=True)
    _infectious: bool = eqx.field(static=True, init=False)

    def __post_init__(self) -> None:
        self._infectious = super().is_infectious
        if isinstance(self.next, str | Mapping):
            self.next = self.exits or None

    @property
    def is_infectious(self) -> bool:
        return self._infectious


class Disease(DiseaseKeys, eqx.Module):
    """The keys of a scenario's `[disease]`. Without `stages`, it has the default ones."""

    stages: Mapping[str, Stage] = eqx.field(default=None, kw_only=True)
    isolation_ends_infection: bool | None = eqx.field(static=True, default=None, kw_only=True)
    on_whole_days: bool = eqx.field(static=True, default=False, kw_only=True)
    """A promise that `transmission_days` are whole, so that no step need be cut at them."""

    def __post_init__(self) -> None:
        stages = _in_order(self.stages)
        infected = Graph.of(stages).infected
        for name, stage in stages.items():
            if stage.detectability is None:  # a number, so that it is a parameter
                stages[name] = dataclasses.replace(stage, detectability=float(name in infected))
        self.stages = stages


class Group(GroupKeys, eqx.Module):
    """People who mix alike."""


class Population(PopulationKeys, eqx.Module):
    """The keys of a scenario's `[population]`. With `groups`, their sizes replace `size`."""

    groups: Mapping[str, Group] = eqx.field(default=None, converter=_in_order, kw_only=True)
