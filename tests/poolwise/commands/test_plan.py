"""Plans, against exhaustive search, an individual-based simulator and `compare`."""

import dataclasses
import json
import math

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from optimize.planning.scoring import Scorer
from optimize.planning.search import TIE
from optimize.planning.sheet_design import Recipe, SheetDesigner, even_weeks
from poolwise.commands.deciding import with_ranges
from poolwise.commands.plan.forecast import as_known, chance_in_words, forecast_of
from poolwise.commands.plan.request import PlanRequest
from poolwise.commands.plan.translation import Translator, capacity_of
from poolwise.scenario.assembly import assay_of
from testing_terms import Dorfman
from tests.support import ROOT, reference, run_in

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
BASE = pw.Scenario(
    days=84,
    population={"size": 500_000, "initial_prevalence": 0.004, "imports_per_day": 10},
    disease={"r0": 1.5, "isolation_ends_infection": False, "latent_detectability": 0.3},
    plan={
        "tests_per_day": 15_000,
        "result_days": 0.5,
        "isolation_days": 10,
        "max_pool_size": 16,
        "protocols": ["individual", "dorfman"],
    },
    uncertain={},
)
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


def problem_for(scenario):
    uncertain = with_ranges(PlanRequest(scenario=scenario).prepared().scenario, None, None)
    translator = Translator(uncertain.scenario, uncertain.draws)
    return translator, translator.problem(uncertain.draws, 0.1)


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


WORLDS = reference("real_labs")["worlds"]


def world_to_plan(name):
    scenario = pw.Scenario(**WORLDS[name]["scenario"])
    rival = scenario.strategies["x"]
    limits = {"max_people_per_day": rival.levels[0].swabs_per_day, "protocols": [rival.protocol]}
    return scenario.replace({f"plan.{key}": value for key, value in limits.items()}), rival


@pytest.mark.many_solves
@pytest.mark.parametrize("name", run_in(["school", "care-home", "town"], slow=["school"]))
def test_a_sheet_is_brief_printable_and_as_good_as_a_simple_one(name, cli, tmp_path):
    """The rival's figures are from the individual-based simulator of `real_labs.json`."""
    scenario, rival = world_to_plan(name)
    place = {key: getattr(rival, key) for key in ("tests_per_day", "result_days", "open_days")}
    place |= {"isolation_days": rival.isolation_days, "adherence": rival.adherence}
    keys = {f"plan.{key}": value for key, value in place.items()}
    scenario.replace(keys | {"strategies": None}).save("world.toml")
    shown = cli("plan", "world.toml", "--out", "out").out
    assert shown.startswith("Swab") and len(shown.split()) <= 250
    answer = cli("plan", "world.toml", "--json", "--seed", 1).json
    sheet, forecast = answer["sheet"], answer["forecast"]
    assert len(answer["finding"].split()) <= 70
    assert json.loads((tmp_path / "out/sheet.json").read_text()) == {"format_version": 1, **sheet}
    assert set(sheet["swab_days"]) <= set(rival.open_days) and len(sheet["levels"]) <= 3
    assert "first run any retests" in (tmp_path / "out/sheet.html").read_text(encoding="utf-8")
    mean = answer["best"]["chance"]["mean_attack_rate"]
    assert mean <= 1.1 * np.mean(WORLDS[name]["percentiles"][1:-1]) + 0.005
    runs = np.genfromtxt(tmp_path / "out/runs.csv", delimiter=",", names=True, dtype=None)
    other_seed = runs[runs["strategy"] == "plan"]
    assert other_seed["most_tests_per_day"].max() <= rival.tests_per_day + 1e-6
    gap = abs(np.mean(other_seed["attack_rate"] > 0.1) - forecast["outbreak_chance"])
    assert 0 < gap <= 1.5 * forecast["margins"]["outbreak_chance"]


@eqx.filter_jit
def performance(protocol, assay, prevalence, size):
    return protocol.performance(assay, prevalence, size)


@pytest.fixture(scope="module")
def tables():
    scenario = BASE.replace({"plan.protocols": None, "plan.max_pool_size": 32})
    return problem_for(scenario)[1]


@pytest.mark.parametrize("seed", range(6))
def test_every_sheet_fits_the_day_whatever_the_place(tables, seed):
    """The search scores nothing but what `SheetDesigner` makes, so this holds for any plan."""
    random, made = np.random.default_rng(seed), 0
    assay = pw.assay(sensitivity=BASE.assay.sensitivity, specificity=BASE.assay.specificity)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    for _ in range(40):
        people, prevalence = round(spread(50, 1e7)), spread(1e-4, 0.2)
        values = {"population.size": people, "population.initial_prevalence": prevalence}
        experiment = tables.experiment.replace(values | {"population.imports_per_day": 0.0})
        problem = dataclasses.replace(tables, experiment=experiment)
        limits = BASE.plan.model_copy(
            update={
                "tests_per_day": spread(2, 3 * people),
                "max_people_per_day": spread(5, 3 * people),
            }
        )
        designer = SheetDesigner(problem, capacity_of(limits, people))
        method = int(random.integers(len(problem.tables.methods)))
        recipe = Recipe(method, int(random.choice(designer.sizes(method))), tuple(WEEKDAYS))
        recipe = recipe._replace(cohorts=int(random.integers(1, 8)), headroom=1.0, step=1.7)
        if (sheet := designer.sheet(recipe._replace(levels_below=int(random.integers(3))))) is None:
            continue
        made, protocol = made + 1, problem.method(sheet).protocol
        thresholds = [level.from_positivity for level in sheet.levels]
        assert thresholds[0] == 0 and thresholds == sorted(set(thresholds)) and len(thresholds) <= 3
        assert thresholds[sheet.first_level] <= prevalence
        for index, (positivity, size, swabs) in enumerate(sheet.levels):
            assert (
                size <= swabs <= min(limits.max_people_per_day, math.ceil(people / sheet.cohorts))
            )
            at = max(positivity, prevalence * (index >= sheet.first_level))
            each = performance(protocol, assay, np.float64(at), np.float64(size))
            assert swabs * each.tests_per_person <= limits.tests_per_day * 1.002
            if type(protocol).__name__ == "SquareArray":
                assert 2 * size < size**2 <= swabs and not 0 < swabs % size**2 <= 2 * size
    assert made > 15


def test_swab_days_are_spread_over_the_week():
    weeks = even_weeks(tuple(WEEKDAYS))
    assert weeks[:3] == [("mon",), ("mon", "thu"), ("mon", "wed", "fri")]
    assert weeks[-1] == tuple(WEEKDAYS)


def test_a_forecast_gives_no_more_digits_than_its_runs_bear_out():
    def forecast(seed, runs):
        rates = np.random.default_rng(seed).lognormal(np.log(0.03), 0.8, runs)
        work = "tests_used", "people_screened", "isolation_person_days", "peak_isolated", "cost"
        return forecast_of(pd.DataFrame({"attack_rate": rates} | dict.fromkeys(work, 1)), 0.1, True)

    forecasts = [forecast(seed, 1000) for seed in range(200)]
    for name in ("median", "upper", "outbreak_chance"):
        margin = np.mean([each["margins"][name] for each in forecasts])
        assert margin == pytest.approx(2 * np.std([each[name] for each in forecasts]), rel=0.2)
    assert as_known({"median": 0.0437, "margins": {"median": 0.004}}, "median") == "4.5%"
    assert as_known({"median": 0.437, "margins": {"median": 0.03}}, "median") == "45%"
    assert chance_in_words(forecasts[0] | {"outbreak_chance": 0.0}) == "under 1%"
    assert chance_in_words(forecasts[0] | {"outbreak_chance": 1.0}) == "over 99%"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--population", 5000], "tests_per_day is not given"),
        (["--r0", "1.9:1.3"], "lower end first"),
        (["--prevalence", "2"], "For 2%, write 0.02"),
        (["--r0", "high"], "LOW:HIGH"),
        (["--r0", 2, "--observed-r", 1.2], "r0 and observed_r are both given"),
        (["--protocols", "dorfmann"], "dorfman"),
        (["--open-days", "mon-fry"], "'fry' is no weekday"),
        (["--open-days", "mon-wed,tue"], "lists tue twice"),
        (["--participation", 80], "For 80%, write 0.8"),
        (["--course", "covid"], "covid-19"),
        (["--cost", "test=30"], "Add infection"),
        (["--cost", "swab=3"], "unknown key"),
        (["--since", "start"], "Add the fit"),
    ],
)
def test_refusals(cli, arguments, message):
    run = cli("plan", *arguments)
    assert run.code == 2
    assert message in run.err


@pytest.mark.parametrize(
    ("typed", "days"),
    [
        ("mon-fri", WEEKDAYS),
        ("weekdays", WEEKDAYS),
        (["Monday, thu", "sat"], ["mon", "thu", "sat"]),
        ("Sun to Tue", ["mon", "tue", "sun"]),
    ],
)
def test_open_days_as_people_type_them(typed, days):
    assert list(PlanRequest(open_days=typed).prepared().limits.open_days) == days


def test_options_add_to_the_world_and_are_shown():
    prepared = PlanRequest(
        population=1e5, tests_per_day=900, prevalence="1%", r0="1.2:2.7"
    ).prepared()
    scenario, shown = prepared.scenario, {key: rest for key, *rest in prepared.rests_on()}
    assert scenario.plan.max_people_per_day is None
    assert scenario.population.imports_per_day == 2.5
    assert scenario.disease.r0 == 1.8 and "Peak" in scenario.disease.stages
    assert scenario.uncertain["population.initial_prevalence"] == (0.005, 0.02)
    assert shown["disease.r0"] == ["1.2 to 2.7", "yours"]
    assert shown["disease.course"][0] == "covid-19"
    assert shown["plan.adherence"][1].startswith("assumption")

    observed = PlanRequest(observed_r="1.1:1.4", course="influenza").prepared().scenario
    assert observed.uncertain["disease.observed_r"] == (1.1, 1.4)
    assert "disease.r0" not in observed.uncertain and "Peak" not in observed.disease.stages

    stated = PlanRequest(scenario=BASE, r0=2).prepared()
    assert (stated.scenario.uncertain, stated.rests_on()) == ({}, [])
    assert stated.notes == stated.set_aside == []
    (note,) = PlanRequest(scenario=BASE, course="covid-19").prepared().set_aside
    assert "replaces the scenario's disease.latent_detectability" in note
    assert PlanRequest(scenario=pw.load_scenario()).prepared().limits.tests_per_day == 100_000
    with pytest.raises(pw.InputError, match="for plan to choose"):
        pw.plan(BASE.replace({"uncertain.tests_per_day": [1, 2]}))


def test_a_fit_keeps_the_frictions_that_it_does_not_contradict_and_names_the_rest():
    prepared = PlanRequest(fit=ROOT / "tests/stored/format-1/fit.nc", tests_per_day=5000).prepared()
    disease, (note,) = prepared.scenario.disease, prepared.set_aside
    assert disease.latent_detectability == 0.3 and not disease.isolation_cures
    assert "latent_detectability = 0.3" in note and not disease.symptomatic_isolation
    assert "could not keep symptomatic_isolation (already in the fitted R)" in note


def test_rapid_tests_have_their_own_price():
    each = {"protocol": "individual", "tests_per_day": 100}
    scenario = pw.Scenario(
        days=10,
        assays={"rapid": {}},
        costs={"infection": 0, "isolation_day": 0, "test": 30, "sample": 2, "rapid_test": 5},
        strategies={"lab": each, "home": each | {"assay": "rapid"}},
    )
    assert pw.compare(scenario, progress=False).summary.cost.tolist() == pytest.approx([32e3, 5e3])
