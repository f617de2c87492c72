"""Add random epidemics among whole people to a comparison."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from poolwise.commands.options import Uncertainty
from poolwise.report.formatting import count, percent, rough_percent
from poolwise.report.progress import progress_bar
from poolwise.scenario.costs import RAPID
from .result import ENDS, Comparison

Compared = TypeVar("Compared", bound=Comparison)

SUGGESTION = (
    "So few are infected that chance matters, and the equations can be far from a typical "
    "outcome. Add --runs 1000 to simulate whole people."
)

_OUTCOMES = (
    "infections",
    "isolation_person_days",
    "tests_used",
    "people_screened",
    "peak_isolated",
)


def _summary(runs: pd.DataFrame, share: float) -> dict[str, float]:
    """Of one strategy's runs, where an outbreak infects more than `share` of the people."""
    rates = runs.attack_rate
    return {
        "runs": len(runs),
        "mean_attack_rate": rates.mean(),
        "median_attack_rate": rates.median(),
        **{f"attack_rate_{end}": rates.quantile(level) for end, level in ENDS.items()},
        "outbreak_chance": (rates > share).mean(),
        "outbreak_share": share,
        **{
            f"mean_{key}": runs[key].mean()
            for key in ("isolation_person_days", "late_retests", "cost")
            if key in runs
        },
    }


def in_words(chance: Any) -> str:
    """A strategy's row of `Comparison.chance`, as part of a sentence."""
    return (
        f"{rough_percent(chance.mean_attack_rate)} are infected on average (90% range "
        f"{rough_percent(chance.attack_rate_lower)} to {rough_percent(chance.attack_rate_upper)}), "
        f"and over {percent(chance.outbreak_share)} in {rough_percent(chance.outbreak_chance)} of "
        f"{count(chance.runs)} runs"
    )


def _other_pick(runs: pd.DataFrame, best: str) -> list[str]:
    """A note if another strategy's mean is lower by 3 standard errors, and by 3%."""
    key = "cost" if "cost" in runs else "attack_rate"
    means, errors = (runs.groupby("strategy")[key].agg(how) for how in ("mean", "sem"))
    rival, written = means.idxmin(), count if key == "cost" else percent
    margin = max(3 * np.hypot(errors[best], errors[rival]), 0.03 * means[best])
    if not means[best] - means[rival] > margin:
        return []
    return [
        f"Warning: the pick rests on the equations. With whole people {rival} does better: a mean "
        f"{key.replace('_', ' ')} of {written(means[rival])}, against {written(means[best])}."
    ]


def with_chance(
    result: Compared, cases: Mapping[str, Any], draws: pd.DataFrame, runs: int, options: Uncertainty
) -> Compared:
    """The comparison, with stochastic runs of each strategy.

    Args:
        result: The comparison by the equations.
        cases: Each strategy's experiment with its draws, by name, as from `Runner.case`.
        draws: A row per draw, of which only the costs are read.
        runs: How many epidemics to simulate for each strategy.
        options: The seed, the size of an outbreak, and whether to show progress.
    """
    from optimize.runs import RandomRuns

    scenario = result.scenario
    with progress_bar("Simulating whole people", runs * len(cases), options.progress) as advance:
        tallies = RandomRuns(list(cases.values()), scenario.days, runs)(options.seed, advance)
    draw_of_run = np.resize(np.arange(max(len(draws), 1)), runs)
    by_name = {
        name: tally._asdict() | {"people": people, "draw": draw_of_run}
        for name, (tally, people) in zip(cases, tallies, strict=True)
    }
    result = with_runs(result, by_name, draws, options.outbreak_share)
    return dataclasses.replace(
        result, notes=[*_other_pick(result.runs, result.best), *result.notes]
    )


def with_runs(
    result: Compared, runs: Mapping[str, Any], draws: pd.DataFrame, outbreak_share: float
) -> Compared:
    """The comparison, with runs that have been made.

    Args:
        result: The comparison by the equations.
        runs: By strategy, each field of a `Tally`, with each run's `people` and `draw`.
        draws: A row per draw, of which only the costs are read.
        outbreak_share: The share of people above which a run is an outbreak.
    """
    scenario, frames = result.scenario, []
    has_rota = any(part.rota for name in runs for part in scenario.programmes(name).values())
    for name, tally in runs.items():
        outcomes = {key: tally[key] for key in _OUTCOMES}
        outcomes["attack_rate"] = tally["infections"] / tally["people"]
        if has_rota:
            outcomes["most_tests_per_day"] = tally["most_tests"]
            outcomes["late_retests"] = tally["late_retests"]
        if scenario.costs:
            drawn = {k: draws[k].to_numpy()[tally["draw"]] for k in draws if k.startswith("costs.")}
            is_rapid = scenario.strategies[name].assay == RAPID
            outcomes["cost"] = scenario.costs.of(outcomes, drawn, is_rapid)
        numbers = np.arange(len(tally["draw"]))
        frames.append(pd.DataFrame({"strategy": name, "run": numbers, **outcomes}))
    rows = [_summary(frame, outbreak_share) for frame in frames]
    return dataclasses.replace(
        result,
        chance=pd.DataFrame(rows, pd.Index(runs, name="strategy")),
        runs=pd.concat(frames, ignore_index=True),
    )
