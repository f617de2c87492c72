"""Tables as people save them give the clean table's result, or a message that names the cause."""

import datetime

import openpyxl
import pytest

import poolwise as pw

CLEAN = "site,size,result\nKöln,10,1\nKöln,10,0\nKöln,10,0\nKöln,10,0\n"
EXPECTED = 1 - 0.75**0.1
SPECIMENS = "".join(f"{pool},{'28.5' if pool == 1 else 'Negative'}\n" * 10 for pool in range(4))


def results(yes, no, name="result", separator=","):
    rows = [("size", name), (10, yes), *[(10, no)] * 3]
    return "".join(f"{size}{separator}{result}\n" for size, result in rows)


@pytest.fixture
def read(tmp_path):
    def estimate(content, **options):
        path = tmp_path / "pools.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pw.prevalence(path, **options)

    return estimate


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    ("separator", "end"), [(",", "\r\n"), (";", "\r"), ("\t", "\n"), ("|", "\n")]
)
@pytest.mark.lowest
def test_encodings_separators_and_line_ends(read, encoding, separator, end):
    text = (
        "Lab export, week 3\n\n"
        + CLEAN.replace("size", " Pool Size").replace(",", separator)
        + "\n"
    )
    (row,) = read(text.replace("\n", end).encode(encoding), by="SITE").to_dict()["estimates"]
    assert (row["site"], row["estimate"]) == ("Köln", pytest.approx(EXPECTED))


@pytest.mark.parametrize(
    "text",
    [
        results("1.0", "0.0"),
        results("TRUE", "FALSE"),
        results("Positive", "neg"),
        results("DETECTED", "Not Detected"),
        results("+", "-"),
        results("31.2", "Undetermined"),
        results("31", "Negative"),
        results("31,2", ">40", "Ct", ";"),
        "positives,size,pools\n1,10,4\n",
        "positives;size;pools\n250;10;1.000\n0;10;0\n",
        'positives,size,pools\n"1,000",10,"4,000"\n',
        'size,pools,positive\n10,"1,400",350\n10,4,1\n',
        "pool id,ct\n" + SPECIMENS,
        "pool id,ct,size\n" + SPECIMENS.replace("\n", ",10\n"),
        "pool,size,result\n1,10,1\n2,10,0\n1,10,0\n2,10,0\n",
        CLEAN + ",,\nTotal,40,1\n",
    ],
)
def test_spellings_and_layouts(read, text):
    assert read(text).summary.estimate[0] == pytest.approx(EXPECTED)


@pytest.mark.parametrize("word", ["", "NA", "inconclusive", "Invalid", "undetermined", "-"])
def test_a_missing_result_is_counted_and_never_negative(read, word):
    result = read(results("positive", "negative") + f"10,{word}\n")
    assert result.summary.estimate[0] == pytest.approx(EXPECTED)
    assert result.left_out == 1 and "row 6" in result.notes[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Köln,0,1\n", "row 6, column 'size': '0' is an empty pool, and yet positive"),
        (CLEAN + "Köln,2.5,1\n", "row 6.*whole number.*--exclude size=2.5"),
        ('"pool\nsize","lab\nresult"\n10,1\nten,0\n', "row 3, column 'pool size'"),
        ("positives,size,pools\n5,10,4\n", "row 2.*more positives than"),
        (results(3, 0), "row 2.*--count"),
        ("pool id,result\n1,1\n2,0\n", "pool size"),
        ("size,RNaseP Ct\n10,25.1\n10,27.3\n", "seems to be a control"),
        ("size,result\n10,1,wet\n10,0\n", "row 2 has more cells.*--ragged"),
        ("size,result\n", "no rows"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(pw.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "dates",
    [
        ("2020-09-06", "2020-09-07T10:00:00Z", "2020-09-13"),
        ("6.9.2020", "07.09.2020 00:00:00", "13.09.2020"),
        ("9/6/20", "9/7/20", "9/13/20"),
        ("6 Sep 2020", '"September 7, 2020"', "13-Sep-20"),
        ("44080", "20200907", "2020-W37"),
    ],
)
def test_weeks(read, dates):
    result = read("date,size,result\n" + "".join(f"{date},5,0\n" for date in dates), by="week")
    assert result.summary[["week", "pools"]].values.tolist() == [
        ["2020-08-31", 1],
        ["2020-09-07", 2],
    ]


def test_ambiguous_dates_need_an_order(read):
    text = "date,size,result\n01/02/2021,5,0\n03/04/2021,5,1\n"
    with pytest.raises(pw.AmbiguousTable, match="row 2.*\n.*--date-order dmy"):
        read(text, by="week")
    assert read(text, by="week", date_order="dmy").summary.week[0] == "2021-02-01"


@pytest.mark.lowest
def test_a_workbook_and_labels_that_stay_text(tmp_path):
    book, label = openpyxl.Workbook(), "=<b>$x_$[red]"
    for row in [["Results"], [], ["Lab", "Date", "Size", "Result"]]:
        book.active.append(row)
    for result in (True, False, False, False):
        book.active.append([f" {label}", datetime.datetime(2021, 3, 3, 9), 10, result])
    book.save(tmp_path / "pools.xlsx")
    result = pw.prevalence(tmp_path / "pools.xlsx", by=["lab", "week"])
    assert result.summary.iloc[0, :3].tolist() == [label, "2021-03-01", pytest.approx(EXPECTED)]
    report, summary = (path.read_text() for path in result.save(tmp_path))
    assert "<b>" not in report and f"\n'{label}" in summary
