"""The short cuts that a batch takes must give what the plain way gives."""

import jax
import numpy as np
import pytest

import poolwise as pw
from compartments.model.experiment import with_tables
from optimize import solve_many
from optimize.assay_family import family_of
from poolwise.scenario.assembly import experiment_of
from tests.support import one_strategy

SCENARIO = one_strategy(90, pool_size=8, tests_per_day=1e5)
UNCURED = SCENARIO.replace({"disease.isolation_ends_infection": False})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stay", "wait", "on_symptoms"),
    [(16, 2, 0), (12, 2, 0), (200, 2, 0), (14, 0.5, 0), (1, 2, 0.3)],
)
def test_rings_as_long_as_their_delays_and_a_ledger_left_out(stay, wait, on_symptoms):
    scenario = UNCURED.replace(
        {"isolation_days": stay, "result_days": wait, "disease.symptomatic_isolation": on_symptoms}
    )
    names = ["infections", "isolation_person_days"]
    runs = solve_many(experiment_of(scenario, "s"), 90, {"disease.r0": [2.2]}, names, tolerance=9)
    plain = pw.simulate(scenario, "s", {"disease.r0": 2.2}, solver=pw.FixedStep()).outcomes
    for name in names:
        assert runs[name][0] == pytest.approx(float(getattr(plain, name)), rel=1e-10)


@pytest.mark.slow
def test_a_gradient_goes_backwards_through_a_ring():
    def slope(solver):
        def infections(r0):
            return pw.simulate(SCENARIO, "s", {"disease.r0": r0}, solver=solver).outcomes.infections

        return float(jax.grad(infections)(2.5))

    assert slope(pw.FixedStep(whole_delays=(14,))) == pytest.approx(slope(pw.FixedStep()), 1e-10)


@pytest.mark.slow
def test_an_adaptive_rule_is_interpolated_only_where_its_sizes_stay_the_same():
    scenario = SCENARIO.replace({"assay.dilution": True, "pool_size": "adaptive"})
    experiment, key = experiment_of(scenario, "s"), "assay.detection_midpoint"
    family = family_of(experiment, {key: np.array([33.0, 38.0])}, 1000)

    def interpolated(value):
        return family.filled(experiment, {key: value}).strategy.pool_size.thresholds[:30]

    def worked_out(value):
        return with_tables(experiment.replace({key: value})).strategy.pool_size.thresholds[:30]

    for value in np.array([33.3, 36.1]):
        found, slope = jax.jvp(interpolated, (value,), (1.0,))
        np.testing.assert_allclose(found, worked_out(value), rtol=1e-6)
        difference = (worked_out(value + 0.05) - worked_out(value - 0.05)) / 0.1
        np.testing.assert_allclose(slope, difference, rtol=0.01, atol=1e-6)
    # A poor specificity makes the largest pools useless.
    assert family_of(experiment, {"assay.specificity": np.array([0.5, 1.0])}, 1000).sizes is None
