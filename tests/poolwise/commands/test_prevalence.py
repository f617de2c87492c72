import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import poolwise as pw
from optimize.designs.survey import logarithmic_sizes
from poolwise.scenario.document import pool_assay
from poolwise.scenario.pool_curve import pool_curve
from tests import oracle
from tests.support import public_data, reference

IMPERFECT = {"sensitivity": 0.9, "specificity": 0.98}


def estimate(x, m, n, **options):
    return pw.prevalence(pd.DataFrame({"x": x, "m": m, "n": n}), **options)


def log_likelihood(p, x, m, n, sensitivity=1.0, specificity=1.0):
    chance = sensitivity - (sensitivity + specificity - 1) * (1 - np.c_[p]) ** np.array(m)
    return stats.binom.logpmf(x, n, chance).sum(axis=1)


@pytest.mark.parametrize("case", reference("published")["prevalence"], ids=lambda c: c["source"])
def test_published_cases_to_their_printed_digits(case):
    given = case["inputs"]
    interval = {"clopper-pearson": "exact", None: "lrt"}.get(given["interval"], given["interval"])
    assay = {"sensitivity": given["sens"], "specificity": given["spec"]}
    options = {"estimator": given["point"], "interval": interval, "assay": assay}
    row = estimate(given["x"], given["m"], given["n"], **options).summary.iloc[0]
    for key, printed in case["outputs"].items():
        digits = len(f"{printed:.12f}".rstrip("0").split(".")[1])
        assert row[key] == pytest.approx(printed, abs=0.501 * 10.0**-digits if printed else 0), key


@pytest.mark.parametrize("assay", [{}, IMPERFECT, {"dilution": True, "specificity": 0.99}], ids=str)
def test_the_default_interval_covers(assay):
    designs = [([5], [100]), ([10], [50]), ([1, 5, 10], [30] * 3), ([5, 25, 50], [20, 10, 10])]
    random, curve, frames = np.random.default_rng(0), pool_curve(pool_assay(assay)), []
    for design, (m, n) in enumerate(designs):
        for p in (0.005, 0.02, 0.08):
            x = random.binomial(n, curve(np.array(m), np.array(p)).positive, (2000, len(m)))
            # Equal outcomes are estimated once.
            x, times = np.unique(x, axis=0, return_counts=True)
            frames += [
                pd.DataFrame({"x": x[:, i], "m": m[i], "n": n[i], "design": design, "p": p}).assign(
                    times=times, outcome=range(len(x))
                )
                for i in range(len(m))
            ]
    rows = pw.prevalence(
        pd.concat(frames), by=["design", "p", "times", "outcome"], assay=assay
    ).summary
    rows = rows.astype({"p": float, "times": int})
    covered = (rows.times * rows.p.between(rows.lower, rows.upper)).groupby([rows.design, rows.p])
    assert (covered.sum() / 2000).min() >= 0.93


@pytest.mark.parametrize(
    "assay",
    [
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param(IMPERFECT, marks=pytest.mark.slow),
        pytest.param({"dilution": True, "specificity": 0.99}, marks=pytest.mark.validation),
    ],
    ids=str,
)
def test_every_design_of_five_pools_or_fewer_covers(assay):
    sizes, grid = (1, 4, 10, 50), np.geomspace(1e-4, 0.95, 300)
    designs = [d for n in range(1, 6) for d in itertools.combinations_with_replacement(sizes, n)]
    results = [(d, x) for d in designs for x in itertools.product((0, 1), repeat=len(d))]
    rows = [
        (case, *pool) for case, outcome in enumerate(results) for pool in zip(*outcome, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["case", "size", "result"])
    found = pw.prevalence(table, by="case", assay=assay).summary
    chance = {m: pool_curve(pool_assay(assay))(np.array(m), grid).positive for m in sizes}
    coverage = dict.fromkeys(designs, 0)
    for (design, x), lower, upper in zip(results, found.lower, found.upper, strict=True):
        each = [chance[m] if own else 1 - chance[m] for m, own in zip(design, x, strict=True)]
        coverage[design] += np.prod(each, axis=0) * (lower <= grid) * (grid <= upper)
    assert np.min(list(coverage.values())) >= 0.95


@pytest.mark.parametrize(("x", "n"), [(1, 1), (0, 3), (2, 5), (4, 4)])
def test_few_pools_of_one_size_get_clopper_and_pearsons_limits(x, n):
    row, exact = estimate([x], [10], [n]).summary.iloc[0], stats.binomtest(x, n).proportion_ci()
    assert [row.lower, row.upper] == pytest.approx(1 - (1 - np.array(exact)) ** 0.1, rel=1e-6)


@pytest.mark.parametrize("interval", ["corrected", "skew-score", "score", "lrt", "exact", "wald"])
@pytest.mark.parametrize("assay", [{}, IMPERFECT], ids=["perfect", "imperfect"])
def test_the_edges(interval, assay):
    cases = [
        (0, 10, 20),
        (20, 10, 20),
        (1, 8, 1),
        (0, 8, 1),
        (1, 300, 2),
        (3, 5000, 9),
        (1, 5, 900),
    ]
    cases += [(1, 1, 1), (5, 5000, 5), (0, 5000, 5), (10**5, 10, 10**7)]
    table = pd.DataFrame(cases, columns=["x", "m", "n"]).assign(case=range(len(cases)))
    result = pw.prevalence(table, by="case", interval=interval, assay=assay)
    rows, (se, sp) = result.summary, (assay.get(key, 1) for key in IMPERFECT)
    clean = np.clip((se - table.x / table.n) / (se + sp - 1), 0, 1)
    np.testing.assert_allclose(rows.estimate, 1 - clean ** (1 / table.m), rtol=1e-8)
    assert (rows.lower >= 0).all() and (rows.upper <= 1).all() and (rows.lower < rows.upper).all()
    assert rows.estimate.between(rows.lower, rows.upper).all()
    assert (rows.firth <= rows.mle).all() and 0 < rows.firth[1] < 0.5
    assert any("false positives" in note for note in result.notes) == bool(assay)


def test_saturated_diluted_pools_keep_a_finite_firth_estimate():
    rows = estimate(
        [19, 20], [50] * 2, [20] * 2, by="x", result="x", assay={"dilution": True}
    ).summary
    assert rows.firth[0] < rows.firth[1] < 0.2 and rows.lower[0] < rows.lower[1] < rows.firth[1]


def test_the_highest_of_several_peaks_and_an_interval_over_both():
    data, grid = ([5, 4], [1, 200], [10, 10]), np.geomspace(1e-5, 1, 200_000)
    assay = {"sensitivity": 0.75, "specificity": 0.85}
    heights = log_likelihood(grid, *data, **assay)
    plausible = grid[heights > heights.max() - stats.chi2.ppf(0.95, 1) / 2]
    result = estimate(*data, assay=assay)
    row = result.summary.iloc[0]
    assert (row.estimate, row.lower, row.upper) == pytest.approx(
        (grid[heights.argmax()], plausible[0], plausible[-1]), rel=1e-3
    )
    assert any("several peaks" in note for note in result.notes)


def test_mixed_sizes_solve_bergels_equation_11():
    sizes = logarithmic_sizes(1, 1.085, 100)
    positive = np.random.default_rng(1).random(100) < 1 - 0.99**sizes
    root = optimize.brentq(
        lambda p: sizes @ (1 - positive / (1 - (1 - p) ** sizes)), 1e-6, 0.9, xtol=1e-15
    )
    result = pw.prevalence(pd.DataFrame({"Pool size": sizes, "Result": positive}))
    assert result.summary.estimate[0] == pytest.approx(root, rel=1e-8)


def test_diluted_pools_agree_with_the_protocols_and_with_differences():
    assay, sizes, p = {"dilution": True, "specificity": 0.99}, np.array([2, 6, 100]), 0.03
    terms, curve = pw.performance("regular", p, sizes, assay=assay), pool_curve(pool_assay(assay))
    down, here, up = (curve(sizes, np.array(p + step)) for step in (-1e-6, 0, 1e-6))
    np.testing.assert_allclose(here.positive, p * terms[0] + (1 - p) * terms[1], rtol=1e-9)
    np.testing.assert_allclose(here.slope, (up.positive - down.positive) / 2e-6, rtol=1e-6)
    np.testing.assert_allclose(here.bend, (up.slope - down.slope) / 2e-6, rtol=1e-6)


def test_the_next_pool_size_is_the_adaptive_one():
    rows = estimate([2, 20, 100], [1] * 3, [1000] * 3, by="x", result="x", count="n").summary
    sizes = np.arange(2, 33)
    tests = oracle.dorfman(sizes, np.c_[[0.002, 0.02, 0.1]], p=1, rho=0)[2]
    assert list(rows.next_pool_size) == list(sizes[tests.argmin(axis=1)])


def test_pools_are_advised_only_where_they_save_tests():
    # Dorfman pools save tests up to a prevalence of 1 - 3 ** (-1 / 3), which is 30.7%.
    assert estimate([300], [1], [1000]).finding.endswith("use Dorfman pools of 3.")
    assert estimate([310], [1], [1000]).finding.endswith("test one by one.")


def test_public_files(cli):
    simple = cli("prevalence", public_data("pooltestr_simple_example.csv"), "--json").json
    assert simple["estimates"][0]["estimate"] == pytest.approx(0.0572, abs=5e-5)
    kemri = cli("prevalence", public_data("kemri_sarscov2_pools.csv"), "--json", "--out", "o").json
    (row,) = kemri["estimates"]
    assert (row["pools"], row["positive_pools"]) == (250, 75)
    assert row["estimate"] == pytest.approx(0.0577, abs=5e-5)


@pytest.mark.parametrize(
    ("estimator", "key"),
    [(None, "index"), ("mle", "index_by_mle"), ("mir", "index_by_minimum_infection_rate")],
)
def test_the_cdcs_vector_index(estimator, key):
    case = reference("vector_index")["west_nile_example"]
    table = pd.DataFrame(
        {k: case[k] for k in ("species", "pools", "positive", "pool_size", "caught")}
    )
    result = pw.prevalence(
        table, vector_index="species", trap_nights=6, caught="caught", estimator=estimator, per=1000
    )
    assert result.vector_index.vector_index[0] == pytest.approx(case[key]["computed"], rel=1e-7)
    assert list(result.summary.rate) == list(1000 * result.summary.estimate)


def test_the_vector_index_by_zone_and_night(cli):
    case, path = (
        reference("vector_index")["twelve_pools"],
        public_data("pooledinfrate_mosquitoes.csv"),
    )
    for key, flags in {
        "index": [],
        "index_by_zone": ["--by", "zone"],
        "index_by_zone_per_night": ["--by", "zone", "--trap-nights", "nights", "--out", "o"],
    }.items():
        rows = cli("prevalence", path, "--vector-index", "species", *flags, "--json").json
        found = [row["vector_index"] for row in rows["vector_index"]]
        assert found == pytest.approx(np.ravel(case[key]["computed"]), rel=1e-7)


def test_empty_traps_and_untested_pools_count_towards_abundance():
    rows = [("a", 30, "pos", 1), ("a", 20, "invalid", 1), ("b", 10, "neg", 2), ("", 0, "", 3)]
    table = pd.DataFrame(rows, columns=["species", "size", "result", "nights"])
    result = pw.prevalence(table, vector_index="species", trap_nights="nights")
    assert list(result.summary.abundance) == [50 / 5, 10 / 5] and result.left_out == 2


@pytest.mark.parametrize("assay", [{}, IMPERFECT], ids=["perfect", "imperfect"])
def test_the_pools_that_a_survey_needs_against_simulated_ones(assay):
    random, (se, sp) = np.random.default_rng(0), (assay.get(key, 1) for key in IMPERFECT)
    pools = pw.survey(pool_size=10, prevalence="2%", precision="0.5%", assay=assay).summary.pools[0]
    infected = random.binomial(pools, 1 - 0.98**10, 20_000)
    share = (random.binomial(infected, se) + random.binomial(pools - infected, 1 - sp)) / pools
    estimates = 1 - ((se - share) / (se + sp - 1)) ** 0.1
    assert np.mean(abs(estimates - 0.02) <= 0.005) == pytest.approx(0.95, abs=0.007)
    pools = pw.survey(pool_size=25, detect=0.001, level=0.99, assay=assay).summary.pools[0]
    missed = 1 - se * (1 - 0.999**25)
    assert missed**pools <= 0.01 < missed ** (pools - 1)


def test_a_survey_answers_one_question(cli):
    detect = "survey", "--pool-size", 50, "--detect", "0.1%"
    assert cli(*detect, "--json", "--out", "o").json["pools"] == 60
    assert "seed does not go with" in cli(*detect, "--seed", 1).err
    assert "precision: required" in cli("survey", "--pool-size", 5, "--prevalence", 0.1).err


@pytest.mark.validation
def test_bergels_figures():
    assert (
        logarithmic_sizes(1, 1.03708, 100).sum() == logarithmic_sizes(1, 1.09578, 50).sum() == 1000
    )
    result = pw.survey(0.001, 0.5, 100, ratio=1.085, replications=10_000)
    errors = result.accuracy.query("design == 'logarithmic'").relative_error
    assert result.summary.samples["logarithmic"] == 41_061
    assert 0.205 <= errors.min() < errors.max() < 0.255


@pytest.mark.slow
def test_optimised_sizes_beat_logarithmic_ones_under_a_cap():
    errors = pw.survey(0.002, 0.1, 60, max_pool_size=50).summary.worst_error
    assert errors["optimized"] < 0.9 * errors["logarithmic"]


@pytest.mark.lowest
def test_a_survey_keeps_its_limits(cli):
    limits = "--max-samples", 1000, "--max-pool-size", 50, "--sensitivity", 0.95
    ranges = "--low", 0.001, "--high", 0.5, "--tests", 100
    document = cli("survey", *ranges, *limits, "--replications", 300, "--json", "--out", "o").json
    assert document["ratio"] == pytest.approx(1.03708, abs=1e-4)
    for design in document["designs"].values():
        assert len(design["sizes"]) == 100 and sum(design["sizes"]) <= 1000
        assert 1 <= min(design["sizes"]) <= max(design["sizes"]) <= 50
    assert "fewer tests" in cli("survey", *ranges, "--max-samples", 50).err
    assert "takes 41,061 samples" in cli("survey", *ranges, *limits, "--ratio", 1.085).err


def test_the_next_pool_size_under_test_errors():
    rows = estimate([30, 90, 500], [1] * 3, [1000] * 3, by="x", result="x", assay=IMPERFECT).summary
    sizes, p = np.arange(2, 33), np.c_[rows.estimate]
    found, _, tests = oracle.dorfman(sizes, p)
    best = np.where((found / tests).max(axis=1) > 0.9, sizes[(found / tests).argmax(axis=1)], 1)
    assert list(rows.next_pool_size) == list(best) and best[-1] == 1


@pytest.mark.parametrize("option", ["date", "vector_index", "trap_nights", "caught"])
def test_a_column_in_place_of_its_name_is_refused(option):
    table = pd.DataFrame({"size": [5, 5], "result": [0, 1]})
    with pytest.raises(pw.InputError, match=f"{option} = .*the name of one column"):
        pw.prevalence(table, **{option: table["size"]})
