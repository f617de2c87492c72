"""What the options of `plan` come to, and which it refuses."""

import pytest

import poolwise as pw
from poolwise.commands.plan.request import PlanRequest
from tests.plans import BASE, WEEKDAYS
from tests.support import ROOT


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
