"""A scenario in words, for reports."""

import math
from collections.abc import Callable, Collection
from typing import Any

from compartments.inputs.keys import CAPACITIES
from compartments.inputs.parameters import entries
from compartments.inputs.stages import SUSCEPTIBLE, StageKeys
from poolwise.report.flow import Arrow, Box, Flow
from poolwise.report.formatting import about, count, number, percent
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab_tables import OPTIONS, Assay
from poolwise.scenario.outbreak_tables import Disease, Population
from poolwise.scenario.strategy_table import PoolTable, Strategy
from poolwise.scenario.uncertain import Ranges
from testing_terms.assay_keys import Staged


def _by_stage(value: Staged) -> str:
    return " then ".join(map(percent, value if isinstance(value, tuple) else (value,)))


def describe_assay(assay: Assay) -> str:
    specificity = f"specificity {_by_stage(assay.specificity)}"
    if not assay.dilution:
        return f"sensitivity {_by_stage(assay.sensitivity)} in pools of any size, {specificity}"
    mixture = ", ".join(
        f"{percent(weight)} at {mean:.4g} ± {sd:.3g}"
        for weight, mean, sd in zip(assay.ct_weights, assay.ct_means, assay.ct_sds, strict=True)
    )
    return (
        f"PCR with dilution; Ct values {mixture}; half detected at Ct {assay.detection_midpoint:g} "
        f"(slope {assay.detection_slope:g}); sensitivity at most {_by_stage(assay.sensitivity)}, "
        f"{specificity}"
    )


def span(values: Any, written: Callable[[float], str] = number) -> str:
    """One number, or the lowest and the highest of a list or a table."""
    numbers = [float(value) for _, value in entries("", values)]
    return " to ".join(map(written, sorted({min(numbers), max(numbers)})))


def _listed(days: tuple[float, ...]) -> str:
    return ", ".join(map(number, days)) if len(days) < 9 else f"{span(days)} ({len(days)} rounds)"


def describe_strategy(strategy: Strategy) -> str:
    if strategy.protocol == "none":
        return "no testing"
    parts = [strategy.protocol_name]
    options = [key for key in OPTIONS if key in strategy.model_fields_set]
    parts += [f"{key.replace('_', ' ')} {getattr(strategy, key)}" for key in options]
    if strategy.policy is not None:
        parts.append(f"pools and tests by the policy {type(strategy.policy).__name__}")
    elif strategy.pool_size == "adaptive" and strategy.protocol != "individual":
        parts.append(f"adaptive pools of up to {strategy.max_pool_size}")
    elif strategy.protocol != "individual":
        by_rule = " by prevalence" if isinstance(strategy.pool_size, PoolTable) else ""
        parts.append(f"pools of {span(strategy.stated_sizes)}{by_rule}")
    if (rounds := strategy.rounds) is not None:
        when = (
            f"every {rounds.every_days:g} days"
            if rounds.every_days
            else f"on day {_listed(rounds.days)}"
        )
        parts.append(f"rounds of {percent(rounds.coverage)} of people {when}")
    for key, unit in zip(CAPACITIES, ("tests", "people"), strict=True):
        if getattr(strategy, key) is not None:
            parts.append(f"{span(getattr(strategy, key))} {unit} a day")
    if strategy.max_people_per_day is not None:
        parts.append(f"at most {count(strategy.max_people_per_day)} samples a day")
    if strategy.shares:
        parts.append(
            " and ".join(f"{percent(s)} to {name}" for name, s in strategy.shares.items() if s)
        )
    if strategy.period_days:
        parts.append(f"in periods of {strategy.period_days:g} days")
    end = "" if math.isinf(strategy.last_day) else f" to day {strategy.last_day:g}"
    parts.append(f"from day {strategy.start_day:g}{end}")
    if strategy.result_days is not None:
        parts.append(f"results after {span(strategy.result_days)} days at each stage")
    parts.append(f"isolation for {strategy.isolation_days:g} days")
    if strategy.adherence < 1:
        parts.append(f"which {percent(strategy.adherence)} of positives keep")
    return ", ".join(parts)


def _describe_stage(name: str, stage: StageKeys, infected: bool) -> str:
    parts = [f"{span(stage.days)} days" if stage.exits else "for good"]
    parts += [f"{stage.substages} substages"] * (stage.substages > 1)
    parts += [f"infectiousness {span(stage.infectiousness)}"] * stage.is_infectious
    if stage.detectability not in (None, float(infected)):
        parts.append(f"{span(stage.detectability, percent)} detectable")
    parts += ["symptoms"] * stage.symptomatic + ["absent"] * (not stage.present)
    return f"{name} ({', '.join(parts)})"


def _describe_disease(disease: Disease) -> str:
    parts, infected = [f"R0 {disease.r0:.4g}"], disease.graph.infected
    if disease.transmission_factors:
        parts[0] += f", times {span(disease.transmission_factors)} over time"
    parts += [
        _describe_stage(name, stage, name in infected) for name, stage in disease.course.items()
    ]
    if disease.symptomatic_isolation:
        parts.append(f"{percent(disease.symptomatic_isolation)} isolate when symptoms begin")
    return "; ".join(parts)


def _describe_model(scenario: Scenario) -> str:
    disease, groups = scenario.disease, scenario.population.groups
    kind = (
        "model with the stages below"
        if disease.stages
        else "SLPIR model (Tekeli, Dénes and Röst 2022)"
    )
    mixing = (
        "in proportion to their size"
        if scenario.population.contacts is None
        else "by their contacts"
    )
    people = f"{len(groups)} groups that mix {mixing}" if groups else "one well-mixed population"
    course = (
        "the infected return from it immune"
        if disease.isolation_cures
        else "the illness runs its course in it"
    )
    return (
        f"Deterministic {kind}, of {people}. People are screened at random, isolation is "
        f"complete, and {course}. An adaptive pool size assumes that the true prevalence is known."
    )


def _describe_population(people: Population) -> str:
    start = [f"{count(n)} {key[8:].replace('_', ' and ')}" for key, n in people.initial.items()]
    for table, where in (
        (people.initial_by_stage, "in"),
        (people.isolated_by_stage, "isolated in"),
    ):
        totals = {
            name: sum(n for _, n in entries("", given)) for name, given in (table or {}).items()
        }
        start += [f"{count(total)} {where} {name}" for name, total in totals.items() if total]
    groups = [
        f"{count(group.size)} {name}"
        + f" with susceptibility {span(group.susceptibility)}" * (group.susceptibility != 1)
        for name, group in people.groups.items()
    ]
    parts = f" ({', '.join(groups)})" if groups else ""
    return (
        f"{count(people.size)} people{parts}; on day 0, "
        f"{', '.join(start) or 'none infected'}; {people.imports_per_day:.4g} imported infections "
        "a day"
    )


def describe_scenario(scenario: Scenario, names: Collection[str] | None = None) -> dict[str, str]:
    """With the strategies of these names, or else with all."""
    shown = {
        name: own for name, own in scenario.strategies.items() if names is None or name in names
    }
    return {
        "Model": _describe_model(scenario),
        "Horizon": f"{scenario.days} days",
        "Population": _describe_population(scenario.population),
        "Disease": _describe_disease(scenario.disease),
        "Assay": describe_assay(scenario.assay),
        **{f"Strategy {name}": describe_strategy(s) for name, s in shown.items()},
        **({} if scenario.costs is None else {"Costs": str(scenario.costs)}),
    }


def describe_ranges(ranges: Ranges) -> str:
    return ", ".join(f"{key} {span([about(x, 3) for x in ends])}" for key, ends in ranges.items())


def flow_of(disease: Disease) -> Flow:
    """The stages, for a report's diagram."""
    graph, boxes = disease.graph, [Box(SUSCEPTIBLE, "susceptible", "healthy")]
    arrows = [Arrow(SUSCEPTIBLE, graph.names[0], "")]
    for name, stage in disease.course.items():
        kinds = {"absent": graph.absent, "infectious": graph.infectious, "infected": graph.infected}
        kind = next((kind for kind, names in kinds.items() if name in names), "healthy")
        boxes.append(
            Box(
                name,
                f"{span(stage.days)} days" if stage.exits else "for good",
                kind,
                stage.symptomatic,
            )
        )
        for to, share in stage.exits.items():
            label = "rest" if share is None else span(share, percent)
            arrows.append(Arrow(name, to, label * (len(stage.exits) > 1)))
    return Flow(boxes, arrows)
