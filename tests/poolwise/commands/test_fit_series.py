"""Cases by group and entries to stages, fitted together, on outbreaks whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from benchmarks import fit_coverage
from poolwise.commands.fit.request import FitRequest
from poolwise.commands.fit.scenarios import _counted_from

AGES = fit_coverage.AGES
TOGETHER = {"by": "age", "entries": {"Dead": "deaths"}, "delays": {"Dead": 6}}
DATES = pd.date_range("2021-03-01", periods=20)
TABLE = pd.concat(
    pd.DataFrame({"date": DATES, "age": age, "cases": level + DATES.day % 4, "deaths": deaths})
    for age, level, deaths in (("Young", 9, 0), ("adult", 30, 1), ("old", 14, DATES.day % 3))
).reset_index(drop=True)


def prepared(table=TABLE, scenario=AGES, **options):
    return FitRequest(table=table, scenario=scenario, **TOGETHER | options).prepared()


@pytest.mark.slow
@pytest.mark.many_solves
def test_three_ages_with_deaths_recover_r0_and_each_attack_rate(tmp_path):
    table, truth = fit_coverage.outbreak(4, by_age=True)
    options = {"priors": fit_coverage.PRIORS, "draws": 40, "holdout": 0, "progress": False}
    fit = pw.fit(table.rename(columns={"new deaths": "deaths"}), AGES, **TOGETHER, **options)

    def standard_errors_off(row, right):
        return abs(np.log(row.estimate / right)) / (np.log(row.upper / row.lower) / 3.29)

    assert standard_errors_off(fit.summary.loc["disease.r0"], truth["disease.r0"]) < 2.58
    for name, row in fit.attack_rates.iterrows():
        assert standard_errors_off(row, truth[f"attack rate, {name}"]) < 2.58
        # Cases alone would leave the whole range of the prior for the share reported.
        low, high = fit_coverage.PRIORS["ascertainment"]
        assert np.log(row.upper / row.lower) < np.log(high / low) / 2
    assert fit.forecast.groupby("series").size().to_dict() == dict.fromkeys(fit.fitted.series, 14)
    assert "entries to Dead (" in fit.finding and "the share who reach Dead" in fit.finding

    fit.save(tmp_path)
    stored = pw.load_fit(tmp_path)
    assert stored.finding == fit.finding and stored.fitted.equals(fit.fitted)
    hub = pd.read_csv(tmp_path / "forecast.csv").groupby(["target", "group"]).size()
    assert len(hub) == 6 and set(hub) == {14 * 23} and ("inc Dead", "old") in hub


@pytest.mark.validation
def test_their_intervals_cover_the_truth():
    covered = pd.DataFrame([fit_coverage.covered(seed, by_age=True) for seed in range(40)])
    assert covered.pop("converged").all() and 0.85 <= covered.mean(axis=None) <= 0.95


def test_each_series_has_its_own_rows_on_one_calendar():
    late = (TABLE.age == "Young") & (TABLE.date < DATES[3])
    ready = prepared(
        TABLE[~late], fixed={"ascertainment": 0.3}, priors={"ascertainment.old": (0.4, 0.8)}
    )
    tables = {s.name: table for s, table in zip(ready.series, ready.observed, strict=True)}
    assert (tables["cases in young"]["first"][0], tables["cases in old"]["first"][0]) == (3, 0)
    assert ready.data.start == np.datetime64("2021-03-01") and ready.data.days == 20
    assert list(tables["entries to Dead in old"]["count"]) == list(DATES.day % 3)
    assert not tables["entries to Dead in young"]["count"].any()
    assert ready.fixed == {"ascertainment.young": 0.3, "ascertainment.adult": 0.3}
    assert [key for key in ready.priors if "ascert" in key] == ["ascertainment.old"]
    assert "Not used" not in ready.notes[0] and "Left out" not in " ".join(ready.notes)


def test_totals_with_deaths_need_no_groups():
    ready = prepared(by=None, sum="age")
    assert [series.name for series in ready.series] == ["cases", "entries to Dead"]
    assert [table["count"].sum() for table in ready.observed] == list(
        TABLE[["cases", "deaths"]].sum()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": None}, "fits cases by group, and there are none"),
        ({"table": TABLE.replace("old", "65+")}, "'65\\+' is none of the scenario's groups"),
        ({"entries": {"Died": "deaths"}}, "no stage is named 'Died'.*Dead"),
        ({"entries": {"Dead": "dead"}}, "dead"),
        ({"delays": {"Ill": 3}}, "--delay Ill: that is no group of --by"),
        ({"table": TABLE.assign(deaths=TABLE.date.dt.day % 3)}, "look like a total"),
        ({"fixed": {"ascertainment.Dead": 0}}, "would report no cases"),
        ({"priors": {"ascertainment.olds": (0.1, 0.5)}}, "no parameter of this fit"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pw.InputError, match=message):
        prepared(**options)


def test_the_scenario_from_the_end_has_its_dates_moved_on():
    numbers = {"flows.a.start_day": 10, "flows.a.end_day": 130, "disease.season_peak_day": 20}
    assert list(_counted_from(100, numbers | {"flows.a.rate": 0.1}).values()) == [0, 30, 285, 0.1]
