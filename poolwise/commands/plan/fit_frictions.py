"""What a plan keeps of a scenario's frictions when its outbreak comes from a fit."""

from typing import Any

from compartments.inputs.parameters import entries
from poolwise.commands.deciding import Uncertain
from poolwise.scenario.document import Scenario
from poolwise.scenario.schema import stated_keys
from .example_setting import IMPORTS, as_written, imports_for

_UNSEEN = 0.05
"""Imports below this share of the new infections would not have shown in the fitted cases."""

_DAYS_INFECTED = 10
"""Roughly, to turn those who are infected into new infections a day."""


def _imports(stated: Scenario, is_example: bool, fit: Any) -> tuple[float, bool]:
    """The stated imports for the fit's population, and whether the fit leaves room for them."""
    scenario, imports = fit.scenario("end"), float(stated.population.imports_per_day)
    if is_example:
        imports = imports_for(stated, scenario.population.size)
    infected = scenario.disease.graph.infected
    by_key = [key for stage, key in scenario.disease.initial_keys().items() if stage in infected]
    counts = [getattr(scenario.population, key) or 0 for key in by_key]
    by_stage = scenario.population.initial_by_stage or {}
    counts += [n for stage in infected for _, n in entries("", by_stage.get(stage, 0))]
    return imports, imports <= _UNSEEN * sum(counts) / _DAYS_INFECTED


def frictions_to_keep(
    stated: Scenario, is_example: bool, fit: Any, fitted: Uncertain
) -> tuple[dict[str, Any], list[str]]:
    """The keys to add to the fit's outbreak, and notes on what was kept and what could not be.

    Args:
        stated: The user's scenario, or else the example.
        is_example: Which of those it is.
        fit: The `Fit`.
        fitted: Its outbreak, joined to the scenario.
    """
    disease, kept, lost = fitted.scenario.disease, dict[str, Any](), list[str]()
    wanted, own = stated_keys(stated.disease), stated_keys(disease)
    past = fit.scenario("start")
    was_screened = next(iter(past.strategies.values())).tests
    # A key that the fit's own data bore on cannot change without changing the fit.
    is_free = {
        "latent_detectability": not was_screened and not disease.stages,
        "isolation_ends_infection": not was_screened and not disease.symptomatic_isolation,
        "symptomatic_isolation": False,
    }
    reasons = {"symptomatic_isolation": "already in the fitted R"}
    for key, free in is_free.items():
        if key not in wanted or wanted[key] == getattr(disease, key):
            continue
        if free and key not in own and f"disease.{key}" not in fitted.draws:
            kept[f"disease.{key}"] = wanted[key]
        else:
            lost.append(f"{key} ({reasons.get(key, 'the fit rests on its own')})")
    imports, has_room = _imports(stated, is_example, fit)
    if imports and not fitted.scenario.population.imports_per_day and IMPORTS not in fitted.draws:
        if has_room:
            kept[IMPORTS] = imports
        else:
            lost.append("imports_per_day (the fit counts every case as local)")
    if (is_example or stated.disease.has_viral_loads) and not disease.has_viral_loads:
        lost.append("viral loads (the fit has its own stages)")

    listed = ", ".join(f"{key.partition('.')[2]} = {as_written(v)}" for key, v in kept.items())
    notes = [f"Beside the fit, it keeps {listed}."] if kept else []
    notes += [f"It could not keep {', '.join(lost)}."] if lost else []
    return kept, [" ".join(notes)] if notes else []
