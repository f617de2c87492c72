"""Branches of a disease exclude each other, so their days do not add up."""

import pytest

import poolwise as pw
from poolwise.commands import cautions
from poolwise.scenario.infectious_period import longest_infectious_days
from tests.support import one_strategy

GROUPS = {"groups": {"young": {"size": 5e4}, "old": {"size": 5e4}}}


def ill(days, to="R", weight=1):
    return {"days": days, "infectiousness": weight, "next": to}


def scenario(first, isolation_days=14, **stages):
    stages = {"E": {"days": 3, "next": first}, **stages, "R": {"days": 90, "next": "S"}}
    disease = {"stages": stages, "isolation_ends_infection": True}
    return one_strategy(30, GROUPS, disease, tests_per_day=9, isolation_days=isolation_days)


HALVES = {"A": 0.5, "B": "rest"}
COURSES = {
    "the default": (pw.Scenario(), 3 + 4),
    "two branches": (scenario(HALVES, A=ill(7), B=ill(2, "C"), C=ill(5)), 7),
    "a later branch": (scenario("P", P=ill(2, HALVES), A=ill(4), B=ill(10)), 12),
    "a branch that nobody takes": (scenario({"A": 1, "B": "rest"}, A=ill(4), B=ill(10)), 4),
    "by group": (
        scenario("A", A=ill({"young": 1, "old": 5}, "B"), B=ill({"young": 6, "old": 3})),
        8,
    ),
    "infectious in one group": (
        scenario("A", A=ill({"young": 9, "old": 5}, weight={"young": 0, "old": 1})),
        5,
    ),
    # The number of bouts is geometric, with the mean 1 / (1 - 0.2).
    "relapses": (scenario("A", A=ill(4, {"E": 0.2, "B": "rest"}), B=ill(1)), 4 / 0.8 + 1),
}


@pytest.mark.parametrize("course", COURSES)
def test_the_longest_course(course):
    stated, days = COURSES[course]
    assert longest_infectious_days(stated) == pytest.approx(days)


def test_isolation_as_long_as_each_branch_gets_no_caution():
    def notes(isolation_days):
        branching = scenario(HALVES, isolation_days, A=ill(7), B=ill(7))
        return list(cautions.about_isolation(branching, ["s"]))

    assert notes(7) == [] and "infectious for 7 " in notes(5)[0]
