import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import poolwise as pw
from compartments.model.checking import why_invalid
from poolwise.scenario.assembly import experiment_of
from tests import oracle
from tests.support import (
    COLUMNS,
    column_error,
    one_strategy,
    reference,
    reference_scenario,
    table_of,
    town,
)

CASES = {case["name"]: case for case in reference("slpir")["trajectories"]}
BASE = one_strategy(disease={"r0": 2.5}, pool_size=8, tests_per_day=100_000)
SOLVERS = pytest.mark.parametrize(
    "solver", [pw.ErrorControlled(), pw.FixedStep()], ids=["error-controlled", "fixed-step"]
)


def reference_error(name, solver):
    case = CASES[name]
    solution = pw.simulate(reference_scenario(case["case"]), solver=solver)
    return column_error(table_of(solution)[:, case["days"]], [case[key] for key in COLUMNS])


@pytest.mark.parametrize("name", CASES)
def test_error_controlled_matches_reference(name):
    assert reference_error(name, pw.ErrorControlled()) < (4e-6 if "adaptive" in name else 4e-9)


@pytest.mark.parametrize("name", CASES)
def test_fixed_step_matches_reference(name):
    assert reference_error(name, pw.FixedStep(4 if name == "everyone_daily" else 1)) < 3.5e-4


@pytest.mark.parametrize(
    "timing",
    [
        {"tau": 0.0},
        {"tau": 0.3},
        {"tau": 0.8},
        {"tau": 1.0},
        {"tau": 5.55},
        {"tau": 1000.0},
        {"tau": 14.0, "start": 20.0, "end": 80.0},
        {"tau": 14.0, "start": 20.4, "end": 80.7},
    ],
    ids=str,
)
def test_any_isolation_period_and_window(timing):
    expected = oracle.solve(100, 2.5, 1e5, **timing)
    parameters = {
        "isolation_days": timing["tau"],
        "start_day": timing.get("start", 0),
        "end_day": timing.get("end", 999),
    }
    for solver, tolerance in ((pw.ErrorControlled(), 1e-6), (pw.FixedStep(), 1e-3)):
        actual = table_of(pw.simulate(BASE, None, parameters, solver=solver))[:, :101]
        assert column_error(actual, expected) < tolerance


def test_tiny_isolation_period_approaches_none():
    tiny, none = (table_of(pw.simulate(BASE, None, {"isolation_days": d})) for d in (1e-6, 0))
    short = table_of(pw.simulate(BASE, None, {"isolation_days": 0.04}))
    assert tiny[5].max() / 1e-6 == pytest.approx(short[5].max() / 0.04, rel=1e-2)
    assert column_error(tiny[:5], none[:5]) < 1e-7


def test_latent_period_of_an_hour_is_right_or_refused():
    stiff = {"disease.latent_days": 1 / 24}
    expected = oracle.solve(60, 2.5, 1e5, 14.0, latent=1 / 24)
    assert column_error(table_of(pw.simulate(BASE, None, stiff))[:, :61], expected) < 1e-6
    with pytest.raises(pw.SolveError, match="steps_per_day"):
        pw.simulate(BASE, None, stiff, solver=pw.FixedStep())


@pytest.mark.lowest
def test_failure_is_loud_under_jit_and_marked_without_throw():
    def attack_rate(latent, throw):
        parameters = {"disease.latent_days": latent}
        return pw.simulate(BASE, None, parameters, solver=pw.FixedStep(), throw=throw)

    loud = jax.jit(lambda x: attack_rate(x, True).outcomes.attack_rate)
    for latent, message in ((0.01, "too long"), (-1.0, "disease.latent_days = -1.0: must be")):
        with pytest.raises(Exception, match=message):
            jax.block_until_ready(loud(latent))
    batch = jax.vmap(lambda x: attack_rate(x, False))(np.array([2.5, 0.01, -1.0]))
    assert list(batch.status) == [pw.Status.OK, pw.Status.STEP_TOO_LONG, pw.Status.INVALID_INPUT]
    assert np.isnan(batch.outcomes.attack_rate).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"disease.r0": np.nan}, "disease.r0 = nan: must be a number from 0 to 100. Give"),
        ({"population.initial_latent": 2e7}, "initial_latent = 20,000,000 is more than size"),
        ({"start_day": 9.0, "end_day": 3.0}, "end_day = 3 is before start_day = 9. Swap"),
        ({"prevalence": 2.0}, "prevalence = 2.0: must be a number from 0 to 1"),
    ],
)
def test_a_traced_value_that_breaks_a_rule_is_named(values, message):
    valid = {"disease.r0": 2.0, "population.initial_latent": 9.0, "start_day": 0.0, "end_day": 9.0}
    with pytest.raises(Exception, match=message):
        jax.block_until_ready(control_number(valid | {"prevalence": 0.0} | values))


@jax.jit
def control_number(values):
    prevalence = values.pop("prevalence")
    return pw.control_reproduction_number(BASE, None, values, prevalence=prevalence)


def test_a_row_of_a_batch_that_breaks_a_rule_is_named():
    experiment = experiment_of(town(), "s")
    assert why_invalid(experiment, {"shares.young": 1.5}).startswith("shares.young = 1.5: must")


def test_running_out_of_steps_is_an_error():
    with pytest.raises(pw.SolveError, match="ran out of steps"):
        pw.simulate(BASE, solver=pw.ErrorControlled(max_steps=50))


@pytest.mark.slow
def test_fixed_step_is_fourth_order_and_estimates_its_error():
    exact = table_of(pw.simulate(BASE, solver=pw.ErrorControlled(1e-12, 1e-15)))
    errors = [
        column_error(table_of(pw.simulate(BASE, solver=pw.FixedStep(n))), exact) for n in (1, 2, 4)
    ]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(4, abs=0.3)
    estimate = pw.simulate(BASE, solver=pw.FixedStep(estimate_error=True)).error_estimate
    assert errors[0] < estimate < 3 * errors[0]


def test_tolerance_controls_the_error():
    fast = {"disease.r0": 8.0, "disease.latent_days": 1.0}
    exact, loose, tight = (
        table_of(pw.simulate(BASE, None, fast, solver=pw.ErrorControlled(rtol, rtol / 1e4)))
        for rtol in (1e-11, 1e-4, 1e-8)
    )
    assert column_error(tight, exact) < min(1e-7, column_error(loose, exact) / 50)


@SOLVERS
@pytest.mark.slow
def test_float32_is_close(solver):
    for name in ("regular_5_percent", "fractional_isolation", "dorfman_fixed_tests", "imports"):
        scenario = reference_scenario(CASES[name]["case"])
        with jax.enable_x64(False):
            single = table_of(pw.simulate(scenario, solver=solver))
        assert single.dtype == np.float32
        assert column_error(single, table_of(pw.simulate(scenario, solver=solver))) < 1e-3


@SOLVERS
def test_vmap_equals_one_by_one(solver):
    periods = np.array([0.0, 0.4, 7.3, 500.0])

    def isolated(days):
        return pw.simulate(BASE, None, {"isolation_days": days}, solver=solver).trajectory.Q

    np.testing.assert_allclose(
        jax.jit(jax.vmap(isolated))(periods), [isolated(days) for days in periods], 1e-6, 1e-4
    )


@SOLVERS
def test_a_changed_value_never_recompiles(solver, caplog):
    pw.simulate(BASE, solver=solver)
    changes = {"disease.r0": 2, "isolation_days": 0.5, "pool_size": 1, "start_day": 3, "end_day": 9}
    with jax.log_compiles():
        pw.simulate(BASE.replace(changes), solver=solver)
        pw.simulate(BASE, None, changes, solver=solver)
        assert "_solve" not in caplog.text
        jax.jit(lambda x: x + 17)(1.0)
        assert "Compiling" in caplog.text


@given(
    r0=st.floats(0, 8),
    seeds=st.floats(0, 1e7),
    tests=st.floats(0, 2e7),
    isolation=st.just(0) | st.floats(1, 30),
    pool=st.floats(2, 64),
    specificity=st.floats(0.5, 1),
)
@pytest.mark.slow
def test_nobody_is_lost_or_misplaced(r0, seeds, tests, isolation, pool, specificity):
    """Our S and R are remainders, so they always add up. The oracle integrates their flows."""
    parameters = {
        "disease.r0": r0,
        "population.initial_latent": seeds,
        "tests_per_day": tests,
        "isolation_days": isolation,
        "pool_size": pool,
        "assay.specificity": specificity,
    }

    def terms(_, prevalence):
        return oracle.dorfman(pool, min(prevalence, 1), rho=1 - specificity)

    expected = oracle.solve(45, r0, tests, isolation, terms=terms, seeds=seeds)
    for solver, tolerance in ((pw.ErrorControlled(), 1e-6), (pw.FixedStep(4), 1e-3)):
        actual = table_of(pw.simulate(BASE, None, parameters, solver=solver))
        assert actual.min() >= 0
        np.testing.assert_allclose(actual[:7, :46], expected[:7], 0, 1e7 * tolerance)
