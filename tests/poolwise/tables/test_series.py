"""Counts over time, in every layout, give the same observations or a message with the cause."""

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from poolwise.commands.fit.request import FitRequest
from tests.support import public_data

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
PARTS = pd.concat(
    [CLEAN.assign(area="A", cases=NEW // 3), CLEAN.assign(area="B", cases=NEW - NEW // 3)]
)
WITH_TOTAL = pd.concat([PARTS, CLEAN.assign(area="Ruritania")])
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
    "a line list": (CLEAN.loc[CLEAN.index.repeat(NEW), ["date"]].assign(age=40, sex="f"), {}),
    "one with counts": (CLEAN.loc[CLEAN.index.repeat(NEW)].assign(cases=1), {}),
    "one with two dates": (
        pd.DataFrame({"reported": DATES.repeat(NEW).shift(3, "D"), "onset": DATES.repeat(NEW)}),
        {},
    ),
    "an odd name and a repeat": (
        pd.concat([CLEAN, CLEAN[:1]]).set_axis(["date", "number"], axis=1),
        {},
    ),
    "an odd missing date": (pd.concat([CLEAN, pd.DataFrame({"cases": [4]})]), {}),
    "year, month and day": (
        pd.DataFrame({"year": 2021, "month": 3, "day": DATES.day, "cases": NEW}),
        {},
    ),
    "parts": (PARTS, {"sum": "area"}),
    "parts beside their total": (WITH_TOTAL, {"sum": "area", "exclude": "area=Ruritania"}),
    "wide parts": (
        pd.DataFrame({"a": TOTALS - 50, "b": 50})
        .set_axis(TOTALS.index.astype(str))
        .T.reset_index(),
        {"sum": "index"},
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
    assert rows(read(weeks.rename(columns={"date": "calendar_week"})))[0] == ("2021-03-07", 7, 5)


@pytest.mark.parametrize(
    ("year", "options", "first"),
    [(2020, {}, "2020-12-14"), (2020, {"weeks": "mmwr"}, "2020-12-13"), (2014, {}, "2014-12-14")],
)
def test_a_year_and_a_week_over_week_53(read, year, options, first):
    weeks = pd.DataFrame({"Year": [year] * 3 + [year + 1] * 4, "Week": [51, 52, 53, 1, 2, 3, 4]})
    joined = pd.DataFrame({"epiweek": 100 * weeks.Year + weeks.Week})
    for table in (weeks, joined):
        data = read(table.assign(cases=NEW[:7]), **options)
        assert (rows(data)[0], data.days) == ((first, 7, 5), 49)


def test_numbers_without_a_calendar(read):
    days = read(CLEAN.assign(date=range(1, 29)).rename(columns={"date": "Day"}), start=3, end=20)
    assert list(days.table["count"]) == list(NEW[2:20])
    assert days.calendar.name(days.start) == "day 3"
    season = read(pd.DataFrame({"week": [50, 51, 52, 1, 2, 3, 4], "cases": NEW[:7]}))
    assert season.days == 49 and list(season.table["count"]) == list(NEW[:7])


def test_a_line_list_has_zeros_and_a_real_one_is_read(read):
    listed = pd.DataFrame({"date": DATES[[0, 0, 1, 3, 3, 3, 6, 7, 7]], "id": list("abcdefghi")})
    assert list(read(listed).table["count"]) == [2, 1, 0, 3, 0, 0, 1, 2]
    tianjin = FitRequest(table=public_data("tianjin_line_list.csv")).prepared().data
    assert tianjin.table["count"].sum() == 125 and tianjin.reading.left_out[0].total == 10


def test_faulty_days_are_left_out_and_reported(read):
    faulty = pd.concat(
        [CLEAN.assign(cases=[5, None, -4, *NEW[3:]]).drop(index=5), CLEAN[8:9].assign(cases=99)]
    )
    data = read(faulty)
    assert rows(data) == [row for day, row in enumerate(EXPECTED) if day not in (1, 2, 5, 8)]
    notes = " ".join(FitRequest(table=faulty).prepared().notes)
    assert all(f"2021-03-0{day}" in notes for day in (2, 3, 6, 9))


def test_totals_that_fall_or_skip_days(read):
    totals = TOTALS.copy()
    totals.iloc[10] = 17
    data = read(totals.drop(DATES[19]).rename_axis("date").reset_index(name="cumulative"))
    assert rows(data) == [*EXPECTED[:9], *EXPECTED[11:19], ("2021-03-20", 2, 10), *EXPECTED[21:]]
    assert "fall in the totals" in " ".join(data.notes)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LAYOUTS["regions"][0], {}, "(?s)'area' has A, B.*--sum area.*--where area=A"),
        (CLEAN.loc[CLEAN.index.repeat(NEW)].assign(cases=[2] + [1] * 191), {}, "--line-list"),
        (WITH_TOTAL, {"sum": "area"}, "'Ruritania' seems to be a total"),
        (PARTS.replace("A", "All ages"), {"sum": "area"}, "'All ages' seems to be a total"),
        (CLEAN.assign(date=DATES.where(DATES.day > 12)), {}, "row 2.*is no date"),
        (LAYOUTS["wide totals"][0], {}, "'Country' has A, B"),
        (LAYOUTS["regions"][0], {"where": {"area": "C"}}, "no row has area"),
        (CLEAN[:8].assign(cases=range(1, 9)), {}, "(?s)--new.*--cumulative"),
        (CLEAN.assign(cases=NEW / 7), {}, "row 2.*not averages"),
        (CLEAN.drop(columns="date"), {}, "the dates, or the numbers of days"),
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


@pytest.mark.parametrize("table", [CLEAN[["date"]], CLEAN.assign(cases="")])
def test_dates_whose_counts_are_lost_are_not_one_case_a_day(read, table):
    with pytest.raises(pw.InputError, match="no column has counts"):
        read(table)
    assert read(table, line_list=True).table["count"].sum() == 28


@pytest.mark.parametrize(
    ("table", "option"),
    [
        (CLEAN, {"week_ending": True}),
        (CLEAN, {"weeks": "mmwr"}),
        (CLEAN.assign(date=range(28)).rename(columns={"date": "day"}), {"date_order": "dmy"}),
        (CLEAN.assign(date=range(1, 29)).rename(columns={"date": "week"}), {"weeks": "mmwr"}),
        (pd.DataFrame({"year": 2021, "week": range(1, 29), "cases": NEW}), {"week_ending": True}),
    ],
)
def test_a_flag_that_has_no_effect_says_so(read, table, option):
    plain, flagged = read(table), read(table, **option)
    assert rows(flagged) == rows(plain)
    assert f"--{next(iter(option)).replace('_', '-')} has no effect" in " ".join(flagged.notes)
