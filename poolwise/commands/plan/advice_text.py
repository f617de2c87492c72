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
_STEP, _MOST_STEPS = 0.7, 3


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
    each = {
        name: group.size * scenario.days / screened
        for name, group in scenario.population.groups.items()
        if (screened := details[f"groups.{name}.people_screened"]) > 0
    }
    listed = ", ".join(f"{name} about {_every(days)}" for name, days in each.items())
    rest = ", and nobody else" * (len(each) < len(scenario.population.groups))
    return f"{whom.partition(' (')[0]} ({listed}{rest})"


def _changes(rule: pd.DataFrame) -> str:
    """The larger steps of the rule."""
    steps, size = list[str](), rule.pool_size.iloc[0]
    for row in rule[1:].itertuples():
        if row.pool_size <= _STEP * size and len(steps) < _MOST_STEPS:
            when = "at {}" if steps else "once {} of those sampled test positive"
            size, share = row.pool_size, rough_percent(row.positivity_from)
            steps.append(f"to {'single tests' if size == 1 else size} {when.format(share)}")
    if not steps:
        return " Keep that size whatever the positivity." * bool(
            rule.pool_size.iloc[0] > 1 and len(rule) == 1
        )
    return f" Shrink the pools {', '.join(steps[:-1])}{' and ' * bool(steps[1:])}{steps[-1]}."


def instruction(scenario: Scenario, name: str, row: Any, details: Any, rule: pd.DataFrame) -> str:
    strategy, size = scenario.strategies[name], int(rule.pool_size.iloc[0]) if len(rule) else 1
    if strategy.protocol == "none":
        return "Do not screen: within these limits, no programme saves more than it costs."
    how = _POOLS[strategy.protocol if size > 1 else "individual"].format(size, round(size**0.5))
    whom = _whom(scenario, strategy, row, details)
    return f"Test {whom} {how}{_CONFIRMED[strategy.confirmations]}.{_changes(rule)}"


def _ranged(row: Any, key: str, written: Any) -> str:
    low, high = (written(row[f"{key}_{end}"]) for end in ("lower", "upper"))
    return written(row[key]) + f" (90% range {low} to {high})" * (low != high)


def expectation(scenario: Scenario, row: Any, untested: Any) -> str:
    def amount(value: float) -> str:
        return count(about(value, 3))

    infected = "infections to come to" if scenario.disease.graph.wanes else "the infected to be"
    sentence = (
        f"In {scenario.days} days, expect {infected} "
        f"{_ranged(row, 'attack_rate', rough_percent)} of {count(scenario.population.size)} people"
    )
    if not row.tests_used:
        return f"{sentence}."
    return (
        f"{sentence}, against {rough_percent(untested.attack_rate)} without testing. It takes "
        f"{amount(row.tests_used)} tests, {amount(row.people_screened)} swabs and "
        f"{amount(row.isolation_person_days)} days of isolation, with "
        f"{_ranged(row, 'peak_isolated', amount)} isolated at the peak."
    )


def _duration(days: Any) -> str:
    longest = max(days) if isinstance(days, list) else days
    hours = math.floor(24 * longest)
    return f"within {hours} hours" if hours > 1 else "at once"


def _means(keys: dict[str, Any]) -> str:
    """What a remedy would do with its tests."""
    size = keys.get("max_pool_size", keys.get("pool_size"))
    pools = "single tests" if size is None else f"{keys['protocol']} pools of {size}"
    return (
        f"{pools}, for {count(about(keys['samples_per_day']))} swabs a day and "
        f"{count(about(keys['isolation_person_days']))} days of isolation in all"
    )


def shortfall(remedies: dict[str, Any], is_uncertain: bool, share: float, has_wait: bool) -> str:
    """Where nothing contains the outbreak."""
    ways = []
    if keys := remedies["capacity"]:
        samples = keys.get("max_people_per_day")
        swabs = f" and {count(samples)} swabs" if samples else ""
        ways.append(
            f"a capacity of {count(keys['tests_per_day'])} tests{swabs} a day ({_means(keys)})"
        )
    if keys := remedies["wait"]:
        ways.append(f"results {_duration(keys['result_days'])} at each stage ({_means(keys)})")
    verdict = (
        f"Nothing within these limits {'is likely to contain' if is_uncertain else 'contains'} the "
        f"outbreak (under {percent(share)} infected, and not growing)."
    )
    if not ways:
        waits = ", nor would instant results alone" * has_wait
        return f"{verdict} No capacity would{waits}; it takes other measures too."
    sure = ", in nine cases of ten" * is_uncertain
    rest = "; faster results alone would not do" * (has_wait and not remedies["wait"])
    return f"{verdict} That would take {', or '.join(ways)}{sure}{rest}."


def about_weights(scenario: Scenario, held: tuple[float, float], close: float) -> Iterator[str]:
    assert scenario.costs is not None
    price = scenario.costs.prices["infection"]
    low, high = (count(about(price * factor)) if 0 < factor < math.inf else "" for factor in held)
    span = f"from {low} to {high}" if low and high else f"over {low}" if low else f"under {high}"
    robust = (
        f"The plan stays within {percent(close)} of the best while an infection costs "
        f"{span if low or high else 'anything from a hundredth to a hundred times as much'}."
    )
    stated = scenario.costs.assumed or [f"The costs are: {scenario.costs}."]
    yield " ".join([*stated, *[robust] * bool(price)])


def about_practice(scenario: Scenario, name: str, summary: pd.DataFrame) -> Iterator[str]:
    strategy, row = scenario.strategies[name], summary.loc[name]
    if strategy.rounds and (days := strategy.rounds.every_days or 1) > 1:
        rolling = [
            other
            for other, own in scenario.strategies.items()
            if own.protocol != "none" and not own.rounds
        ]
        beside = "".join(
            f" Sampling at random each day gives {rough_percent(summary.attack_rate[other])} "
            f"infected ({other})."
            for other in rolling[:1]
        )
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
