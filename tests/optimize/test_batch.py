"""The short cuts that a batch takes must give what the plain way gives."""

import jax
import numpy as np
import pytest

import poolwise as pw
from compartments import Disease, Experiment, Population, Strategy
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


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"experiment": SCENARIO}, "experiment cannot be an object of type Scenario.*sweep"),
        ({"experiment": Experiment}, "experiment cannot be the class Experiment"),
        ({"experiment": Experiment(assay={"sensitivity": 1})}, "assay cannot be .* dict"),
        ({"experiment": Experiment(disease={"r0": 2})}, "disease cannot be .* dict"),
        ({"experiment": Experiment(strategy=Strategy("dorfman"))}, "protocol cannot be 'dorfman'"),
        ({"experiment": Experiment(strategy=Strategy(rounds=7))}, "rounds cannot be 7"),
        ({"experiment": Experiment(Population(groups={"old": 9}))}, "groups.old cannot be 9"),
        ({"days": "90"}, "days = '90': must be a number"),
        ({"values": [1.5, 2]}, "values cannot be an object of type list"),
        ({"values": {0: [1.5]}}, "A key of values cannot be 0"),
        ({"values": {"disease.r0": ["high"]}}, "'high'.* is not numbers"),
        ({"values": {"disease.r0": {"low": 1}}}, "is not numbers"),
        ({"values": {"disease.r0": [[1], [1, 2]]}}, "is not numbers"),
        ({"outcomes": "infections"}, r"outcomes cannot be the string.*\['infections'\]"),
        ({"outcomes": None}, "outcomes cannot be None"),
        ({"outcomes": [["infections"]]}, "An entry of outcomes cannot be"),
        ({"gradients": True}, "gradients cannot be True"),
        ({"tolerance": "1%"}, "tolerance = '1%': must be a number"),
        ({"tolerance": np.nan}, "tolerance = nan: must be"),
    ],
)
def test_the_wrong_kind_of_argument_is_named(wrong, message):
    right = {"experiment": Experiment(), "days": 90, "values": {"disease.r0": [2]}}
    with pytest.raises(pw.InputError, match=message):
        solve_many(**right | wrong)


def test_a_table_for_a_stage_is_named():
    with pytest.raises(pw.InputError, match="stages.I cannot be .* dict"):
        solve_many(Experiment(disease=Disease(stages={"I": {}})), 90, {"disease.r0": [2]})


def test_traced_values_are_refused():
    with pytest.raises(pw.InputError, match="is traced"):
        jax.grad(lambda r0: solve_many(Experiment(), 90, {"disease.r0": [r0]}))(2.0)
