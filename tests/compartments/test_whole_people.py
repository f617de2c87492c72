"""Whole people, against exact distributions, exact simulations and the equations."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import poolwise as pw
from compartments.chance.batch_hazards import Batch
from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import MeanField, RandomSampler, Transitions
from compartments.chance.tau_leaping import tau_leap
from compartments.model.alternatives import Alternatives
from optimize.runs import RandomRuns
from poolwise.scenario.assembly import experiment_of
from tests import events
from tests.support import one_strategy, town

SEED = np.array([3, 4], np.uint32)


@pytest.mark.parametrize(
    ("count", "chance"),
    [(0, 0.3), (1, 0.5), (3, 0.9), (7, 1.0), (12, 0.4), (20, 0.3), (1000, 0.002), (1e9, 0.7)],
)
@pytest.mark.lowest
def test_shares_are_binomial(count, chance):
    drawn = np.asarray(
        jax.jit(lambda n, p: RandomSampler(SEED).share(n, p))(np.full(10**5, 1.0 * count), chance)
    )
    exact, values = stats.binom(int(count), chance), np.unique(drawn)
    assert (drawn % 1 == 0).all()
    assert drawn.mean() == pytest.approx(exact.mean(), abs=4 * exact.std() / 300)
    assert drawn.var() == pytest.approx(exact.var(), rel=0.02)
    below = np.searchsorted(np.sort(drawn), values, side="right") / len(drawn)
    assert np.abs(below - exact.cdf(values)).max() < 0.007


@pytest.mark.lowest
def test_no_two_draws_share_their_numbers():
    def twice(seed, leap):
        sampler = RandomSampler(seed).for_leap(leap)
        return [sampler.share(np.full(2000, 1e12), 0.5) for _ in range(2)]

    rows = [
        row
        for at in [(SEED, 0), (SEED, 1), (SEED + np.arange(2), 0)]
        for row in jax.jit(twice)(at[0].astype("u4"), at[1])
    ]
    assert len(np.unique(rows)) > 0.98 * np.size(rows)


def test_a_long_course_moves_whole_people_as_a_multinomial_would():
    size, runs = 14, 50_000
    chances = expm(0.5 * (np.eye(size, k=-1) - np.diag(np.arange(size) < size - 1)))
    transitions = Transitions(chances[..., None, None], chances > 0, np.eye(size, k=-1) > 0)
    people = np.resize([3.0, 0, 1, 6], size)
    counts = np.broadcast_to(people[:, None, None], (size, 1, runs))
    moved = np.asarray(jax.jit(lambda n: RandomSampler(SEED).moved(n, transitions))(counts))[:, 0]
    assert (moved % 1 == 0).all() and moved.min() == 0 and (moved.sum(axis=0) == people.sum()).all()
    assert moved.mean(axis=1) == pytest.approx(chances @ people, abs=0.025)
    assert moved.var(axis=1) == pytest.approx((chances * (1 - chances)) @ people, rel=0.15)


def attack_rates(scenario, runs, seed=0):
    option = Alternatives.each([experiment_of(scenario, "s")])[0]
    ((tally, people),) = RandomRuns([(option, {})], scenario.days, runs)(seed)
    return tally.infections / people


@pytest.mark.many_solves
@pytest.mark.parametrize(
    ("population", "r0", "strategy", "mean", "outbreaks"),
    [
        ({"size": 1000, "initial_latent": 3}, 2.5, {"pool_size": 10}, 0.392, 0.471),
        (
            {"size": 1000, "initial_latent": 2},
            2,
            {"pool_size": 10, "tests_per_day": 0},
            0.666,
            0.84,
        ),
    ],
)
def test_small_outbreaks(population, r0, strategy, mean, outbreaks):
    """The references are from 6,000 exact runs, event by event."""
    scenario = one_strategy(150, population, {"r0": r0}, **{"tests_per_day": 20, **strategy})
    rates = attack_rates(scenario, 4000)
    assert rates.mean() == pytest.approx(mean, abs=0.025)
    assert (rates > 0.1).mean() == pytest.approx(outbreaks, abs=0.03)
    assert np.allclose(1000 * rates, np.round(1000 * rates))
    assert (attack_rates(scenario, 100) == rates[:100]).all()
    assert (attack_rates(scenario, 100, seed=1) != rates[:100]).any()


@pytest.mark.validation
@pytest.mark.many_solves
def test_a_long_wait_and_a_short_isolation_against_exact_events():
    scenario = one_strategy(
        150,
        {"size": 500, "initial_latent": 2},
        {"r0": 2.2, "isolation_ends_infection": False},
        {"sensitivity": 0.3, "specificity": 1},
        protocol="individual",
        people_per_day=1000,
        result_days=2.6,
        isolation_days=3.3,
    )
    exact = np.array(
        [events.infections(seed, 500, 2, 2.2, 0.3, 2.6, 3.3, 150) for seed in range(4000)]
    )
    ours = 500 * attack_rates(scenario, 8000)
    for most in (0, 3, 10, 50):
        assert (ours > most + 0.5).mean() == pytest.approx((exact > most).mean(), abs=0.03)


MILLION = {"size": 1e6, "initial_latent": 2000, "imports_per_day": 5}
WAITING = {"pool_size": 8, "tests_per_day": 2e4, "result_days": 0.65, "isolation_days": 6.4}
MODELS = {
    "plain": one_strategy(120, MILLION, pool_size=8, tests_per_day=1e4),
    "cured, with a wait and a start": one_strategy(
        100,
        MILLION | {"initial_isolated": 3e4, "initial_isolated_susceptible": 1e5},
        {"r0": 2.2, "symptomatic_isolation": 0.2},
        protocol="regular",
        start_day=10.3,
        end_day=70.2,
        **WAITING,
    ),
    "the course goes on": one_strategy(
        100,
        {"size": 1e6, "initial_prevalence": 0.004, "isolated_by_stage": {"P": 5000}},
        {"r0": 2, "isolation_ends_infection": False, "symptomatic_isolation": 0.3},
        **WAITING | {"pool_size": "adaptive", "result_days": 0.05, "isolation_days": 2},
    ),
    "stages, groups and rounds": town(
        **{
            "population.groups.young.size": 6e5,
            "population.groups.old.size": 4e5,
            "population.initial_latent": 2e4,
            "people_per_day": 1e5,
        }
    ),
    "cured, in rounds with a wait": one_strategy(
        60,
        MILLION,
        {"r0": 2.2, "symptomatic_isolation": 0.2},
        rounds={"every_days": 4, "coverage": 0.5},
        **WAITING | {"tests_per_day": 5e4},
    ),
    "infectious and ill at once": one_strategy(
        40,
        MILLION,
        {
            "r0": 3,
            "symptomatic_isolation": 0.2,
            "stages": {
                "I": {"days": 4, "infectiousness": 1, "symptomatic": True, "next": "R"},
                "R": {},
            },
        },
        pool_size=4,
        rounds={"days": [0, 5.5, 12], "coverage": 0.6},
        isolation_days=3,
    ),
}
MARKS = {"plain": (), "stages, groups and rounds": pytest.mark.slow}


@pytest.mark.many_solves
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, pytest.mark.validation)) for name in MODELS]
)
def test_a_million_people_follow_the_equations(name):
    scenario = MODELS[name]
    exact = pw.simulate(scenario).outcomes
    option = Alternatives.each([experiment_of(scenario, "s")])[0]
    ((tally, _),) = RandomRuns([(option, {})], scenario.days, 256)(0)
    for key in tally._fields[:4]:
        assert getattr(tally, key).mean() == pytest.approx(float(getattr(exact, key)), rel=0.01), (
            key
        )
    assert tally.peak_isolated.mean() == pytest.approx(float(exact.peak_isolated), rel=0.02)


def test_runs_cannot_have_rounds_that_their_model_lacks():
    daily, in_rounds = (
        experiment_of(one_strategy(5, pool_size=4, **keys), "s")
        for keys in ({"tests_per_day": 1e4}, {"rounds": {"every_days": 2}})
    )

    def run(grid):
        batch = Batch(np.zeros(1), lambda _: in_rounds.model().programme)
        return tau_leap(daily.model(), grid, batch, MeanField())

    with pytest.raises(ValueError, match="programme like the batch's"):
        jax.eval_shape(run, LeapGrid.of([daily], 5, 2))


def test_the_error_of_tau_leaping_is_of_second_order():
    experiment = experiment_of(scenario := MODELS["plain"], "s")

    @jax.jit
    def infections(experiment, grid):
        model = experiment.model()
        batch = Batch(np.zeros(1), lambda _: model.programme)
        return tau_leap(model, grid, batch, MeanField())[0].infections[0]

    exact = pw.simulate(scenario).outcomes.infections
    coarse, fine = (
        infections(experiment, LeapGrid.of([experiment], 120, n)) - exact for n in (2, 4)
    )
    assert coarse / fine == pytest.approx(4, rel=0.15)
