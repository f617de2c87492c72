"""Labs' habits give the true table's pools, or a refusal with flags that lead to them."""

import datetime
import shlex

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from poolwise.commands.fit.request import FitRequest
from poolwise.commands.prevalence.request import PrevalenceRequest
from tests.support import public_data


@pytest.fixture
def tally(tmp_path):
    def read(text, **options):
        (tmp_path / "pools.csv").write_text(text.replace("/", "\n") + "\n", encoding="utf-8")
        return PrevalenceRequest(table=tmp_path / "pools.csv", **options).prepared().tally

    return read


def counts(found):
    cells = found.cells
    return cells.pools.sum(), cells.positives.sum(), cells.pools @ cells["size"]


WELLS = "Well,Sample,Target,Task,CT/" + "/".join(
    f"A{well},{name},WNV,{'NTC' if name == 'x' else 'UNKNOWN'},{ct or 'Undetermined'}"
    for well, (name, ct) in enumerate(zip("aabbccddx", [24.1, 24.6, 37.2, *[0] * 6], strict=True))
)
PLAIN = {
    "no header": (
        "Weekly pools/10,Positive/10,Negative/10,Negative/10,Negative",
        {"size": "column A"},
    ),
    "a first row that looks like one": (
        "Tube,Ticks,Bb/a,10,Positive/b,10,Neg/c,10,Neg/d,10,Neg",
        {},
    ),
    "a header of two lines": ("Pool,Lab/size,result/(1),(2)/10,pos/10,neg/10,neg/10,neg", {}),
    "a line of units": ("size,result/(n),(0 or 1)/10,1/10,0/10,0/10,0", {}),
    "R's row names": ("size,result/1,10,1/2,10,0/3,10,0/4,10,0", {}),
    "a cell of two lines": ('note,size,result/"a/b",10,1/,10,0/,10,0/,10,0', {}),
    "an open quote": ('size,result,note/10,1,"wet/10,0,/10,0,/10,0,', {}),
    "ditto marks": ('site,size,result/a,10,1/",10,0/",10,0/b,10,0', {}),
    "a place called Total": (
        "site,size,result/Total Garage,10,1/All Saints,10,0/a,10,0/b,10,0",
        {},
    ),
    "trap nights": ("site,size,positive,nights/a,10,1,3/b,10,0,5/c,10,0,3/d,10,0,2", {}),
    "a count that changes nothing": ("size,positive,tested/10,1,1/10,0,1/10,0,1/10,0,1", {}),
    "two results that agree": ("size,result,outcome/10,1,pos/10,0,neg/10,0,neg/10,0,neg", {}),
    "the call over the Ct": ("size,ct,call/10,25,pos/10,39,neg/10,,neg/10,,neg", {}),
    "a cut-off over the call": (
        "size,ct,result/10,25,pos/10,39,pos/10,,neg/10,0,neg",
        {"ct_cutoff": 35},
    ),
    "a late Ct that is real": ("size,ct/10,41.3/10,Undetermined/10,Undetermined/10,No Ct", {}),
    "a specimen's own size": (
        "pool,size,result/" + "/".join(f"{i // 10},{1 + i % 3},{int(i < 10)}" for i in range(40)),
        {"pool": "pool"},
    ),
    "wells that must all agree": (WELLS, {"size": 10, "replicates": "all"}),
    "ids that only the day tells apart": (
        "day,pool,result/" + "/".join(f"{i // 20},{i // 10 % 2},{int(i < 10)}" for i in range(40)),
        {},
    ),
    "sections": ("[Setup]/Well,Sample/A1,a//[Results]/" + WELLS, {"size": 10, "ct_cutoff": 35}),
}


@pytest.mark.parametrize(("text", "options"), PLAIN.values(), ids=PLAIN)
@pytest.mark.lowest
def test_what_needs_no_question(tally, text, options):
    assert counts(tally(text, **options)) == (4, 1, 40)


UNCLEAR = [
    ("size,result/10,maybe/10,0/10,0/10,0", {}, "--positive maybe"),
    ("size,result/10,2/10,1/10,1/10,1", {}, "--positive 2 --negative 1"),
    ("size,Ct/10,31.2/10,/10,/10,", {}, "--negative="),
    ("size,Ct/10,31.2/10,40/10,40/10,40", {"ct_cutoff": 40}, "--negative 40"),
    ("size,Ct/10,31.2/10,Undetermined/10,45/10,45", {}, "--negative 45"),
    ("size,result,status/10,1,0/10,0,0/10,0,0/10,0,0", {}, "--result result"),
    (
        "size,Ct,Ct/10,30.1,No Ct/10,No Ct,No Ct/10,No Ct,No Ct/10,No Ct,No Ct",
        {},
        '--result "Ct (B)"',
    ),
    ("size,result,count/10,1,1/10,0,3", {}, "--count count"),
    ("size,positive,negative/10,1,3", {}, "--count positive+negative"),
    ("size,positive,tested/10,1,40", {}, "--total-size tested"),
    ("pools,mosquitoes,positive/1,10,0/3,30,1", {}, "--total-size mosquitoes"),
    ("size,result/10,1/,0/,0/,0", {}, "--fill-down size"),
    (
        "tube,size,ct/"
        + "/".join(f"t{i // 2},10,{25 + i / 9 if i < 2 else 'No Ct'}" for i in range(8)),
        {},
        "--pool tube --replicates any",
    ),
    ("Positive/Negative/Negative/Negative", {"size": 10}, "--header-row 0"),
    ("size;result/10,000;1/10,000;0/10,000;0/10,000;0", {}, '--decimal ","'),
]


@pytest.mark.parametrize(("text", "options", "flags"), UNCLEAR, ids=[row[2] for row in UNCLEAR])
def test_what_needs_one(tally, cli, text, options, flags):
    with pytest.raises(pw.AmbiguousTable) as refusal:
        tally(text, **options)
    choices = [choice for question in refusal.value.questions for choice in question.choices]
    choice = next(choice for choice in choices if flags.startswith(choice.flags))
    assert choice.flags in str(refusal.value)
    stated = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    (row,) = cli("prevalence", "pools.csv", *stated, *shlex.split(flags), "--json").json[
        "estimates"
    ]
    assert (row["pools"], row["positive_pools"], row["samples"]) == (4, 1, 40)


def test_the_reading_accounts_for_every_row_and_column(tally):
    text = "Export//site,size,cq,by/a,10,24.5,x/a,10,55.55,x/b,0,,x/c,10,31,x/a,10,invalid,x"
    text += "/Total,40,,"
    reading = tally(text, negative=55.55, exclude="site=c").pools.reading.to_dict()
    assert reading["header_row"] == 3
    assert reading["columns"] == {"site": "unused", "size": "size", "cq": "result", "by": "unused"}
    assert [(counted["value"], counted["counted_as"]) for counted in reading["results"]] == [
        ("Ct 24.5", "positive"),
        ("55.55", "negative"),
        ("invalid", "missing"),
    ]
    assert [entry["rows"] for entry in reading["left_out"]] == [[9], [7], [8], [6]]


@pytest.mark.parametrize(
    "options",
    [
        {"ct_cutoff": 35},
        {"positive": "Confirmed"},
        {"sheet": "Data"},
        {"replicates": "all"},
        {"weeks": "mmwr"},
        {"date_order": "dmy"},
        {"exclude": {"size": 7}},
    ],
    ids=str,
)
def test_a_flag_without_effect_is_reported(tally, options):
    (note,) = tally("size,result/10,1/10,0", **options).pools.sheet.notes
    assert note.startswith(f"--{next(iter(options)).replace('_', '-')} has no effect")


def test_replicates_that_disagree_and_a_contaminated_run(tally):
    assert counts(found := tally(WELLS, size=10)) == (4, 2, 40)
    assert "b disagree" in found.pools.sheet.notes[0]
    assert counts(tally(WELLS, size=10, replicates="agree")) == (3, 1, 30)
    dirty = tally(WELLS.replace("NTC,Undetermined", "NTC,33"), size=10)
    assert "negative control amplified, in row 10" in dirty.pools.sheet.notes[0]


def test_real_exports():
    def pools(name, **options):
        row = pw.prevalence(public_data(name), size=10, **options).summary.iloc[0]
        return row.pools, row.positive_pools

    assert pools("quantstudio_standard_curve.xlsx") == (16, 16)
    assert pools("cfx_duplex_cq_results.csv", where={"Fluor": "FAM"}) == (12, 12)
    assert len(pw.fit_assay(public_data("quantstudio_standard_curve.xlsx")).ct_values) == 42


def test_periods(tally):
    # A Saturday, a Sunday and a Monday, all in the first week of one system or the other.
    text = "date,size,result/2021-01-02,5,0/2021-01-03,5,0/2021-01-04,5,1/2020-12-31,5,0"

    def groups(*by, **options):
        found = tally(text, by=by, **options)
        return dict(zip(map(" ".join, found.labels.to_numpy()), found.cells.pools, strict=True))

    assert groups("year") == {"2020": 1, "2021": 3}
    assert groups("month") == {"2020-12": 1, "2021-01": 3}
    assert groups("year", "week") == {"2020 2020-12-28": 3, "2021 2021-01-04": 1}
    assert groups("week", weeks="mmwr") == {"2020-12-27": 2, "2021-01-03": 2}


@pytest.mark.parametrize("years", [("Season", 2022, 2023), ("date", "2022-01-02", "2022-12-30")])
def test_week_numbers_of_two_years(tally, years):
    text = "{},week,size,result/{},52,5,0/{},52,5,1".format(*years)
    assert len(tally(text, by="week").labels) == 2
    assert len(tally(text, by="week", exact_labels=True).labels) == 1


def test_a_two_digit_year_is_never_in_the_future(tally):
    now = datetime.date.today().year
    text = f"date,size,result/13.1.{now % 100},5,0/13.1.{now % 100 + 1},5,0"
    assert list(tally(text, by="year").labels.year) == [str(now - 99), str(now)]


@pytest.mark.parametrize("none", [45, 40.01, 0, 99, 38])
def test_fit_assay_leaves_out_a_stand_in(none):
    real = np.random.default_rng(0).normal(26, 3, 80).round(2)
    fitted = pw.fit_assay(pd.DataFrame({"ct": [*real, *[none] * 20]}), components=1)
    assert fitted.assay["ct_means"] == pytest.approx([real.mean()], abs=0.01)
    assert any(f"{none} was taken for no signal" in note for note in fitted.notes)


def test_fit_reads_pools_in_the_same_way():
    dates = pd.date_range("2021-03-01", periods=8).repeat(4)
    table = pd.DataFrame(
        {"date": dates, "lab": ["a", "b"] * 16, "size": 10, "cq": [24.5, 0, 0, 0] * 8}
    )
    with pytest.raises(pw.AmbiguousTable, match="--negative 0"):
        FitRequest(table=table).prepared()
    data = FitRequest(table=table, negative=0, where=["lab=a"], population=1e4).prepared().data
    assert data.table[["pools", "count"]].sum().tolist() == [16, 8]
    assert data.reading.columns["lab"] == "filter"


def test_a_late_ct_copied_to_every_specimen_is_one_real_value():
    cts = {"A": [24.0], "B": [37.0] * 8, "C": [32.0] * 2, "D": [30.0]}
    table = pd.DataFrame([(pool, ct) for pool in cts for ct in cts[pool]], columns=["pool", "ct"])
    assert pw.prevalence(table).summary.positive_pools.tolist() == [4]
