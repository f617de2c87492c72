"""The search for a plan, against exhaustive search, the delay equation and `compare`."""

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from optimize.planning.scoring import Scorer
from optimize.planning.search import TIE
from optimize.planning.sheet_design import Recipe, SheetDesigner
from poolwise.commands.plan.translation import capacity_of
from poolwise.scenario.assembly import assay_of
from testing_terms import Dorfman
from tests.plans import BASE, WEEKDAYS, performance, problem_for

VARIED = {
    "tests are short": {},
    "swabs are short": {"plan.max_people_per_day": 60_000},
    "tests to spare": {"plan.tests_per_day": 600_000},
    "dear tests": {"costs": {"infection": 2000, "isolation_day": 100, "test": 40, "sample": 6}},
    "not worth it": {"costs": {"infection": 10, "isolation_day": 100, "test": 40, "sample": 6}},
    "a poor test": {"assay.specificity": 0.85, "plan.tests_per_day": 80_000},
    "few may isolate": {"plan.max_isolated": 1500, "disease.r0": 1.35},
    "a wave under way": {"population.initial_prevalence": 0.05, "plan.tests_per_day": 50_000},
    "out of reach": {"disease.r0": 3, "plan.tests_per_day": 4000},
    "slow results": {"plan.result_days": 2, "plan.tests_per_day": 40_000},
    "weekdays": {"plan.open_days": WEEKDAYS, "plan.participation": 0.8},
    "dilution": {"assay.dilution": True, "assay.specificity": 0.999},
}


def planned(changes, **options):
    return pw.plan(BASE.replace(changes), progress=False, **{"runs": 0, **options})


def exhaustive(scenario):
    """The lowest cost of any sheet of one level that fits at the start, by the delay equation.

    It shares neither the scorer nor the design of the sheets.
    """
    limits, people, sizes = scenario.plan, scenario.population.size, np.arange(1.0, 17)
    idle = scenario.replace({"strategies": {"s": {"protocol": "none"}}, "plan": None})
    lowest = pw.compare(idle, progress=False).summary.cost["s"]
    place = limits.of_the_place | {"tests_per_day": limits.tests_per_day, "pool_size": 2}
    for extra in (0, 1):
        protocol, prevalence = Dorfman(confirmations=extra), scenario.population.initial_prevalence
        each = [performance(protocol, assay_of(scenario.assay), prevalence, size) for size in sizes]
        most = limits.tests_per_day / np.array([terms.tests_per_person for terms in each])
        swabs = np.outer(np.minimum(most, limits.max_people_per_day or people), 0.6 ** np.arange(8))
        points = pd.DataFrame({"pool_size": sizes.repeat(8), "max_people_per_day": swabs.ravel()})
        keys = place | {"confirmations": extra, "max_people_per_day": people}
        strategies = {str(n): keys | {"rota": {"cohorts": n}} for n in (1, 2, 3, 5, 7)}
        rivals = scenario.replace({"strategies": strategies, "plan": None, "uncertain": None})
        swept = pw.sweep(rivals, draws=points, check=0, progress=False).dataset
        allowed = swept.cost.where(swept.peak_isolated <= limits.most_isolated(people), np.inf)
        lowest = min(lowest, float(allowed.min()))
    return lowest


def assert_keeps_limits(advice):
    limits, size = advice.scenario.plan, advice.scenario.population.size
    for finalist in advice.candidates:
        assert finalist["protocol"] in (*limits.protocols, "none") and "rounds" not in finalist
        assert finalist["most_tests_per_day"] <= limits.tests_per_day * 1.00001
        assert finalist["most_people_per_day"] <= (limits.max_people_per_day or size) * 1.00001
        assert finalist.get("pool_size", 1) <= limits.max_pool_size
    assert advice.best["peak_isolated_upper"] <= 1.02 * limits.most_isolated(size)


NEAR = (1 + TIE) * 1.03
"""A tie, and what a sheet loses by keeping to round pool sizes."""


@pytest.mark.validation
@pytest.mark.many_solves
@pytest.mark.parametrize("name", VARIED)
def test_plans_are_near_exhaustive_search(name):
    advice = planned(VARIED[name])
    assert advice.best["cost"] <= NEAR * exhaustive(advice.scenario)
    assert_keeps_limits(advice)


@pytest.mark.validation
@pytest.mark.many_solves
def test_a_plan_is_near_exhaustive_search_unless_its_scorer_is_wrong(monkeypatch):
    changes = VARIED["dear tests"]
    advice, scores_of = planned(changes), Scorer._scores

    def undercounting_infections(*arguments):
        scores = scores_of(*arguments)
        return scores | {"infections": scores["infections"] / 30}

    monkeypatch.setattr(Scorer, "_scores", undercounting_infections)
    assert advice.best["cost"] <= NEAR * exhaustive(advice.scenario) < planned(changes).best["cost"]


@pytest.mark.slow
@pytest.mark.many_solves
def test_one_program_scores_any_rota_as_the_delay_equation_has_it():
    scenario = BASE.replace({"plan.participation": 0.8, "start_weekday": "thu", "days": 42})
    scenario = scenario.replace({"plan.tests_per_day": 90_000, "plan.protocols": ["dorfman"]})
    translator, problem = problem_for(scenario)
    designer = SheetDesigner(problem, capacity_of(scenario.plan, 5e5))
    recipes = [
        Recipe(0, 8, ("mon", "thu"), 3, levels=1, headroom=7),
        Recipe(1, 12, tuple(WEEKDAYS), 2, levels=1, headroom=7, effort=0.5),
    ]
    sheets = list(map(designer.sheet, recipes))
    for sheet, scores in Scorer(problem, 4)(sheets, [0]).items():
        stated = scenario.replace({"strategies.s": translator.strategy(problem, sheet)})
        right = pw.simulate(stated, solver="fixed-step").outcomes
        for name in ("infections", "tests_used", "people_screened", "isolation_person_days"):
            assert scores[name][0] == pytest.approx(getattr(right, name), rel=0.02), name


@pytest.mark.validation
@pytest.mark.many_solves
def test_plans_follow_the_costs_and_the_assay():
    idle = planned(VARIED["not worth it"])
    assert (
        idle.best["protocol"] == "none" and idle.sheet is None and "Do not screen" in idle.finding
    )
    assert planned(VARIED["a poor test"]).best["confirmations"] > 0
    dear, free = (planned(VARIED[name]).best for name in ("dear tests", "tests are short"))
    assert dear["people_screened"] < free["people_screened"]


@pytest.mark.validation
@pytest.mark.many_solves
def test_the_least_capacity_that_would_contain_it_does_and_a_fifth_less_does_not():
    changes = VARIED["out of reach"] | {"disease.r0": 2.3}
    advice = planned(changes)
    tests = advice.remedies["capacity"]["tests_per_day"]
    assert any("Nothing within these limits" in note for note in advice.notes)
    for level, contains in ((1, True), (0.8, False)):
        assert planned(changes, tests_per_day=level * tests).contains == contains


@pytest.mark.validation
@pytest.mark.many_solves
def test_a_shorter_wait_that_would_contain_it_does():
    slow = {"disease.r0": 2.3, "plan.result_days": 3, "plan.tests_per_day": 40_000}
    wait = planned(slow).remedies["wait"]["result_days"]
    assert 0 < wait < 3
    for level, contains in ((1, True), (1.25, False)):
        assert planned(slow, result_days=level * wait).contains == contains


@pytest.mark.validation
@pytest.mark.many_solves
def test_compare_agrees_with_the_plan(tmp_path):
    ranges = {"disease.r0": [1.3, 1.7], "result_days": [0.25, 1], "assay.sensitivity": [0.8, 0.95]}
    changes = {"uncertain": ranges, "costs": {"infection": 5000, "test": 20, "rapid_test": 5}}
    advice = planned(changes, draws=4, rapid_tests_per_day=50_000, runs=1024)
    assert {finalist.get("assay") for finalist in advice.candidates} == {None, "rapid"}
    assert any(note.startswith("The best plan with") for note in advice.notes)
    advice.save(tmp_path)
    compared = pw.compare(tmp_path / "scenario.toml", draws=4, progress=False).summary
    for finalist in advice.candidates:
        for key in ("cost", "attack_rate", "attack_rate_upper", "tests_used"):
            assert compared[key][finalist["name"]] == pytest.approx(finalist[key], rel=1e-3)
    chance = pw.compare(tmp_path / "scenario.toml", runs=1024, progress=False).chance
    assert chance.median_attack_rate["plan"] == pytest.approx(advice.forecast["median"], rel=0.1)


@pytest.mark.validation
@pytest.mark.many_solves
def test_tests_go_to_the_group_that_spreads():
    groups = {"calm": {"size": 35_000}, "busy": {"size": 15_000}}
    population = {"groups": groups, "contacts": [[1, 0.3], [0.7, 10]], "initial_latent": 200}
    changes = {"population": population, "disease.r0": 1.8, "plan.tests_per_day": 600, "days": 60}
    advice = planned(changes)
    assert advice.best["shares"]["busy"] > 0.9 and "people of busy" in advice.finding


@pytest.mark.validation
@pytest.mark.many_solves
def test_rounds_and_pools_without_retests_come_only_when_asked_for_and_with_their_price():
    wave = {"population.initial_prevalence": 0.03, "plan.result_days": 1, "disease.r0": 1.8}
    regular = planned(
        wave, protocols=["dorfman", "regular"], costs={"isolation_day": 0, "infection": 1}
    )
    assert (
        regular.sheet["protocol"] == "regular"
        and "falls on the healthy; without" in regular.finding
    )
    rounds = planned({"days": 21, "plan.tests_per_day": 8000}, max_round_days=14)
    assert rounds.sheet["round_every_days"] > 1 and "days' capacity; without" in rounds.finding
    assert max(len(advice.finding.split()) for advice in (regular, rounds)) <= 70
