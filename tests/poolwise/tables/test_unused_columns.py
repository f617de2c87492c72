"""Unused columns are judged by their cells: a question, a doubt in the finding, or nothing."""

import shlex

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from poolwise.commands.fit.request import FitRequest
from poolwise.quoting import command_text

RANDOM = np.random.default_rng(0)
POOLS = pd.DataFrame({"size": RANDOM.integers(20, 51, 60), "result": 1 * (np.arange(60) % 6 == 0)})
DATES = pd.date_range("2021-03-01", periods=30)
NEW = RANDOM.poisson(40 * 1.02 ** np.arange(30))


def offered(table, command=pw.prevalence, **options):
    with pytest.raises(pw.AmbiguousTable) as refusal:
        command(table, **options)
    return [choice.flags for choice in refusal.value.questions[0].choices]


def data_of(table, **options):
    return FitRequest(table=table, **options).prepared().data


def test_twenty_assays_of_the_same_tubes():
    tubes = np.repeat([f"T{n:03}" for n in range(15)], 20)
    table = pd.DataFrame({"cső": tubes, "mérés": [f"M{c}x" for c in "abcdefghijklmnopqrst"] * 15})
    table["result"] = 1 * (RANDOM.random(300) < 0.1)
    with pytest.raises(pw.AmbiguousTable, match="(?s)--where mérés=Max.*--by mérés"):
        pw.prevalence(table, size=10)
    assert len(pw.prevalence(table, size=10, by="mérés").summary) == 20
    assert pw.prevalence(table, size=10, ignore="mérés").summary.pools.item() == 300


ORDINARY = {
    "each site every week": {"a": np.repeat(list("ABCDEFGHIJKL"), 5), "b": DATES[:5].tolist() * 12},
    "ids numbered by site": {
        "pool": list(range(20)) * 3,
        "hely": np.repeat(["Ács", "Bő", "Pér"], 20),
    },
    "a remark on positives": {"x": np.where(np.arange(60) % 12 == 0, "sent on", "")},
    "a site with only positives": {"site": np.where(np.arange(60) % 12 == 0, "Mill", "Town")},
}


@pytest.mark.parametrize("columns", ORDINARY.values(), ids=ORDINARY)
@pytest.mark.parametrize("sizes", [POOLS["size"], 25, [5, 10, 25, 50, 100] * 12], ids=list("abc"))
def test_an_ordinary_column_changes_nothing(columns, sizes):
    result = pw.prevalence(POOLS.assign(**columns, size=sizes))
    assert result.summary.pools.item() == 60
    assert not result.reading.doubts or "pool" in columns


def test_what_only_might_matter_is_in_the_finding():
    result = pw.prevalence(POOLS.assign(second=POOLS.result * (np.arange(60) > 15)))
    assert result.summary.positive_pools.item() == 10
    assert "'second' agrees with 'result' like a second call" in result.finding


def test_a_ct_of_two():
    table = POOLS.assign(result=np.where(POOLS.result, 25.5 + np.arange(60) / 9, np.nan))
    table = table.astype({"result": object}).fillna("Undetermined").rename(columns={"result": "ct"})
    table.loc[1, "ct"] = 2.13
    assert offered(table)[0] == "--missing 2.13"


def test_a_frequency_table_with_words():
    table = pd.DataFrame(
        {"ort": np.repeat(list("abcd"), 2), "result": ["pos", "neg"] * 4, "db": [2, 31, 1, 18] * 2}
    )
    assert offered(table, size=10)[0] == "--count db"


def test_remedies_offer_the_true_column_and_not_a_trap_type_or_a_year():
    table = pd.DataFrame(
        {
            "YEAR": [2019, 2020] * 4,
            "trap_type": ["CO2", "GRAV"] * 4,
            "kmv": [4, 0, 1, 9, 3, 0, 2, 6],
            "lots": [30, 7, 12, 85, 26, 3, 11, 41],
        }
    )
    assert offered(table, size=10) == ["--result kmv"]
    assert offered(table, size=10, result="kmv") == ["--count lots"]


def test_many_rows_called_sum_are_summer_even_at_the_foot():
    assert (
        pw.prevalence(
            POOLS.assign(season=np.repeat(["Spr", "Sum"], 30)).iloc[:, ::-1]
        ).summary.pools.item()
        == 60
    )


def test_fit_assay_counts_a_specimen_once_and_takes_no_difference_for_a_ct():
    ct = RANDOM.normal(27, 4, 40).round(2)
    table = pd.DataFrame({"tube": [f"B{n}" for n in range(40)], "ct": ct})
    assert len(pw.fit_assay(pd.concat([table, table[:9], table[:9]])).ct_values) == 40
    shifted = pd.DataFrame({"alone": ct, "pooled": ct + 2.3, "Ct change": ct % 1 + 2})
    assert offered(shifted, pw.fit_assay) == ["--ct alone", "--ct pooled"]


def test_counts_under_a_plain_name_are_no_line_list_and_ages_are_no_counts():
    places = pd.DataFrame([(d, p) for p in "ABCDEF" for d in DATES], columns=["date", "hely"])
    places = places.assign(a="x", b="y", c="z", db=RANDOM.poisson(3, 180)).query("db > 0")
    assert offered(places, data_of)[0] == "--cases db"
    listed = places.sample(300, replace=True, random_state=0).assign(db=RANDOM.integers(1, 90, 300))
    assert data_of(listed).table["count"].sum() == 300


@pytest.mark.parametrize("seed", range(4))
def test_totals_with_corrections_ask_and_growing_new_counts_do_not(seed):
    random = np.random.default_rng(seed)
    steps = random.negative_binomial(2, 2 / 32, 90)
    steps[random.choice(90, 8, replace=False)] = -random.integers(1, 25, 8)
    totals = pd.DataFrame(
        {"date": pd.date_range("2014-06-01", periods=90), "x": 50 + steps.cumsum()}
    )
    assert offered(totals, data_of) == ["--cumulative", "--new"]
    growing = random.poisson(8 * np.exp(0.1 * np.arange(30)))
    assert data_of(pd.DataFrame({"date": DATES, "cases": growing})).table["count"].sum() == sum(
        growing
    )


@pytest.mark.parametrize("options", [{}, {"sum": "seen"}, {"date": "onset", "line_list": True}])
@pytest.mark.parametrize("dated", [True, False])
def test_versions_are_not_summed(options, dated):
    shares = [0.3, 0.7, 1, 1, 1, 1]
    rows = [
        (date, date + pd.Timedelta(days=lag) if dated else lag, round(share * count))
        for date, count in zip(DATES, NEW, strict=True)
        for lag, share in enumerate(shares)
    ]
    data = data_of(pd.DataFrame(rows, columns=["onset", "seen", "cases"]), **options)
    assert data.table["count"].tolist() == NEW.tolist()


def test_reports_that_add_up_are_no_versions():
    rows = [(d, d + pd.Timedelta(days=lag), n) for d in DATES for lag, n in enumerate([5, 9, 4, 1])]
    table = pd.DataFrame(rows, columns=["onset", "report", "cases"])
    assert set(data_of(table, date="onset", sum="report").table["count"]) == {19}


@pytest.mark.parametrize("wrong", ["2021-03-18", "2021-03-10", "2020-03-15", "2021-05-13"])
def test_one_misdated_week(wrong):
    weeks = pd.date_range("2021-03-01", periods=9, freq="7D").astype(str).tolist()
    table = pd.DataFrame({"week": [*weeks[:2], wrong, *weeks[3:]], "new": NEW[:9]})
    data = data_of(table)
    assert (data.days, data.table["count"].tolist()) == (63, NEW[:9].tolist())
    assert f"{wrong} as 2021-03-15" in " ".join(data.notes)
    assert len(data_of(table, start="2021-03-22").table) == 6


def test_reports_on_some_days():
    kept = DATES.day_of_week.isin([0, 2, 4])
    table = pd.DataFrame({"date": DATES[kept], "new": np.diff(NEW.cumsum()[kept], prepend=0)})
    assert offered(table, data_of) == ["--gaps fold", "--gaps missing"]
    rows = data_of(table, gaps="fold").table
    assert rows["count"].tolist() == [NEW[a + 1 : b + 2].sum() for a, b, _ in rows.to_numpy(int)]


def test_an_old_outbreak_in_two_columns():
    days = [f"{day}.7.1666" for day in range(1, 31)]
    data = data_of(
        pd.DataFrame({"date": days, "men": NEW // 3, "women": NEW - NEW // 3}), cases="men+women"
    )
    assert (str(data.start), data.table["count"].tolist()) == ("1666-07-01", NEW.tolist())


def test_one_groups_rows_are_not_fitted_as_everyones():
    groups = {"young": {"size": 1e5}, "old": {"size": 1e5}}
    scenario = pw.Scenario(population={"groups": groups})
    table = pd.concat(
        pd.DataFrame({"date": DATES, "who": who, "cases": counts})
        for who, counts in zip(groups, (NEW, NEW[::-1]), strict=True)
    )
    with pytest.raises(pw.InputError, match="only who = old.*--sum"):
        data_of(table, scenario=scenario, where="who=old")
    assert data_of(table, scenario=scenario, sum="who").table["count"].sum() == 2 * NEW.sum()


@pytest.mark.parametrize(
    "value", ["Sample Name=K+", "Ct (B)", ",", "a&b|c", "it's", "#REF!", "Győr"]
)
def test_flags_use_only_the_quotes_that_cmd_and_powershell_know(value):
    line = command_text(["--where", value, "--negative", ""])
    assert shlex.split(line) == ["--where", value, "--negative="]
    assert line in (f'--where "{value}" --negative=', "--where Győr --negative=")


@pytest.mark.parametrize(("site", "mark"), [("Győr", True), ("Gyor", False)])
def test_a_csv_file_has_a_byte_order_mark_only_if_it_needs_one(tmp_path, site, mark):
    pw.prevalence(POOLS.assign(site=site), by="site").save(tmp_path)
    assert (tmp_path / "summary.csv").read_bytes().startswith(b"\xef\xbb\xbf") == mark
    assert pd.read_csv(tmp_path / "summary.csv").site.tolist() == [site]
