"""Every command, on a user's own stages, groups and rounds."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import optimize
import poolwise as pw
from poolwise.commands import cautions
from poolwise.scenario.assembly import experiment_of
from tests.support import one_strategy

DEAD = "stages.Dead.entries"
STAGES = {
    "E": {"days": 4, "substages": 2, "next": "I"},
    "I": {
        "days": 6,
        "infectiousness": 1,
        "symptomatic": True,
        "next": {"Dead": {"young": 0.001, "old": 0.1}, "R": "rest"},
    },
    "R": {},
    "Dead": {"present": False},
}
PEOPLE = {
    "groups": {"young": {"size": 60_000}, "old": {"size": 40_000}},
    "contacts": [[8, 2], [3, 5]],
    "initial_latent": 500,
}
AGES = one_strategy(
    120,
    PEOPLE,
    {"r0": 2, "stages": STAGES},
    pool_size=8,
    tests_per_day=1500,
    shares={"young": 0.6, "old": 0.4},
)


def deaths(**values):
    return float(pw.simulate(AGES, None, values).outcome(DEAD))


@pytest.mark.slow
def test_names_stay_text_in_every_output(cli, tmp_path):
    stage, group = "<b>$x^$</b>", "=a/[red]"
    text = repr(AGES.to_dict()).replace("'Dead'", repr(stage)).replace("'old'", repr(group))
    rounds = {
        "strategies.weekly": {"pool_size": 8, "rounds": {"every_days": 7}, "people_per_day": 5000}
    }
    pw.Scenario(**eval(text)).replace(rounds).save(tmp_path / "s.toml")
    document = cli("compare", "s.toml", "--json", "--out", "out").json
    own, weekly = document["strategies"].values()
    assert own["stages"][stage]["entries"] == pytest.approx(deaths())
    assert sum(g["infections"] for g in own["groups"].values()) == pytest.approx(own["infections"])
    assert weekly["most_people_per_day"] == pytest.approx(35_000)
    assert any("reaches as few as 35%" in note for note in document["notes"])
    report = (tmp_path / "out" / "report.html").read_text()
    assert stage not in report and f"<title>{html.escape(stage)}: absent" in report
    assert "Most samples a day" in report and "samples a day" in document["finding"]
    assert set(pd.read_csv(tmp_path / "out" / "group_trajectories.csv").group) == {
        "young",
        f"'{group}",
    }
    assert group in cli("compare", "s.toml").out


@pytest.mark.validation
def test_sweep_and_the_best_shares(tmp_path):
    shares = np.linspace(0, 1, 41)
    vary = {"shares.old": shares, "disease.stages.I.days": [5, 6]}
    pw.sweep(AGES, vary, outcomes=[DEAD], trajectories=["groups.old.Q"], check=2, out=tmp_path)
    swept = pw.load_sweep(tmp_path)
    grid = swept.dataset[DEAD].values[0, :, 1]
    assert swept.failed == 0 and grid[10] == pytest.approx(deaths(**{"shares.old": 0.25}), rel=1e-3)
    found = pw.optimize(
        AGES, policy="shares", objective={"stages": {"Dead": {"entries": 1}}}, starts=3, steps=60
    )
    assert found.objective["after"] <= grid.min() * 1.002 < found.objective["before"]
    assert found.scenario.strategies["after"].shares["old"] == pytest.approx(
        shares[grid.argmin()], abs=0.05
    )
    assert found.to_dict()["after"]["stages"]["Dead"]["entries"] == found.objective["after"]
    assert ", and entries into Dead from " in found.finding
    assert len(found.save(tmp_path / "best")) == 4
    direct = optimize.best_shares(experiment_of(AGES, "s"), 120, {DEAD: 1}, starts=3, steps=60)
    assert direct["old"] == pytest.approx(shares[grid.argmin()], abs=0.05)


@pytest.mark.slow
def test_sensitivity():
    result = pw.sensitivity(AGES, outcome=DEAD)
    slopes = result.to_dict()["strategies"]["s"][DEAD]
    # By its derivative, 1,000 more tests would avert more infections than there are people.
    now, more = (pw.simulate(AGES, None, {"tests_per_day": n}).outcomes for n in (1500, 1510))
    averted = re.search(r": 10 more tests a day avert about ([\d,]+)", result.finding)[1]
    assert int(averted.replace(",", "")) == pytest.approx(
        float(now.infections - more.infections), 0.05
    )
    for key, value in {
        "shares.old": 0.4,
        "population.contacts.1.0": 3,
        "adherence": 0.9999,
    }.items():
        expected = (deaths(**{key: value + 1e-4}) - deaths(**{key: value - 1e-4})) / 2e-4
        assert slopes[key] == pytest.approx(expected, rel=1e-3)


@pytest.mark.validation
def test_a_fit_recovers_the_outbreak_and_goes_on_from_its_end(tmp_path):
    # Next to nobody comes out, so the end scenario loses nothing by letting them out evenly.
    idle = {"protocol": "none", "isolation_days": 1e5}
    given = AGES.replace({"strategies.s": idle, "disease.symptomatic_isolation": 0.3})
    truth = pw.simulate(given.replace({"population.initial_by_stage.I": 525})).trajectory
    cases = np.random.default_rng(0).poisson(0.5 * truth.symptom_onsets_per_day[:56])
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=56), "cases": cases})
    fixed = {"ascertainment": 0.5, "transmission_drift": 0}
    pw.fit(
        table, given, strategy="s", fixed=fixed, free=["disease.stages.I.days"], holdout=0, draws=10
    ).save(tmp_path)
    fit = pw.load_fit(tmp_path)
    assert fit.summary.lower["disease.r0"] < 2 < fit.summary.upper["disease.r0"]
    assert fit.scenario().population.contacts == AGES.population.contacts
    whole, onward = (
        pw.simulate(fit.scenario(since).replace({"days": 120}), name).trajectory
        for since, name in (("start", "observed"), ("end", "no-testing"))
    )
    for name in ("S", *STAGES, "Q"):
        assert onward[name][0] == pytest.approx(float(whole[name][56]), rel=1e-3)
    assert onward.Dead[120 - 56] == pytest.approx(float(whole.Dead[120]), rel=1e-3)
    compared = pw.compare(given, fit=fit, since="end")
    assert compared.details.loc["no-testing", DEAD] == pytest.approx(
        float(onward.Dead[-1] - onward.Dead[0]), rel=0.1
    )


@pytest.mark.slow
def test_varied_isolation_gets_a_warning_where_it_cures():
    paper = one_strategy(pool_size=8, tests_per_day=1e5)
    key = "disease.isolation_ends_infection"
    with pytest.warns(UserWarning, match=key):
        pw.simulate(paper, None, {"isolation_days": 7})
    both = paper.replace(
        {"strategies.long": {"pool_size": 8, "tests_per_day": 1e5, "isolation_days": 21}}
    )
    results = pw.compare(both), pw.sweep(paper, {"isolation_days": [7, 14]}, check=0)
    assert all(any(key in note for note in result.notes) for result in results)
    assert not any(key in note for note in pw.compare(paper).notes)


def test_a_note_says_when_the_pick_is_not_the_best_against_deaths():
    details = pd.DataFrame({DEAD: [120, 100]}, ["pick", "other"])
    (note,) = cautions.about_absences(AGES, details, "pick")
    assert "With other, fewer enter Dead: 100, against 120" in note
    assert not list(cautions.about_absences(AGES, details, "other"))


@pytest.mark.slow
def test_the_fewest_tests_with_groups_rounds_and_dilution():
    weekly = {"rounds": {"every_days": 7, "coverage": 0.9}, "assay.dilution": True, "days": 56}
    scenario = AGES.replace(weekly | {"tests_per_day": 300})

    def attack_rate(**changes):
        return float(pw.simulate(scenario, None, changes).outcomes.attack_rate)

    target = attack_rate(tests_per_day=900.5)
    least = pw.optimize(scenario, target_attack_rate=target)
    assert least.policy.tests_per_day[0] == 901
