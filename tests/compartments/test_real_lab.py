"""Whole people on a rota, with a lab that draws whole pools and can fall behind."""

import jax
import numpy as np
import pytest

import poolwise as pw
from compartments.chance.lab import retests_for
from compartments.chance.sampler import RandomSampler
from compartments.programmes.bench import FirstStage
from compartments.programmes.screening import Screening
from testing_terms import ConstantAssay, Dorfman, SquareArray
from tests.support import one_strategy, reference, run_in

WORLDS = reference("real_labs")["worlds"]


@pytest.mark.many_solves
@pytest.mark.parametrize("name", run_in(WORLDS, slow=["school"]))
def test_against_an_individual_based_lab(name, request):
    world, slack = WORLDS[name], 2 if name == "viral-loads" else 1
    scenario = pw.Scenario(**world["scenario"])
    result = pw.compare(scenario, runs=4096, progress=False)
    said, runs, percentiles = result.chance.loc["x"], result.runs, np.array(world["percentiles"])
    assert said.median_attack_rate == pytest.approx(
        percentiles[50], rel=0.15 * slack, abs=1.5 / scenario.population.size
    )
    outbreaks = world["outbreak_chance"]
    assert said.outbreak_chance == pytest.approx(outbreaks, rel=0.15 * slack, abs=0.025 * slack)
    inside = (percentiles >= said.attack_rate_lower) & (percentiles <= said.attack_rate_upper)
    assert inside.mean() >= 0.9 - 0.04 * slack and said.attack_rate_upper <= 1.25 * percentiles[97]
    assert runs.tests_used.mean() == pytest.approx(world["tests"], rel=0.02)
    assert runs.people_screened.mean() == pytest.approx(world["swabs"], rel=0.02)
    assert runs.most_tests_per_day.max() == pytest.approx(scenario.strategies["x"].tests_per_day)
    if name == "viral-loads":
        reason = "Late retests come in the worst runs, which covid-19's stages make too mild."
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert runs.late_retests.mean() == pytest.approx(world["late_retests"], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("wait", [1, 2.5])
def test_results_come_in_the_order_of_the_swabs(wait):
    """With daily swabs, a lab that mixed up its days would isolate some far too soon."""
    stages = {
        "E": {"days": 2, "substages": 4, "detectability": 0, "next": "I"},
        "I": {"days": 2, "substages": 4, "infectiousness": 1, "next": "R"},
        "R": {},
    }
    scenario = one_strategy(
        20,
        {"size": 1e6, "initial_latent": 2000},
        {"r0": 2, "stages": stages, "isolation_ends_infection": False},
        {"sensitivity": 1, "specificity": 1},
        protocol="individual",
        rota={"cohorts": 1},
        result_days=wait,
    )
    result = pw.compare(scenario, runs=64, progress=False)
    assert result.runs.infections.mean() == pytest.approx(
        result.summary.infections.item(), rel=0.02
    )


@pytest.mark.slow
def test_retests_wait_for_the_next_open_day_and_hold_up_its_swabs():
    """Everyone stays infected, and a pool of 10 takes all the 6 tests of two days but two."""
    stages = {"I": {"days": 3000, "infectiousness": 1, "next": "R"}, "R": {}}
    scenario = one_strategy(
        8,
        {"size": 10, "initial_latent": 10},
        {"r0": 0, "stages": stages},
        {"sensitivity": 1, "specificity": 1},
        pool_size=10,
        tests_per_day=6,
        rota={"days": ["fri"]},
        open_days=["fri", "mon"],
        result_days=0.5,
        isolation_days=30,
    )
    runs = pw.compare(scenario.replace({"start_weekday": "thu"}), runs=256, progress=False).runs
    runs = runs[runs.isolation_person_days > 0]
    assert runs.tests_used.median() == 11 and runs.late_retests.median() == 5
    assert runs.most_tests_per_day.max() == pytest.approx(6)
    # Five learn on Saturday morning, day 2, and five at noon on Monday, day 4.5.
    assert runs.isolation_person_days.mean() == pytest.approx(5 * 6 + 5 * 3.5, rel=0.02)


@pytest.mark.validation
@pytest.mark.many_solves
def test_a_million_people_with_room_in_the_lab_follow_the_equations():
    rota = {"cohorts": 3, "days": ["mon", "tue", "thu", "fri"]}
    staff = {"protocol": "square-array", "rounds": {"every_days": 5}, "pool_size": 6}
    scenario = one_strategy(
        50,
        {"groups": {"a": {"size": 5e5}, "b": {"size": 3e5}, "c": {"size": 2e5}}},
        {"course": "covid-19", "r0": 3, "symptomatic_isolation": 0.5},
        {"dilution": True, "specificity": 0.995},
        pool_size=8,
        rota=rota,
        participation=0.8,
        adherence=0.9,
        result_days=0.5,
        isolation_days=7,
        groups={"b": staff, "c": {"protocol": "none"}},
    )
    result = pw.compare(scenario, runs=64, progress=False)
    for name in ("infections", "tests_used", "people_screened", "isolation_person_days"):
        assert result.runs[name].mean() == pytest.approx(result.summary[name]["s"], rel=0.01), name


def test_retests_come_in_whole_pools_as_when_people_are_dealt_into_them():
    people, size, runs, assay = 120, 8, 40_000, ConstantAssay(1.0, 0.99)
    random = np.random.default_rng(0)
    for infected in (0, 1, 5):
        terms = Dorfman().pooled(assay, infected / people, size)
        positives = infected + (people - infected) * terms.false_positive_rate
        screening = Screening(0, 0, people, people * terms.tests_per_person, positives, 0, 0, size)
        first = FirstStage(people / size, 0.0, 1, size)
        sampler = RandomSampler(np.array([1, 2], np.uint32))
        dealt = random.random((runs, people)).argsort(axis=1) < infected
        pools = dealt.reshape(runs, -1, size).any(axis=2) | (random.random((runs, 15)) < 0.01)
        right = size * pools.sum(axis=1)
        confirmed = infected + random.binomial(right - infected, 0.01)
        drawn = jax.jit(lambda x, s=screening, f=first, r=sampler: retests_for(s, f, x, r))(
            confirmed.astype(float)
        )
        assert drawn.mean() == pytest.approx(right.mean(), rel=0.03, abs=0.15)
        assert drawn.std() == pytest.approx(right.std(), rel=0.25)
        # A pool's tests are scaled a little, so as to keep the protocol's mean.
        assert np.asarray(drawn) / size == pytest.approx(np.round(drawn / size).tolist(), rel=0.03)


def test_a_short_array_still_takes_all_its_columns():
    samples = np.array([0, 100, 101, 135, 200])
    assert SquareArray().batch(10.0).first_tests(samples).tolist() == [0, 20, 31, 34, 40]
    assert Dorfman(repeats=2).batch(10.0).first_tests(samples).tolist() == [0, 20, 22, 28, 40]
