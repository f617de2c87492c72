"""Ct values by stage, and the courses that come with Poolwise."""

import itertools

import jax
import numpy as np
import pytest

import poolwise as pw
from compartments.model.outbreak import course_of
from poolwise.scenario.assembly import experiment_of
from tests.support import one_strategy
from tests.viral_kinetics import Cases

ROWS = {
    (3, 38.5, 0, 1): 0.813,
    (7, 38.5, 0, 1): 0.465,
    (14, 38.5, 0, 1): 0.235,
    (3, 31.9, 0, 1): 0.722,
    (7, 31.9, 0, 1): 0.395,
    (3, 38.5, 2, 1): 0.405,
    (7, 38.5, 1, 1): 0.327,
    (7, 28.6, 0, 1): 0.360,
    (3, 31.9, 0, 16): 0.658,
}
"""By the days between tests, the limit of detection, the wait and the pool size: the share of R
that screening removes in Larremore et al.'s model, simulated apart from `viral_kinetics.py`."""


@pytest.mark.slow
def test_covid_19_follows_its_source_on_settings_that_it_was_not_fitted_to():
    disease = {"course": "covid-19", "r0": 1, "symptomatic_isolation": 1}
    keys = {"pool_size": 2, "rounds": {"every_days": 3}, "result_days": 0, "isolation_days": 90}
    # In the source, a sample without virus is never positive.
    scenario = one_strategy(disease=disease, assay={"dilution": True, "specificity": 1}, **keys)

    def control_number(every_days, limit, wait, size, coverage=1.0):
        values = {"rounds.every_days": every_days, "assay.detection_midpoint": limit}
        values |= {"result_days": wait / (1 + (size > 1)), "pool_size": size}
        return pw.control_reproduction_number(scenario, "s", values | {"rounds.coverage": coverage})

    left, cases = control_number(3, 30, 0, 1, coverage=0.0), Cases()
    assert left == pytest.approx(0.757, abs=0.005)
    others = itertools.product((1, 3.5, 6, 10), (37, 30.5), (0, 0.5, 1.5), (1, 5, 32))
    for row, removed in (ROWS | {row: cases.removed(*row) for row in others}).items():
        assert 1 - control_number(*row) / left == pytest.approx(removed, abs=0.025), row


def test_the_courses_have_the_means_that_they_cite():
    def course(name):
        experiment = experiment_of(one_strategy(disease={"course": name}, protocol="none"), "s")
        return course_of(experiment.population, experiment.disease)

    influenza = course("influenza")
    assert influenza.generation_days() == pytest.approx(2.5, abs=0.05)
    assert influenza.untested_days() @ influenza.detectability == pytest.approx(4.8)
    assert influenza.untested_days()[:3].sum() == pytest.approx(1.4)
    assert course("covid-19").generation_days() == pytest.approx(6.77, abs=0.05)


def test_a_course_is_saved_as_its_stages_and_can_be_changed(tmp_path):
    disease = {"course": "covid-19", "stages": {"Eclipse": {"days": 2}}}
    scenario = one_strategy(disease=disease, protocol="none")
    scenario.save(tmp_path / "saved.toml")
    assert "course" not in (tmp_path / "saved.toml").read_text()
    stages = pw.load_scenario(tmp_path / "saved.toml").disease.stages
    assert stages == scenario.disease.stages
    assert (stages["Eclipse"].days, stages["Eclipse"].substages) == (2, 4)
    assert "Peak" not in scenario.replace({"disease.course": "influenza"}).disease.stages


@pytest.mark.slow
def test_each_stage_is_found_as_often_as_in_simulated_pools():
    """One round of Dorfman pools of 20 at 10% prevalence, where strong samples carry weak ones."""
    stages = {
        "Early": {"days": 1, "ct": {"mean": 34, "sd": 2}, "next": "High"},
        "High": {"days": 3, "infectiousness": 1, "ct": {"mean": [22, 31], "sd": 3}, "substages": 2},
        "Late": {"days": 4, "detectability": 0.5, "next": "R"},
        "R": {},
    }
    stages["High"]["next"] = "Late"
    counts = {"Early": 1e4 * 10 / 6, "High": 1e4 * 30 / 6, "Late": 1e4 * 40 / 6}
    scenario = one_strategy(
        1,
        {"size": 1e6, "initial_latent": 0, "initial_by_stage": counts},
        {"r0": 0, "stages": stages},
        {"dilution": True, "specificity": 1, "ct_weights": [1], "ct_means": [33], "ct_sds": [1]},
        pool_size=20,
        rounds={"days": [0]},
    )
    model = jax.jit(lambda experiment: experiment.model())(experiment_of(scenario, "s"))
    by_load = model.programme.curve.by_load(0.1, 20.0)[1][1:5]

    random, shape = np.random.default_rng(0), (200_000, 20)
    kinds = random.choice(5, shape, p=[1 / 60, 1.5 / 60, 1.5 / 60, 2 / 60, 0.9])
    cts = random.normal(np.take([34, 22, 31, 33, 99], kinds), np.take([2, 3, 3, 1, 1], kinds))

    def detected(ct):
        return random.random(ct.shape) < 1 / (1 + np.exp(np.minimum(12.5 * (ct - 35.8), 50)))

    pools = detected(-np.log2(np.mean(2.0**-cts, axis=1)))
    found = pools[:, None] & detected(cts)
    assert by_load == pytest.approx([found[kinds == kind].mean() for kind in range(4)], abs=0.006)
    days = pw.simulate(scenario, solver=pw.FixedStep(2)).trajectory
    assert days.positives_per_day[0] == pytest.approx(1e6 * found.mean(), rel=0.005)
    assert days.tests_per_day[0] == pytest.approx(1e6 * (1 / 20 + pools.mean()), rel=0.005)
