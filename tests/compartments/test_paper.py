"""Figures from Tekeli, Dénes and Röst (2022), closed forms, and the tipping prevalence."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import poolwise as pw
from compartments.programmes.pool_rules import Adaptive
from testing_terms.assays import ConstantAssay
from testing_terms.curves import curve_of
from testing_terms.protocols.dorfman import Dorfman
from tests import oracle
from tests.support import one_strategy

ADAPTIVE = one_strategy(tests_per_day=100_000)
FIXED = one_strategy(pool_size=4, tests_per_day=100_000)


def attack_rate(scenario, parameters=None):
    return float(pw.simulate(scenario, None, parameters).outcomes.attack_rate)


def test_tests_needed_at_ten_percent():
    performance = Dorfman().performance(ConstantAssay(0.9, 0.98), 0.1, 5.0)
    assert round(100_000 * float(performance.tests_per_person)) == 58_037


def test_four_is_the_best_fixed_size():
    scenario = one_strategy(700, pool_size=4, people_per_day=1)
    rates = {
        k: attack_rate(
            scenario, {"pool_size": k, "people_per_day": 1e5 / oracle.dorfman(k, 0.1)[2]}
        )
        for k in range(2, 33)
    }
    assert min(rates, key=rates.get) == 4
    # To five digits from tests/oracle.py; the second is often quoted as 0.6827.
    assert (round(rates[4], 5), round(rates[16], 5)) == (0.66070, 0.68265)


def test_adaptive_prevents_the_outbreak_that_four_allows():
    assert attack_rate(ADAPTIVE, {"disease.r0": 1.4}) < 0.001
    assert attack_rate(FIXED, {"disease.r0": 1.4}) > 0.1


@pytest.mark.parametrize(("r0", "expected"), [(1.4, 0.006937), (1.8, 0.001553)])
def test_tipping_prevalence(r0, expected):
    tipping = float(pw.tipping_prevalence(ADAPTIVE, None, {"disease.r0": r0}))
    assert round(tipping, 6) == expected
    at_tipping = pw.control_reproduction_number(
        ADAPTIVE, None, {"disease.r0": r0}, prevalence=tipping
    )
    assert at_tipping == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("r0", [0.9, 4.0])
def test_there_may_be_no_tipping_prevalence(r0):
    assert np.isnan(pw.tipping_prevalence(ADAPTIVE, None, {"disease.r0": r0}))


def test_tipping_prevalence_is_differentiable():
    def tipping(tests):
        return pw.tipping_prevalence(FIXED, None, {"tests_per_day": tests})

    expected = (tipping(400_100.0) - tipping(399_900.0)) / 200
    assert jax.grad(tipping)(400_000.0) == pytest.approx(float(expected), rel=1e-4)


def test_the_two_sides_of_tipping():
    assert round(attack_rate(ADAPTIVE, {"population.initial_latent": 10_000}), 3) == 0.005
    assert round(attack_rate(ADAPTIVE, {"population.initial_latent": 20_000}), 2) == 0.60


@pytest.mark.parametrize(("protocol", "false_rate"), [("regular", 0.02), ("dorfman", 0.02**2)])
def test_isolation_limit_after_the_epidemic(protocol, false_rate):
    scenario = one_strategy(disease={"r0": 2.5}, protocol=protocol, pool_size=5, people_per_day=1e5)
    assert pw.simulate(scenario).trajectory.Q[-1] == pytest.approx(1e5 * false_rate * 14, rel=1e-6)


def test_final_size_without_testing():
    escaped = brentq(lambda s: np.log(s / 0.9999) + 2.5 * (1 - s), 1e-6, 0.9, xtol=1e-14)
    rate = attack_rate(FIXED, {"disease.r0": 2.5, "tests_per_day": 0})
    assert rate == pytest.approx(0.9999 - escaped, rel=1e-8)


def test_isolation_days_split_by_who_was_infected():
    scenario = one_strategy(
        disease={"r0": 2.5}, protocol="regular", pool_size=5, people_per_day=1e5
    )
    solution = jax.device_get(pw.simulate(scenario))
    days, outcomes = solution.trajectory, solution.outcomes
    found = np.trapezoid(0.9 * 1e5 * days.prevalence)
    assert outcomes.infected_isolation_person_days == pytest.approx(14 * found, rel=1e-4)
    assert outcomes.isolation_person_days == pytest.approx(np.trapezoid(days.Q), rel=1e-4)
    assert outcomes.peak_isolated == pytest.approx(days.Q.max(), rel=2e-3)
    assert outcomes.peak_infected_day == pytest.approx(np.argmax(days.L + days.P + days.I), abs=0.5)


def test_effective_number_without_testing():
    days = pw.simulate(FIXED, None, {"tests_per_day": 0}).trajectory
    np.testing.assert_allclose(days.effective_reproduction_number, 1.8 * days.S / 1e7)


@given(
    periods=st.tuples(*[st.floats(0.1, 20)] * 3),
    tests=st.floats(0, 1e7),
    prevalence=st.floats(0, 1),
)
def test_rc_is_the_next_generation_eigenvalue(periods, tests, prevalence):
    found, _, cost = oracle.dorfman(4, prevalence)
    rates = 1 / np.array(periods)
    transitions = np.diag(rates + found * min(tests / cost / 1e7, 1)) - np.diag(rates[:2], -1)
    transmission = np.zeros((3, 3))
    transmission[0, 1:] = 1.8 / (periods[1] + periods[2])
    expected = np.abs(np.linalg.eigvals(transmission @ np.linalg.inv(transitions))).max()
    keys = [f"disease.{stage}_days" for stage in ("latent", "presymptomatic", "infectious")]
    parameters = {**dict(zip(keys, periods, strict=True)), "tests_per_day": tests}
    actual = pw.control_reproduction_number(FIXED, None, parameters, prevalence=prevalence)
    assert actual == pytest.approx(expected, rel=1e-9)


@jax.jit
def adaptive_sizes(sensitivity, specificity, prevalences):
    curve = curve_of(Dorfman(), ConstantAssay(sensitivity, specificity))
    return jax.vmap(Adaptive(32).table(curve).size)(prevalences)


@given(sensitivity=st.floats(0.5, 1), specificity=st.floats(0.8, 1))
def test_adaptive_table_equals_enumeration(sensitivity, specificity):
    prevalences, sizes = np.geomspace(1e-5, 0.99, 400), np.arange(2, 33)[:, None]
    found, _, cost = oracle.dorfman(sizes, prevalences, sensitivity, 1 - specificity)
    per_test = np.vstack([np.full(400, sensitivity), found / cost])
    chosen = np.asarray(adaptive_sizes(sensitivity, specificity, prevalences), int)
    np.testing.assert_allclose(per_test[chosen - 1, np.arange(400)], per_test.max(axis=0), 1e-7)
