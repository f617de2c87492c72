"""From what a programme has to the programme that it should run."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from optimize.planning.candidates import NO_TESTING, Candidate, PlanningProblem
from optimize.planning.finalists import (
    CLOSE,
    LIKELY,
    DelayEquationScorer,
    Finalists,
    find_finalists,
)
from optimize.runs import RandomRuns
from poolwise.commands import cautions
from poolwise.commands.compare import chance
from poolwise.commands.compare.over_draws import about_the_world, compare_draws
from poolwise.commands.compare.result import UncertainComparison
from poolwise.commands.compare.value_of_information import about_unknowns
from poolwise.commands.deciding import Uncertain, with_ranges
from poolwise.commands.request import command
from poolwise.report.formatting import count, percent, rough_percent
from poolwise.report.progress import progress_bar
from poolwise.runtime import in_float64
from poolwise.scenario.document import Scenario
from poolwise.scenario.uncertain import DRAWS
from . import advice_text
from .preparation import Preparation
from .request import PlanRequest
from .result import PICK, Advice
from .translation import capacity_of, keys_of_candidate, names_of, problem_of

_DEFAULT_RUNS = 1024
_RULE_COLUMNS = ["prevalence_from", "positivity_from", "pool_size"]


def _search(prepared: Preparation, uncertain: Uncertain) -> tuple[DelayEquationScorer, Finalists]:
    """The finalists, and the scorer that holds their solutions."""
    options, population = prepared.options, uncertain.scenario.population
    problem = problem_of(uncertain, options.outbreak_share)
    exact = DelayEquationScorer(problem)
    capacity = capacity_of(prepared.limits, float(population.size))
    starts_small = options.runs is None and sum(population.initial.values()) < cautions.FEW
    with ThreadPoolExecutor(3) as pool, progress_bar("Planning", 4, options.progress) as advance:
        # Solving for no testing compiles the later steps' programs while the search runs.
        compiling: list[Any] = [pool.submit(in_float64(exact.solutions), NO_TESTING)]
        problem.tables.tabulate(lambda function, items: pool.map(in_float64(function), items))
        advance()
        if options.runs or starts_small:
            idle = [problem.case(NO_TESTING, exact=False)]
            runs = options.runs or _DEFAULT_RUNS
            compiling.append(
                pool.submit(in_float64(lambda: RandomRuns(idle, problem.days, runs).compile()))
            )
        finalists = find_finalists(problem, capacity, exact, advance)
        for task in compiling:
            task.result()
        advance()
    return exact, finalists


def _by_name(
    prepared: Preparation, problem: PlanningProblem, finalists: Finalists
) -> dict[str, Candidate]:
    """The finalists by their strategies' names. Doing nothing comes first, as the baseline."""
    pick = finalists.ranked[0]
    rivals = [candidate for candidate in finalists.ranked[1:] if candidate != NO_TESTING]
    baseline_name, *rival_names = names_of(
        [keys_of_candidate(problem, prepared.limits, rival) for rival in [NO_TESTING, *rivals]]
    )
    baseline = {baseline_name: NO_TESTING} if pick != NO_TESTING else {}
    return baseline | {PICK: pick} | dict(zip(rival_names, rivals, strict=True))


def _remedy(
    prepared: Preparation, exact: DelayEquationScorer, candidate: Candidate
) -> dict[str, Any]:
    """A remedy's strategy keys, with the median swabs and isolation that it takes."""
    outcomes = exact.solutions(candidate).outcomes
    return keys_of_candidate(exact.problem, prepared.limits, candidate) | {
        "samples_per_day": float(np.median(outcomes.people_screened)) / exact.problem.days,
        "isolation_person_days": float(np.median(outcomes.isolation_person_days)),
    }


def _about_containment(comparison: UncertainComparison, strongest: str) -> str:
    """Where something within the limits is likely to contain the outbreak."""
    pick_chance, best_chance = comparison.summary.chance_contained[[PICK, strongest]]
    if comparison.draws.draw.nunique() > 1:
        share = percent(round(pick_chance, 2))
        sentence = f"It contains the outbreak in {share} of the cases tried."
    else:
        sentence = f"It {'contains' if pick_chance else 'does not contain'} the outbreak."
    if pick_chance < LIKELY:
        times = comparison.summary.cost[strongest] / comparison.summary.cost[PICK]
        more = f"{count(times)} times as much" if times > 2 else f"{rough_percent(times - 1)} more"
        how_often = f" in {percent(round(best_chance, 2))}" if best_chance < 1 else ""
        sentence += f" {strongest} would{how_often}, but costs {more}."
    return sentence


def _finding(
    comparison: UncertainComparison,
    rule: pd.DataFrame,
    remedies: dict[str, Any],
    strongest: str,
    share: float,
) -> str:
    scenario, row = comparison.scenario, comparison.summary.loc[PICK]
    assert scenario.plan is not None
    has_wait = bool(np.asarray(scenario.plan.result_days or 0).any())
    sentences = [
        advice_text.instruction(scenario, PICK, row, comparison.details.loc[PICK], rule),
        advice_text.expectation(scenario, row, comparison.summary.iloc[0]),
        advice_text.shortfall(remedies, comparison.draws.draw.nunique() > 1, share, has_wait)
        if remedies
        else _about_containment(comparison, strongest),
    ]
    if comparison.chance is not None:
        sentences.append(f"With whole people, {chance.in_words(comparison.chance.loc[PICK])}.")
    return " ".join(sentences)


@command(PlanRequest)
def plan(prepared: Preparation) -> Advice:
    """Find the programme with the lowest expected cost within a lab's limits.

    The options add to the scenario's `[plan]` table. Without a scenario, the setting is the
    `realistic` example's. With a `fit`, the outbreak is the fit's, from the end of its data.
    """
    options = prepared.options
    subject: Uncertain | Scenario = prepared.scenario
    if prepared.fitted:
        subject = prepared.fitted._replace(scenario=prepared.scenario)
    uncertain = with_ranges(subject, options.draws, DRAWS)
    exact, finalists = _search(prepared, uncertain)
    problem, pick = exact.problem, finalists.ranked[0]
    by_name = _by_name(prepared, problem, finalists)
    strategies = {
        name: keys_of_candidate(problem, prepared.limits, candidate)
        for name, candidate in by_name.items()
    }
    scenario = uncertain.scenario.replace({"strategies": strategies})
    uncertain = uncertain._replace(scenario=scenario)
    no_tipping = np.full(problem.draw_count, np.nan)
    solved = {name: (exact.solutions(candidate), no_tipping) for name, candidate in by_name.items()}
    comparison = compare_draws(uncertain, solved, options.outbreak_share, PICK)
    comparison = dataclasses.replace(
        comparison, notes=[], summary=comparison.summary.drop(columns="tipping_prevalence")
    )
    runs = options.runs
    if runs is None:
        runs = _DEFAULT_RUNS if cautions.chance_matters(comparison.trajectories) else 0
    if runs:
        cases = {name: problem.case(candidate, exact=False) for name, candidate in by_name.items()}
        comparison = chance.with_chance(comparison, cases, uncertain.draws, runs, options)

    rivals_by_cost = comparison.summary.drop(index=PICK).cost.sort_values().index
    summary = comparison.summary.loc[[PICK, *rivals_by_cost]]
    switches = problem.tables.switches(pick.design) if pick.tests else []
    rule = pd.DataFrame(switches, columns=_RULE_COLUMNS)
    remedies: dict[str, dict[str, Any] | None] = {}
    if finalists.remedies is not None:
        for kind, candidate in finalists.remedies._asdict().items():
            remedies[kind] = None if candidate is None else _remedy(prepared, exact, candidate)
    strongest = next(name for name in by_name if by_name[name] == finalists.strongest)
    pick_trajectory = comparison.trajectories[comparison.trajectories.strategy == PICK]
    return Advice(
        summary=summary,
        finding=_finding(comparison, rule, remedies, strongest, options.outbreak_share),
        notes=[
            *comparison.notes,
            *advice_text.about_weights(scenario, finalists.robust_range, CLOSE),
            *about_unknowns(comparison.unknowns, "in costs"),
            *advice_text.about_practice(scenario, PICK, summary),
            *prepared.notes,
            *uncertain.notes,
            *about_the_world(uncertain, pick_trajectory),
            *cautions.about_absences(scenario, comparison.details, PICK),
        ],
        assumptions={
            "Search": f"{count(finalists.searched)} programmes; finalists by Tsit5",
            **comparison.assumptions,
        },
        _stage_diagram=comparison._stage_diagram,
        scenario=scenario,
        comparison=comparison,
        rule=rule,
        contains=not remedies,
        remedies=remedies,
        _sources=prepared.rests_on(),
    )
