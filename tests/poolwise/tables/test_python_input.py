"""What a Python caller passes for a table or a column gives the natural result or an InputError."""

import io

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from poolwise.commands.fit.request import FitRequest
from poolwise.commands.prevalence.request import PrevalenceRequest

COLUMNS = {"size": [10, 10, 10, 5], "result": [1, 0, 0, 0]}
FRAME = pd.DataFrame(COLUMNS)
TEXT = FRAME.to_csv(index=False)
POOLS = "1 of 4 pools positive, 35 samples"
CASES = [3, 5, 4, 9, 7, 12, 10, 15]
DATES = pd.date_range("2021-03-01", periods=len(CASES))


def pools_in(table, **options):
    return PrevalenceRequest(table=table, **options).prepared().tally.pools


@pytest.mark.parametrize(
    "table",
    [
        COLUMNS,
        {name: np.array(cells) for name, cells in COLUMNS.items()},
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
        FRAME.assign(remarks=[["wet"], [], None, {"by": "AB"}]),
        FRAME.set_index("size"),
        FRAME.set_index("size").result,
        io.StringIO(TEXT),
        io.BytesIO(TEXT.encode("utf-16")),
    ],
)
def test_whatever_names_its_columns_is_a_table(table):
    assert str(pools_in(table)) == POOLS


@pytest.mark.parametrize(
    "table",
    [
        pd.Series(CASES, DATES),
        pd.Series(CASES, DATES.date, name="cases"),
        {"cases": pd.Series(CASES, DATES)},
        pd.DataFrame({"date": DATES, "cases": CASES}).set_index("date", drop=False),
    ],
)
def test_dates_in_an_index(table):
    data = FitRequest(table=table, population=10_000).prepared().data
    assert (str(data.start), data.table["count"].tolist()) == ("2021-03-01", CASES)


def test_an_open_file(tmp_path):
    path = tmp_path / "pools.csv"
    path.write_text("site,size,result\nGyőr,10,1\nGyőr,10,0\n", encoding="cp1250")
    with open(path, encoding="cp1250") as file:
        result = pw.prevalence(file, by="site", encoding="cp1250")
        with pytest.raises(pw.InputError, match="nothing left to read"):
            pw.prevalence(file)
    assert (result.summary.site[0], result.reading.source) == ("Győr", str(path))
    assert any("--encoding has no effect" in note for note in result.notes)
    with pytest.raises(pw.InputError, match="closed file.*Give its path"):
        pw.prevalence(file)
    for mode in ("r", "a"):
        with (
            open(path, mode, encoding="utf-8") as file,
            pytest.raises(pw.InputError, match="cannot be read.*Give its path"),
        ):
            pw.prevalence(file)


@pytest.mark.parametrize("command", ["fit", "prevalence", "fit_assay"])
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CASES, r"table = \[3, 5.*named columns"),
        ([["size", "result"], [10, 1]], "named columns"),
        (np.ones((4, 2)), "named columns"),
        (2.5, "named columns"),
        ({"size": [10, 10], "result": [1]}, "same length"),
        ({"size": 10, "result": 1}, "same length"),
        ([], "no rows"),
        ({}, "no rows"),
    ],
)
def test_what_is_no_table_is_refused(command, table, message):
    with pytest.raises(pw.InputError, match=message):
        getattr(pw, command)(table)


@pytest.mark.parametrize("value", [[1.5, 2], np.ones((2, 2)), FRAME.result / 2, True])
@pytest.mark.parametrize(
    "option",
    [
        *("cases", "date", "screened", "sum", "result", "size", "count", "total_size", "pool"),
        *("fill_down", "sheet", "encoding"),
    ],
)
def test_values_in_place_of_a_name_are_refused(option, value):
    with pytest.raises(pw.InputError, match=rf"(?s)^{option} = .*must be (the|a) name"):
        pw.fit(FRAME, **{option: value})


def test_counts_with_no_table():
    with pytest.raises(pw.InputError, match="values themselves go in the table"):
        pw.fit(cases=CASES)


def test_columns_that_are_named_by_numbers():
    frame = pd.DataFrame(FRAME.to_numpy()[:, ::-1])
    assert str(pools_in(frame, result=0, size="1")) == POOLS


def test_values_of_cells():
    frame = FRAME.assign(site=["a", None, None, "b"])
    assert str(pools_in(frame, exclude={"site": pd.NA})) == "1 of 2 pools positive, 15 samples"
    assert str(pools_in(FRAME, positive=np.array(1))) == POOLS
    with pytest.raises(pw.InputError, match="flat list"):
        pools_in(FRAME, positive=np.ones((2, 2)))
