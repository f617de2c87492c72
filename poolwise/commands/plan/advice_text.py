"""A plan in words that a programme lead can act on."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from poolwise.commands.cautions import MANY_ISOLATED
from poolwise.report.formatting import about, count, percent, rough_percent
from poolwise.scenario.document import Scenario
from poolwise.scenario.strategy_table import Strategy

_POOLS = {
    "dorfman": "in pools of {0}, and retest each member of a positive pool",
    "hierarchical": "in pools of {0}, split a positive pool into subpools of about {1}, and retest "
    "each member of a positive subpool",
    "regular": "in pools of {0}, and isolate everyone in a positive pool",
    "square-array": "in square arrays of {0} by {0}, and retest where positive rows and columns "
    "cross",
    "individual": "one by one",
}
_CONFIRMED = ("", "; confirm each positive with one more test", "; confirm each positive twice")
_NOTABLE_SHRINK = 0.7
"""A rule's step is put into words if it takes the pool to this share of the last size named."""

_MOST_STEPS = 3


def _every(days: float) -> str:
    return "every day" if days < 1.05 else f"every {count(about(days))} days"


def _whom(scenario: Scenario, strategy: Strategy, row: Any, details: Any) -> str:
    size, most = float(scenario.population.size), row.most_people_per_day
    if strategy.rounds:
        sampled = "everyone" if most > 0.97 * size else f"up to {count(about(most, 3))} people"
        whom = f"{sampled} {_every(float(strategy.rounds.every_days or 1))}"
        whom = whom if sampled == "everyone" else f"{whom} ({rough_percent(most / size)} of all)"
    else:
        often = _every(size / max(most, 1e-9))
        whom = f"up to {count(about(most, 3))} people a day at random (each about {often})"
    if not strategy.shares:
        return whom
    days_between_tests = {
        name: group.size * scenario.days / screened
        for name, group in scenario.population.groups.items()
        if (screened := details[f"groups.{name}.people_screened"]) > 0
    }
    listed = ", ".join(f"{name} about {_every(days)}" for name, days in days_between_tests.items())
    rest = ", and nobody else" if len(days_between_tests) < len(scenario.population.groups) else ""
    return f"{whom.partition(' (')[0]} ({listed}{rest})"


def _size_changes(rule: pd.DataFrame) -> str:
    """The larger steps of the rule."""
    steps, size = list[str](), rule.pool_size.iloc[0]
    for row in rule[1:].itertuples():
        if row.pool_size <= _NOTABLE_SHRINK * size and len(steps) < _MOST_STEPS:
            when = "at {}" if steps else "once {} of those sampled test positive"
            size, share = row.pool_size, rough_percent(row.positivity_from)
            steps.append(f"to {'single tests' if size == 1 else size} {when.format(share)}")
    if not steps:
        is_fixed_pool = len(rule) == 1 and rule.pool_size.iloc[0] > 1
        return " Keep that size whatever the positivity." if is_fixed_pool else ""
    listed = f"{', '.join(steps[:-1])} and {steps[-1]}" if len(steps) > 1 else steps[0]
    return f" Shrink the pools {listed}."


def instruction(scenario: Scenario, name: str, row: Any, details: Any, rule: pd.DataFrame) -> str:
    """Whom to test, how often and in what pools.

    `row` and `details` are the strategy's rows of a comparison's `summary` and `details`.
    """
    strategy = scenario.strategies[name]
    size = int(rule.pool_size.iloc[0]) if len(rule) else 1
    if strategy.protocol == "none":
        return "Do not screen: within these limits, no programme saves more than it costs."
    how = _POOLS[strategy.protocol if size > 1 else "individual"].format(size, round(size**0.5))
    whom = _whom(scenario, strategy, row, details)
    return f"Test {whom} {how}{_CONFIRMED[strategy.confirmations]}.{_size_changes(rule)}"


def _with_range(row: Any, key: str, formatted: Any) -> str:
    low, high = (formatted(row[f"{key}_{end}"]) for end in ("lower", "upper"))
    median = formatted(row[key])
    return f"{median} (90% range {low} to {high})" if low != high else f"{median}"


def expectation(scenario: Scenario, row: Any, untested: Any) -> str:
    """What to expect, from the summary's `row` for the plan and its row for no testing."""

    def amount(value: float) -> str:
        return count(about(value, 3))

    infected = "infections to come to" if scenario.disease.graph.wanes else "the infected to be"
    attack_rate = _with_range(row, "attack_rate", rough_percent)
    sentence = (
        f"In {scenario.days} days, expect {infected} "
        f"{attack_rate} of {count(scenario.population.size)} people"
    )
    if not row.tests_used:
        return f"{sentence}."
    return (
        f"{sentence}, against {rough_percent(untested.attack_rate)} without testing. It takes "
        f"{amount(row.tests_used)} tests, {amount(row.people_screened)} swabs and "
        f"{amount(row.isolation_person_days)} days of isolation, with "
        f"{_with_range(row, 'peak_isolated', amount)} isolated at the peak."
    )


def _duration(days: Any) -> str:
    longest = max(days) if isinstance(days, list) else days
    hours = math.floor(24 * longest)
    return f"within {hours} hours" if hours > 1 else "at once"


def _remedy_in_practice(keys: dict[str, Any]) -> str:
    """What a remedy would do with its tests."""
    size = keys.get("max_pool_size", keys.get("pool_size"))
    pools = "single tests" if size is None else f"{keys['protocol']} pools of {size}"
    return (
        f"{pools}, for {count(about(keys['samples_per_day']))} swabs a day and "
        f"{count(about(keys['isolation_person_days']))} days of isolation in all"
    )


def shortfall(remedies: dict[str, Any], is_uncertain: bool, share: float, has_wait: bool) -> str:
    """Say that nothing contains the outbreak, and what would.

    `share` is the largest share of people infected at which an outbreak counts as contained.
    """
    ways = []
    if keys := remedies["capacity"]:
        samples = keys.get("max_people_per_day")
        swabs = f" and {count(samples)} swabs" if samples else ""
        tests = count(keys["tests_per_day"])
        ways.append(f"a capacity of {tests} tests{swabs} a day ({_remedy_in_practice(keys)})")
    if keys := remedies["wait"]:
        how_soon = _duration(keys["result_days"])
        ways.append(f"results {how_soon} at each stage ({_remedy_in_practice(keys)})")
    verdict = (
        f"Nothing within these limits {'is likely to contain' if is_uncertain else 'contains'} the "
        f"outbreak (under {percent(share)} infected, and not growing)."
    )
    if not ways:
        waits = ", nor would instant results alone" if has_wait else ""
        return f"{verdict} No capacity would{waits}; it takes other measures too."
    sure = ", in nine cases of ten" if is_uncertain else ""
    rest = "; faster results alone would not do" if has_wait and not remedies["wait"] else ""
    return f"{verdict} That would take {', or '.join(ways)}{sure}{rest}."


def about_weights(
    scenario: Scenario, robust_range: tuple[float, float], close: float
) -> Iterator[str]:
    """The costs that the plan rests on, and how far that of an infection may be wrong.

    Between the two factors of `robust_range`, the plan is within the share `close` of the best.
    """
    assert scenario.costs is not None
    price = scenario.costs.prices["infection"]
    low, high = (
        count(about(price * factor)) if 0 < factor < math.inf else "" for factor in robust_range
    )
    if low and high:
        span = f"from {low} to {high}"
    elif low:
        span = f"over {low}"
    elif high:
        span = f"under {high}"
    else:
        span = "anything from a hundredth to a hundred times as much"
    sentences = scenario.costs.assumed or [f"The costs are: {scenario.costs}."]
    if price:
        sentences = [
            *sentences,
            f"The plan stays within {percent(close)} of the best while an infection costs {span}.",
        ]
    yield " ".join(sentences)


def about_practice(scenario: Scenario, name: str, summary: pd.DataFrame) -> Iterator[str]:
    """Notes on what may make the named strategy hard to run as it is modelled."""
    strategy, row = scenario.strategies[name], summary.loc[name]
    if strategy.rounds and (days := strategy.rounds.every_days or 1) > 1:
        rolling = [
            rival_name
            for rival_name, rival in scenario.strategies.items()
            if rival.protocol != "none" and not rival.rounds
        ]
        beside = ""
        if rolling:
            infected = rough_percent(summary.attack_rate[rolling[0]])
            beside = f" Sampling at random each day gives {infected} infected ({rolling[0]})."
        yield (
            f"A round is taken at one moment, and uses up to {days:g} days' capacity "
            f"({count(row.most_tests_per_day)} tests). A rota over those days is close to it, but "
            f"starts later.{beside}"
        )
    if strategy.protocol == "square-array" and strategy.largest_pool**2 > row.most_people_per_day:
        yield (
            f"Warning: an array takes {count(strategy.largest_pool**2)} samples, more than are "
            "taken at once. Lower max_pool_size, or leave square-array out of the protocols."
        )
    if row.tests_used and strategy.max_people_per_day is None and strategy.protocol != "individual":
        yield (
            f"It takes {count(about(row.people_screened / scenario.days))} swabs a day on average. "
            "If you cannot collect so many, give max_people_per_day."
        )
    peak, limits = row.peak_isolated / scenario.population.size, scenario.plan
    if row.tests_used and peak > MANY_ISOLATED and limits and limits.max_isolated is None:
        yield (
            f"It isolates {rough_percent(peak)} of people at its peak. If that is too many, give "
            "max_isolated."
        )
    if strategy.protocol != "none" and strategy.result_days is None:
        yield "Results are taken to be instant, which flatters testing. Give result_days."
