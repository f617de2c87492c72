"""From what a programme has to the programme that it should run."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from optimize.planning.candidates import NOTHING, Candidate, World
from optimize.planning.finalists import CLOSE, LIKELY, Exact, Finalists, finalists
from optimize.runs import RandomRuns
from poolwise.commands import cautions
from poolwise.commands.compare import chance
from poolwise.commands.compare.over_draws import about_the_world, compare_draws
from poolwise.commands.compare.result import UncertainComparison
from poolwise.commands.compare.unknowns import about_unknowns
from poolwise.commands.deciding import Uncertain, with_ranges
from poolwise.commands.request import command
from poolwise.report.formatting import count, percent, rough_percent
from poolwise.report.progress import progress_bar
from poolwise.runtime import in_float64
from poolwise.scenario.uncertain import DRAWS
from . import advice_text
from .preparation import Preparation
from .request import PlanRequest
from .result import PICK, Advice
from .world import capacity_of, keys_of_candidate, names_of, world_of

_RUNS = 1024
_RULE = ["prevalence_from", "positivity_from", "pool_size"]


def _searched(asked: Preparation, given: Uncertain) -> tuple[World, Exact, Finalists]:
    options, population = asked.options, given.scenario.population
    world = world_of(given, options.outbreak_share)
    exact, capacity = Exact(world), capacity_of(asked.limits, float(population.size))
    starts_small = options.runs is None and sum(population.initial.values()) < cautions.FEW
    with ThreadPoolExecutor(3) as pool, progress_bar("Planning", 4, options.progress) as advance:
        # Solving for no testing compiles the later steps' programs while the search runs.
        early: list[Any] = [pool.submit(in_float64(exact.solutions), NOTHING)]
        world.labs.tabulate(lambda function, items: pool.map(in_float64(function), items))
        advance()
        if options.runs or starts_small:
            idle = [world.case(NOTHING, exact=False)]
            runs = options.runs or _RUNS
            early.append(
                pool.submit(in_float64(lambda: RandomRuns(idle, world.days, runs).compile()))
            )
        found = finalists(world, capacity, exact, advance)
        for task in early:
            task.result()
        advance()
    return world, exact, found


def _named(asked: Preparation, world: World, found: Finalists) -> dict[str, Candidate]:
    """Doing nothing comes first, as the baseline."""
    others = [own for own in found.ranked[1:] if own != NOTHING]
    names = names_of([keys_of_candidate(world, asked.limits, own) for own in [NOTHING, *others]])
    named = {names[0]: NOTHING} if found.ranked[0] != NOTHING else {}
    return named | {PICK: found.ranked[0]} | dict(zip(names[1:], others, strict=True))


def _remedy(asked: Preparation, exact: Exact, candidate: Candidate) -> dict[str, Any]:
    outcomes = exact.solutions(candidate).outcomes
    return keys_of_candidate(exact.world, asked.limits, candidate) | {
        "samples_per_day": float(np.median(outcomes.people_screened)) / exact.world.days,
        "isolation_person_days": float(np.median(outcomes.isolation_person_days)),
    }


def _containing(comparison: UncertainComparison, strongest: str) -> str:
    """Where something within the limits is likely to contain the outbreak."""
    own, other = comparison.summary.chance_contained[[PICK, strongest]]
    if comparison.draws.draw.nunique() > 1:
        sentence = f"It contains the outbreak in {percent(round(own, 2))} of the cases tried."
    else:
        sentence = f"It {'contains' if own else 'does not contain'} the outbreak."
    if own < LIKELY:
        times = comparison.summary.cost[strongest] / comparison.summary.cost[PICK]
        more = f"{count(times)} times as much" if times > 2 else f"{rough_percent(times - 1)} more"
        sentence += (
            f" {strongest} would{f' in {percent(round(other, 2))}' * bool(other < 1)}, but costs "
            f"{more}."
        )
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
        else _containing(comparison, strongest),
    ]
    if comparison.chance is not None:
        sentences.append(f"With whole people, {chance.in_words(comparison.chance.loc[PICK])}.")
    return " ".join(sentences)


@command(PlanRequest)
def plan(asked: Preparation) -> Advice:
    """Find the programme with the lowest expected cost within a lab's limits.

    The options add to the scenario's `[plan]` table. Without a scenario, the world is the
    `realistic` example's. With a `fit`, the outbreak is the fit's, from the end of its data.
    """
    options = asked.options
    subject = asked.fitted._replace(scenario=asked.scenario) if asked.fitted else asked.scenario
    given = with_ranges(subject, options.draws, DRAWS)
    world, exact, found = _searched(asked, given)
    named, pick = _named(asked, world, found), found.ranked[0]
    strategies = {name: keys_of_candidate(world, asked.limits, own) for name, own in named.items()}
    given = given._replace(
        scenario=(scenario := given.scenario.replace({"strategies": strategies}))
    )
    untipped = np.full(world.count, np.nan)
    solved = {name: (exact.solutions(own), untipped) for name, own in named.items()}
    comparison = compare_draws(given, solved, options.outbreak_share, PICK)
    comparison = dataclasses.replace(
        comparison, notes=[], summary=comparison.summary.drop(columns="tipping_prevalence")
    )
    runs = (
        _RUNS * cautions.chance_matters(comparison.trajectories)
        if options.runs is None
        else options.runs
    )
    if runs:
        cases = {name: world.case(own, exact=False) for name, own in named.items()}
        comparison = chance.with_chance(comparison, cases, given.draws, runs, options)

    summary = comparison.summary.loc[
        [PICK, *comparison.summary.drop(index=PICK).cost.sort_values().index]
    ]
    rule = pd.DataFrame(world.labs.switches(pick.pooling) if pick.tests else [], columns=_RULE)
    remedies = {} if found.remedies is None else found.remedies._asdict()
    remedies = {kind: own and _remedy(asked, exact, own) for kind, own in remedies.items()}
    strongest = next(name for name in named if named[name] == found.strongest)
    own_days = comparison.trajectories[comparison.trajectories.strategy == PICK]
    return Advice(
        summary=summary,
        finding=_finding(comparison, rule, remedies, strongest, options.outbreak_share),
        notes=[
            *comparison.notes,
            *advice_text.about_weights(scenario, found.weights_held, CLOSE),
            *about_unknowns(comparison.unknowns, "in costs"),
            *advice_text.about_practice(scenario, PICK, summary),
            *asked.notes,
            *given.notes,
            *about_the_world(given, own_days),
            *cautions.about_absences(scenario, comparison.details, PICK),
        ],
        assumptions={
            "Search": f"{count(found.searched)} programmes; finalists by Tsit5",
            **comparison.assumptions,
        },
        _flow=comparison._flow,
        scenario=scenario,
        comparison=comparison,
        rule=rule,
        contains=not remedies,
        remedies=remedies,
        _sources=asked.rests_on(),
    )
