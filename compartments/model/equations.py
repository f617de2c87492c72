"""The model's equations: every flow between its compartments, declared once.

With the default stages these are (2.1) and (2.2) of Tekeli, Dénes and Röst (2022), where a
subscript τ marks a value one isolation ago:

    S' = −λS              − s·u·S + (s·u·S)τ
    L' =  λS − αL         − s·a·L
    P' =       αL − ωP    − s·a·P
    I' =            ωP − γI − s·a·I
    R' =                 γI − s·u·R + (s·u·R + s·a·(L + P + I))τ

λ is `infection`; α, ω and γ are `progression`; s·a and s·u are `screening`; and the delayed terms
are the release with which a flow into isolation ends. A scenario may add `stated_flows`.

Three engines read the two lists at the foot of this file, and none has a hazard of its own:
`solving/delay_equation.py`, `chance/tau_leaping.py` and `model/next_generation.py`.
"""

from collections.abc import Callable, Collection, Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax.tree_util import Partial

from compartments.inputs.stages import SUSCEPTIBLE, Graph, StageKeys
from compartments.model.algebra import matrix_vector
from compartments.model.flow import Conditions, Delay, Flow, Source, Timing
from compartments.people.population import Disease, Population, Transfer
from compartments.people.shapes import ByGroup, ByStratum, GroupMatrix
from compartments.people.strata import by_group, group_shares, members
from compartments.programmes.programme import Programmes
from testing_terms.ranges import Real

FADING_DAYS = 1.0
"""A flow of so many people a day fades once its stage holds only about this many days' worth."""


def _met(contacts: GroupMatrix, per_head: ByGroup) -> ByGroup:
    return matrix_vector(contacts, per_head) if jnp.ndim(contacts) else contacts * per_head


def force_of_infection(
    contacts: GroupMatrix | None, import_rate: Real, now: Conditions, _: Source
) -> ByStratum:
    """λ(g) = β · Σ_h contacts(g, h) · X(h) / N(h) + imports / population, for groups g and h.

    Measures multiply the contacts.
    """
    if (measures := now.in_force.contacts) is not None:
        contacts = measures if contacts is None else measures * contacts
    per_head = now.strata.summed(now.infectious) / now.strata.summed(now.active)
    met = per_head if contacts is None else _met(contacts, per_head)
    return now.strata.spread(now.transmission_rate * met + import_rate)  # type: ignore[no-any-return]


def _times(weights: ByGroup, hazard: Partial, now: Conditions, source: Source) -> ByStratum:
    """Another hazard, times a number for each group."""
    return now.strata.spread(weights) * hazard(now, source)  # type: ignore[no-any-return]


def infection(population: Population, disease: Disease) -> Iterator[Flow]:
    """To the first stage: from S at the force of infection λ, and from others at σ·λ."""
    groups, contacts = population.groups, None
    if groups:
        stated = group_shares(population) if population.contacts is None else population.contacts
        susceptibility = {name: group.susceptibility for name, group in groups.items()}
        contacts = by_group(susceptibility, groups)[:, None] * jnp.asarray(stated)
    force = Partial(force_of_infection, contacts, population.imports_per_day / population.people)
    yield Flow([SUSCEPTIBLE], disease.graph.names[0], force, infects=True)
    for name in disease.graph.susceptible:
        leaky = Partial(_times, by_group(disease.stages[name].susceptibility, groups), force)
        yield Flow([name], disease.graph.names[0], leaky, infects=True)


def _branching(stage: StageKeys, groups: Collection[str]) -> dict[str, Any]:
    """The share of a stage's people who go to each next stage, scaled to add up to exactly 1."""
    stated = {to: by_group(share, groups) for to, share in stage.exits.items() if share is not None}
    if not stated:
        return dict.fromkeys(stage.exits, 1.0)
    total: Any = sum(stated.values())
    has_rest = len(stated) < len(stage.exits)
    whole = jnp.where(total > 1, total, 1) if has_rest else total
    return {target: stated.get(target, whole - total) / whole for target in stage.exits}


def progression(population: Population, disease: Disease) -> Iterator[Flow]:
    """From each stage to each next one, at the hazard share / days. Waning leads back to S."""
    for name, stage in disease.course.items():
        for target, share in sorted(_branching(stage, population.groups).items()):
            hazard = share / by_group(stage.days, population.groups)
            yield Flow([name], target, hazard, Timing.COURSE)


class _TransferHazard(eqx.Module):
    """The stated rate; or, for c people a day out of n, c / (n⁴ + (c · FADING_DAYS)⁴)^¼.

    That is c / n within 0.1% until four days' worth are left, and never above 1 / FADING_DAYS.
    """

    name: str = eqx.field(static=True)
    transfer: Transfer
    among: ByGroup
    people: Real

    def __call__(self, now: Conditions, _: Source) -> ByStratum:
        transfer, among = self.transfer, now.strata.spread(self.among)
        hazard: Any = transfer.rate
        if transfer.per_day is not None:
            left = jnp.sum(among * now.free_in(transfer.source))
            daily = transfer.per_day / self.people
            tiny = jnp.finfo(left.dtype).tiny ** 0.5  # for a flow of nobody out of nobody
            hazard = daily / jnp.sqrt(jnp.sqrt(left**4 + (daily * FADING_DAYS) ** 4 + tiny))
        return now.in_force.flows[self.name] * among * hazard  # type: ignore[no-any-return]


def stated_flows(population: Population, disease: Disease) -> Iterator[Flow]:
    """Those of a scenario's `[flows]`, such as vaccination or treatment in a clinic."""
    for name, transfer in disease.flows.items():
        among = jnp.asarray(members(transfer.groups, population.groups))
        hazard = _TransferHazard(name, transfer, among, population.people)
        yield Flow([transfer.source], transfer.target, hazard)


def fastest_stated_flows(disease: Disease) -> Real:
    """A bound on the hazard at which they empty any one stage."""
    by_stage: dict[str, Any] = {SUSCEPTIBLE: 0.0}
    for flow in disease.flows.values():
        highest = 1 / FADING_DAYS if flow.rate is None else flow.rate
        by_stage[flow.source] = by_stage.get(flow.source, 0.0) + highest
    return jnp.hstack(list(by_stage.values())).max()


def release_target(disease: Disease) -> str | None:
    """The stage in which isolation ends: R in the paper, or None where the course goes on."""
    return disease.graph.recovered if disease.isolation_cures else None


def isolation_on_symptoms(population: Population, disease: Disease) -> Iterator[Flow]:
    """A share q of those whose symptoms begin isolate at once, with or without testing."""
    share, symptomatic = disease.symptomatic_isolation, disease.graph.symptomatic
    if symptomatic and share is not None:
        yield Flow(symptomatic, release_target(disease), share, Timing.ONSET, Delay.ISOLATION)


def detection(now: Conditions, source: Source) -> ByStratum:
    """s·(d·a + (1 − d)·u): the hazard of a positive result that is acted on.

    s is the rate of screening, a and u are the protocol's chances for an infected and a healthy
    person, and d is the stage's detectability. With nothing to detect, one tests as if healthy.
    s is 0 for those who never come, and for a cohort out of turn. With viral loads, a is by stage.
    """
    assert now.screening is not None
    infected = now.screening.infected_rate_in(source.compartments)
    healthy = now.screening.healthy_rate
    return healthy + source.detectability * (infected - healthy)


def _after_a_positive(
    graph: Graph, programme: Programmes, hazard: Any, target: str | None, isolates: bool
) -> Iterator[Flow]:
    present = [name for name in graph.compartments if name not in graph.absent]
    after_result = Delay.RESULT | Delay.ISOLATION if isolates else Delay.RESULT
    if programme.has_daily:
        # Where isolation cures, the healthy skip the wait. It would only shift their isolation.
        skips = isolates and target is not None and programme.wait_days is not None
        healthy = [name for name in present if skips and name in (*graph.spared, target)]
        waiting = [name for name in present if name not in healthy]
        yield Flow(waiting, target, hazard, Timing.CONTINUOUS, after_result)
        if healthy:
            yield Flow(healthy, target, hazard, Timing.CONTINUOUS, Delay.ISOLATION)
    if programme.has_rounds:
        yield Flow(present, target, hazard, Timing.ROUND, after_result)


def screening(graph: Graph, programme: Programmes, released_to: str | None) -> Iterator[Flow]:
    """Of everyone who is present. A positive awaits the result, and then isolates or is treated."""
    stages = list(dict.fromkeys(member.treated_to for member in programme.members))
    for stage in stages:
        hazard: Any = detection
        if len(stages) > 1:  # strategies that share a program each use one of these
            chosen = programme.each(lambda member, stage=stage: float(member.treated_to == stage))  # type: ignore[misc]
            hazard = Partial(_times, chosen, Partial(detection))
        yield from _after_a_positive(graph, programme, hazard, stage or released_to, not stage)


OUTBREAK_FLOWS: list[Callable[[Population, Disease], Iterator[Flow]]] = [
    infection,
    progression,
    stated_flows,
    isolation_on_symptoms,
]
"""What happens under any strategy."""

PROGRAMME_FLOWS: list[Callable[[Graph, Programmes, str | None], Iterator[Flow]]] = [screening]
"""What a strategy adds. Each is also given the `release_target`."""
