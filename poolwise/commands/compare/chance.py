"""Add random epidemics among whole people to a comparison."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from poolwise.commands.options import Uncertainty
from poolwise.report.formatting import count, percent, rough_percent
from poolwise.report.progress import progress_bar
from .result import ENDS, Comparison

Compared = TypeVar("Compared", bound=Comparison)

SUGGESTION = (
    "So few are infected that chance matters, and the equations can be far from a typical "
    "outcome. Add --runs 1000 to simulate whole people."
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

    scenario, frames = result.scenario, []
    with progress_bar("Simulating whole people", runs * len(cases), options.progress) as advance:
        tallies = RandomRuns(list(cases.values()), scenario.days, runs)(options.seed, advance)
    drawn = {key: np.resize(draws[key], runs) for key in draws if key.startswith("costs.")}
    has_rota = any(part.rota for name in cases for part in scenario.programmes(name).values())
    for name, (tally, people) in zip(cases, tallies, strict=True):
        outcomes = dict(zip(tally._fields[:5], tally, strict=False))
        outcomes["attack_rate"] = tally.infections / people
        if has_rota:
            outcomes |= {"most_tests_per_day": tally.most_tests, "late_retests": tally.late_retests}
        if scenario.costs:
            outcomes["cost"] = scenario.costs.of(outcomes, drawn)
        frames.append(pd.DataFrame({"strategy": name, "run": np.arange(runs), **outcomes}))
    rows = [_summary(frame, options.outbreak_share) for frame in frames]
    all_runs = pd.concat(frames, ignore_index=True)
    return dataclasses.replace(
        result,
        chance=pd.DataFrame(rows, pd.Index(cases, name="strategy")),
        runs=all_runs,
        notes=[*_other_pick(all_runs, result.best), *result.notes],
    )
