import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import poolwise as pw
from optimize.policies.schedules import Budget, spend
from poolwise.commands.compare.single import comparison_of
from poolwise.commands.optimize import past_horizon
from poolwise.commands.optimize.task import Task
from poolwise.scenario.runner import Runner
from tests import oracle
from tests.support import column_error, one_strategy, table_of

pytestmark = pytest.mark.many_solves


@pytest.mark.slow
def test_the_budget_example(cli, monkeypatch):
    # Its epidemic is fading, so it must not pay for compiling a longer horizon.
    monkeypatch.delattr(past_horizon, "attack_rates_solved_on")
    document = cli("optimize", pw.example_path("budget"), "--json", "--out", "out").json
    before, after = document["before"], document["after"]
    assert before["attack_rate"] == pytest.approx(0.80, abs=0.005)
    assert after["attack_rate"] <= 0.56 and document["converged"]
    policy = document["policy"]
    assert (
        sum(row["tests_per_day"] * (row["end_day"] - row["start_day"]) for row in policy) <= 36.4e6
    )
    assert all(0 <= row["tests_per_day"] <= 500_000 for row in policy)
    assert {row["pool_size"] for row in policy} <= set(range(2, 33))
    assert document["suppression"]["attack_rate"] < 0.05
    assert document["suppression"]["tests_used"] > 36.4e6
    assert len(document["trade_off"]) >= 5
    assert not any("Warning" in note for note in document["notes"])
    again = cli("compare", "out/scenario.toml", "--json").json["strategies"]
    assert again["after"] == pytest.approx(after, rel=1e-9)


@pytest.mark.validation
def test_a_wave_pushed_past_the_horizon_is_named_and_a_good_start_is_kept():
    scenario = one_strategy(70, disease={"r0": 2.2}, tests_per_day=2e5)
    result = pw.optimize(
        scenario,
        policy="schedule",
        max_tests_per_day=2e5,
        follow_up_days=0,
        steps=20,
        objective=lambda solution: solution.trajectory.cumulative_infections[-1],
    )
    assert result.objective["after"] <= result.objective["before"]
    assert result.summary.infections["after"] == result.objective["after"]
    assert "past the horizon" in result.notes[0]
    delayed = pw.optimize(scenario.replace({"end_day": 60}), target_attack_rate=0.001)
    assert "past the horizon" in delayed.notes[0]
    assert delayed.summary.attack_rate["after"] == pytest.approx(0.001, rel=1e-3)
    assert delayed.summary.attack_rate["after"] < 0.001


def later_warning(scenario, draws=()):
    """The warning, if any, had `optimize` found the scenario's `after` from its `before`."""
    runner = Runner(scenario, draws=draws)
    runs = {name: runner.run(name) for name in ("before", "after")}
    comparison = comparison_of(scenario, runs, "", picks=False)
    task = Task(scenario, "before", False, list(draws))
    return " ".join(past_horizon.about_later_infections(task, comparison, runs["after"]))


def stated_shares(warning):
    """Infected later with `after` and with `before`; and in all with `before` and with `after`."""
    return [float(figure) / 100 for figure in re.findall(r"([\d.e-]+)%", warning)]


def shares_from(before, after, horizon):
    """The same, from attack rates by day."""
    return [after[-1] - after[horizon], before[-1] - before[horizon], before[-1], after[-1]]


@pytest.mark.slow
def test_later_infections_of_a_schedule_over_draws_against_the_oracle():
    tests = {"before": [0, 0, 0], "after": [3e5, 2e5, 1e5]}  # the last period is past the horizon
    strategies = {
        name: {"pool_size": 8, "tests_per_day": tests[name], "period_days": 35} for name in tests
    }
    r0s = (2.6, 3.4)
    warning = later_warning(
        pw.Scenario(days=70, strategies=strategies), [{"disease.r0": r0} for r0 in r0s]
    )

    def attack_rates(name):
        def capacity(day):
            return tests[name][int(np.clip(day // 35, 0, 2))]

        # Both epidemics are over by day 330.
        return np.mean([oracle.solve(330, r0, capacity, 14.0, end=105)[6] for r0 in r0s], 0) / 1e7

    expected = shares_from(attack_rates("before"), attack_rates("after"), 70)
    assert "this policy moves infections past the horizon" in warning
    assert stated_shares(warning) == pytest.approx(expected, rel=5e-3)


@pytest.mark.slow
def test_later_infections_with_groups_waning_imports_and_a_rule_against_a_long_solve():
    stages = {
        "I": {"days": 5, "infectiousness": 1, "next": "R"},
        "R": {"days": 2000, "next": "S"},
    }
    population = {
        "groups": {"calm": {"size": 35_000}, "busy": {"size": 15_000}},
        "contacts": [[1, 0.3], [0.7, 10]],
        "initial_latent": 200,
        "imports_per_day": 0.1,
    }
    programme = {"pool_size": {"below": [0.01], "sizes": [12, 4]}, "end_day": 70}
    scenario = pw.Scenario(
        days=60,
        population=population,
        disease={"r0": 1.8, "stages": stages},
        strategies={
            "before": {**programme, "tests_per_day": 50},
            "after": {**programme, "tests_per_day": 2000},
        },
    )
    long = scenario.replace({"days": 60 + past_horizon.EXTRA_DAYS})
    before, after = (
        np.asarray(pw.simulate(long, name).trajectory.cumulative_infections) / 50_000
        for name in ("before", "after")
    )
    expected = shares_from(before, after, 60)
    assert stated_shares(later_warning(scenario)) == pytest.approx(expected, rel=5e-3)

    # Tests that go on for ever keep their gain, however many are infected later.
    assert later_warning(scenario.replace({"end_day": None})) == ""


@pytest.mark.slow
def test_no_warning_where_the_starting_policy_has_as_many_infections_to_come():
    population = {
        "groups": {"calm": {"size": 35_000}, "busy": {"size": 15_000}},
        "contacts": [[1, 0.3], [0.7, 10]],
        "initial_latent": 200,
    }
    programme = {"pool_size": 8, "tests_per_day": 50}
    strategies = {"before": programme, "after": {**programme, "shares": {"calm": 0, "busy": 1}}}
    scenario = pw.Scenario(days=40, population=population, strategies=strategies)
    before, after = past_horizon.attack_rates_solved_on(scenario, [])
    # The final-size law of a single group gives 57%.
    assert shares_from(before, after, 40)[:2] == pytest.approx([0.194, 0.190], abs=0.001)
    assert later_warning(scenario) == ""


@pytest.mark.slow
def test_a_lull_before_transmission_rises_is_not_taken_for_the_end():
    disease = {"r0": 2, "transmission_days": [80, 90], "transmission_factors": [0.3, 1]}
    strategy = {"pool_size": 8, "tests_per_day": 100}
    scenario = pw.Scenario(
        days=70, disease=disease, strategies={"before": strategy, "after": strategy}
    )
    warning = later_warning(scenario)
    assert "looks over, but a wave comes" in warning
    assert stated_shares(warning)[-1] == pytest.approx(0.797, abs=0.003)  # z = 1 - exp(-2 z)
    # Without the lull the epidemic is plainly unfinished, and as much so under either policy.
    assert later_warning(scenario.replace({"disease.transmission_factors": [0.8, 1]})) == ""


spend_and_slope = jax.jit(lambda x, b: (spend(x, b), jax.jacfwd(spend)(x, b)))


@given(st.integers(0, 10**6), st.floats(0.001, 1))
def test_every_reachable_schedule_keeps_the_budget(seed, share):
    logits, lengths = np.random.default_rng(seed).normal(0, 6, 9), np.array([14.0] * 8 + [3])
    budget = Budget(share * 1e5 * lengths.sum(), 1e5, lengths, 2.0, 32.0)
    tests, slopes = spend_and_slope(logits, budget)
    assert tests @ lengths <= budget.total * (1 + 1e-14) and 0 <= tests.min() <= tests.max() <= 1e5
    up, down = (spend_and_slope(logits + step * np.eye(9)[2], budget)[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(slopes[:, 2], (up - down) / 2e-6, atol=0.5)


@pytest.mark.parametrize("assay", [{}, {"dilution": True}], ids=["constant", "dilution"])
@pytest.mark.validation
def test_learned_rule_against_enumeration(assay):
    scenario = one_strategy(20, assay=assay, pool_size=4, tests_per_day=1e5)
    result = pw.optimize(scenario, objective="found-per-test")
    grid, table = np.geomspace(1e-4, 0.25, 200), result.policy
    found = np.asarray(
        pw.performance("dorfman", grid, np.arange(1, 33)[:, None], assay=assay).found_per_test
    )

    def tabled(prevalence):
        return table.pool_size[np.searchsorted(table.prevalence_below, prevalence, "right")]

    for sizes in (np.round(result.rule(grid)), tabled(grid)):
        chosen = found[np.asarray(sizes, int) - 1, np.arange(len(grid))]
        assert (chosen >= 0.995 * found.max(axis=0)).all()
    if not assay:
        assert list(tabled([0.002, 0.005, 0.01, 0.02, 0.05, 0.1])) == [24, 16, 11, 8, 5, 4]


@pytest.mark.validation
def test_a_rule_learned_through_the_epidemic(tmp_path):
    scenario = one_strategy(250, disease={"r0": 3}, pool_size=16, tests_per_day=1e5)
    weights = {"infections": 1, "healthy_isolation_person_days": 0.2}
    result = pw.optimize(scenario, starts=2, steps=60, objective=weights)
    adaptive = pw.simulate(scenario.replace({"pool_size": "adaptive"})).outcomes
    rival = adaptive.infections + 0.2 * adaptive.healthy_isolation_person_days
    assert result.objective["after"] < 0.999 * min(rival, result.objective["before"])
    assert f"your objective from {result.objective['before']:,.0f} to" in result.finding
    result.save(tmp_path)
    assert (
        pw.load_scenario(tmp_path / "scenario.toml").to_dict()["strategies"]
        == (result.scenario.to_dict()["strategies"])
    )


@pytest.mark.slow
def test_fewest_tests_for_rc_match_the_closed_form():
    scenario = one_strategy(30, pool_size=8, tests_per_day=1e5)
    tests = pw.optimize(scenario, target_rc=1, prevalence=0.01).policy.tests_per_day[0]

    def number(tests):
        found, _, cost = oracle.dorfman(8, 0.01)
        rate = tests / cost / 1e7 * found
        return 1.8 / 7 * 0.4 / (0.4 + rate) / (1 / 3 + rate) * (1 + 1 / 3 / (0.25 + rate))

    assert number(tests) < 1 <= number(tests - 1)
    with pytest.raises(pw.InputError, match="screening everyone daily.* gives"):
        pw.optimize(scenario.replace({"disease.r0": 90}), target_rc=1)


@pytest.mark.validation
def test_costs_and_ranges_are_named_where_unused_and_survive_in_the_written_scenario():
    strategies = {name: {"pool_size": 8, "tests_per_day": 1e5} for name in "ab"}
    ranges = {"strategies.a.adherence": [0.5, 0.9], "strategies.b.isolation_days": [5, 9]}
    scenario = pw.Scenario(days=30, strategies=strategies, costs={"infection": 5}, uncertain=ranges)
    result = pw.optimize(scenario, "a", starts=1, steps=20)
    notes = " ".join(result.notes)
    assert "--objective infections=5 --objective isolation_person_days=0.1 to" in notes
    assert "[uncertain] were not used" in notes
    assert list(pw.compare(result.scenario, draws=2).unknowns.index) == ["adherence"]


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"total_tests": 1e9, "max_tests_per_day": 1e5}, "cannot be spent.*36,500,000"),
        ({"total_tests": -1}, "from 1"),
        ({"total_tests": 1e6, "target_rc": 1}, "belongs to a capacity"),
        ({"objective": "infection"}, "Did you mean 'infections'"),
        ({"objective": {"infections": 0}}, "no weight"),
        ({"min_pool_size": 50}, "Raise max_pool_size"),
    ],
)
def test_impossible_requests(goal, message):
    with pytest.raises(pw.InputError, match=message):
        pw.optimize(one_strategy(pool_size=8, tests_per_day=1e5), **goal)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tests_per_day": [1, 2]}, "Add period_days"),
        ({"tests_per_day": [1, 2], "pool_size": [4], "period_days": 7}, "every period"),
        ({"tests_per_day": 1, "pool_size": {"below": [0.1, 0.01], "sizes": [9, 5, 3]}}, "rising"),
        ({"tests_per_day": 1, "pool_size": {"below": [0.1], "sizes": [9]}}, "one more entry"),
        ({"tests_per_day": 1, "pool_size": {"below": [5], "sizes": [9, 3]}}, "write 0.05"),
    ],
)
def test_bad_schedules_and_rules(keys, message):
    with pytest.raises(pw.InputError, match=message):
        one_strategy(**keys)


@pytest.mark.parametrize("solver", [pw.ErrorControlled(), pw.FixedStep()], ids=["tsit5", "rk4"])
@pytest.mark.slow
def test_a_schedule_against_the_oracle(solver):
    tests, sizes = [1e5, 0, 3e5, 5e4], [16, 8, 4, 3]
    scenario = one_strategy(
        100, disease={"r0": 2.5}, tests_per_day=tests, pool_size=sizes, period_days=20, start_day=5
    )

    def period(day):
        return int(np.clip((day - 5) // 20, 0, 3))

    expected = oracle.solve(
        100, 2.5, lambda day: tests[period(day)], 14.0, 5.0, 85.0,
        terms=lambda day, prevalence: oracle.dorfman(sizes[period(day)], prevalence),
    )  # fmt: skip
    assert column_error(table_of(pw.simulate(scenario, solver=solver)), expected) < 2e-4
    with pytest.raises(pw.InputError, match="shape"):
        pw.simulate(scenario, None, {"tests_per_day": jnp.ones(3)})
