"""Plans, against exhaustive search and against `compare` on the scenario that they write."""

import itertools

import numpy as np
import pytest

import poolwise as pw
from optimize.planning.candidates import Candidate
from optimize.planning.finalists import Exact
from optimize.planning.labs import Pooling
from optimize.planning.scoring import Scorer
from optimize.planning.search import Search, upper_end
from poolwise.commands.deciding import with_ranges
from poolwise.commands.plan.request import PlanRequest
from poolwise.commands.plan.world import capacity_of, world_of

BASE = pw.Scenario(
    days=120,
    population={"size": 50_000, "initial_prevalence": 0.004, "imports_per_day": 1},
    disease={"r0": 1.5, "isolation_ends_infection": False, "latent_detectability": 0.3},
    plan={
        "tests_per_day": 1500,
        "result_days": 0.5,
        "isolation_days": 10,
        "max_pool_size": 16,
        "protocols": ["individual", "dorfman", "regular"],
    },
    uncertain={},
)
VARIED = {
    "tests are short": {},
    "swabs are short": {"plan.max_people_per_day": 6000},
    "tests to spare": {"plan.tests_per_day": 60_000},
    "dear tests": {"costs": {"infection": 2000, "isolation_day": 100, "test": 40, "sample": 6}},
    "not worth it": {"costs": {"infection": 10, "isolation_day": 100, "test": 40, "sample": 6}},
    "a poor test": {"assay.specificity": 0.85, "plan.tests_per_day": 8000},
    "few may isolate": {"plan.max_isolated": 150, "disease.r0": 1.35},
    "a wave under way": {"population.initial_prevalence": 0.05, "plan.tests_per_day": 5000},
    "out of reach": {"disease.r0": 3, "plan.tests_per_day": 400},
    "slow results": {"plan.result_days": 2, "plan.tests_per_day": 4000},
    "rolling only": {"plan.max_round_days": 0, "plan.max_isolated": "0.8%"},
    "dilution": {"assay.dilution": True, "assay.specificity": 0.999},
}


def planned(changes, **options):
    changes = dict(changes)
    if isinstance(changes.get("plan.max_isolated"), str):
        options["max_isolated"] = changes.pop("plan.max_isolated")
    return pw.plan(BASE.replace(changes), progress=False, **{"runs": 0, **options})


def exhaustive(scenario):
    """The lowest true cost over every size and cycle, on a grid of both capacities."""
    given = with_ranges(PlanRequest(scenario=scenario).prepared().scenario, None, None)
    world, limits = world_of(given, 0.1), capacity_of(scenario.plan, scenario.population.size)
    world.labs.tabulate()
    levels = np.geomspace(1, 0.02, 24)
    swabs = min(limits.people, scenario.population.size)
    capacities = [(limits.tests * level, limits.people) for level in levels]
    capacities += [(limits.tests, swabs * level) for level in levels]
    poolings = {
        Pooling(lab, size if protocol.pool_stages else 1, adapts and bool(protocol.pool_stages))
        for lab, protocol in enumerate(world.labs.protocols)
        for size, adapts in itertools.product(range(2, 17), (False, True))
    }
    every = [
        Candidate(pooling, days, *capacity)
        for pooling in poolings
        for days in (*range(min(limits.cycle_days, 7) + 1), *range(10, limits.cycle_days + 1, 4))
        for capacity in capacities
    ]
    scores, exact = Scorer(world)(every, [0]), Exact(world)
    costs = Search(Scorer(world), limits, world.weights).costs(scores)[:, 0]
    costs[upper_end(scores["peak_isolated"]) > limits.isolated] = np.inf
    leaders = [every[index] for index in np.argsort(costs)[:12]]
    return min(exact.cost(own) for own in leaders if exact.peak(own) <= limits.isolated)


def assert_keeps_limits(advice):
    limits, size = advice.scenario.plan, advice.scenario.population.size
    for own in advice.candidates:
        days = own.get("rounds", {}).get("every_days", 1)
        assert own["protocol"] in (*limits.protocols, "none")
        assert days <= max(limits.max_round_days, 1)
        assert own["most_tests_per_day"] <= days * limits.tests_per_day * 1.00001
        assert own["most_people_per_day"] <= days * (limits.max_people_per_day or size) * 1.00001
        assert own.get("max_pool_size", own.get("pool_size", 1)) <= limits.max_pool_size
        assert own["peak_isolated_upper"] <= limits.most_isolated(size)


@pytest.mark.slow
@pytest.mark.many_solves
def test_plans_are_within_a_hundredth_of_exhaustive_search():
    found = {name: planned(changes) for name, changes in VARIED.items()}
    gaps = {name: own.best["cost"] / exhaustive(own.scenario) - 1 for name, own in found.items()}
    assert {name: gap for name, gap in gaps.items() if gap > 0.001} == {}
    for advice in found.values():
        assert_keeps_limits(advice)
    assert found["not worth it"].best["protocol"] == "none"
    assert found["a poor test"].best["confirmations"] > 0
    assert (
        found["dear tests"].best["people_screened"]
        < found["tests are short"].best["people_screened"]
    )

    # The least capacity that contains the outbreak does, and a tenth less does not.
    tests = found["out of reach"].remedies["capacity"]["tests_per_day"]
    assert "Nothing within these limits contains" in found["out of reach"].finding
    for level, contains in ((1, True), (0.9, False)):
        assert planned(VARIED["out of reach"], tests_per_day=level * tests).contains == contains


@pytest.mark.slow
@pytest.mark.many_solves
def test_compare_agrees_with_the_plan_and_finds_nothing_cheaper(cli, tmp_path):
    ranges = {"disease.r0": [1.3, 1.7], "result_days": [0.25, 1], "assay.sensitivity": [0.8, 0.95]}
    changes = {
        "uncertain": ranges,
        "plan.protocols": ["dorfman"],
        "plan.max_people_per_day": 15_000,
    }
    BASE.replace(changes).save("given.toml")
    advice = cli("plan", "given.toml", "--draws", 4, "--out", "out", "--json").json
    written = pw.load_scenario(tmp_path / "out" / "scenario.toml")
    place = {
        "tests_per_day": 1500,
        "max_people_per_day": 15_000,
        "result_days": 0.5,
        "isolation_days": 10,
    }
    rivals = {
        f"strategies.{size}-{days}": {"pool_size": size, "rounds": {"every_days": days}, **place}
        for size, days in itertools.product((6, 10, 13, 16), (2, 3, 4, 7))
    }
    compared = pw.compare(written.replace(rivals), draws=4, progress=False)
    for own in advice["candidates"]:
        for key in ("cost", "attack_rate", "attack_rate_upper", "tests_used"):
            assert compared.summary[key][own["name"]] == pytest.approx(own[key], rel=1e-3)
    assert advice["best"]["name"] == "plan"
    assert advice["best"]["cost"] <= 1.002 * compared.summary.cost.min()


@pytest.mark.slow
@pytest.mark.many_solves
def test_tests_go_to_the_group_that_spreads():
    groups = {"calm": {"size": 35_000}, "busy": {"size": 15_000}}
    population = {"groups": groups, "contacts": [[1, 0.3], [0.7, 10]], "initial_latent": 200}
    changes = {"population": population, "disease.r0": 1.8, "plan.tests_per_day": 600, "days": 60}
    advice = planned(changes | {"plan.protocols": ["dorfman"]})
    assert advice.best["shares"]["busy"] > 0.9
    assert "busy about every" in advice.finding


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--population", 5000], "tests_per_day is not given"),
        (["--r0", "1.9:1.3"], "lower end first"),
        (["--prevalence", "2"], "For 2%, write 0.02"),
        (["--r0", "high"], "LOW:HIGH"),
        (["--protocols", "dorfmann"], "dorfman"),
        (["--cost", "test=30"], "Add infection"),
        (["--cost", "swab=3"], "unknown key"),
        (["--since", "start"], "Add the fit"),
    ],
)
def test_refusals(cli, arguments, message):
    run = cli("plan", *arguments)
    assert run.code == 2
    assert message in run.err


def test_options_add_to_the_world_and_are_shown():
    asked = PlanRequest(population=1e5, tests_per_day=900, prevalence="1%", r0="1.2:2.7").prepared()
    scenario, shown = asked.scenario, {key: rest for key, *rest in asked.rests_on()}
    assert scenario.plan.max_people_per_day is None
    assert scenario.population.imports_per_day == 2.5
    assert scenario.disease.r0 == 1.8
    assert scenario.uncertain["population.initial_prevalence"] == (0.005, 0.02)
    assert shown["disease.r0"] == ["1.2 to 2.7", "yours"]
    assert shown["plan.adherence"][1].startswith("assumption")

    own = PlanRequest(scenario=BASE, r0=2).prepared()
    assert (own.scenario.uncertain, own.rests_on(), own.notes) == ({}, [], [])
    assert PlanRequest(scenario=pw.load_scenario()).prepared().limits.tests_per_day == 100_000
    with pytest.raises(pw.InputError, match="for plan to choose"):
        pw.plan(BASE.replace({"uncertain.tests_per_day": [1, 2]}))


@pytest.mark.slow
@pytest.mark.many_solves
def test_a_shorter_wait_that_would_contain_it_does():
    slow = {"disease.r0": 2.3, "plan.result_days": 3, "plan.tests_per_day": 2500}
    slow["plan.protocols"] = ["dorfman"]
    wait = planned(slow).remedies["wait"]["result_days"]
    assert 0 < wait < 3
    for level, contains in ((1, True), (1.25, False)):
        assert planned(slow, result_days=level * wait).contains == contains
