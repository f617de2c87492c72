import pandas as pd
import pytest

import poolwise as pw

# Lin et al. (2020), Table 2: final prevalence, people isolated and tests, by cycle length.
TABLE_2 = {
    "optimistic": {
        2: (5.62e-5, 143.24, 41076.9),
        3: (1.10e-4, 152.01, 40358.1),
        4: (1.87e-4, 159.52, 39034.41),
        5: (2.92e-4, 164.37, 40057.26),
        6: (4.14e-4, 164.59, 38954.06),
        7: (4.88e-4, 172.97, 40074.96),
        None: (2.79e-3, 499.45, 42000),
    },
    "nominal": {
        3: (3.46e-3, 1693.53, 41844.36),
        4: (6.05e-3, 1820.97, 43075.21),
        5: (8.90e-3, 1955.04, 42668.99),
        6: (1.25e-2, 1974.68, 42551),
        7: (1.51e-2, 2099.43, 42119.53),
        None: (6.44e-2, 1444.52, 42000),
    },
    "pessimistic": {
        4: (2.23e-2, 1467.93, 17303.84),
        5: (2.99e-2, 1786.47, 19869.96),
        6: (3.98e-2, 2211.33, 23208.97),
        7: (5.29e-2, 2694.66, 26145.92),
        None: (0.540, 6129.11, 42000),
    },
}

DOCUMENTED = {"optimistic": 0.12, "nominal": 0.055, "pessimistic": 0.035}


@pytest.mark.parametrize(
    ("case", "best"),
    [
        pytest.param("optimistic", 1, marks=pytest.mark.validation),
        pytest.param("nominal", 3, marks=pytest.mark.validation),
        pytest.param("pessimistic", None, marks=pytest.mark.slow),
    ],
)
def test_table_2(cli, case, best):
    document = cli("screen", "--example", case, "--json").json
    assert document["best"] == best
    for row in [*document["cycles"], document["benchmark"]]:
        if expected := TABLE_2[case].get(row["cycle_days"]):
            actual = row["final_prevalence"], row["isolated"], row["tests_used"]
            assert actual == pytest.approx(expected, rel=DOCUMENTED[case])
            assert row["final_prevalence_lower"] < actual[0] < row["final_prevalence_upper"]
        elif case != "optimistic":
            assert (row["status"], row["final_prevalence"]) == ("infeasible from day 1", None)


def test_a_seed_fixes_the_result(tmp_path):
    first, again, other = (
        pw.screen(pw.ScreeningPlan(replications=3, cycle_days=[4], seed=seed)) for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first.summary, again.summary)
    assert first.best == 4 and first.summary.isolated[0] != other.summary.isolated[0]
    assert all(path.exists() for path in first.save(tmp_path))


def test_growth_without_tests_is_geometric():
    plan = pw.ScreeningPlan(tests_per_day=0, outside_infection_rate=0, cycle_days=[7])
    benchmark = pw.screen(plan).summary.iloc[-1]
    assert benchmark.final_prevalence == pytest.approx(0.005 * 1.2**14, rel=0.02)


def test_too_much_work_is_refused():
    with pytest.raises(pw.InputError, match="limit"):
        pw.ScreeningPlan(days=365, replications=10_000)


def test_what_is_no_plan_is_refused():
    with pytest.raises(pw.InputError, match=r"Pass ScreeningPlan\(\*\*keys\)"):
        pw.screen({"days": 7})
    with pytest.raises(pw.InputError, match="must be a path"):
        pw.load_screening_plan({"days": 7})


def test_a_plan_takes_an_assay_object():
    plan = pw.ScreeningPlan(assay=pw.assay(sensitivity=0.8, specificity=0.97))
    assert (plan.assay.sensitivity, plan.assay.specificity) == (0.8, 0.97)
