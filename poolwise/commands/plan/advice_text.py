"""A plan in words that a programme lead can act on."""

import math
from collections.abc import Iterator
from typing import Any

from poolwise.commands.cautions import MANY_ISOLATED
from poolwise.report.formatting import about, count, number, percent, rough_percent
from poolwise.scenario.assumptions import REPRODUCTION_LABELS, describe_weekdays, span
from poolwise.scenario.costs import RAPID
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab_tables import WITHOUT_RETESTS
from .forecast import as_known, chance_in_words
from .sheet_document import has_retests

_POOLS = {
    "dorfman": "in pools of {0}, and retest positive pools' members",
    "hierarchical": "in pools of {0}, then subpools of about {1}, then singly",
    "regular": "in pools of {0}, and isolate everyone in a positive pool",
    "regular-array": "in {0}×{0} arrays, and isolate where positive lines cross",
    "square-array": "in {0}×{0} arrays, and retest where positive lines cross",
    "individual": "each swab singly",
}
_ISOLATED = {
    "regular": "everyone in a positive pool",
    "regular-array": "everyone whose row and column are both positive",
}
_CONFIRMED = ("", "; confirm each positive", "; confirm each positive twice")


def _amount(value: float) -> str:
    return count(about(value))


def _when(sheet: dict[str, Any]) -> str:
    if days := sheet["round_every_days"]:
        return f"at once every {days} days"
    if len(days := sheet["swab_days"]) == 7:
        return "every day"
    listed = describe_weekdays(tuple(days)).replace(" and ", ", ", max(len(days) - 2, 0))
    return "each weekday" if listed == "Mon to Fri" else f"each {listed}"


def instruction(sheet: dict[str, Any]) -> str:
    """Whom to swab when, and how to test them at the first level."""
    level, shares = sheet["levels"][0], sheet["shares"] or {}
    up_to = "up to " if sheet["expected_first_level"] > 1 else ""
    whom = f"{up_to}{count(level['swabs_per_day'])} people"
    tested = [name for name, share in shares.items() if share]
    if len(tested) < len(shares):
        is_short = len(" ".join(tested).split()) <= 2
        whom += f" of {' and '.join(tested) if is_short else f'{len(tested)} groups'}"
    turns = f", from {sheet['cohorts']} cohorts in turn" if sheet["cohorts"] > 1 else ""
    size, assay = level["pool_size"], sheet["assay"]
    how = f"Test {_POOLS[sheet['protocol']].format(size, round(size**0.5))}"
    if assay == RAPID:
        how = "Use rapid tests"
    elif assay:
        how = f"With {assay[:30].replace(' ', '-')}, t{how[1:]}"
    return f"Swab {whom} {_when(sheet)}{turns}. {how}{_CONFIRMED[sheet['confirmations']]}."


def expectation(days: int, forecast: dict[str, Any], untested: dict[str, Any] | None) -> str:
    """What to expect of a plan, beside the forecast without testing, unless it is that."""
    median, low, high = (as_known(forecast, name) for name in ("median", "lower", "upper"))
    spread = f" (90% range {low} to {high})" if low != high else ""
    against = f", against {as_known(untested, 'median')} untested" if untested else ""
    sentence = f"In {days} days, expect {median} infected{spread}{against}."
    if not forecast["runs"] and low == high:
        return sentence
    outbreak = f"over {percent(forecast['outbreak_share'])} infected"
    return f"{sentence} Chance of an outbreak ({outbreak}): {chance_in_words(forecast)}."


def is_small_gain(forecast: dict[str, Any], untested: dict[str, Any]) -> bool:
    """Whether screening spares under a tenth of the infected, in a usual and in a bad case."""
    return all(forecast[name] > 0.9 * untested[name] for name in ("median", "upper"))


def not_worth_it(untested: dict[str, Any], best: dict[str, Any] | None, limited: bool) -> str:
    """Why not to screen, given the forecast of the `best` sheet that does, if any fits.

    `limited` says that the sheet isolates more at once than is allowed.
    """
    if best is None:
        return "Do not screen: no programme fits these limits."
    if limited:
        return "Do not screen: any programme that helps would isolate too many at once."
    if best["cost"] < untested["cost"] or is_small_gain(best, untested):
        return (
            "Do not screen: within these limits it changes too little to be worth it. Tests may "
            "still be needed for the ill and the vulnerable, which this plan does not weigh."
        )
    return (
        "Do not screen: it is not worth its cost, though it would cut the infected to "
        f"{as_known(best, 'median')}."
    )


def price_of_asking(
    sheet: dict[str, Any], healthy_share: float, plain: dict[str, Any] | None
) -> str:
    """What a round or unconfirmed isolation takes, and what the best `plain` sheet would give."""
    prices = []
    if days := sheet["round_every_days"]:
        prices.append(f"each round takes {days} days' capacity")
    if sheet["protocol"] in WITHOUT_RETESTS:
        prices.append(f"{percent(round(healthy_share, 2))} of isolation falls on the healthy")
    otherwise = (
        f"; without that, {as_known(plain, 'median')} infected" if plain and len(prices) < 2 else ""
    )
    return f"Price: {', and '.join(prices)}{otherwise}."


def about_work(forecast: dict[str, Any], scenario: Scenario) -> str:
    """What the plan takes, as medians."""
    peak, limits = forecast["peak_isolated_upper"], scenario.plan
    sentence = (
        f"It takes about {_amount(forecast['tests_used'])} tests, "
        f"{_amount(forecast['people_screened'])} swabs and "
        f"{_amount(forecast['isolation_person_days'])} days of isolation, with up to "
        f"{_amount(peak)} isolated at once"
    )
    share = peak / scenario.population.size
    if share > MANY_ISOLATED and limits and limits.max_isolated is None:
        return f"{sentence} ({rough_percent(share)} of all; to limit that, give max_isolated)."
    return f"{sentence}."


def about_the_start(sheet: dict[str, Any]) -> str | None:
    """Where the first level is for a lower prevalence than the present one."""
    if (level := sheet["expected_first_level"]) == 1:
        return None
    return (
        f"Expect level {level} as soon as results come in. Until then, retests will spill over "
        "into later days and leave fewer tests for swabs."
    )


def about_planning_again(sheet: dict[str, Any]) -> str:
    """When the lab is overwhelmed, and what to do then."""
    days = sheet["plan_again_after_days"]
    if (limit := sheet["overwhelmed"]) is None:
        return f"No positivity overwhelms the lab. Plan again after {days} days."
    return (
        f"At {percent(limit['positivity'])} positivity ({count(limit['positives_a_week'])} "
        "positives a week), retests overwhelm the lab. Then add other measures, and plan again "
        f"with a prevalence of {percent(limit['prevalence'])}. Otherwise plan again after {days} "
        "days."
    )


def _swabbing(sheet: dict[str, Any], cohort_size: int) -> str:
    if days := sheet["round_every_days"]:
        return f"Every {days} days, take all of the round's swabs at once."
    step = (
        f"Swab {'the cohort' if sheet['cohorts'] > 1 else 'them'} until the swabs are taken or the "
        f"day's {count(sheet['tests_per_day'])} tests run out."
    )
    if min(level["swabs_per_day"] for level in sheet["levels"]) < cohort_size:
        return f"{step} Start from a random place in the list each time."
    return step


def steps(sheet: dict[str, Any], scenario: Scenario) -> Iterator[str]:
    """The routine of the printed sheet."""
    assert scenario.plan is not None
    shares, cohorts = sheet["shares"] or {"all": 1}, sheet["cohorts"]
    people = sum(sheet["participants"][name] for name, share in shares.items() if share)
    size = math.ceil(people / cohorts)
    if cohorts > 1:
        names = f"cohorts A to {chr(64 + cohorts)}"
        if sheet["shares"]:
            yield f"Split each group's participants evenly into {names}."
        else:
            whom = f"the {count(people)} who take part"
            yield f"Split {whom} evenly into {names}, of about {count(size)} each."
    if has_retests(sheet):
        yield "Each morning, first run any retests that are still owed."
    if len(sheet["levels"]) > 1:
        yield (
            f"Count the people confirmed positive in the last {sheet['window_days']} days. Move "
            "up if they reach the next level's count, and back down if they fall below this "
            "level's. If the level or the swabs changed in those days, go by the positivity: those "
            "people over the swabs taken."
        )
    yield _swabbing(sheet, size)
    if has_retests(sheet):
        yield "Run each retest as soon as it is due, if the day has tests left."
    isolated = _ISOLATED.get(sheet["protocol"], "each positive")
    yield f"Isolate {isolated} for {number(scenario.plan.isolation_days)} days."
    yield from filter(None, [about_the_start(sheet)])
    yield about_planning_again(sheet)


def about_the_setting(scenario: Scenario, course: str | None, has_fit: bool) -> str:
    """The few values that the answer leans on most."""
    limits, disease, ranges = scenario.plan, scenario.disease, scenario.uncertain or {}
    assert limits is not None and scenario.costs is not None
    key = disease.reproduction_key
    value = span(ranges.get(key, disease.reproduction_number))
    spread = "the fit" if has_fit else f"{REPRODUCTION_LABELS[key]} {value}"
    wait = ranges.get("result_days", limits.result_days)
    taking_part = ranges.get(
        "participation", 1 if limits.participation is None else limits.participation
    )
    prices = scenario.costs.prices
    parts = [
        course,
        spread,
        f"{span(taking_part, percent)} taking part",
        f"{span(ranges.get('adherence', limits.adherence), percent)} of positives isolating",
        "instant results (which flatters testing)"
        if wait is None
        else f"results in {span(wait, lambda days: number(24 * days))} hours a stage",
        prices["isolation_day"]
        and f"an infection weighing {_amount(prices['infection'] / prices['isolation_day'])} "
        "isolation days",
        not prices["test"] and "free tests",
    ]
    return f"It rests on: {', '.join(filter(None, parts))}."  # type: ignore[arg-type]


def about_rival_test(assay: str | None, forecast: dict[str, Any], pick: dict[str, Any]) -> str:
    """How the best sheet on another assay fares."""
    name = "rapid tests" if assay == RAPID else assay or "the lab's test"
    more = forecast["cost"] / pick["cost"] - 1 if pick["cost"] else 0
    cost = f"{rough_percent(more)} more cost" if more > 0.05 else "about the same cost"
    return f"The best plan with {name} gives {as_known(forecast, 'median')} infected, at {cost}."


def _duration(days: Any) -> str:
    longest = max(days) if isinstance(days, list) else days
    hours = math.floor(24 * longest)
    return f"within {hours} hours" if hours > 1 else "at once"


def shortfall(remedies: dict[str, Any], has_wait: bool) -> str:
    """Say that nothing is likely to contain the outbreak, and what would."""
    ways = []
    if keys := remedies["capacity"]:
        swabs = count(keys["max_people_per_day"])
        ways.append(f"{count(keys['tests_per_day'])} tests and {swabs} swabs a day")
    if keys := remedies["wait"]:
        ways.append(f"results {_duration(keys['result_days'])} at each stage")
    verdict = "Nothing within these limits is likely to contain the outbreak."
    if not ways:
        waits = " or instant results" if has_wait else ""
        return f"{verdict} Neither would more capacity{waits} alone: it takes other measures too."
    return f"{verdict} Chance aside, {', or '.join(ways)} would in nine cases of ten."


def about_weights(
    scenario: Scenario, robust_range: tuple[float, float], close: float
) -> Iterator[str]:
    """The costs that the plan rests on, and how far that of an infection may be wrong.

    Between the two factors of `robust_range`, the plan is within the share `close` of the best.
    """
    assert scenario.costs is not None
    price = scenario.costs.prices["infection"]
    low, high = (
        _amount(price * factor) if 0 < factor < math.inf else "" for factor in robust_range
    )
    if low and high:
        prices = f"from {low} to {high}"
    elif low:
        prices = f"over {low}"
    elif high:
        prices = f"under {high}"
    else:
        prices = "anything from a hundredth to a hundred times as much"
    sentences = scenario.costs.assumed or [f"The costs are: {scenario.costs}."]
    if price:
        sentences = [
            *sentences,
            f"The plan stays about as good as any, to {percent(close)}, while an infection costs "
            f"{prices}.",
        ]
    yield " ".join(sentences)
