"""Measures, stated flows, susceptibility, treatment and seasons, against equations by hand."""

import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import poolwise as pw
from tests.support import run_in

SIZES, CONTACTS = np.array([750_000, 250_000]), np.array([[10, 1.5], [4.5, 4]])
STAGES = {
    "E": {"days": 3, "next": "I"},
    "I": {"days": 6, "infectiousness": 1, "symptomatic": True, "next": "R"},
    "R": {},
}
TOWN = pw.Scenario(
    days=120,
    population={
        "groups": {"young": {"size": SIZES[0]}, "old": {"size": SIZES[1]}},
        "contacts": CONTACTS,
        "initial_latent": 4000,
    },
    disease={
        "r0": 2,
        "stages": STAGES | {"V": {"susceptibility": 0.25}},
        "measures": {
            "closure": {"factor": 0.5, "among": ["young"], "start_day": 20, "end_day": 60.5},
            "masks": {"factor": 0.9, "start_day": 40},
        },
        "seasonality": 0.2,
        "season_peak_day": 50,
        "transmission_days": [80, 80],
        "transmission_factors": [1, 1.3],
    },
    flows={
        "first": {"from": "S", "to": "V", "per_day": 2000, "groups": ["old"], "end_day": 40},
        "then": {"from": "S", "to": "V", "rate": 0.01, "start_day": 40},
    },
    strategies={"none": {"protocol": "none"}},
)
BETA = 2 / 6 / np.linalg.eigvals(CONTACTS).max()
CLINIC = pw.Scenario(
    days=100,
    population={"size": 1e6, "initial_latent": 30_000},
    disease={
        "r0": 1.6,
        "stages": {
            "I": {"days": 20, "infectiousness": 1, "next": "S"},
            "Cured": {"days": 9, "next": "S"},
        },
    },
    assay={"sensitivity": 0.9, "specificity": 0.99},
    strategies={
        "treat": {
            "protocol": "individual",
            "people_per_day": 20_000,
            "adherence": 0.8,
            "treated_to": "Cured",
        },
        "isolate": {"protocol": "individual", "people_per_day": 20_000},
    },
)


def town_by_hand(closure=0.5, end=60.5, doses=2000):
    """Infections by group."""

    def field(day, y, middle):
        s, e, i, v, _ = y.reshape(5, 2)
        contacts = CONTACTS * (0.9 if middle > 40 else 1)
        contacts[0, 0] *= closure if 20 < middle < end else 1
        beta = BETA * (1 + 0.2 * np.cos(2 * np.pi * (day - 50) / 365)) * (1.3 if middle > 80 else 1)
        force = beta * contacts @ (i / SIZES)
        vaccinated = np.array([0, doses]) if middle < 40 else 0.01 * s
        new = force * (s + 0.25 * v)
        return np.ravel(
            [
                -force * s - vaccinated,
                new - e / 3,
                e / 3 - i / 6,
                vaccinated - 0.25 * force * v,
                new,
            ]
        )

    seeds = 4000 * SIZES / SIZES.sum()
    y = np.r_[SIZES - seeds, seeds, np.zeros(6)]
    for span in itertools.pairwise([0, 20, 40, end, 80, 120]):
        options = {"args": (np.mean(span),), "rtol": 1e-11, "atol": 1e-9}
        y = solve_ivp(field, span, y, "DOP853", **options).y[:, -1]
    return y[-2:]


@pytest.mark.parametrize("solver", run_in([None, "fixed-step"], quick=[None], slow=["fixed-step"]))
def test_everything_at_once(solver):
    solution = pw.simulate(TOWN, solver=solver and pw.FixedStep(2))
    infections = [solution.groups[name].outcomes.infections for name in ("young", "old")]
    assert infections == pytest.approx(town_by_hand(), rel=1e-5)
    # The worst day is next year's peak, with the step taken and the masks still on.
    assert solution.outcomes.control_reproduction_number == pytest.approx(2 * 0.9 * 1.3 * 1.2)


@pytest.mark.slow
@pytest.mark.parametrize("solver", run_in([None, "fixed-step"], slow=[None, "fixed-step"]))
def test_gradients_by_doses_a_factor_and_an_end_day(solver):
    keys = (
        "disease.measures.closure.factor",
        "disease.measures.closure.end_day",
        "flows.first.per_day",
    )

    def infections(values):
        parameters = dict(zip(keys, values, strict=True))
        return pw.simulate(
            TOWN, None, parameters, solver=solver and pw.FixedStep(2)
        ).outcomes.infections

    at = np.array([0.5, 60.0, 2000])
    differences = [
        (town_by_hand(*at + step).sum() - town_by_hand(*at - step).sum()) / (2 * step.sum())
        for step in np.diag(1e-4 * at)
    ]
    assert np.asarray(jax.jacfwd(infections)(at)) == pytest.approx(differences, rel=1e-4)


@pytest.mark.slow
@pytest.mark.many_solves
def test_whole_people_follow_them():
    runs = pw.compare(TOWN, runs=64, progress=False).runs
    assert runs.infections.mean() == pytest.approx(town_by_hand().sum(), rel=0.01)


@pytest.mark.slow
@pytest.mark.many_solves
def test_treatment_in_place_of_isolation_beside_a_strategy_that_isolates():
    def field(_, y):
        s, i, cured = y[:3]
        new, found, falsely = 0.08 * s * i, 0.016 * 0.9 * i, 0.016 * 0.01 * s
        leaving = i / 20 + cured / 9
        return [leaving - new - falsely, new - i / 20 - found, found + falsely - cured / 9, new]

    right = 1e6 * solve_ivp(field, (0, 100), [0.97, 0.03, 0, 0], rtol=1e-10, atol=1e-12).y[-1, -1]
    result = pw.compare(CLINIC, runs=32, progress=False)
    treated, isolated = (result.summary.loc[name] for name in ("treat", "isolate"))
    assert treated.infections == pytest.approx(right, rel=1e-6)
    assert treated.control_reproduction_number == pytest.approx(0.08 / (1 / 20 + 0.016 * 0.9))
    assert treated.isolation_person_days == 0 < isolated.isolation_person_days
    means = result.runs.groupby("strategy").infections.mean()
    assert means.to_dict() == pytest.approx(result.summary.infections.to_dict(), rel=0.01)


@pytest.mark.slow
def test_doses_stop_when_nobody_is_left_and_isolation_leaves_the_vaccinated_so():
    scenario = pw.Scenario(
        days=60,
        population={"size": 1e5, "initial_latent": 0},
        disease={"stages": STAGES | {"V": {}}, "isolation_ends_infection": True},
        flows={"doses": {"from": "S", "to": "V", "per_day": 5000}},
        assay={"specificity": 0.9},
        strategies={
            "s": {"protocol": "individual", "people_per_day": 1e4, "end_day": 30, "result_days": 1}
        },
    )
    solution = pw.simulate(scenario)
    days = solution.trajectory
    assert days.Q[20] > 1e4 and days.R.max() == 0
    assert (days.V[-1], solution.stages["V"].entries) == pytest.approx((1e5, 1e5), rel=1e-5)


@pytest.mark.slow
def test_a_sweep_of_contacts_says_that_r0_is_held_and_how_to_hold_the_rate():
    plain = pw.Scenario(
        days=1500,
        population=TOWN.to_dict()["population"],
        disease={"r0": 2, "stages": STAGES},
        strategies={"none": {"protocol": "none"}},
    )
    vary = {"population.contacts.0.0": [10, 5, 2]}
    held = pw.sweep(plain, vary, progress=False)
    (note,) = (note for note in held.notes if "R0 is held" in note)
    assert f"disease.transmission_rate = {BETA:.6g}" in note

    free = pw.sweep(
        plain.replace({"disease.r0": None, "disease.transmission_rate": BETA}), vary, progress=False
    )
    assert not any("is held" in note for note in free.notes)
    for young, rate in zip([10, 5, 2], free.dataset.attack_rate.values.ravel(), strict=True):
        contacts, ever = np.array([[young, 1.5], [4.5, 4]]), np.ones(2)
        for _ in range(2000):  # the final size equation
            ever = 1 - 0.996 * np.exp(-6 * BETA * contacts @ ever)
        assert rate == pytest.approx(ever @ SIZES / 1e6 - 0.004, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flows.first.to": "W"}, "flows.first.to: no stage is named 'W'"),
        ({"flows.first.from": None}, "flows.first.from: this key is required"),
        ({"flows.first.to": "S"}, "leads from S to itself"),
        ({"flows.first.to": "E"}, "would infect people without counting them"),
        ({"flows.first.rate": 0.1}, "either per_day, in people, or rate"),
        ({"flows.first.groups": ["olds"]}, "flows.first.groups: no group is named 'olds'.*old"),
        ({"flows.first.start_day": 41}, "flows.first: end_day = 40 is before start_day = 41"),
        ({"disease.measures.masks.among": ["kids"]}, "masks.among: no group is named 'kids'"),
        ({"disease.measures.masks.factor": -1}, "masks.factor = -1"),
        ({"disease.stages.I.susceptibility": 1}, "infected already"),
        ({"disease.stages.V.susceptibility": {"old": 1}}, "susceptibility leaves out young"),
        ({"disease.transmission_rate": 0.1}, "both r0 and transmission_rate"),
        ({"disease.transmission_days": [80, 79]}, "has 79 after 80"),
        ({"strategies.t": {"tests_per_day": 9, "treated_to": "I"}}, "false positives would become"),
        ({"strategies.t": {"tests_per_day": 9, "treated_to": "T"}}, "t.treated_to: no stage"),
    ],
)
def test_bad_input_names_its_key(changes, message):
    with pytest.raises(pw.InputError, match=message):
        TOWN.replace(changes)


def test_they_are_saved_and_can_be_taken_away(tmp_path):
    TOWN.save(tmp_path / "town.toml")
    assert pw.load_scenario(tmp_path / "town.toml") == TOWN
    assert not TOWN.replace({"flows": None}).flows
    assert list(CLINIC.replace({"strategies.treat": None}).strategies) == ["isolate"]
    assert CLINIC.reinfects and not TOWN.reinfects
    assert TOWN.replace({"disease.stages.R.susceptibility": 0.1}).reinfects


@pytest.mark.validation
@pytest.mark.many_solves
def test_a_rota_that_treats_after_a_wait_beside_a_measure():
    changes = {"protocol": "dorfman", "pool_size": 4, "rota": {"cohorts": 7}, "result_days": 1}
    scenario = CLINIC.replace(
        {"strategies.isolate": None, "days": 40, "strategies.treat.people_per_day": None}
        | {f"strategies.treat.{key}": value for key, value in changes.items()}
        | {"disease.measures.m": {"factor": 2, "start_day": 10.5, "end_day": 30}}
    )
    result = pw.compare(scenario, runs=32, progress=False)
    assert result.runs.infections.mean() == pytest.approx(
        result.summary.infections.item(), rel=0.02
    )
    assert result.summary.peak_isolated.item() == 0 == result.runs.peak_isolated.max()


@pytest.mark.validation
def test_a_sweep_of_doses_and_of_an_end_day():
    vary = {"flows.first.per_day": [0, 3000], "disease.measures.closure.end_day": [50, 70.3]}
    found = 1e6 * pw.sweep(TOWN, vary, progress=False).dataset.attack_rate.values.ravel()
    right = [
        town_by_hand(0.5, end, doses).sum() for doses, end in itertools.product(*vary.values())
    ]
    assert found == pytest.approx(right, rel=1e-3)


@pytest.mark.validation
def test_a_fit_leaves_a_known_measure_out_of_its_walk_and_moves_its_dates_on():
    known = pw.Scenario(
        days=60,
        population={"size": 1e6, "initial_latent": 500},
        disease={"measures": {"m": {"factor": 0.5, "start_day": 25, "end_day": 90}}},
        flows={"doses": {"from": "S", "to": "R", "rate": 0.003, "start_day": 10}},
        strategies={"none": {"protocol": "none"}},
    )
    steady = {"population.initial_presymptomatic": 600, "population.initial_infectious": 800}
    onsets = np.round(pw.simulate(known, None, steady).trajectory.symptom_onsets_per_day[:-1])
    fixed = {"transmission_drift": 0, "ascertainment": 1}
    table = {"day": range(1, 61), "new cases": np.asarray(onsets)}
    fit = pw.fit(table, known, fixed=fixed, draws=10, holdout=0, progress=False)
    assert fit.summary.estimate["disease.r0"] == pytest.approx(1.8, rel=0.01)
    end = fit.scenario("end")
    assert (end.disease.measures["m"].end_day, end.flows["doses"].start_day) == (30, 0)
    assert end.disease.r0 == pytest.approx(1.8, rel=0.01)
