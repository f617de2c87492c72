import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from tests.support import public_data, reference

NAMES = {"D2": "dorfman", "D3": "hierarchical", "A2": "square-array"}
PRINTED = {
    "ET_per_person": "tests_per_person",
    "PSe": "sensitivity",
    "PSp": "specificity",
    "PPPV": "ppv",
    "PNPV": "npv",
}


@pytest.mark.parametrize(
    "case", reference("published")["designs"], ids=lambda c: c["inputs"]["algorithm"]
)
def test_published_designs(cli, case):
    given = case["inputs"]
    size = given.get("size") or given["side"]
    flags = [
        "--protocol",
        NAMES[given["algorithm"]],
        "--prevalence",
        given["p"],
        "--pool-size",
        size,
    ]
    for flag, key in (("--sensitivity", "Se"), ("--specificity", "Sp")):
        flags += [flag, ",".join(map(str, np.atleast_1d(given[key])))]
    if "stage2" in given:
        flags += ["--subpool-size", given["stage2"][0]]
    if "side" in given:
        flags += ["--retest", "lines"]
    best = cli("design", *flags, "--json").json["designs"][0]
    for theirs, ours in PRINTED.items():
        assert round(best[ours], 4) == case["outputs"][theirs], theirs
    people = size**2 if "side" in given else size
    assert round(best["tests_per_person"] * people, 4) == case["outputs"]["ET"]


@pytest.mark.parametrize(
    ("prevalence", "repeats", "size", "tests", "ppv", "npv", "false_positive", "false_negative"),
    [
        (0.01, 1, 1, 1, 0.9009, 0.99899, 0.001, 0.1),
        (0.01, 2, 15, 0.2736, 0.9856, 0.99890, 0.0001317, 0.109),
        (0.01, 3, 19, 0.334, 0.9819, 0.99898, 0.0001678, 0.1009),
        (0.02, 1, 1, 1, 0.9484, 0.99796, 0.001, 0.1),
        (0.02, 2, 11, 0.381, 0.9901, 0.99778, 0.0001827, 0.109),
        (0.02, 3, 14, 0.463, 0.9875, 0.99794, 0.0002331, 0.1009),
    ],
)
def test_li_and_saad_table_1(
    prevalence, repeats, size, tests, ppv, npv, false_positive, false_negative
):
    limit = {"max_false_negative_rate": false_negative}
    best = pw.design(
        prevalence, protocol="dorfman", assay={"specificity": 0.999}, **limit
    ).summary.iloc[0]
    assert (best.repeats, best.pool_size) == (repeats, size)
    assert best.tests_per_person == pytest.approx(tests, abs=5e-4)
    assert (round(best.ppv, 4), round(best.npv, 5)) == (ppv, npv)
    assert round(best.false_positive_rate, 7) == false_positive


@pytest.mark.parametrize("options", [{"protocol": "square-array"}, {"batch_size": 1000}], ids=str)
def test_fewest_misses_under_capacity_is_the_smallest_pool_that_fits(options):
    assay = {"dilution": True, "specificity": 0.999}
    budget = {"tests_per_day": 150, "people_per_day": 1000, "max_false_positives_per_person": 1e-4}
    best = pw.design(0.002, assay=assay, **budget, **options).summary.iloc[0]
    keys = {"protocol": "mixed-array", **options}
    terms = pw.performance(prevalence=0.002, pool_size=np.arange(2, 33), assay=assay, **keys)
    sensitivity = np.where(terms.tests_per_person <= 0.15, terms.sensitivity, 0)
    assert best.pool_size == np.argmax(sensitivity) + 2


@pytest.mark.lowest
def test_nothing_feasible_says_what_comes_nearest(cli, tmp_path):
    flags = "design", "--prevalence", 0.05, "--max-tests-per-person", 0.1
    document = cli(*flags, "--json", "--out", "out").json
    assert (document["feasible"], document["designs"]) == (False, [])
    assert (
        document["nearest"][0]["tests_per_person"] == pw.design(0.05).summary.tests_per_person.min()
    )
    assert "No design is feasible" in cli(*flags).out
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--prevalence 5", "write 0.05"),
        ("--prevalence nan", "from 0 to 1"),
        ("--prevalence 0.01 --protocol dorfman --subpool-size 3", "hierarchical"),
        ("--prevalence 0.01 --pool-size 4 --subpool-size 4", "below pool_size"),
        ("--prevalence 0.01 --dilution --pool-size 200", "100"),
        ("--prevalence 0.01 --protocol mixed-array", "batch_size"),
    ],
)
def test_bad_requests(cli, flags, words):
    run = cli("design", *flags.split())
    assert run.code == 2
    assert words in run.err


def test_a_known_mixture_is_recovered():
    random = np.random.default_rng(1)
    values = np.append(random.normal(20, 3, 3000), random.normal(32, 2, 7000))
    fitted = pw.fit_assay(pd.DataFrame({"N1 Ct": values})).assay
    assert fitted["ct_weights"] == pytest.approx([0.3, 0.7], abs=0.02)
    assert fitted["ct_means"] + fitted["ct_sds"] == pytest.approx([20, 32, 3, 2], abs=0.15)


def test_a_real_labs_values_reach_design(cli):
    path = public_data("bwh_ct_values.csv")
    fitted = cli("fit-assay", path, "--json", "--out", "fit").json
    mean = np.dot(fitted["assay"]["ct_weights"], fitted["assay"]["ct_means"])
    assert mean == pytest.approx(pd.read_csv(path).ORF1ab_Ct.mean(), abs=0.02)
    flags = "design", "--prevalence", 0.01, "--pool-size", 1, "--assay", "fit/assay.toml", "--json"
    detected = (pd.read_csv(path).ORF1ab_Ct < 35.8).mean()
    assert cli(*flags).json["designs"][0]["sensitivity"] == pytest.approx(detected, abs=0.02)


def test_percentages_and_the_screen(cli):
    fractions = "--prevalence", 0.01, "--sensitivity", 0.95, "--max-false-negative-rate", 0.2
    percents = "--prevalence", "1%", "--sensitivity", "95 %", "--max-false-negative-rate", "20%"
    assert cli("design", *percents, "--json").json == cli("design", *fractions, "--json").json
    screen = cli("design", *percents).out
    names = [line.split()[0] for line in screen.split("\n\n")[1].split("─\n")[1].splitlines()]
    assert sorted(names) == ["dorfman", "hierarchical", "individual", "square-array"]
    assert screen.startswith(cli("design", *percents, "--json").json["finding"])
    assert "sensitivity 95% in pools of any size, specificity 98%" in screen
    assert "from 0 to 1" in cli("design", "--prevalence", "150%").err


def test_ct_values_in_place_of_their_column_s_name_are_refused():
    table = pd.DataFrame({"ct": np.linspace(18, 35, 40)})
    with pytest.raises(pw.InputError, match="ct = .*the name of one column"):
        pw.fit_assay(table, ct=table.ct)


def test_an_array_without_retests_says_how_many_positives_are_healthy():
    perfect = {"sensitivity": 1, "specificity": 1}
    found = pw.design(prevalence=0.01, protocol="regular-array", pool_size=20, assay=perfect)
    healthy = 0.99 * (1 - 0.99**19) ** 2
    assert f"{healthy / (healthy + 0.01):.1%} of those called positive" in found.finding
