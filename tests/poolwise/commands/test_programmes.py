"""Rotas, levels, named assays and programmes by group, through the scenario and every command."""

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from poolwise.commands.fit.request import FitRequest
from poolwise.scenario.key_use import KeyUse

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
LEVELS = [{"pool_size": 10}, {"from_positivity": 0.02, "pool_size": 5, "swabs_per_day": 150}]
HOME = pw.Scenario(
    days=42,
    population={
        "groups": {"staff": {"size": 400}, "residents": {"size": 600}},
        "initial_latent": 5,
    },
    disease={"observed_r": 1.8, "symptomatic_isolation": 0.3, "isolation_ends_infection": False},
    assays={"rapid": {"sensitivity": 0.8, "detectability": {"L": 0}}},
    strategies={
        "s": {
            "levels": LEVELS,
            "tests_per_day": 40,
            "rota": {"cohorts": 2, "days": WEEKDAYS},
            "participation": 0.9,
            "isolation_days": 7,
            "groups": {
                "staff": {
                    "protocol": "individual",
                    "assay": "rapid",
                    "people_per_day": 300,
                    "rota": {"days": ["mon", "thu"]},
                }
            },
        }
    },
)
S, STAFF = "strategies.s.", "strategies.s.groups.staff."


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({STAFF + "assay": "rapd"}, "groups.staff.assay: no assay is named 'rapd'. Did you mean"),
        ({S + "assay": {"sensitivity": 1}}, "s.assay: must be the name of"),
        (
            {S + "rota.days": ["mon", "thr"]},
            "s.rota.days .* 'thr' is no weekday. Did you mean 'thu'",
        ),
        ({S + "open_days": ["mon", "Monday"]}, "s.open_days .* lists mon twice"),
        ({S + "open_days": "mon"}, "s.open_days .* must list one or more weekdays"),
        ({S + "open_days": ["mon", "thu"]}, "rota.days has tue, which is not among open_days"),
        ({"start_weekday": 3}, "start_weekday = 3: 3 is no weekday"),
        ({"assays.rapid.detectability.X": 1}, "assays.rapid.detectability.X: no stage"),
        ({"assays.a.b": {}}, "assays.a.b: unknown key"),
        ({"disease.r0": 1.8}, "both r0 and observed_r"),
        ({S + "rounds": {"every_days": 7}}, "strategies.s: has both a rota and rounds"),
        ({S + "rota.cohorts": 29}, "s.rota.cohorts = 29: must be a whole number from 1 to 28"),
        ({S + "participation": 80}, "s.participation = 80: .* For 80%, write 0.8"),
        ({S + "pool_size": 4}, "has both levels and pool_size"),
        ({S + "levels": []}, "s.levels = .* must list one or more tables"),
        ({S + "levels": LEVELS[1:]}, "levels.0.from_positivity = 0.02 leaves lower"),
        ({S + "levels": [*LEVELS, LEVELS[1]]}, "levels by rising from_positivity"),
        ({S + "levels.1.swabs": 5}, "levels.1.swabs: unknown key. Choose from: .*swabs_per_day"),
        ({S + "groups.staf.adherence": 1}, "s.groups.staf: no group has that name"),
        ({STAFF + "isolation_days": 3}, "groups.staff.isolation_days is common to all groups"),
        ({STAFF + "pool_size": 3}, "groups.staff: pool_size = 3.0 does not go with individual"),
        ({S + "shares": {"staff": 0.5, "residents": 0.5}}, "s.shares.staff: .* leaves the split"),
        ({S + "rota": None, S + "tests_per_day": None}, "which residents follows, has no capacity"),
        ({"disease.course": "covid"}, "disease.course = 'covid': .*'covid-19'"),
        ({"disease": {"course": "influenza", "stages": {"Peek": {}}}}, "has no such stage"),
        (
            {"disease": {"course": "influenza", "stages": {"Rising": {"ct": {"mean": 30}}}}},
            "Rising.ct: must have the keys mean and sd",
        ),
        (
            {"disease": {"course": "covid-19", "stages": {"Peak": {"substages": 3}}}},
            "Peak.ct.mean lists 2 values for 3 substages",
        ),
    ],
)
def test_bad_input_names_its_key(changes, words):
    with pytest.raises(pw.InputError, match=words):
        HOME.replace(changes)


def test_a_scenario_is_saved_whole(tmp_path):
    HOME.save(tmp_path / "home.toml")
    assert pw.load_scenario(tmp_path / "home.toml") == HOME


def test_keys_that_only_a_real_lab_or_dilution_reads_are_named():
    scenario = HOME.replace({S + "open_days": WEEKDAYS, S + "window_days": 3})
    (note,) = KeyUse(scenario).notes()
    assert "s.open_days" in note and "s.window_days" in note and "--runs" in note
    assert KeyUse(scenario, whole_people=True).notes() == []
    (note,) = KeyUse(
        HOME.replace({"assays": None, "disease.course": "covid-19", STAFF + "assay": None})
    ).notes()
    assert note.startswith("There is no effect from the stages' ct: Ct values count only with")


def test_a_round_that_is_more_than_a_days_work_gets_a_note():
    rounds = {"pool_size": 16, "rounds": {"every_days": 3}}
    strategies = {
        "tests": rounds | {"tests_per_day": 500},
        "swabs": rounds | {"tests_per_day": 9000, "max_people_per_day": 15_000},
        "room": rounds | {"tests_per_day": 9000},
    }
    people = {"size": 20_000, "initial_latent": 40}
    notes = pw.compare(pw.Scenario(days=9, population=people, strategies=strategies)).notes
    tests, swabs = (note for note in notes if "would take the lab" in note)
    assert tests.startswith("tests: a round takes up to 1,500 tests") and "lab 3 days" in tests
    assert "20,000 swabs, which at 15,000 a day would take the lab 2 days" in swabs
    assert "rota = { cohorts = 3 }" in tests


@pytest.mark.slow
def test_a_days_pool_size_is_that_of_the_groups_that_are_swabbed_on_it():
    changes = {"levels": None, "pool_size": 6, "rota": {"days": ["wed"]}}
    scenario = HOME.replace({S + key: value for key, value in changes.items()} | {"days": 9})
    days = pw.simulate(scenario, "s").trajectory
    assert np.flatnonzero(days.people_per_day).tolist() == [0, 2, 3, 7]
    assert np.asarray(days.pool_size)[[0, 2, 3, 7]] == pytest.approx([1, 6, 1, 1])


@pytest.mark.slow
def test_compare_beside_no_testing_with_whole_people_and_a_report(tmp_path):
    scenario = HOME.replace({"strategies.idle": {"protocol": "none", "isolation_days": 7}})
    result = pw.compare(scenario.replace({"result_days": 0.5}), runs=64, progress=False)
    alone = pw.simulate(scenario.replace({"result_days": 0.5}), "s")
    assert result.summary.infections["s"] == pytest.approx(alone.outcomes.infections, rel=1e-6)
    assert result.summary.control_reproduction_number["idle"] == pytest.approx(1.8)
    assert result.runs.groupby("strategy").tests_used.mean()["idle"] == 0
    assert any("understates testing in staff" in note for note in result.notes)
    words = result.assumptions["Strategy s"]
    assert "staff: individual, with the assay rapid, everyone on Mon and Thu" in words
    assert "2 cohorts in turn on Mon to Fri, 90% ever take part" in words
    assert "can find 0% of L" in result.assumptions["Assay rapid"]
    result.save(tmp_path)
    assert "Assay rapid" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_sweep_varies_new_keys_by_their_paths():
    vary = {
        "participation": [0.5, 1],
        "groups.staff.people_per_day": [50, 300],
        "assays.rapid.detectability.L": [0.4],
        "levels.1.from_positivity": [0.005],
        "rota.cohorts": [3],
    }
    swept = pw.sweep(HOME, vary, progress=False).dataset.attack_rate.values.reshape(2, 2)
    scenario = HOME.replace({key: values[-1] for key, values in vary.items()})
    for row, column in ((0, 1), (1, 0)):
        values = {key: vary[key][index] for key, index in zip(vary, (row, column), strict=False)}
        right = pw.simulate(scenario, "s", values).outcomes.attack_rate
        assert swept[row, column] == pytest.approx(right, rel=5e-3)


@pytest.mark.validation
def test_sensitivity_has_every_new_number():
    scenario = HOME.replace({"isolation_days": 6.5})
    result = pw.sensitivity(scenario, progress=False)
    slopes = result.summary.derivative["s", "infections"]
    steps = {"participation": 1e-4, "assays.rapid.detectability.L": 1e-4, "isolation_days": 1e-4}
    steps |= {"groups.staff.people_per_day": 0.01, "disease.observed_r": 1e-4}
    values = result.summary.value["s", "infections"][list(steps)].to_dict()
    for key, step in steps.items():
        here, there = (
            pw.simulate(scenario, "s", values | {key: values[key] + change}).outcomes.infections
            for change in (0, step)
        )
        assert slopes[key] == pytest.approx((there - here) / step, rel=2e-3), key
    assert "1,000 more people screened a day in staff" in result.worth.change.tolist()


@pytest.mark.validation
@pytest.mark.many_solves
def test_optimize_changes_the_strategys_own_keys_and_counts_only_swab_days():
    search = {"starts": 2, "steps": 20, "progress": False}
    fewest = pw.optimize(HOME, target_rc=0.75, progress=False)
    tests = fewest.policy.tests_per_day[0]
    numbers = [
        pw.control_reproduction_number(HOME, "s", {"tests_per_day": tests - n}) for n in (0, 1)
    ]
    assert numbers[0] < 0.75 <= numbers[1]
    assert any("capacity in staff is that group's own" in note for note in fewest.notes)

    rule = pw.optimize(HOME, **search)
    assert rule.objective["after"] <= rule.objective["before"]
    schedule = pw.optimize(HOME, total_tests=900, max_tests_per_day=35, follow_up_days=0, **search)
    assert 850 < 10 * schedule.policy.tests_per_day.sum() <= 900
    assert schedule.comparison.details["groups.residents.tests_used"]["after"] <= 900

    shared = HOME.replace({STAFF + "people_per_day": None})
    shares = pw.optimize(shared, policy="shares", **search)
    assert shares.objective["after"] < shares.objective["before"]
    with pytest.raises(pw.InputError, match="which no group follows"):
        pw.optimize(HOME.replace({S + "groups.residents.tests_per_day": 9}), target_rc=1)


def cases_from(scenario, first_day):
    onsets = np.asarray(pw.simulate(scenario).trajectory.symptom_onsets_per_day[:-1])
    counts = np.random.default_rng(0).poisson(0.5 * onsets)
    return pd.DataFrame({"date": pd.date_range(first_day, periods=len(counts)), "cases": counts})


def test_a_fits_dates_give_the_weekday():
    table = pd.DataFrame({"date": pd.date_range("2021-03-03", periods=14), "cases": range(3, 17)})
    stated = HOME.replace({"start_weekday": "sun"})
    prepared = FitRequest(table=table, scenario=stated, strategy="s", cumulative=False).prepared()
    assert prepared.scenario.start_weekday == "wed" and "disease.observed_r" in prepared.priors
    assert any("start_weekday: the data's dates give" in note for note in prepared.notes)
    screened = table.assign(screened=100)
    with pytest.raises(pw.InputError, match="a programme for each group"):
        FitRequest(table=screened, scenario=HOME, screened="screened", cumulative=False).prepared()


@pytest.mark.validation
@pytest.mark.many_solves
def test_a_fit_under_a_rota_finds_the_observed_r_and_goes_on_from_its_end():
    sizes = {f"population.groups.{name}.size": 2e5 for name in HOME.population.groups}
    capacities = {
        "tests_per_day": 3000,
        STAFF + "people_per_day": 5e4,
        S + "levels.1.swabs_per_day": 2e4,
    }
    truth = HOME.replace(
        sizes | capacities | {"population.initial_latent": 500, "start_weekday": "wed", "days": 45}
    )
    fit = pw.fit(
        cases_from(truth, "2021-03-03"),
        scenario=truth.replace({"start_weekday": None, "disease.observed_r": 1.2}),
        strategy="s",
        fixed={"ascertainment": 0.5, "transmission_drift": 0},
        cumulative=False,
        progress=False,
    )
    assert fit.summary.estimate["disease.observed_r"] == pytest.approx(1.8, rel=0.03)
    end = fit.scenario("end")
    assert (fit.scenario().start_weekday, end.start_weekday) == ("wed", "sat")
    right = pw.compare(truth, progress=False).to_dict()["r0"]
    assert end.disease.observed_r is None and end.disease.r0 == pytest.approx(right, rel=0.03)
    assert pw.compare(truth, fit=fit, since="end", draws=4, progress=False).best == "s"
