"""A scenario in words, for reports."""

import math

from poolwise.report.formatting import count, number, percent
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab import OPTIONS, Assay
from poolwise.scenario.outbreak import Disease
from poolwise.scenario.strategy import PoolTable, Strategy
from testing_terms.keys import Staged

MODEL = (
    "Deterministic SLPIR model of one well-mixed population (Tekeli, Dénes and Röst 2022). People "
    "are screened at random, isolation is complete, and the infected return from it immune. "
    "An adaptive pool size assumes that the true prevalence is known."
)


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


def _span(values: Staged) -> str:
    entries = list(map(float, values if isinstance(values, tuple) else (values,)))
    return " to ".join(number(value) for value in sorted({min(entries), max(entries)}))


def describe_strategy(strategy: Strategy) -> str:
    if strategy.protocol == "none":
        return "no testing"
    parts = [strategy.protocol_name]
    options = [key for key in OPTIONS if key in strategy.model_fields_set]
    parts += [f"{key.replace('_', ' ')} {getattr(strategy, key)}" for key in options]
    if strategy.pool_size == "adaptive" and strategy.protocol != "individual":
        parts.append(f"adaptive pools of up to {strategy.max_pool_size}")
    elif strategy.protocol != "individual":
        by_rule = " by prevalence" if isinstance(strategy.pool_size, PoolTable) else ""
        parts.append(f"pools of {_span(strategy.stated_sizes)}{by_rule}")
    unit = "people" if strategy.tests_per_day is None else "tests"
    parts.append(f"{_span(getattr(strategy, f'{unit}_per_day'))} {unit} a day")
    if strategy.period_days:
        parts.append(f"in periods of {strategy.period_days:g} days")
    end = "" if math.isinf(strategy.last_day) else f" to day {strategy.last_day:g}"
    parts.append(f"from day {strategy.start_day:g}{end}")
    if strategy.result_days is not None:
        parts.append(f"results after {_span(strategy.result_days)} days at each stage")
    parts.append(f"isolation for {strategy.isolation_days:g} days")
    return ", ".join(parts)


def _describe_disease(disease: Disease) -> str:
    parts = [
        f"R0 {disease.r0:.4g}",
        f"on average {disease.latent_days:.4g} days latent, {disease.presymptomatic_days:.4g} "
        f"presymptomatic, {disease.infectious_days:.4g} infectious",
    ]
    if disease.transmission_factors:
        parts[0] += f", times {_span(disease.transmission_factors)} over time"
    if disease.symptomatic_isolation:
        parts.append(f"{percent(disease.symptomatic_isolation)} isolate when symptoms begin")
    if disease.latent_detectability < 1:
        parts.append(f"{percent(disease.latent_detectability)} of the latent are detectable")
    return "; ".join(parts)


def describe_scenario(scenario: Scenario) -> dict[str, str]:
    people = scenario.population
    groups = [f"{count(n)} {key[8:].replace('_', ' and ')}" for key, n in people.initial.items()]
    start = ", ".join(groups) or "none infected"
    return {
        "Model": MODEL,
        "Horizon": f"{scenario.days} days",
        "Population": f"{count(people.size)} people; on day 0, {start}"
        f"; {people.imports_per_day:.4g} imported infections a day",
        "Disease": _describe_disease(scenario.disease),
        "Assay": describe_assay(scenario.assay),
        **{f"Strategy {name}": describe_strategy(s) for name, s in scenario.strategies.items()},
    }
