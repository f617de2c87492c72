"""From a list of samples to pools, and from their results to each sample's answer."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from optimize.estimation import decoding
from poolwise.commands.fit.request import FitRequest
from tests.brute_force import Bench
from tests.support import public_data, reference, run_in

ASSAY = {"sensitivity": 0.95, "specificity": 0.99}
DECODING = reference("decoding")
METHODS = {
    "individual": ("individual", 1, {"confirmations": 1}),
    "regular": ("regular", 5, {}),
    "dorfman": ("dorfman", 8, {}),
    "repeats": ("dorfman", 8, {"repeats": 2, "confirmations": 1}),
    "hierarchical": ("hierarchical", 10, {}),
    "lines": ("square-array", 5, {"retest": "lines"}),
    "intersections": ("square-array", 5, {"retest": "intersections"}),
    "mixed-array": ("mixed-array", 5, {"batch_size": 40, "retest": "lines"}),
    "regular-array": ("regular-array", 5, {}),
}


def listed(count):
    return pd.DataFrame({"sample": [f"{number:05}" for number in range(count)]})


def results(pools, positive, **others):
    calls = {name: "positive" if name in positive else "negative" for name in pools} | others
    return pd.DataFrame(calls.items(), columns=["pool", "result"]).dropna()


def round_trip(method, count, prevalence, sensitivity=1, specificity=1):
    """Who is infected, who is called positive, and the tests that each took a share of."""
    random, (protocol, size, options) = np.random.default_rng(5), METHODS[method]
    infected = pd.Series(random.random(count) < prevalence, listed(count)["sample"])
    stage, tests = (
        pw.pool(listed(count), protocol=protocol, pool_size=size, **options),
        0 * infected,
    )
    while len(rows := stage.transfers):
        has_virus = rows["sample"].map(infected).groupby(rows.pool).any()
        chance = np.where(has_virus, sensitivity, 1 - specificity)
        positive = set(has_virus.index[random.random(len(chance)) < chance])
        shares = 1 / rows.groupby("pool").pool.transform("size")
        tests = tests.add(shares.groupby(rows["sample"]).sum(), fill_value=0)
        assay = {"sensitivity": sensitivity, "specificity": specificity}
        stage = pw.decode(
            stage.layout, results(has_virus.index, positive), prevalence=prevalence, assay=assay
        )
    assert stage.finished and set(stage.summary.status) <= {"positive", "negative"}
    return infected, (stage.summary.status == "positive")[infected.index], tests, stage


@pytest.mark.parametrize("method", METHODS)
def test_a_perfect_assay_finds_exactly_the_infected(method):
    infected, called, _, last = round_trip(method, 333, 0.04)
    assert called[infected].all() and infected.any()
    assert called.equals(infected) or method.startswith("regular")
    assert pw.prevalence(last.pool_results).summary.samples.item() == 333


@pytest.mark.parametrize(
    "method", run_in(METHODS, slow=["repeats", "hierarchical", "lines", "regular-array"])
)
def test_tests_and_errors_match_the_protocols_performance(method):
    infected, called, tests, _ = round_trip(method, 12_000, 0.05, 0.85, 0.95)
    protocol, size, options = METHODS[method]
    right = pw.performance(
        protocol, 0.05, size, assay={"sensitivity": 0.85, "specificity": 0.95}, **options
    )
    observed = infected & called, ~infected & called, tests
    expected = (
        right.sensitivity * infected,
        right.false_positive_rate * ~infected,
        right.tests_per_person,
    )
    for seen, mean in zip(observed, expected, strict=True):
        blocks = (
            (seen - np.asarray(mean)).to_numpy().reshape(60, -1).sum(axis=1)
        )  # which share no pool
        assert abs(blocks.mean()) <= 3.5 * blocks.std() / 60**0.5 + 1e-9


def decode_numbered(layout, positive, prior):
    pools = results(sorted(set(layout.pool)), positive)
    return pw.decode(layout, pools, prevalence=prior, assay=ASSAY)


@pytest.mark.parametrize("case", DECODING["cases"], ids=lambda case: case["name"])
@pytest.mark.parametrize("exact", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_exact_posteriors_on_a_real_layout(case, exact, monkeypatch):
    monkeypatch.setattr(decoding, "_MOST_STATES", decoding._MOST_STATES * exact)
    layout = pd.read_csv(public_data(case["layout"]))
    found = decode_numbered(layout, case["positive_pools"], case["prior"])
    assert found.summary.probability.to_numpy() == pytest.approx(
        case["posterior"], abs=1e-6 if exact else 0.01
    )
    assert (found.sampling_error == 0) == exact
    assert all(found.summary.status[str(sample)] == "retest" for sample in case["truth"])
    assert found.unexplained_pools == ([] if case["comp"] else ["12"])


def test_clearys_real_run():
    files = (public_data(f"cleary_48x6_{name}.csv") for name in ("layout", "results"))
    found = pw.decode(*files, prevalence=0.01, assay=ASSAY).summary
    right = DECODING["real_run"]["cleary-48x6"]["posterior_over_0_001"]
    assert found.probability[list(right)].to_dict() == pytest.approx(right, abs=1e-5)
    assert set(found.query("status != 'negative'").index) == {"32", "48"}


@pytest.mark.parametrize("case", DECODING["hypercube"]["cases"])
def test_hypercubes(case):
    digits = itertools.product(range(3), repeat=round(np.log(case["samples"]) / np.log(3)))
    pairs = [(n, 3 * a + v + 1) for n, place in enumerate(digits, 1) for a, v in enumerate(place)]
    layout = pd.DataFrame(pairs, columns=["sample", "pool"])
    found = decode_numbered(layout, case["positive_slices"], 0.01).summary
    assert list(map(int, found.query("status != 'negative'").index)) == case["positive_samples"]


@pytest.mark.parametrize("seed", range(5))
def test_any_small_layout_against_every_possible_truth(seed):
    random = np.random.default_rng(seed)
    member, prior, ratio = random.random((9, 6)) < 0.3, random.random(9), random.lognormal(0, 3, 6)
    truths = np.array(list(itertools.product([0, 1], repeat=9)))
    weight = np.where(truths, prior, 1 - prior).prod(1) * np.where(truths @ member, ratio, 1).prod(
        1
    )
    found = decoding.decoded(*np.nonzero(member), prior, ratio, 0)
    assert found.probability == pytest.approx(weight @ truths / weight.sum())


@pytest.mark.parametrize("case", reference("pools_by_risk")["optimal"])
def test_pools_by_risk_are_bingroups(case):
    samples = listed(len(case["risks"])).assign(risk=case["risks"][::-1])
    found = pw.pool(
        samples, risk="risk", assay={"sensitivity": case["Se"], "specificity": case["Sp"]}
    )
    assert list(found.summary["size"]) == case["best_pool_sizes"]
    assert found.expected_tests == pytest.approx(case["expected_tests"], rel=1e-9)


@pytest.mark.parametrize("protocol", ["dorfman", "square-array"])
def test_households_share_a_pool(protocol):
    homes = np.repeat(np.arange(90), np.random.default_rng(0).integers(1, 6, 90))
    samples = listed(len(homes)).assign(home=homes).sample(frac=1, random_state=0)
    rows = pw.pool(samples, protocol=protocol, pool_size=8, together="home").layout.merge(samples)
    rows = rows[~rows.pool.str.contains("-C")]
    assert len(rows) == len(homes) and rows.groupby("home").pool.nunique().max() == 1
    assert rows.pool.value_counts().max() == 8 and rows.pool.nunique() <= len(homes) / 8 + 2


@pytest.mark.parametrize(("together", "sensitivity"), [(None, 0.7883), ("home", 0.8541)])
def test_a_household_in_one_pool_is_found_more_often_under_dilution(together, sensitivity):
    """The right values are from 200,000 simulated pools of 12, with households of three."""
    homes, secondary = 1200, 0.166
    samples = listed(3 * homes).assign(home=np.arange(3 * homes) // 3)
    shuffled = samples.sample(frac=1, random_state=0)
    layout = pw.pool(shuffled, pool_size=12, together=together).layout
    pools = layout["sample"].astype(int).to_numpy().reshape(-1, 12)
    bench = Bench(1, diluting=True, sensitivity=1, specificity=0.98)
    chances = bench.random.random((500, homes, 3))
    infected = (chances[..., :1] < 0.01 / (1 + 2 * secondary)) & (chances < secondary)
    loads = (bench.samples(*infected.shape) * infected).reshape(len(infected), -1)[:, pools]
    assert bench.dorfman(loads)[loads > 0].mean() == pytest.approx(sensitivity, abs=0.012)


@pytest.mark.parametrize("rows_are_pools", [False, True])
def test_a_table_of_zeros_and_ones_is_a_layout(rows_are_pools, tmp_path):
    rows = pw.pool(listed(25), protocol="square-array", pool_size=5).layout[["sample", "pool"]]
    marks = pd.crosstab(rows["sample"], rows.pool)
    (marks.T if rows_are_pools else marks).rename_axis("").to_csv(path := tmp_path / "marks.csv")
    table = results(marks.columns, ["A01-R02", "A01-C03"])
    found, right = (
        pw.decode(layout, table, prevalence=0.02, assay=ASSAY) for layout in (path, rows)
    )
    pd.testing.assert_frame_equal(found.summary, right.summary)
    assert list(found.summary.query("status != 'negative'").index) == ["00007"]


def test_a_table_of_zeros_and_ones_without_labels_is_refused(tmp_path):
    (path := tmp_path / "marks.csv").write_text("1,0,1,0\n1,1,0,0\n0,0,1,1\n0,1,0,1\n")
    with pytest.raises(pw.InputError, match="Label each row"):
        pw.decode(path, results(["1"], []))


def test_dilution_leaves_more_doubt_about_a_negative_pool():
    layout, assay = pw.pool(listed(24), pool_size=12).layout, {"dilution": True}
    found = pw.decode(layout, results(["P001", "P002"], ["P002"]), prevalence=0.001, assay=assay)
    missed = 1 - float(pw.performance("regular", 1e-9, 12, assay=assay).sensitivity)
    assert 0.15 < missed < 0.25
    assert found.summary.probability.iloc[0] == pytest.approx(0.001 * missed, rel=0.05)


def test_the_days_pool_results_are_a_series_to_fit():
    random, layout, days = np.random.default_rng(1), pw.pool(listed(300), pool_size=10).layout, []
    for index, date in enumerate(pd.date_range("2026-03-02", periods=8, freq="3D")):
        names = layout.pool.unique()
        table = results(names, random.choice(names, 2 + index, replace=False))
        days.append(pw.decode(layout, table, date=str(date.date())).pool_results)
    data = FitRequest(table=pd.concat(days), population=5000).prepared().data
    assert data.kind == "pools" and list(data.table["count"]) == list(range(2, 10))
    assert set(data.table.pools) == {30} and set(data.table.pool_size) == {10}


def test_a_real_export_of_a_master_pool_and_nine_slices():
    export = public_data("krisp_hypercube_27_target_calls.csv")
    names = [name for name in pd.read_csv(export).Sample.dropna().unique() if "ontrol" not in name]
    layout = pd.DataFrame({"sample": range(len(names)), "pool": names})
    assert set(pw.decode(layout, export).summary.status) == {"negative"}


def test_a_pool_without_a_valid_result_clears_nobody():
    layout = pw.pool(listed(16), pool_size=4).layout
    table = results(["P001"], [], P002="invalid", P009="negative", **{"p 004": "Positive"})
    found = pw.decode(layout, table)
    assert list(found.summary.status) == ["negative"] * 4 + ["retest"] * 12
    assert (found.unread_pools, found.unknown_pools) == (["P002", "P003"], ["P009"])
    assert list(found.transfers.pool.unique()) == ["P002", "P003", *(f"T2-00{n}" for n in "1234")]
    with pytest.raises(pw.InputError, match="none of the pools that the layout awaits"):
        pw.decode(found.layout, results(["P001"], []))
    with pytest.raises(pw.InputError, match="has it as negative already"):
        pw.decode(found.layout, results(["P001", "P002"], ["P001"]))


def test_files_from_a_sheet_to_the_last_stage(cli, tmp_path):
    ids = ["007", "7", "=A1", "<b>x", "1e5", "NA", "-3", "Ö 1", "0"]
    pd.DataFrame({"Barcode": ids}).to_csv("tubes.csv", index=False)
    sheet = {"protocol": "square-array", "levels": [{"pool_size": 3, "swabs_per_day": 8}]}
    (tmp_path / "sheet.json").write_text(json.dumps(sheet))
    pooled = cli(
        "pool", "tubes.csv", "--sheet", "sheet.json", "--wells", "384", "--out", "one", "--json"
    ).json
    assert [name for pool in pooled["pools"][:3] for name in pool["samples"]] == ids
    assert "more than this level's 8" in pooled["notes"][0]
    assert "<b>x" not in (tmp_path / "one/plates.html").read_text()

    def export(cts):
        wells = [f"{row}{column}" for column in (1, 2) for row in "ABCDEFGH"]
        rows = pd.DataFrame(cts.items(), columns=["Sample Name", "CT"]).assign(Task="UNKNOWN")
        rows.assign(**{"Well Position": wells[: len(cts)], "Target Name": "N1"}).to_csv(
            "run.csv", index=False
        )

    cts = {pool["pool"]: "Undetermined" for pool in pooled["pools"]} | {"NTC": "Undetermined"}
    export(cts | {"A01-R01": 28.4, "Positive control": "Undetermined"})
    assert "clear nobody" in cli("decode", "one/layout.csv", "run.csv").err
    export(cts | {"A01-R01": 28.4, "Positive control": 22.1})
    first = cli("decode", "one/layout.csv", "run.csv", "--out", "two", "--json").json
    assert first["unexplained_pools"] == ["A01-R01"] and len(first["next_pools"]) == 3
    export({"T2-001": "Undetermined", "7": "Undetermined", "T2-003": 33.2})
    last = cli(
        "decode", "two/layout.csv", "run.csv", "--date", "2026-03-02", "--out", "two", "--json"
    ).json
    statuses = {row["sample"]: row["status"] for row in last["samples"]}
    assert last["finished"] and statuses == dict.fromkeys(ids, "negative") | {"=A1": "positive"}
    assert cli("prevalence", "two/pool-results.csv", "--json").json["finding"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("sample\na\nb\na\n", {}, "row 4, column 'sample': 'a' is in row 2 too"),
        ("sample,x\na,1\n,2\nc,3\n", {}, "names no sample"),
        ("sample,well\na,A1\nb,A1\n", {}, "Add a column plate"),
        ("sample,risk\na,0.1\nb,\nc,0.2\n", {"risk": "risk"}, "row 3, column 'risk'"),
        ("sample\na\n", {"wells": 100}, "must be 96 or 384"),
        ("sample\na\n", {"subpool_size": 2}, "does not go with dorfman"),
        ("sample\na\n", {"pool_size": None}, "Say how to pool"),
    ],
)
def test_bad_lists(text, options, message, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(pw.InputError, match=message):
        pw.pool(tmp_path / "list.csv", **{"pool_size": 2} | options)


@pytest.mark.parametrize(
    "ids", [["0012", "0013", "0014"], ["AB12", "AB13", "AB14"], ["ann", "bo", "cy"]]
)
def test_a_list_without_a_title_loses_nobody(ids, tmp_path):
    (tmp_path / "list.txt").write_text("\n".join(ids))
    try:
        found = pw.pool(tmp_path / "list.txt", pool_size=3)
    except pw.AmbiguousTable as doubt:
        found = pw.pool(
            tmp_path / "list.txt", pool_size=3, **doubt.questions[0].choices[-1].options
        )
    assert list(found.layout["sample"]) == ids
