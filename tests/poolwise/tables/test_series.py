"""Counts over time, in every layout, give the same observations or a message with the cause."""

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from poolwise.commands.fit.request import FitRequest

DATES = pd.date_range("2021-03-01", periods=28)
NEW = np.array([5, 9, 4, 12, 8, 3, 7] * 4)
CLEAN = pd.DataFrame({"date": DATES, "cases": NEW})


@pytest.fixture
def read(tmp_path):
    def data(table, **options):
        table.to_csv(tmp_path / "counts.csv", index=False)
        return FitRequest(table=tmp_path / "counts.csv", **options).prepared().data

    return data


def rows(data):
    first = data.start + data.table["first"].to_numpy("timedelta64[D]")
    lengths = data.table["last"] - data.table["first"] + 1
    return list(zip(first.astype(str), lengths, data.table["count"], strict=True))


EXPECTED = [(str(date.date()), 1, count) for date, count in zip(DATES, NEW, strict=True)]
TOTALS = pd.Series(np.append(100, 100 + NEW.cumsum()), DATES.insert(0, "2021-02-28"))
LAYOUTS = {
    "newest first": (CLEAN[::-1], {}),
    "day first": (CLEAN.assign(date=DATES.strftime("%d.%m.%Y %H:%M")), {}),
    "a repeated row": (pd.concat([CLEAN, CLEAN[3:4]]), {}),
    "totals": (TOTALS.rename_axis("day").reset_index(name="Total cases"), {}),
    "wide totals": (
        pd.DataFrame(
            [["A", *TOTALS], ["B", *2 * TOTALS]],
            columns=["Country", *TOTALS.index.strftime("%m/%d/%y")],
        ),
        {"where": {"country": "a"}},
    ),
    "regions": (
        pd.concat([CLEAN.assign(area="A"), CLEAN.assign(area="B", cases=1)]),
        {"where": {"area": "A"}},
    ),
}


@pytest.mark.parametrize(("table", "options"), LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.lowest
def test_layouts(read, table, options):
    assert rows(read(table, **options)) == EXPECTED


def test_a_date_range_and_weeks(read):
    assert rows(read(CLEAN, start="2021-03-03", end="2021-03-20")) == EXPECTED[2:20]
    weeks = pd.DataFrame(
        {"date": pd.date_range("2021-03-07", periods=7, freq="7D"), "cases": NEW[:7]}
    )
    assert rows(read(weeks))[0] == ("2021-03-07", 7, 5)
    assert rows(read(weeks.rename(columns={"date": "Week ending"})))[0] == ("2021-03-01", 7, 5)


def test_faulty_days_are_left_out_and_reported(read):
    faulty = pd.concat(
        [CLEAN.assign(cases=[5, None, -4, *NEW[3:]]).drop(index=5), CLEAN[8:9].assign(cases=99)]
    )
    data = read(faulty)
    assert rows(data) == [row for day, row in enumerate(EXPECTED) if day not in (1, 2, 5, 8)]
    assert all(f"2021-03-0{day}" in " ".join(data.notes) for day in (2, 3, 9))
    assert "4 of 28 days" in data.notes[-1]


def test_totals_that_fall_or_skip_days(read):
    totals = TOTALS.copy()
    totals.iloc[10] = 17
    data = read(totals.drop(DATES[19]).rename_axis("date").reset_index(name="cumulative"))
    assert rows(data) == [*EXPECTED[:9], *EXPECTED[11:19], ("2021-03-20", 2, 10), *EXPECTED[21:]]
    assert "fall in the totals" in " ".join(data.notes)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LAYOUTS["regions"][0], {}, "'area' has A, B.*--where"),
        (LAYOUTS["wide totals"][0], {}, "'Country' has A, B"),
        (LAYOUTS["regions"][0], {"where": {"area": "C"}}, "no row has area"),
        (CLEAN[:8].assign(cases=range(1, 9)), {}, "--new or --cumulative"),
        (CLEAN.assign(cases=NEW / 7), {}, "row 2.*not averages"),
        (CLEAN.assign(date=range(28)), {}, "calendar dates"),
        (CLEAN, {"start": "2022-01-01"}, "runs from 2021-03-01"),
        (CLEAN, {"start": "03/04/2021"}, "like 2020-09-30"),
        (CLEAN, {"population": 50}, "more cases"),
        (CLEAN, {"free": ["disease.r"]}, "Did you mean 'disease.r0'"),
        (CLEAN, {"priors": {"ascertainment": (10, 50)}}, "below 1"),
        (CLEAN, {"fixed": {"disease.r0": 2}, "free": ["disease.r0"]}, "both free and fixed"),
        (CLEAN.assign(screened=500), {}, "protocol that was used"),
        (
            pd.DataFrame({"date": pd.date_range("2020-01-01", periods=800), "new cases": 1}),
            {},
            "limit of 730",
        ),
    ],
)
def test_refusals(read, table, options, message):
    with pytest.raises(pw.InputError, match=message):
        read(table, **options)
