"""Compare strategies over the draws of a fit, or of ranges."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from compartments.status import FAILURES, Status
from optimize.draws import contained_in
from poolwise.commands import advice, cautions
from poolwise.commands.calendar_notes import about_calendars
from poolwise.commands.deciding import Uncertain
from poolwise.commands.held_reproduction import about_held_reproduction
from poolwise.errors import SolveError
from poolwise.report.formatting import count, percent
from poolwise.scenario.assumptions import describe_ranges, describe_scenario, diagram_of
from poolwise.scenario.costs import are_rapid
from poolwise.scenario.key_use import KeyUse
from poolwise.scenario.uncertain import Ranges
from poolwise.tables.dates import days_after
from .result import BANDED, ENDS, UncertainComparison, infected_in, summary_and_details
from .value_of_information import about_unknowns, value_of_information

_SAME_BEHAVIOUR = (
    "Transmission is the same under every strategy, as if people's behaviour were too."
)


def _with_bands(values: Mapping[str, Any], banded: list[str], index: pd.Index) -> pd.DataFrame:
    """Medians over the last axis, which is of the draws, and 90% bands for the keys in `banded`."""
    levels = {key: (key, 0.5) for key in values}
    levels |= {f"{key}_{end}": (key, level) for key in banded for end, level in ENDS.items()}
    columns = {
        name: np.quantile(values[key], q, axis=-1).ravel() for name, (key, q) in levels.items()
    }
    return pd.DataFrame(columns, index)


def _solved_by_all(solved: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """A mask of the draws in which every strategy was solved, and a note on the rest."""
    statuses = np.array([solutions.status for solutions, _ in solved.values()])
    kept = statuses.max(axis=0) == Status.OK
    if kept.all():
        return kept, []
    note = f"{(~kept).sum()} of {len(kept)} draws could not be solved"
    if kept.mean() < 0.9:
        raise SolveError(f"{note}. {FAILURES[Status(statuses.max())]}")
    return kept, [f"{note}, and are left out. {FAILURES[Status(statuses.max())]}"]


def _trajectories(uncertain: Uncertain, solutions: Mapping[str, Any]) -> pd.DataFrame:
    scenario, calendar = uncertain.scenario, uncertain.calendar
    daily = {
        name: np.stack([solution.column(name).T for solution in solutions.values()])
        for name in scenario.column_names()
        if "." not in name
    }
    daily["infected"] = infected_in(scenario, daily)
    days = pd.MultiIndex.from_product(
        [solutions, range(scenario.days + 1)], names=["strategy", "day"]
    )
    table = _with_bands(daily, ["infected", "Q", "cumulative_infections"], days).reset_index()
    if calendar is not None:
        table["date"] = days_after(uncertain.first_day, table.day.to_numpy())
        if calendar.unit != "date":
            table["date"] = calendar.shown(uncertain.first_day) + table.day / calendar.step
    return table


def _finding(uncertain: Uncertain, summary: pd.DataFrame, means: pd.DataFrame, name: str) -> str:
    best, baseline = summary.loc[name], summary.index[0]
    finding = f"No strategy is likely to do better than {baseline}."
    if name != baseline:
        since = (
            ""
            if uncertain.calendar is None
            else f" from {uncertain.calendar.name(uncertain.first_day)}"
        )
        finding = (
            f"Against {baseline}, {name} averts {count(best.infections_averted)} infections "
            f"in {uncertain.scenario.days} days{since} (90% interval "
            f"{count(best.infections_averted_lower)} to {count(best.infections_averted_upper)}). "
            f"It takes {count(best.tests_used)} tests, up to {count(best.most_people_per_day)} "
            f"samples a day and {count(best.isolation_person_days)} person-days of isolation, and "
            f"is best in {percent(best.chance_best)} of draws."
        )
    if len(rivals := summary.drop(index=name)):
        rival = rivals.loc[rivals.expected_regret.idxmin()]
        finding += (
            f" Its expected regret is {count(best.expected_regret)} {_unit(uncertain)}, against "
            f"{count(rival.expected_regret)} for {rival.name}."
        )
    return finding + advice.price(means, name)


def _unit(uncertain: Uncertain) -> str:
    return "in costs" if uncertain.scenario.costs else "infections"


def about_the_world(
    uncertain: Uncertain, trajectories: pd.DataFrame, by_equations: bool = True
) -> Iterator[str]:
    """Notes on the outbreak that was assumed, and on the median `trajectories` that follow.

    Only an answer that is `by_equations` can rest on a fraction of a person.
    """
    scenario, key = uncertain.scenario, "population.imports_per_day"
    if uncertain.calendar is None:
        yield from cautions.about_start(scenario)
        yield from about_held_reproduction(scenario, uncertain.draws)
    yield from cautions.about_contacts(scenario)
    varied = any(name.endswith("isolation_days") for name in uncertain.draws)
    yield from cautions.about_isolation(scenario, list(scenario.strategies), varied)
    imports = float(np.median(uncertain.draws.get(key, scenario.population.imports_per_day)))
    if not imports:
        yield "No infections come from outside, which flatters any strategy that suppresses."
    by_strategy = trajectories.groupby("strategy", sort=False)
    for name, days in by_strategy if by_equations else ():
        yield from cautions.regrowth(name, days, imports)
    size = scenario.population.size
    if unfinished := [name for name, days in by_strategy if cautions.still_going(days, size)]:
        yield (
            f"With {', '.join(unfinished)}, the epidemic is not over on the last day, so some "
            "infections may be delayed and not averted."
        )


def _about_budgets(summary: pd.DataFrame) -> Iterator[str]:
    used = summary.tests_used[summary.tests_used > 0]
    if len(used) and used.max() > 2 * used.min():
        yield (
            f"The budgets differ: {used.idxmax()} uses {used.max() / used.min():,.1f} times as "
            f"many tests as {used.idxmin()}. To compare protocols, give them the same budget."
        )


def _describe_draws(uncertain: Uncertain, draws: int, ranges: Ranges) -> dict[str, str]:
    described = {}
    if draws > 1:
        # Only a fit's draws are centred on the scenario's values.
        is_fitted = uncertain.calendar is not None
        described["Draws"] = f"{draws}, around the values below" if is_fitted else str(draws)
    if ranges:
        described["90% ranges, in place of the values below"] = describe_ranges(ranges)
    return described


def compare_draws(
    uncertain: Uncertain, solved: Mapping[str, Any], outbreak_share: float, best: str | None = None
) -> UncertainComparison:
    """Strategies compared over draws, with the regret of each: E[loss - the draw's lowest loss].

    Args:
        uncertain: The scenario and its draws.
        solved: By strategy, its solutions and its tipping prevalences, each with the draws along
            a first axis.
        outbreak_share: The share of people above which an outbreak is not contained.
        best: The pick, if it is made already.
    """
    scenario, names = uncertain.scenario, pd.Index(solved, name="strategy")
    kept, failures = _solved_by_all(solved)
    solved = {
        name: jax.tree.map(lambda values: values[kept], pair) for name, pair in solved.items()
    }
    solutions = {name: solution for name, (solution, _) in solved.items()}
    draws = uncertain.draws[kept]
    outcomes = {  # each of shape (strategies, draws)
        path: np.stack(
            [
                tipping if path == "tipping_prevalence" else solution.outcome(path)
                for solution, tipping in solved.values()
            ]
        )
        for path in scenario.outcome_names(shown=True)
    }
    outcomes["infections_averted"] = outcomes["infections"][0] - outcomes["infections"]
    if scenario.costs:
        is_rapid = are_rapid(scenario.strategies[name] for name in names)[:, None]
        drawn = {key: draws[key].to_numpy() for key in draws}
        outcomes["cost"] = scenario.costs.of(outcomes, drawn, is_rapid)
    means = pd.DataFrame({path: values.mean(axis=1) for path, values in outcomes.items()}, names)
    losses = outcomes.get("cost", outcomes["infections"])
    tied = advice.tied_for_best(losses)
    summary = _with_bands(outcomes, BANDED, names).assign(
        **means.filter(["cost"]),
        chance_best=(tied / tied.sum(axis=0)).mean(axis=1),
        expected_regret=(losses - losses.min(axis=0)).mean(axis=1),
        chance_contained=[
            contained_in(solution, outbreak_share).mean() for solution in solutions.values()
        ],
    )
    trajectories = _trajectories(uncertain, solutions)
    summary, details = summary_and_details(summary, trajectories)
    best = best or advice.best_strategy(means)
    unknowns = value_of_information(draws, pd.DataFrame(losses, names), best)
    use = KeyUse(scenario, varied=uncertain.extremes())
    ranges = {key: ends for key, ends in (scenario.uncertain or {}).items() if use.varies(key)}
    rows = pd.MultiIndex.from_product([names, np.flatnonzero(kept)], names=["strategy", "draw"])
    return UncertainComparison(
        summary=summary,
        finding=_finding(uncertain, summary, means, best),
        notes=[
            *uncertain.notes,
            *(scenario.costs.assumed if scenario.costs else ()),
            *about_unknowns(unknowns, _unit(uncertain), len(draws)),
            *(() if uncertain.calendar is None else [_SAME_BEHAVIOUR]),
            *about_the_world(uncertain, trajectories),
            *cautions.about_absences(scenario, details, best),
            *about_calendars(scenario, solutions),
            *_about_budgets(summary),
            *failures,
        ],
        assumptions={
            **_describe_draws(uncertain, len(draws), ranges),
            **describe_scenario(use),
        },
        _stage_diagram=diagram_of(scenario),
        scenario=scenario,
        details=details,
        trajectories=trajectories,
        best=best,
        baseline=names[0],
        draws=pd.DataFrame({k: v.ravel() for k, v in outcomes.items()}, rows).reset_index(),
        unknowns=unknowns,
    )
