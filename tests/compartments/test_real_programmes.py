import jax
import numpy as np
import pytest
from scipy import integrate, linalg

import poolwise as pw
from tests import individuals, oracle
from tests.support import column_error, one_strategy, table_of

START = {
    "initial_latent": 600,
    "initial_presymptomatic": 500,
    "initial_infectious": 400,
    "initial_recovered": 5000,
    "initial_isolated": 1500,
    "initial_isolated_susceptible": 2500,
}
DISEASE = {
    "r0": 3.0,
    "symptomatic_isolation": 0.3,
    "latent_detectability": 0.4,
    "transmission_days": [10.3, 25.6],
    "transmission_factors": [1.0, 0.8],
}
EVERYTHING = one_strategy(
    50,
    {"size": 1e5, **START},
    DISEASE,
    pool_size=5,
    people_per_day=2e4,
    result_days=1.15,
    isolation_days=10,
)
SOLVERS = {"tsit5": pw.ErrorControlled(), "rk4": pw.FixedStep(2)}


@pytest.mark.validation
def test_against_an_individual_based_simulation():
    def factor(day):
        return np.interp(day, DISEASE["transmission_days"], DISEASE["transmission_factors"])

    def screening(town, tick):
        now = tick / individuals.TICKS
        drawn = town.anyone(0, 2000)
        people = round(2e4 / individuals.TICKS * (1 if tick else 0.5))
        town.screen(drawn[town.is_free(drawn, now)][:people], now, 5, 2.3)

    def epidemic(seed):
        onward = [np.eye(5)[[0, 2, 3, 4, 4]]]
        stages = [0, 0, 1, 1, 0], [0, 0.4, 1, 1, 0], [0, 0, 0, 1, 0], [0] * 5
        town = individuals.Town(
            seed, [100_000], [np.inf, 2.5, 3, 4, np.inf], onward, *stages, cured=4
        )
        start = np.repeat([1, 2, 3, 4, 4, 0], list(START.values()))
        town.enter(np.arange(len(start)), start, 0)
        town.release_at[len(start) - 4000 : len(start)] = town.random.uniform(0, 10, 4000)
        counts, infections = town.run(
            50, lambda day: np.eye(1) * 3 / 7 * factor(day), 0.3, 10, screening
        )
        free, isolated = counts[:, 0, 0].T, counts[:, 1].sum(axis=(1, 2))
        return infections[:, 0], free[1:4].sum(axis=0), isolated, free[0], free[4]

    simulated = np.mean([epidemic(seed) for seed in range(32)], axis=0)

    def error(parameters):
        days = pw.simulate(EVERYTHING, None, parameters).trajectory
        return column_error(
            np.array(
                [days.cumulative_infections, days.L + days.P + days.I, days.Q, days.S, days.R]
            ),
            simulated,
        )

    assert error({}) < 0.022
    for key, off in {
        "result_days": 0,
        "disease.symptomatic_isolation": 0,
        "disease.latent_detectability": 1,
    }.items():
        assert error({key: off}) > 0.1


@pytest.mark.parametrize("wait", [0, 0.1, 1.15, 30])
@pytest.mark.slow
def test_the_solvers_agree(wait):
    exact, fixed = (
        pw.simulate(EVERYTHING, None, {"result_days": wait}, solver=s) for s in SOLVERS.values()
    )
    assert column_error(table_of(fixed), table_of(exact)) < 1e-3
    np.testing.assert_allclose(table_of(exact)[1:6, 0], [600, 500, 400, 5000, 4000])


def test_those_who_start_isolated_come_out():
    quiet = {"people_per_day": 0, "disease.r0": 0, "disease.symptomatic_isolation": 0}
    days = pw.simulate(EVERYTHING, None, quiet).trajectory
    np.testing.assert_allclose(days.Q, 4000 * np.maximum(1 - np.arange(51) / 10, 0), atol=1e-6)
    assert days.S[-1] - days.S[0] == pytest.approx(2500)


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
@pytest.mark.slow
def test_gradients(solver):
    point = {f"population.{key}": float(value) for key, value in START.items()} | {
        "disease.symptomatic_isolation": 0.3,
        "disease.latent_detectability": 0.4,
        "disease.transmission_days.0": 10.3,
        "disease.transmission_factors.1": 0.8,
        "result_days": 1.15,
        "isolation_days": 10.1,
    }

    def cost(values):
        outcomes = pw.simulate(EVERYTHING, None, values, solver=solver).outcomes
        return outcomes.attack_rate + outcomes.isolation_person_days / 1e6

    for key, slope in jax.grad(cost)(point).items():
        up, down = (cost({**point, key: point[key] * side}) for side in (1.0001, 0.9999))
        assert slope * point[key] == pytest.approx(float(up - down) / 2e-4, rel=2e-3), key


def test_rc_against_the_chance_of_being_at_large_at_each_age_of_infection():
    found, false, _ = oracle.dorfman(5, 0.0)
    course = np.array([[-0.4, 0, 0], [0.4, -1 / 3, 0], [0, 0.7 / 3, -0.25]])
    screened = course - 0.2 * np.diag([0.4 * found + 0.6 * false, found, found])

    def infectious(age):
        # Only samples older than the wait have had their effect.
        stages = linalg.expm(course * min(age, 2.3)) @ linalg.expm(screened * max(age - 2.3, 0))
        return stages[1:, 0].sum()

    days = integrate.quad(infectious, 0, 200, points=[2.3])[0]
    assert pw.simulate(EVERYTHING).outcomes.control_reproduction_number == pytest.approx(
        3 / 7 * days
    )


@pytest.mark.slow
def test_waits_add_up_over_stages_and_can_change_the_winner():
    shared = {"tests_per_day": 1e5, "pool_size": 16}
    strategies = {name: {"protocol": name, **shared} for name in ("dorfman", "hierarchical")}
    scenario = pw.Scenario(assay={"sensitivity": 1.0}, disease={"r0": 1.5}, strategies=strategies)
    assert pw.compare(scenario).best == "hierarchical"
    slow = pw.compare(scenario.replace({"result_days": 1.5}))
    assert slow.best == "dorfman"
    staged = pw.compare(scenario.replace({"result_days": [1.5, 0.5, 2.5]})).summary.attack_rate
    assert staged["hierarchical"] == pytest.approx(slow.summary.attack_rate["hierarchical"])
