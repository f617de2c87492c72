"""A traced value gives the right derivative, or an error that points to `parameters`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import poolwise as pw
from tests import oracle
from tests.support import one_strategy

BASE = one_strategy(30, pool_size=8, tests_per_day=1e5)


class Scaled(pw.Protocol):
    found: float

    def pooled(self, assay, prevalence, pool_size):
        return pw.Performance(self.found, 0.0, 1 / pool_size)


ENTRANCES = {
    "replace": lambda x: BASE.replace({"disease.r0": x}),
    "a bare key": lambda x: BASE.replace({"isolation_days": x}),
    "an entry": lambda x: BASE.replace({"assay.dilution": True, "assay.ct_sds.0": x}),
    "Scenario": lambda x: pw.Scenario(disease={"r0": x}),
    "a list": lambda x: pw.Scenario(assay={"sensitivity": [x, 0.9]}),
    "an array": lambda x: one_strategy(tests_per_day=x * jnp.ones(2), period_days=7),
    "a rule": lambda x: one_strategy(tests_per_day=1, pool_size={"below": [x], "sizes": [9, 3]}),
    "a plan": lambda x: pw.ScreeningPlan(initial_prevalence=x),
    "an option": lambda x: pw.performance("hierarchical", 0.01, 9, subpool_size=6 * x),
    "design": lambda x: pw.design(x),
    "design's assay": lambda x: pw.design(0.01, assay={"sensitivity": x}),
    "survey": lambda x: pw.survey(0.01, x, 10),
    "prevalence": lambda x: pw.prevalence("pools.csv", level=x),
    "sweep": lambda x: pw.sweep(BASE, {"disease.r0": [x, 2]}),
    "optimize": lambda x: pw.optimize(BASE, objective={"infections": x}),
    "fit": lambda x: pw.fit("cases.csv", priors={"disease.r0": (x, 3)}),
    "a protocol in compare": lambda x: pw.compare(BASE.replace({"protocol": Scaled(x)})),
}


@pytest.mark.parametrize("enter", ENTRANCES.values(), ids=ENTRANCES)
@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd, jax.jit])
def test_where_a_derivative_would_be_lost(enter, transform):
    with pytest.raises(pw.InputError, match="traced.*`parameters`"):
        transform(enter)(0.5)


def test_an_assay_in_performance():
    def terms(point):
        assay = {"sensitivity": point[0], "specificity": point[1]}
        return jnp.stack(pw.performance("dorfman", 0.02, 8, assay=assay))

    def exact(point):
        return np.array(oracle.dorfman(8, 0.02, point[0], 1 - point[1]))

    point = np.array([0.9, 0.97])
    slopes = [(exact(point + step) - exact(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.jacrev(terms))(point).T, slopes, atol=1e-8)
    with pytest.raises(Exception, match="assay.sensitivity must be a number from 0 to 1"):
        jax.block_until_ready(jax.jit(terms)(np.array([90, 0.97])))


def test_a_dilution_curve_in_assay():
    def missed(x):
        keys = {"ct_means": [20, x, 35], "detection_midpoint": x + 6}
        return pw.assay(dilution=True, **keys).joint_chances(20, 1).gamma

    expected = (missed(30.0001) - missed(29.9999)) / 2e-4
    assert expected != 0 and jax.grad(missed)(30.0) == pytest.approx(float(expected), rel=1e-5)


def test_a_list_of_tracers_and_a_traced_protocol():
    staged = one_strategy(30, pool_size=8, tests_per_day=[1e5, 0], period_days=7)
    for number in (
        lambda x: pw.control_reproduction_number(staged, None, {"tests_per_day": [1e6 * x, 0]}),
        lambda x: pw.control_reproduction_number(BASE, prevalence=[x / 9, 0.1]).sum(),
        lambda x: pw.control_reproduction_number(BASE.replace({"protocol": Scaled(x)})),
    ):
        expected = float(number(0.50001) - number(0.49999)) / 2e-5
        assert expected != 0 and jax.grad(number)(0.5) == pytest.approx(expected, rel=1e-6)
