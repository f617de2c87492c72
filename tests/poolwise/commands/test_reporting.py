"""Habits of reporting are found, and real changes are not mistaken for them."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import poolwise as pw
from poolwise.commands.fit import forecast
from poolwise.commands.fit.incubation import incubation_days
from poolwise.commands.fit.observations import delay_distribution
from poolwise.commands.fit.request import FitRequest
from poolwise.commands.fit.series import Series
from tests import oracle

DAYS = np.arange(70)
WEEK = np.resize([1.2, 1.1, 1.1, 1, 1, 0.85, 0.75], 70)


def prepared(counts, step=1, **options):
    dates = pd.date_range("2023-01-02", periods=len(counts), freq=f"{step}D")
    table = pd.DataFrame({"date": dates, "cases": counts}).dropna()
    return FitRequest(table=table, cumulative=False, population=1e8, **options).prepared()


def found(*arguments, **options):
    days = {}
    for decision in prepared(*arguments, **options).decisions[0]:
        days.setdefault(decision.kind, []).append(decision.last)
    return days


def cases(seed, last=(), level=3000, noise=0.05):
    random = np.random.default_rng(seed)
    mean = level * np.exp(random.uniform(-0.03, 0.04) * (DAYS - 69) + random.normal(0, noise, 70))
    return random.poisson(mean * WEEK * np.append(np.ones(70 - len(last)), last)).astype(float)


@pytest.mark.parametrize("seed", range(6))
def test_backlogs_and_late_reports_on_any_day(seed):
    assert found(cases(seed)) == {}
    day, counts = 69 - seed**2, cases(seed)
    counts[day] *= 3 + seed
    assert (
        found(counts) == {"backlog": [day]} and found(counts, backlogs=False).get("backlog") is None
    )
    late = cases(seed, [[0.8, 0.55, 0.3, 0.08], [0.6, 0.2], [0, 0, 0]][seed % 3])
    assert set(found(late)["incomplete"]) >= set(range(70 - [4, 2, 3][seed % 3], 70))
    assert len(found(late)["incomplete"]) <= 6 and not found(late, incomplete_days=0)
    assert found(cases(seed), incomplete_days=2) == {"incomplete": [68, 69]}


@pytest.mark.parametrize("days", [3, 5, 8, 14])
@pytest.mark.parametrize(
    "kept",
    [pytest.param(0.1, marks=pytest.mark.slow), pytest.param(0.4, marks=pytest.mark.validation)],
)
def test_a_lockdown_is_not_explained_away(days, kept):
    before = oracle.solve(70 - days, 1.6, 0, 14.0)[:4, -1]
    # Long before the peak, the three infected stages are linear.
    rate = kept * 1.6 / 7
    matrix = np.array([[-1 / 2.5, rate, rate], [1 / 2.5, -1 / 3, 0], [0, 1 / 3, -1 / 4]])
    after = [(linalg.expm(matrix * day) @ before[1:])[1] for day in range(1, days + 1)]
    onsets = np.append(oracle.solve(70 - days, 1.6, 0, 14.0)[2, 1:], after)
    for seed in range(3):
        counts = np.random.default_rng(seed).poisson(2000 * onsets / onsets.max())
        assert len(prepared(counts).observed[0]) == 70


def test_days_without_a_report_go_with_the_next():
    counts, weekends = cases(0), DAYS[(DAYS > 30) & (DAYS < 65) & (DAYS % 7 > 4)]
    for day in weekends:
        counts[day], counts[day + 1] = 0, counts[day] + counts[day + 1]
    for reports in (counts, np.where(counts, counts, np.nan)):
        table = prepared(reports).observed[0]
        assert list(table["last"][table["last"] - table["first"] == 2]) == list(weekends[1::2] + 1)
        assert table["count"].sum() == counts.sum()
    assert len(prepared(counts, gaps="missing", backlogs=False).observed[0]) == 70


def test_skipped_days_are_unknown_among_many_cases_and_zeros_among_few():
    many = np.where(DAYS % 11 == 5, np.nan, cases(1))
    assert found(many) == {"missing": list(DAYS[5::11])}
    few = np.random.default_rng(0).poisson(1, 70) + (DAYS % 69 == 0)
    assert list(prepared(np.where(few, few, np.nan)).observed[0]["count"]) == list(few)
    assert found(few) == {}
    assert "folded" not in found(np.where(DAYS < 20, 0, cases(1, level=100)))


def test_a_last_week_that_has_only_begun():
    weeks = cases(2).reshape(10, 7).sum(axis=1)
    assert found(weeks, 7) == {}
    assert found(np.append(weeks[:-1], weeks[-1] // 4), 7) == {"incomplete": [69]}


def test_the_delay_against_simulated_onsets():
    random = np.random.default_rng(0)
    days = random.random(200_000) + stats.gamma.rvs(4, scale=1, size=200_000, random_state=random)
    chances = delay_distribution(
        FitRequest(table="unread", report_delay=4), Series(None, None, None)
    )
    np.testing.assert_allclose(
        chances[:12], np.bincount(days.astype(int))[:12] / len(days), atol=3e-3
    )


@pytest.mark.parametrize("silent", ["A", "Z"])
def test_incubation_follows_only_the_branches_that_lead_to_symptoms(silent):
    stages = {
        "E": {"days": 2, "next": {silent: 0.5, "P": 0.125, "I": "rest"}},
        silent: {"days": 7, "next": "R", "infectiousness": 1},
        "P": {"days": 4, "next": "I", "infectiousness": 1},
        "I": {"days": 3, "next": "R", "infectiousness": 1, "symptomatic": True},
        "R": {},
    }

    def incubation(**changes):
        return incubation_days(pw.Scenario(disease={"stages": stages | changes}).disease)

    # Of the half who get symptoms, a quarter pass through P.
    assert incubation() == pytest.approx(2 + 4 / 4)
    assert incubation(E={"days": 2, "next": {silent: 0.4, "P": "rest"}}) == pytest.approx(2 + 4)
    assert incubation_days(pw.Scenario().disease) == pytest.approx(2.5 + 3)


def test_a_weekday_that_is_never_known_keeps_its_fitted_factor():
    known = DAYS[DAYS % 7 != 3]
    table = pd.DataFrame({"first": known, "last": known, "count": 1000 * WEEK[known]})
    past = forecast.Past(table, 70, np.full(77, 1000.0), WEEK[:7], 0.1, 0.0)
    np.testing.assert_allclose(forecast.expected_reports(past, past.trend), 1000 * WEEK[:7])
