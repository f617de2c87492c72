"""An argument of another kind than the usual one works, or is refused with an `InputError`."""

import jax
import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from testing_terms.assays import ConstantAssay
from tests import oracle
from tests.support import one_strategy

SCENARIO = one_strategy(30, assay={"sensitivity": 0.8}, pool_size=8, tests_per_day=1e5)


@pytest.mark.parametrize(
    "assay",
    [pw.assay(sensitivity=0.8), SCENARIO.assay, pd.Series({"sensitivity": 0.8})],
    ids=["assay()", "a scenario's", "a Series"],
)
def test_an_assay_in_any_form(assay):
    terms = pw.performance("dorfman", 0.02, 8, assay=assay)
    np.testing.assert_allclose(terms, oracle.dorfman(8, 0.02, 0.8, 0.02))


def test_an_assay_object_keeps_its_derivative_and_its_dilution():
    def sensitivity(x):
        return pw.performance("dorfman", 0.0, 8, assay=pw.assay(sensitivity=x)).sensitivity

    assert jax.grad(sensitivity)(0.8) == pytest.approx(2 * 0.8)
    keys = {"dilution": True, "detection_midpoint": 33.0}
    from_object, from_keys = (pw.Scenario(assay=form).assay for form in (pw.assay(**keys), keys))
    assert dict(from_object) == dict(from_keys)
    with pytest.raises(pw.InputError, match="traced"):
        jax.grad(lambda x: pw.Scenario(assay=pw.assay(sensitivity=x)))(0.8)


def test_an_assay_of_a_users_class_is_not_taken_for_a_built_in_one():
    class Mine(ConstantAssay):
        pass

    with pytest.raises(pw.InputError, match="cannot describe a Mine"):
        pw.Scenario(assay=Mine())


def test_performance_says_which_options_it_does_not_use():
    with pytest.warns(UserWarning, match="does not use adherence"):
        pw.performance("dorfman", 0.02, 8, adherence=0.5)


REFUSED = {
    "assay = 'pcr'": lambda: pw.performance("dorfman", 0.02, 8, assay="pcr"),
    "do not broadcast": lambda: pw.performance("dorfman", [0.01, 0.02], [4, 8, 16]),
    "strategy = {": lambda: pw.simulate(SCENARIO, {"disease.r0": 2}),
    "strategy = ['s']": lambda: pw.tipping_prevalence(SCENARIO, ["s"]),
    "parameters = [": lambda: pw.simulate(SCENARIO, "s", [("disease.r0", 2)]),
    "changes = 'days'": lambda: SCENARIO.replace("days"),
    "path = None": lambda: SCENARIO.save(None),
    "path = {": lambda: pw.load_scenario({"days": 5}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals_name_the_argument(words):
    with pytest.raises(pw.InputError) as refusal:
        REFUSED[words]()
    assert words in str(refusal.value)
