"""What to know before trusting a result or a pick."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartments.inputs.jumps import jumps_left_out
from compartments.inputs.parameters import CURED_BY_ISOLATION
from poolwise.commands.advice import TIE, best_strategy
from poolwise.report.formatting import count, percent
from poolwise.scenario.document import Scenario
from poolwise.scenario.infectious_period import longest_infectious_days
from testing_terms.ranges import Real

MANY_ISOLATED = 0.05
"""A share of the people, at one time."""

FEW = 100
"""With fewer infected than this, chance matters."""

_LOPSIDED = 1.5
"""Contacts one way, over those the other way, from which a note is due."""


def still_going(days: pd.DataFrame, size: Real) -> bool:
    """Whether a trajectory's attack rate, among `size` people, would be much higher later on."""
    last, total = days.iloc[-1], days.cumulative_infections
    growing = last.effective_reproduction_number > 1 and last.infected > 0
    return bool(growing or total.iloc[-1] - total.iloc[-2] > 1e-4 * size)


def _highest_from_then_on(values: NDArray) -> NDArray:
    return np.maximum.accumulate(values[::-1])[::-1]


def regrowth(name: str, days: pd.DataFrame, imports: float) -> Iterator[str]:
    """A note if a wave grows back from less than one infected person.

    `days` is the trajectory of the strategy `name`, and `imports` the infections imported a day.
    """
    infected = days.infected.to_numpy()
    grows_back = _highest_from_then_on(infected) >= np.maximum(2 * infected, 1)
    # With imports, the days before the first case are no lull.
    begun = (np.maximum.accumulate(infected) >= 1) | (imports == 0)
    if (lull := np.flatnonzero((infected < 1) & grows_back & begun)).size:
        lowest = lull[infected[lull].argmin()]
        rests = "when imported cases happen to arrive" if imports else "a fraction of a person"
        remedy = "" if imports else " Set imports_per_day to model new introductions."
        yield (
            f"{name}: a wave grows back from less than one person infected, which is first "
            f"reached on day {lull[0]} ({infected[lowest]:.2g} on day {lowest}). A real outbreak "
            f"would probably have ended, so that wave rests on {rests}.{remedy}"
        )


def about_start(scenario: Scenario) -> Iterator[str]:
    """A note if a small population keeps the first cases of a large one."""
    people = scenario.population
    if (
        "initial_latent" not in people.model_fields_set
        and people.initial_latent > people.size / 100
    ):
        yield (
            f"Warning: population.initial_latent is left at its default of "
            f"{count(people.initial_latent)}, so {percent(people.initial_latent / people.size)} of "
            "people start infected. Give your own."
        )


def chance_matters(trajectories: pd.DataFrame) -> bool:
    """Whether an epidemic starts from few people, or grows back from few."""
    for _, days in trajectories.groupby("strategy", sort=False):
        infected = days.infected.to_numpy()
        grows = _highest_from_then_on(infected) > 1.5 * infected
        if infected.max() > 0 and (infected[0] < FEW or (grows & (infected < FEW)).any()):
            return True
    return False


def about_contacts(scenario: Scenario) -> Iterator[str]:
    """A note if two groups do not meet each other equally often."""
    groups, contacts = scenario.population.groups, scenario.population.contacts
    if contacts is None:
        return
    sizes = np.array([[group.size] for group in groups.values()])

    def imbalance(contacts: NDArray) -> NDArray:
        meetings = sizes * contacts + 1e-9 * (sizes * contacts).max()
        return meetings / meetings.T

    ratios, transposed = imbalance(np.array(contacts)), imbalance(np.array(contacts).T)
    turned = 3 * np.log(transposed.max()) < np.log(ratios.max())
    if ratios.max() > (1.1 if turned else _LOPSIDED):
        more, fewer = np.unravel_index(ratios.argmax(), ratios.shape)
        names, totals = list(groups), sizes * contacts
        yield (
            f"Warning: population.contacts is far from reciprocal. In all, {names[more]} has "
            f"{count(totals[more, fewer])} contacts with {names[fewer]}, which has "
            f"{count(totals[fewer, more])} in return. A row must hold the contacts of one member "
            f"of that group; {'the matrix looks' if turned else 'check that the matrix is not'} "
            "transposed."
        )


def about_isolation(scenario: Scenario, names: list[str], varied: bool = False) -> Iterator[str]:
    """A note if isolation ends an infection, and the answer leans on that.

    `names` are the strategies that are solved, and `varied` says whether the length of isolation
    is itself being weighed.
    """
    isolating = [
        scenario.strategies[name] for name in names if scenario.uses(name, "isolation_days")
    ]
    if not isolating or not scenario.disease.isolation_cures:
        return
    lengths = {strategy.isolation_days for strategy in isolating if strategy.tests}
    if varied or len(lengths) > 1:
        yield f"Warning: {CURED_BY_ISOLATION[0].lower()}{CURED_BY_ISOLATION[1:]}"
    elif lengths and min(lengths) < (infectious := round(longest_infectious_days(scenario), 9)):
        branches = any(len(stage.exits) > 1 for stage in scenario.disease.course.values())
        course = " on the longest course" if branches else ""
        yield (
            f"Warning: the model ends an infection at isolation, which flatters an isolation of "
            f"{min(lengths):g} days when people are infectious for {infectious:.3g}{course}. Set "
            "disease.isolation_ends_infection = false."
        )


def about_jumps(
    scenario: Scenario,
    keys: Mapping[str, Iterable[str]],
    pool_sizes: Mapping[str, Any] | None = None,
) -> Iterator[str]:
    """Notes on the jumps that derivatives leave out, each with the strategies that it is about.

    Args:
        scenario: The scenario that is differentiated.
        keys: By strategy, the keys that it is differentiated by.
        pool_sizes: By strategy, the sizes at which that is done, where they are not its own.
    """
    names_by_note: dict[str, list[str]] = {}
    for name in keys:
        strategy = scenario.strategies[name]
        sizes = (pool_sizes or {}).get(name)
        for note in jumps_left_out(strategy, keys[name], sizes) if strategy.tests else ():
            names_by_note.setdefault(note, []).append(name)
    for note, names in names_by_note.items():
        yield f"{', '.join(names)}: {note[0].lower()}{note[1:]}"


def about_absences(scenario: Scenario, details: pd.DataFrame, best: str) -> Iterator[str]:
    """A note if the pick is not also the best against a stage such as death or hospital.

    `details` has the outcomes of each stage, with a row per strategy.
    """
    for stage in scenario.disease.graph.absent:
        people = details[f"stages.{stage}.entries"]
        if people[best] > people.min() * (1 + TIE):
            yield (
                f"The pick goes by {'costs' if scenario.costs else 'infections'}. With "
                f"{people.idxmin()}, fewer enter {stage}: "
                f"{count(people.min())}, against {count(people[best])} with {best}."
            )


def about_strategies(
    scenario: Scenario, summary: pd.DataFrame, trajectories: pd.DataFrame
) -> Iterator[str]:
    """Every note on strategies that were solved at one set of values."""
    best = best_strategy(summary)
    yield from about_start(scenario)
    yield from about_contacts(scenario)
    yield from about_isolation(scenario, list(summary.index))
    if wanes := scenario.reinfects:
        cause = "Immunity wanes" if scenario.disease.graph.recovered else "Nobody becomes immune"
        yield f"{cause}, so the attack rate counts repeat infections, and grows with the horizon."
    if scenario.flows:
        yield "Rc leaves out [flows], as it does immunity. The effective R by day counts both."
    for name, days in trajectories.groupby("strategy", sort=False):
        row, strategy = summary.loc[name], scenario.strategies[name]
        if not wanes and still_going(days, scenario.population.size):
            yield (
                f"{name}: the epidemic is not over on day {scenario.days}, so its attack rate is "
                "not final. Raise days to see the rest."
            )
        yield from regrowth(name, days, float(scenario.population.imports_per_day))
        if not strategy.tests:
            continue
        if row.capped_days > 0.01:
            where = " in some group" if scenario.population.groups else ""
            yield (
                f"{name}: on {count(row.capped_days)} days the capacity exceeded the people not "
                f"in isolation{where}, so screening was capped at everyone once a day."
            )
        if row.tests_used == 0:
            yield f"{name}: no tests are used before the horizon. Check its capacity and start_day."
        if name == best and not scenario.flows and days.prevalence.max() < row.tipping_prevalence:
            yield (
                f"{name} holds only while prevalence stays under "
                f"{percent(row.tipping_prevalence)}. Past that tipping point, Rc is above 1."
            )
    if len(summary) > 1 and summary.peak_isolated[best] > MANY_ISOLATED * scenario.population.size:
        share = percent(summary.peak_isolated[best] / scenario.population.size)
        yield f"{best} isolates {share} of the population at its peak. Check that this is feasible."
