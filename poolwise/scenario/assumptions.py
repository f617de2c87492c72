"""A scenario in words, for reports."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from compartments.inputs.group_keys import OWN_CAPACITY
from compartments.inputs.keys import CAPACITIES
from compartments.inputs.moves import PeriodKeys
from compartments.inputs.parameters import entries
from compartments.inputs.stages import SUSCEPTIBLE, StageKeys
from compartments.inputs.weekdays import WEEK
from poolwise.report.formatting import about, count, number, percent
from poolwise.report.stage_diagram import Arrow, Box, StageDiagram
from poolwise.scenario.document import Scenario
from poolwise.scenario.key_use import KeyUse
from poolwise.scenario.lab_tables import OPTIONS, Assay
from poolwise.scenario.strategy_table import Level, PoolTable, Strategy
from poolwise.scenario.uncertain import Ranges
from testing_terms.assay_keys import Staged

REPRODUCTION_LABELS = {
    "disease.r0": "R0",
    "disease.observed_r": "observed R",
    "disease.transmission_rate": "transmission rate",
}


def _by_stage(value: Staged) -> str:
    return " then ".join(map(percent, value if isinstance(value, tuple) else (value,)))


def describe_assay(assay: Assay, has_viral_loads: bool = False) -> str:
    """Its accuracy, and with dilution its Ct values unless the stages have their own, in words."""
    specificity = f"specificity {_by_stage(assay.specificity)}"
    if by_stage := getattr(assay, "detectability", None):
        found = ", ".join(f"{percent(share)} of {stage}" for stage, share in by_stage.items())
        specificity += f"; can find {found}"
    if not assay.dilution:
        return f"sensitivity {_by_stage(assay.sensitivity)} in pools of any size, {specificity}"
    mixture = ", ".join(
        f"{percent(weight)} at {mean:.4g} ± {sd:.3g}"
        for weight, mean, sd in zip(assay.ct_weights, assay.ct_means, assay.ct_sds, strict=True)
    )
    if has_viral_loads:
        mixture = "by stage"
    return (
        f"PCR with dilution; Ct values {mixture}; half detected at Ct {assay.detection_midpoint:g} "
        f"(slope {assay.detection_slope:g}); sensitivity at most {_by_stage(assay.sensitivity)}, "
        f"{specificity}"
    )


def span(values: Any, written: Callable[[float], str] = number) -> str:
    """One number, or the lowest and the highest of a list or a table, each as `written`."""
    numbers = [float(value) for _, value in entries("", values)]
    return " to ".join(map(written, sorted({min(numbers), max(numbers)})))


def _listed(days: tuple[float, ...]) -> str:
    return ", ".join(map(number, days)) if len(days) < 9 else f"{span(days)} ({len(days)} rounds)"


def _describe_shares(shares: dict[str, float], sizes_act: bool, groups: int) -> list[str]:
    screened = {name: share for name, share in shares.items() if share}
    if sizes_act:
        return [" and ".join(f"{percent(share)} to {name}" for name, share in screened.items())]
    return [f"only in {' and '.join(screened)}"] if len(screened) < groups else []


def describe_weekdays(days: tuple[str, ...]) -> str:
    """Such as "Mon to Fri" or "Mon and Thu"."""
    names, first = [day.title() for day in days], WEEK.index(days[0])
    if len(days) > 2 and days == WEEK[first : first + len(days)]:
        return f"{names[0]} to {names[-1]}"
    return " and ".join(names)


def _describe_level(level: Level) -> str:
    swabs = "" if level.swabs_per_day is None else f" and {count(level.swabs_per_day)} swabs a day"
    since = f" from {percent(level.from_positivity)} positivity" if level.from_positivity else ""
    return f"pools of {level.pool_size:g}{swabs}{since}"


def _describe_pooling(strategy: Strategy, acts: Callable[[str], bool]) -> list[str]:
    parts = [strategy.protocol_name]
    if strategy.assay is not None:
        parts.append(f"with the assay {strategy.assay}")
    options = [key for key in OPTIONS if key in strategy.model_fields_set and acts(key)]
    parts += [f"{key.replace('_', ' ')} {getattr(strategy, key)}" for key in options]
    if strategy.policy is not None:
        parts.append(f"pools and tests by the policy {type(strategy.policy).__name__}")
    elif strategy.levels:
        parts.append(" then ".join(map(_describe_level, strategy.levels)))
    elif strategy.is_adaptive and strategy.protocol != "individual":
        parts.append(f"adaptive pools of up to {strategy.max_pool_size}")
    elif strategy.protocol != "individual":
        by_rule = " by prevalence" if isinstance(strategy.pool_size, PoolTable) else ""
        parts.append(f"pools of {span(strategy.stated_sizes)}{by_rule}")
    return parts


def _describe_calendar(strategy: Strategy, acts: Callable[[str], bool]) -> list[str]:
    parts = []
    if (rounds := strategy.rounds) is not None:
        when = (
            f"every {rounds.every_days:g} days"
            if rounds.every_days
            else f"on day {_listed(rounds.days)}"
        )
        parts.append(f"rounds of {percent(rounds.coverage)} of people {when}")
    if (rota := strategy.rota) is not None:
        whom = "everyone" if rota.cohorts == 1 else f"{rota.cohorts} cohorts in turn"
        days = rota.days or strategy.open_days or WEEK
        parts.append(f"{whom} {'every day' if days == WEEK else f'on {describe_weekdays(days)}'}")
    if strategy.open_days and acts("open_days"):
        parts.append(f"a lab that is open on {describe_weekdays(strategy.open_days)}")
    if strategy.participation is not None:
        parts.append(f"{percent(strategy.participation)} ever take part")
    for key, unit in zip(CAPACITIES, ("tests", "people"), strict=True):
        if getattr(strategy, key) is not None:
            parts.append(f"{span(getattr(strategy, key))} {unit} a day")
    if strategy.max_people_per_day is not None:
        parts.append(f"at most {count(strategy.max_people_per_day)} samples a day")
    return parts


def _describe_strategy(use: KeyUse, name: str) -> str:
    stated, programmes = use.scenario.strategies[name], use.scenario.programmes(name)
    if not stated.tests or not stated.groups:
        return _describe_programme(use, name, stated)
    described = []
    for group, programme in programmes.items():
        whom = group or " and ".join(
            n for n in use.scenario.population.groups if n not in programmes
        )
        described.append(f"{whom}: {_describe_programme(use, name, programme)}")
    sharing = [g for g in use.scenario.population.groups if not stated.group_has(g, OWN_CAPACITY)]
    if len(sharing) > 1 and any(getattr(stated, key) is not None for key in CAPACITIES):
        described.append(f"{' and '.join(sharing)} share one capacity")
    return "; ".join(described)


def _describe_programme(use: KeyUse, name: str, strategy: Strategy) -> str:
    acts = partial(use.acts, "strategies", name)
    if not strategy.screens:
        return "no testing"
    parts = [*_describe_pooling(strategy, acts), *_describe_calendar(strategy, acts)]
    if strategy.shares:
        groups = len(use.scenario.population.groups)
        parts += _describe_shares(strategy.shares, acts("shares"), groups)
    if strategy.period_days:
        parts.append(f"in periods of {strategy.period_days:g} days")
    end = "" if math.isinf(strategy.last_day) else f" to day {strategy.last_day:g}"
    parts.append(f"from day {strategy.start_day:g}{end}")
    if strategy.result_days is not None:
        parts.append(f"results after {span(strategy.result_days)} days at each stage")
    if strategy.treated_to is None or use.scenario.uses(name, "isolation_days"):
        parts.append(f"isolation for {strategy.isolation_days:g} days")
    if strategy.treated_to is not None:
        parts.append(f"treatment that sends a positive to {strategy.treated_to}")
    if strategy.adherence < 1:
        parts.append(f"which {percent(strategy.adherence)} of positives keep")
    return ", ".join(parts)


def _describe_stage(use: KeyUse, name: str, stage: StageKeys, infected: bool) -> str:
    parts = [f"{span(stage.days)} days" if stage.exits else "for good"]
    if stage.substages > 1:
        parts.append(f"{stage.substages} substages")
    if stage.is_infectious:
        parts.append(f"infectiousness {span(stage.infectiousness)}")
    is_usual = stage.detectability in (None, float(infected))
    if not is_usual and use.acts("disease", "stages", name, "detectability"):
        parts.append(f"{span(stage.detectability, percent)} detectable")
    if stage.ct and use.acts("disease", "stages", name, "ct"):
        parts.append(f"Ct {span(stage.ct['mean'])} ± {stage.ct['sd']:g}")
    if stage.susceptibility is not None:
        parts.append(f"susceptibility {span(stage.susceptibility)}")
    if stage.symptomatic:
        parts.append("symptoms")
    if not stage.present:
        parts.append("absent")
    return f"{name} ({', '.join(parts)})"


def _describe_disease(use: KeyUse) -> str:
    disease = use.scenario.disease
    label = REPRODUCTION_LABELS[disease.reproduction_key]
    parts, infected = [f"{label} {disease.reproduction_number:.4g}"], disease.graph.infected
    if disease.observed_r is not None and not disease.why_unused("observed_isolation_days"):
        parts[0] += f" with isolations of {use.scenario.observed_isolation_days:g} days"
    if disease.transmission_factors:
        parts[0] += f", times {span(disease.transmission_factors)} over time"
    if disease.seasonality:
        parts[0] += (
            f", ± {percent(disease.seasonality)} by season with a peak on day "
            f"{disease.season_peak_day:g}"
        )
    parts += [
        _describe_stage(use, name, stage, name in infected)
        for name, stage in disease.course.items()
    ]
    if disease.symptomatic_isolation:
        parts.append(f"{percent(disease.symptomatic_isolation)} isolate when symptoms begin")
    return "; ".join(parts)


def _describe_period(period: PeriodKeys) -> str:
    end = "" if period.end_day is None else f" to day {period.end_day:g}"
    return f"from day {period.start_day:g}{end}"


def _describe_measures_and_flows(scenario: Scenario) -> dict[str, str]:
    described = {}
    for name, measure in scenario.disease.measures.items():
        among = f" among {' and '.join(measure.among)}" if measure.among else ""
        described[f"Measure {name}"] = (
            f"contacts{among} times {measure.factor:g}, {_describe_period(measure)}"
        )
    for name, flow in scenario.flows.items():
        pace = (
            f"a rate of {flow.rate:g}" if flow.per_day is None else f"{span(flow.per_day)} people"
        )
        among = f" in {' and '.join(flow.groups)}" if flow.groups else ""
        described[f"Flow {name}"] = (
            f"{flow.source} to {flow.target}{among}, {pace} a day, {_describe_period(flow)}"
        )
    return described


def _describe_model(use: KeyUse) -> str:
    disease, population = use.scenario.disease, use.scenario.population
    kind = "SLPIR model (Tekeli, Dénes and Röst 2022)"
    if disease.stages:
        kind = "model with the stages below"
    people = "one well-mixed population"
    if population.groups:
        by_contacts = population.contacts is not None and use.acts("population", "contacts")
        mixing = "by their contacts" if by_contacts else "in proportion to their size"
        people = f"{len(population.groups)} groups that mix {mixing}"
    if not use.acts("disease", "isolation_ends_infection"):
        tested = (
            "" if any(use.scenario.strategies[name].tests for name in use.names) else "tested or "
        )
        return f"Deterministic {kind}, of {people}. Nobody is {tested}isolated."
    course = "the illness runs its course in it"
    if disease.isolation_cures:
        course = "the infected return from it immune"
    programmes = [part for name in use.names for part in use.scenario.programmes(name).values()]
    screened = "at random"
    if any(programme.rota for programme in programmes):
        screened = "at random or by a rota, with no queue in the lab"
    return (
        f"Deterministic {kind}, of {people}. People are screened {screened}, isolation is "
        f"complete, and {course}. An adaptive pool size assumes that the true prevalence is known."
    )


def _describe_population(use: KeyUse) -> str:
    people = use.scenario.population
    start = [
        f"{count(total)} {key.removeprefix('initial_').replace('_', ' and ')}"
        for key, total in people.initial.items()
    ]
    for table, where in (
        (people.initial_by_stage, "in"),
        (people.isolated_by_stage, "isolated in"),
    ):
        for stage, counts in (table or {}).items():
            if total := sum(part for _, part in entries("", counts)):
                start.append(f"{count(total)} {where} {stage}")
    groups = []
    for name, group in people.groups.items():
        groups.append(f"{count(group.size)} {name}")
        if group.susceptibility != 1 and use.acts("population", "groups", name, "susceptibility"):
            groups[-1] += f" with susceptibility {span(group.susceptibility)}"
    parts = f" ({', '.join(groups)})" if groups else ""
    return (
        f"{count(people.size)} people{parts}; on day 0, "
        f"{', '.join(start) or 'none infected'}; {people.imports_per_day:.4g} imported infections "
        "a day"
    )


def describe_scenario(use: KeyUse) -> dict[str, str]:
    """A result's assumptions by heading, without the keys that had no effect on it."""
    scenario, by_stage = use.scenario, use.scenario.disease.has_viral_loads
    since = ""
    if "start_weekday" in scenario.model_fields_set and use.acts("start_weekday"):
        since = f", with day 0 on {scenario.start_weekday.title()}"
    described = {
        "Model": _describe_model(use),
        "Horizon": f"{scenario.days} days{since}",
        "Population": _describe_population(use),
        "Disease": _describe_disease(use),
        **_describe_measures_and_flows(scenario),
        "Assay": describe_assay(scenario.assay, by_stage) if use.acts("assay") else "not used",
    }
    chosen = {path: assay for name in use.names for path, assay in scenario.assays_of(name).items()}
    if chosen and "assay" not in chosen and ("assay",) not in use.also_used:
        del described["Assay"]
    for path, assay in chosen.items():
        if path != "assay":
            described[f"Assay {path.partition('.')[2]}"] = describe_assay(assay, by_stage)
    for name in scenario.strategies:
        if name in use.names:
            described[f"Strategy {name}"] = _describe_strategy(use, name)
    if scenario.costs is not None and use.acts("costs"):
        described["Costs"] = scenario.costs.describe(
            key for key in scenario.costs.prices if use.acts("costs", key)
        )
    return described


def describe_ranges(ranges: Ranges) -> str:
    """Each uncertain key with the ends of its range."""
    return ", ".join(
        f"{key} {span([about(end, 3) for end in ends])}" for key, ends in ranges.items()
    )


def diagram_of(scenario: Scenario) -> StageDiagram:
    """The stages, for a report's diagram."""
    disease = scenario.disease
    graph, boxes = disease.graph, [Box(SUSCEPTIBLE, "susceptible", "healthy")]
    arrows = [Arrow(SUSCEPTIBLE, graph.names[0], "")]
    kinds = {"absent": graph.absent, "infectious": graph.infectious, "infected": graph.infected}
    for name, stage in disease.course.items():
        kind = next((kind for kind, names in kinds.items() if name in names), "healthy")
        stay = f"{span(stage.days)} days" if stage.exits else "for good"
        boxes.append(Box(name, stay, kind, stage.symptomatic))
        for to, share in stage.exits.items():
            label = "rest" if share is None else span(share, percent)
            arrows.append(Arrow(name, to, label if len(stage.exits) > 1 else ""))
        if stage.susceptibility is not None:
            arrows.append(Arrow(name, graph.names[0], f"× {span(stage.susceptibility)}"))
    for start, end, name in scenario.other_moves:
        if all((start, end) != arrow[:2] for arrow in arrows):
            arrows.append(Arrow(start, end, name))
    return StageDiagram(boxes, arrows)
