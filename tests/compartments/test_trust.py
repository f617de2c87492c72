"""Numbers that are right, or say that they are not: dying epidemics, pulses and derivatives."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import poolwise as pw
from benchmarks import accuracy
from tests.support import one_strategy

CAMPUS = one_strategy(
    population={"size": 20_000, "initial_latent": 50},
    disease={"r0": 2.5},
    protocol="individual",
    people_per_day=10_000,
    result_days=1,
    end_day=120,
)
SHORT = one_strategy(60, {"initial_latent": 1e5}, {"r0": 2.5}, pool_size=8, tests_per_day=2e5)
each_solver = pytest.mark.parametrize(
    "solver", [pw.ErrorControlled(), pw.FixedStep(4)], ids=["tsit5", "rk4"]
)


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("the independent solver needs a C compiler")
    return accuracy.compile_reference(tmp_path_factory.mktemp("cohorts"))


@each_solver
@pytest.mark.slow
def test_a_wave_that_grows_back_through_30_orders_of_magnitude(solver, cohorts):
    scenario = CAMPUS.replace(
        {"days": 900, "people_per_day": 2e4, "result_days": 0.5, "end_day": 140}
    )
    solution = pw.simulate(scenario, solver=solver)
    days = solution.trajectory
    assert (days.L + days.P + days.I).min() < 50e-30
    exact = cohorts(scenario)
    assert exact[0] > 10_000
    actual = [getattr(solution.outcomes, name) for name in accuracy.OUTCOMES]
    np.testing.assert_allclose(actual, exact, rtol=2e-3)
    part = {"end_day": 160}
    assert 100 < (late := cohorts(scenario.replace(part))[0]) < 15_000
    infections = pw.simulate(scenario, None, part, solver=solver).outcomes.infections
    assert infections == pytest.approx(late, rel=1e-2 if isinstance(solver, pw.FixedStep) else 1e-5)


@pytest.mark.slow
def test_a_note_names_the_day_on_which_less_than_one_person_is_left():
    result = pw.compare(CAMPUS)
    assert result.summary.infections["s"] == pytest.approx(4589.8, rel=1e-3)
    days = result.trajectories
    first = days.day[days.L + days.P + days.I < 1].min()
    assert any(
        f"less than one person infected, which is first reached on day {first}" in n
        for n in result.notes
    )
    cleared = pw.compare(CAMPUS.replace({"disease.r0": 1.5, "people_per_day": 2e4}))
    assert cleared.summary.infections["s"] == pytest.approx(9.13745, rel=1e-5)
    assert not any("one person" in note for note in cleared.notes)


@pytest.mark.slow
def test_the_fixed_step_feels_a_pulse_of_transmission(cohorts):
    pulse = {"transmission_days": [10.1, 10.25, 10.4], "transmission_factors": [1, 40, 1]}
    scenario = SHORT.replace({"days": 25, "end_day": 99, "disease": {"r0": 1.2, **pulse}})
    swept = pw.sweep(scenario, {"disease.r0": [1.2]}, outcomes=["infections"], check=0)
    assert swept.dataset.infections.item() == pytest.approx(cohorts(scenario)[0], rel=1e-3)
    mild = {"disease.transmission_factors.1": 4}
    infections = pw.simulate(scenario, None, mild, solver="fixed-step").outcomes.infections
    assert infections == pytest.approx(cohorts(scenario.replace(mild))[0], rel=1e-4)


@pytest.mark.slow
def test_a_fixed_step_that_is_off_says_so():
    scenario = SHORT.replace({"population.initial_isolated": 1e6, "isolation_days": 0.1})
    with pytest.raises(pw.SolveError, match="more steps"):
        pw.simulate(scenario, solver="fixed-step")


@pytest.mark.validation
@pytest.mark.many_solves
@pytest.mark.parametrize("family", ["individual, wait", "regular, table"])
def test_a_slice_of_the_random_scenarios(family, cohorts):
    errors = accuracy.errors_of(family, 40, cohorts)
    assert not accuracy.silently_wrong(errors).any()
    assert errors.default.notna().all() and errors.sweep.notna().mean() > 0.9


@pytest.mark.validation
@pytest.mark.parametrize("solver", [pw.ErrorControlled(), pw.FixedStep(2)], ids=["tsit5", "rk4"])
def test_second_derivatives_are_right_or_refused(solver):
    def rate(r0, tests, start=0.0):
        values = {"disease.r0": r0, "tests_per_day": tests, "start_day": start}
        return pw.simulate(SHORT, None, values, solver=solver).outcomes.attack_rate

    slope, bend = jax.jit(jax.grad(rate)), jax.jit(jax.jacfwd(jax.grad(rate)))
    assert bend(2.5, 2e5) == pytest.approx(
        float(slope(2.5001, 2e5) - slope(2.4999, 2e5)) / 2e-4, rel=1e-4
    )
    with pytest.raises(Exception, match="second derivative would be wrong.*everyone"):
        jax.block_until_ready(bend(2.5, 2e6))
    by_start = jax.jit(jax.hessian(lambda start: rate(2.5, 2e5, start)))
    if isinstance(solver, pw.FixedStep):
        with pytest.raises(Exception, match="second derivative would be wrong.*dates"):
            jax.block_until_ready(by_start(10.3))
    else:
        up, here, down = (rate(2.5, 2e5, 10.3 + step) for step in (0.1, 0, -0.1))
        assert by_start(10.3) == pytest.approx(float(up - 2 * here + down) / 0.01, rel=2e-3)


@pytest.mark.slow
def test_a_failed_solve_under_grad():
    def rates(r0, latent, throw):
        values = {"disease.r0": r0, "disease.latent_days": latent}
        return pw.simulate(
            SHORT, None, values, solver="fixed-step", throw=throw
        ).outcomes.attack_rate

    loud = jax.jit(jax.grad(rates), static_argnums=2)
    with pytest.raises(Exception, match="too long"):
        jax.block_until_ready(loud(2.5, 0.01, True))

    def masked(r0):
        return jnp.nansum(jax.vmap(lambda latent: rates(r0, latent, False))(jnp.array([2.5, 0.01])))

    assert jax.jit(jax.grad(masked))(2.5) == pytest.approx(float(loud(2.5, 2.5, True)), rel=1e-9)
