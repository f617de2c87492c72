import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import poolwise as pw
from compartments.outcomes import Outcomes
from tests.support import one_strategy, reference

BASE = one_strategy(pool_size=8, tests_per_day=100_000)
POINT = {
    "population.size": 1e7,
    "population.initial_latent": 1000.0,
    "population.imports_per_day": 0.0,
    "disease.r0": 2.5,
    "disease.latent_days": 2.5,
    "disease.presymptomatic_days": 3.0,
    "disease.infectious_days": 4.0,
    "assay.sensitivity": 0.9,
    "assay.specificity": 0.98,
    "pool_size": 8.0,
    "tests_per_day": 1e5,
    "isolation_days": 14.0,
    "start_day": 0.0,
    "end_day": 999.0,
}
SOLVERS = {"error-controlled": pw.ErrorControlled(), "fixed-step": pw.FixedStep()}
# Peak days are read off a parabola, which finite differences see move with the step grid.
SLACK = np.array([5e-4 if name.endswith("_day") else 1e-4 for name in Outcomes._fields])
each_solver = pytest.mark.parametrize("name", SOLVERS)


def outcomes(name, point, scenario=BASE):
    return jnp.stack(pw.simulate(scenario, None, point, solver=SOLVERS[name]).outcomes)


@functools.cache
def jacobian(name):
    return jax.jit(jax.jacrev(functools.partial(outcomes, name)))


@each_solver
def test_reference_gradients(name):
    slopes = jacobian(name)(POINT)
    for short, expected in reference("slpir")["gradients"][0]["d_attack_rate"].items():
        (key,) = [key for key in POINT if key.split(".")[-1] in (short, f"{short}_days")]
        assert slopes[key][0] == pytest.approx(expected, rel=1e-3)


@each_solver
@pytest.mark.parametrize("isolation", [0.4, 9.3])
def test_every_outcome_and_key_against_finite_differences(name, isolation):
    changes = {"population.imports_per_day": 5.0, "start_day": 10.3, "end_day": 150.6}
    point = {**POINT, **changes, "isolation_days": isolation}
    slopes, values = jacobian(name)(point), outcomes(name, point)
    for key, value in point.items():
        up, down = (outcomes(name, {**point, key: value * (1 + side)}) for side in (1e-5, -1e-5))
        elasticity, expected = slopes[key] * value / values, (up - down) / 2e-5 / values
        assert (abs(elasticity - expected) <= 5e-3 * abs(expected) + SLACK).all(), key


@each_solver
def test_start_on_day_zero_has_its_one_sided_derivative(name):
    slopes = jacobian(name)(POINT)["start_day"]
    later = (outcomes(name, {**POINT, "start_day": 1e-4}) - outcomes(name, POINT)) / 1e-4
    assert slopes[9] == pytest.approx(-1e5)
    np.testing.assert_allclose(slopes[3], later[3], rtol=1e-2)


@each_solver
@pytest.mark.parametrize(
    "edge",
    [
        {"population.initial_latent": 0.0},
        {"population.initial_latent": 1e7},
        {"tests_per_day": 0.0},
        {"assay.sensitivity": 1.0, "assay.specificity": 1.0},
        {"isolation_days": 0.0},
        {"pool_size": 1.0},
        {"disease.r0": 0.0},
    ],
    ids=str,
)
def test_gradients_are_finite_at_the_edges(name, edge):
    assert np.isfinite(list(jacobian(name)({**POINT, **edge}).values())).all()


@each_solver
@pytest.mark.validation
def test_forward_mode_agrees_with_reverse(name):
    forward = jax.jacfwd(lambda days: outcomes(name, {**POINT, "isolation_days": days}))(14.0)
    np.testing.assert_allclose(forward, jacobian(name)(POINT)["isolation_days"], 1e-6, 1e-9)


@pytest.mark.slow
def test_adaptive_gradient_counts_the_moving_switches():
    scenario = one_strategy(population={"initial_latent": 20_000}, tests_per_day=100_000)

    def at(r0):
        return outcomes("error-controlled", {"disease.r0": r0}, scenario)[jnp.array([0, 2, 8])]

    np.testing.assert_allclose(jax.jacfwd(at)(1.9), (at(1.902) - at(1.898)) / 0.004, rtol=1e-2)
