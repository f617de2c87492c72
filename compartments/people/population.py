"""The disease, and the people it spreads among, as a modeller states them."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import equinox as eqx

from compartments.inputs.keys import DiseaseKeys, GroupKeys, PopulationKeys
from compartments.inputs.moves import OPEN_ENDED, MeasureKeys, TransferKeys
from compartments.inputs.stages import Graph, StageKeys


def _in_order(table: Mapping[str, Any] | None) -> OrderedDict[str, Any]:
    """JAX would sort the names of a plain dictionary."""
    return OrderedDict(table or {})


class Stage(StageKeys, eqx.Module):
    """A stage of a disease. Each number but those of `ct` may be a dictionary by group.

    Args:
        days: The mean stay; for good if left out.
        substages: How many equal exponential parts the stay has, which makes it an Erlang time.
        next: The stage that follows, or a dictionary of stages and their shares, of which one may
            be "rest".
        infectiousness: Its weight in the force of infection.
        detectability: The share of its people that a test can find; by default 1 if they are
            infected, and else 0.
        susceptibility: How easily its people are infected, where S has 1; by default, not at all.
        ct: `{"mean": 24, "sd": 3}`: the Ct values of its people's samples, for a diluting assay.
            The mean may be a list, by substage.
        symptomatic: Whether its people have symptoms.
        present: Whether its people mix and are screened.
    """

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
        """As first stated: it shapes the program, so a traced infectiousness cannot change it."""
        return self._infectious


def _hashable(names: Any) -> Any:
    return tuple(names) if isinstance(names, list) else names


class Measure(MeasureKeys, eqx.Module):
    """A change of contacts for a time, such as a school closure. The transmission rate stays.

    Args:
        factor: What multiplies the contacts. Measures that overlap multiply.
        among: The names of the groups that both sides of a contact must be in; by default, any.
        start_day: When it starts.
        end_day: When it ends, if ever.
    """

    among: Any = eqx.field(static=True, default=None, converter=_hashable, kw_only=True)

    def __post_init__(self) -> None:
        if self.end_day is None:
            self.end_day = OPEN_ENDED  # a number, so that it is a parameter


class Transfer(TransferKeys, eqx.Module):
    """A flow of a scenario's `[flows]`, such as vaccination. It moves nobody who is isolated.

    Args:
        source: The stage that people leave: the scenario's `from`.
        target: The stage that they enter: its `to`.
        per_day: How many it moves in a day, until the stage is nearly empty.
        rate: Or its hazard, per person and day.
        groups: The names of the groups that it acts on; by default, all.
        start_day: When it starts.
        end_day: When it ends, if ever.
    """

    source: str = eqx.field(static=True)
    target: str = eqx.field(static=True)
    groups: Any = eqx.field(static=True, default=None, converter=_hashable, kw_only=True)

    def __post_init__(self) -> None:
        if self.end_day is None:
            self.end_day = OPEN_ENDED


class Disease(DiseaseKeys, eqx.Module):
    """The keys of a scenario's `[disease]`, and its `[flows]`.

    Args:
        r0: The infections that a case causes, with no testing.
        observed_r: In place of `r0`, the infections that a case causes as things are on day 0:
            with `symptomatic_isolation` and any immunity, and without screening.
        transmission_rate: In place of either, β itself, which then stays as other keys change.
        measures: `Measure`s by name.
        flows: `Transfer`s by name. Their keys are `flows.NAME.rate` and so on.
        stages: `Stage`s by name, of which infection leads to the first. Without them the stages are
            latent (L), presymptomatic (P), infectious (I) and recovered (R).
        latent_days: The mean stay in L.
        presymptomatic_days: The mean stay in P.
        infectious_days: The mean stay in I.
        latent_detectability: The share of L that a test can find.
        symptomatic_isolation: The share of people who isolate when their symptoms begin.
        observed_isolation_days: How long they did when `observed_r` was measured; by default, the
            strategy's `isolation_days` as it is first stated.
        isolation_ends_infection: Whether the infected leave isolation recovered, or their course
            goes on. By default they do with the default stages only.
        transmission_days: Rising days, between which transmission changes linearly. A day that
            is given twice makes a step.
        transmission_factors: What multiplies `r0` on each of those days.
        seasonality: The amplitude of a yearly cosine in transmission, as a share of its mean.
        season_peak_day: The day of its first peak.
        on_whole_days: A promise that all its dates are whole, so that no step need be cut at them.
            `Experiment.open_to` makes it.
        without_steps: A promise that no day comes twice in `transmission_days`; likewise.
    """

    stages: Mapping[str, Stage] = eqx.field(default=None, kw_only=True)
    isolation_ends_infection: bool | None = eqx.field(static=True, default=None, kw_only=True)
    on_whole_days: bool = eqx.field(static=True, default=False, kw_only=True)
    without_steps: bool = eqx.field(static=True, default=False, kw_only=True)
    measures: Mapping[str, Measure] = eqx.field(default=None, converter=_in_order, kw_only=True)
    flows: Mapping[str, Transfer] = eqx.field(default=None, converter=_in_order, kw_only=True)

    def __post_init__(self) -> None:
        stages = _in_order(self.stages)
        infected = Graph.of(stages).infected
        for name, stage in stages.items():
            if stage.detectability is None:  # a number, so that it is a parameter
                stages[name] = dataclasses.replace(stage, detectability=float(name in infected))
        self.stages = stages


class Group(GroupKeys, eqx.Module):
    """People who mix alike.

    Args:
        size: How many they are.
        susceptibility: A factor on their force of infection.
    """


class Population(PopulationKeys, eqx.Module):
    """The keys of a scenario's `[population]`.

    Args:
        size: How many people there are. With `groups`, their sizes replace it.
        groups: `Group`s by name.
        contacts: For each group, the daily contacts of a member with every group.
        initial_latent: People in the first stage on day 0.
        initial_presymptomatic: People in the default stage P on day 0.
        initial_infectious: People in the default stage I on day 0.
        initial_recovered: People who have recovered by day 0.
        initial_isolated: People who are isolated on day 0, and infected.
        initial_isolated_susceptible: People who are isolated on day 0, and not infected.
        initial_by_stage: More people on day 0, by the name of their stage.
        isolated_by_stage: The same, in isolation.
        initial_prevalence: The share of people who are infected on day 0.
        imports_per_day: Infections from outside.
    """

    groups: Mapping[str, Group] = eqx.field(default=None, converter=_in_order, kw_only=True)
