"""Regression, differences and the finding about groups: against R, and brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logsumexp
from scipy.stats import binom, chi2, norm

import poolwise as pw
from tests.support import public_data, reference
from tests.surveys import survey

REFERENCE = reference("surveys")
DIFFERENCES = REFERENCE["differences"]["rows"]


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_against_pooltestr(cli, link):
    right, flags = REFERENCE["regression"][link], ["--regress", "Region", "--regress", "Year"]
    table = public_data(REFERENCE["regression"]["file"])
    found = cli("prevalence", table, *flags, "--link", link, "--json").json["regression"]
    for key in ("estimate", "se"):
        values = {row["term"].replace("=", ""): row[key] for row in found["coefficients"]}
        assert values == pytest.approx(right[key], rel=1e-5)
    assert found["log_likelihood"] == pytest.approx(right["loglik"])


@pytest.mark.lowest
@pytest.mark.parametrize("cluster", [None, "school"])
def test_specimens_that_differ_within_their_pools(cluster):
    random, pool = np.random.default_rng(0), np.repeat(np.arange(400), 5)
    age, is_boy, school = random.integers(5, 19, 2000), random.random(2000) < 0.5, pool // 20
    design = np.column_stack([np.ones(2000), age, is_boy])
    infected = random.random(2000) < expit(
        design @ [-5, 0.15, 0.5] + random.normal(0, 0.8, 20)[school]
    )
    result = random.random(400) < np.where(np.bincount(pool, infected) > 0, 0.9, 0.02)
    effects = np.linspace(-6, 6, 61) if cluster else np.zeros(1)

    def depth(place):
        free = 1 - expit((design @ place[:3])[:, None] + place[3] * effects)
        chance = 0.9 - 0.88 * free.reshape(400, 5, -1).prod(axis=1)
        logs = np.log(np.where(result[:, None], chance, 1 - chance)).reshape(20, 20, -1).sum(axis=1)
        return -logsumexp(logs, b=norm.pdf(effects) / norm.pdf(effects).sum(), axis=1).sum()

    right = minimize(depth, [-4, 0.1, 0, 0.5])
    columns = {"pool": pool, "school": school, "age": age, "sex": np.where(is_boy, "m", "f")}
    table, assay = (
        pd.DataFrame(columns).assign(result=1 * result[pool]),
        {"sensitivity": 0.9, "specificity": 0.98},
    )
    found = pw.prevalence(table, regress=["age", "sex"], cluster=cluster, assay=assay).regression
    assert found.coefficients.estimate.tolist() == pytest.approx(right.x[:3], rel=2e-3)
    assert found.log_likelihood == pytest.approx(-right.fun)
    if cluster:
        assert found.site_sd == pytest.approx(abs(right.x[3]), rel=2e-3)
        nudges = 1e-3 * np.eye(4)
        hessian = [
            [
                sum(s * t * depth(right.x + s * a + t * b) for s in (1, -1) for t in (1, -1))
                for b in nudges
            ]
            for a in nudges
        ]
        errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6)))
        assert found.coefficients.se.tolist() == pytest.approx(errors[:3], rel=0.01)


def weekly(slopes, weeks=8):
    """Each school's expected results, as its odds change by a factor each week."""
    dates = pd.date_range("2024-01-01", periods=weeks, freq="7D")
    rows = [
        (name, date, 10, 400, round(400 * (1 - (1 - expit(start + slope * week)) ** 10)))
        for name, (start, slope) in slopes.items()
        for week, date in enumerate(dates)
    ]
    return pd.DataFrame(rows, columns=["school", "date", "size", "pools", "positive"])


@pytest.mark.parametrize("name", ["date", "week"])
def test_a_trend_over_dates_is_per_week(name, tmp_path):
    result = pw.prevalence(weekly({"Elm": (-5, 0.2)}), regress=name)
    row = result.regression.coefficients.iloc[1]
    assert (row.per, row.odds_ratio) == ("week", pytest.approx(np.exp(0.2), rel=0.01))
    assert result.finding.startswith("Infection rises with date")
    assert tmp_path / "regression.csv" in result.save(tmp_path)


@pytest.mark.parametrize("cluster", [None, "trap"])
def test_separation_is_reported_and_spares_the_other_terms(cluster):
    table = survey(1, centre=-4).assign(kind=np.repeat(["a", "b", "c"], 100))
    table.loc[table.kind == "a", "result"] = 0
    result = pw.prevalence(table, regress="kind", cluster=cluster)
    rows = result.regression.coefficients.set_index("term")
    assert rows.status.tolist() == ["ok", "separation", "ok"] and np.isnan(
        rows.odds_ratio["kind=a"]
    )
    without = pw.prevalence(table[100:], regress="kind", cluster=cluster).regression.coefficients
    assert rows.estimate["kind=c"] == pytest.approx(without.estimate[1], rel=0.01)
    assert "There is no estimate for kind=a" in result.finding


def test_a_number_that_splits_the_results_and_a_fit_that_does_not_converge(monkeypatch):
    table = pd.DataFrame({"size": 5, "dose": np.arange(40.0) / 3, "result": np.arange(40) > 24})
    assert set(pw.prevalence(table, regress="dose").regression.coefficients.status) == {
        "separation"
    }
    monkeypatch.setattr("optimize.estimation.regression._MOST_STEPS", 1)
    result = pw.prevalence(weekly({"Elm": (-5, 0.2)}), regress="date")
    assert (
        result.regression.coefficients.estimate.isna().all()
        and "did not converge" in result.finding
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regress": ["trap", "half"]}, "half=b follows from the columns before it"),
        ({"regress": "size", "size": 25}, "only one value"),
        ({"difference": "trap"}, "needs two values"),
        ({"link": "cloglog"}, "Add --regress"),
        ({"cluster": "trap", "interval": "wald"}, "its own estimate and interval"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pw.InputError, match=message):
        pw.prevalence(survey(0).assign(half=np.repeat(["a", "b"], 150)), **options)


def difference_of(case, **options):
    table = pd.concat({name: pd.DataFrame(case[name]) for name in "ab"}, names=["arm", None])
    return pw.prevalence(table.reset_index("arm"), difference="arm", **options).difference.iloc[0]


@pytest.mark.parametrize("case", DIFFERENCES, ids=lambda case: case["interval"])
def test_differences_against_pooledinfrate(case):
    row = difference_of(case, interval=case["interval"])
    assert row.estimate == pytest.approx(case["firth_difference"], rel=1e-5)
    # R finds its limits only to half of uniroot's tolerance. The next test checks ours closely.
    assert [row.lower, row.upper] == pytest.approx([case["lower"], case["upper"]], abs=6.1e-5)


@pytest.mark.parametrize("case", DIFFERENCES[2::3])
def test_the_likelihood_ratio_at_a_differences_limits_is_the_quantile(case):
    def height(arm, p):
        cells = case[arm]
        return binom.logpmf(
            cells["positive"], cells["pools"], 1 - (1 - p) ** np.array(cells["size"])
        ).sum()

    def highest(function):
        return -minimize_scalar(
            lambda x: -function(np.exp(x)), bounds=(-14, -2.5), options={"xatol": 1e-9}
        ).fun

    peak = highest(lambda p: height("a", p)) + highest(lambda p: height("b", p))
    for d in difference_of(case, interval="lrt")[["lower", "upper"]]:
        there = highest(lambda p, d=d: height("a", p + max(d, 0)) + height("b", p - min(d, 0)))
        assert 2 * (peak - there) == pytest.approx(chi2.ppf(0.95, 1), rel=1e-5)


def test_a_difference_with_no_positive_or_with_sites():
    none, some = ({"positive": [n], "size": [20], "pools": [30]} for n in (0, 9))
    row = difference_of({"a": none, "b": some})
    assert row.lower < row.estimate < row.upper < 0
    row = difference_of({"a": none, "b": none})
    assert row.upper == -row.lower == pytest.approx(3.8415 / 603.84, rel=1e-3)
    table = survey(3).assign(arm=np.repeat(["a", "b"], 150))
    plain, wide = (
        pw.prevalence(table, difference="arm", cluster=c).difference.iloc[0] for c in (None, "trap")
    )
    assert wide.upper - wide.lower > 1.3 * (plain.upper - plain.lower)


@pytest.mark.parametrize(
    ("slopes", "by", "said"),
    [
        ({"Elm": (-5, 0.3), "Oak": (-5, 0)}, ["school"], "^Elm is highest.*clearly above the rest"),
        ({"Elm": (-5, 0.01), "Oak": (-5, 0)}, ["school"], "not clearly above Oak"),
        ({"Elm": (-5, 0.3), "Oak": (-5, 0)}, ["school", "week"], "Elm is highest.*it is rising"),
        ({"Elm": (-4, -0.3)}, ["week"], "is falling over the 8 weeks. In week 2024-02-19 it was"),
        ({"Elm": (-5, 0)}, ["week"], "is not clearly rising or falling"),
        ({"Elm": (-30, 0), "Oak": (-30, 0)}, ["school", "week"], "^No infection was found"),
    ],
)
def test_the_finding_names_the_highest_and_the_trend(slopes, by, said):
    assert pd.Series(pw.prevalence(weekly(slopes), by=by).finding).str.contains(said).item()
