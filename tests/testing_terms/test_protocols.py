import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import poolwise as pw
from testing_terms import ConstantAssay, performance
from testing_terms.curves import curve_of
from testing_terms.protocols.dorfman import Dorfman
from testing_terms.protocols.hierarchical import Hierarchical
from testing_terms.protocols.square_array import SquareArray
from testing_terms.sampling import Lab
from tests.brute_force import Bench
from tests.support import reference

DILUTING = {"dilution": True, "specificity": 0.999}
SIDE = 7


def assert_simulated(samples, expected):
    """`samples` has a row per independent run of the simulation."""
    error = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    assert (abs(np.mean(samples, axis=0) - np.array(expected)) <= 4.5 * error + 1e-9).all()


@pytest.mark.parametrize("diluting", [False, True], ids=["constant", "dilution"])
@pytest.mark.parametrize(
    ("protocol", "options"),
    [
        ("individual", {"confirmations": 1}),
        ("regular", {}),
        ("regular-array", {}),
        ("dorfman", {}),
        ("dorfman", {"repeats": 3, "confirmations": 2}),
        ("hierarchical", {"subpool_size": 3}),
        ("hierarchical", {"subpool_size": 4}),
        ("square-array", {}),
        ("square-array", {"retest": "lines"}),
        ("mixed-array", {"batch_size": 66}),
        ("mixed-array", {"batch_size": 64}),
    ],
    ids=str,
)
def test_against_simulated_samples(protocol, options, diluting):
    runs = []
    for seed in range(30):
        bench = Bench(0.03, diluting, seed)
        if protocol == "mixed-array":
            loads = bench.samples(800, options["batch_size"])
            called = bench.mixed_array(loads, SIDE)
        else:
            loads = bench.samples(7000, SIDE)
            called = getattr(bench, protocol.replace("-", "_"))(loads, **options)
        runs.append([called[loads > 0].mean(), called[loads == 0].mean(), bench.tests / loads.size])
    assay = {"dilution": diluting, "sensitivity": 0.85, "specificity": 0.93}
    assert_simulated(runs, pw.performance(protocol, 0.03, SIDE, assay=assay, **options))


@pytest.mark.parametrize("diluting", [False, True], ids=["constant", "dilution"])
def test_the_screening_lab_agrees_with_the_mixed_array(diluting):
    keys, random = {"dilution": diluting, "specificity": 0.9}, np.random.default_rng(0)
    lab = Lab(pw.assay(**keys))
    runs = [lab.mixed_array(random, 137, random.binomial(137, 0.04), 8) for _ in range(4000)]
    terms = pw.performance("mixed-array", 0.04, 8, assay=keys, batch_size=137)
    expected = terms.tests_per_person, 0.04 * terms.sensitivity, 0.96 * terms.false_positive_rate
    assert_simulated(np.array(runs) / 137, expected)


def test_miss_chances_match_the_reference():
    chances = jax.jit(pw.assay(**DILUTING).joint_chances)
    for row in reference("dilution")["gamma"]:
        assert float(chances(row["n"], row["d"]).gamma) == pytest.approx(row["miss"], abs=3e-4)


def test_joint_chances_against_simulation():
    bench = Bench(1.0, True, sensitivity=1.0)
    loads = bench.samples(400_000, 4)
    row, column = bench.test(loads[:, :2].sum(1) / 50), bench.test(loads[:, [0, 2, 3]].sum(1) / 50)
    missed = ~bench.test(loads[:, 0])
    events = np.stack([~row, row & missed, row & column, row & column & missed], axis=1)
    assert_simulated(events, pw.assay(**DILUTING).joint_chances(50, 2, 3))


@pytest.mark.parametrize("row", reference("dilution")["designs"], ids=lambda row: row["design"])
def test_diluted_designs_match_the_reference(row):
    protocol = {"linear": "dorfman", "square": "square-array"}[row["design"]]
    terms = pw.performance(protocol, row["prevalence"], row["n"], assay=DILUTING)
    measures = {key: float(value) for key, value in terms.measures(row["prevalence"]).items()}
    assert measures["sensitivity"] == pytest.approx(row["sensitivity"], abs=1e-3)
    for key in ("tests_per_person", "false_positives_per_person"):
        assert measures[key] == pytest.approx(row[key], rel=0.01)


@given(prevalence=st.floats(0, 1), size=st.integers(2, 100), slope=st.floats(1, 25))
def test_shared_viral_load_misses_fewer_than_independent_tests(prevalence, size, slope):
    """Lin's Theorem 1."""
    keys = {**DILUTING, "detection_slope": slope}
    pool, alone = (pw.performance("regular", prevalence, k, assay=keys) for k in (size, 1))
    for protocol, pools in (("dorfman", 1), ("square-array", 2)):
        shared = pw.performance(protocol, prevalence, size, assay=keys)
        assert shared.sensitivity >= pool.sensitivity**pools * alone.sensitivity - 1e-12
        independent = pool.false_positive_rate**pools * alone.false_positive_rate
        assert float(shared.false_positive_rate) == pytest.approx(float(independent))


@pytest.mark.parametrize("protocol", ["dorfman", "hierarchical"])
@pytest.mark.slow
def test_dilution_is_smooth_in_size_and_prevalence(protocol):
    def terms(point):
        return jnp.stack(pw.performance(protocol, point[0], point[1], assay=DILUTING))

    slopes = jax.jit(jax.jacrev(terms))
    for point in np.array([[0.02, 12.0], [0.3, 7.4], [0.0, 99.5], [1.0, 2.0]]):
        inward = np.diag([1e-8 if point[0] < 1 else -1e-8, 1e-6])
        differences = [(terms(point + step) - terms(point)) / step.sum() for step in inward]
        np.testing.assert_allclose(slopes(point).T, differences, 1e-3, 1e-6)


@pytest.mark.parametrize("protocol", [Dorfman(2), Hierarchical(), SquareArray(True)], ids=str)
@pytest.mark.slow
def test_the_solvers_table_follows_the_exact_curve(protocol):
    assay, prevalences = pw.assay(**DILUTING), np.append(0, np.geomspace(1e-4, 1, 30))
    table = jax.jit(curve_of, static_argnums=2)(protocol, assay, 32)
    for size, tolerance in ((1, 1e-8), (2, 1e-8), (13, 1e-7), (32, 1e-6), (20.5, 1e-3)):
        exact = pw.performance(protocol, prevalences, size, assay=DILUTING)
        np.testing.assert_allclose(
            jax.vmap(table, (0, None))(prevalences, size), exact, 0, tolerance
        )


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"protocol": "dorfman"}, r"protocol cannot be 'dorfman'.*Dorfman\(\)"),
        ({"protocol": Dorfman}, "protocol cannot be the class Dorfman"),
        ({"protocol": ConstantAssay()}, "protocol cannot be an object of type ConstantAssay"),
        ({"assay": {"sensitivity": 0.9}}, "assay cannot be an object of type dict"),
        ({"assay": None}, "assay cannot be None"),
        ({"prevalence": "1%"}, "prevalence = '1%': must be a number"),
        ({"prevalence": [[0.1], [0.1, 0.2]]}, "prevalence = .*must be a number"),
        ({"pool_size": [4, 8, 16]}, r"shape \(2,\) and pool_size \(3,\)"),
    ],
)
def test_the_wrong_kind_of_argument_is_named(wrong, message):
    right = {"protocol": Dorfman(), "assay": ConstantAssay(), "prevalence": [0, 1], "pool_size": 8}
    with pytest.raises(pw.InputError, match=message):
        performance(**right | wrong)
