"""Costs, ranges and chance in `compare` and `sweep`."""

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from compartments.outcomes import is_contained
from poolwise.commands.compare.value_of_information import value_of_information
from poolwise.scenario.uncertain import draws_of
from tests.support import one_strategy

TWO = pw.Scenario(
    population={"imports_per_day": 10},
    disease={"r0": 1.3},
    strategies={
        "lean": {"pool_size": 16, "tests_per_day": 100_000},
        "lavish": {"protocol": "regular", "pool_size": 16, "tests_per_day": 125_000},
    },
)
COSTS = {"infection": 5000, "isolation_day": 100, "test": 30}


def test_costs_decide_and_without_them_the_price_is_named():
    plain, costed = (pw.compare(own) for own in (TWO, TWO.replace({"costs": COSTS})))
    change = plain.summary.loc["lavish"] - plain.summary.loc["lean"]
    assert (plain.best, costed.best) == ("lavish", "lean")
    price = -change.isolation_person_days / change.infections
    assert f"{price:,.0f} more isolation days per infection averted" in plain.finding
    rows = costed.summary
    expected = 5000 * rows.infections + 100 * rows.isolation_person_days + 30 * rows.tests_used
    assert rows.cost.tolist() == pytest.approx(expected.tolist())


@pytest.mark.slow
def test_a_sweep_picks_by_cost():
    vary = {"disease.r0": [1.25, 1.3]}
    plain, costed = (pw.sweep(own, vary, check=0) for own in (TWO, TWO.replace({"costs": COSTS})))
    assert (plain.dataset.best == 1).all() and (costed.dataset.best == 0).all()
    assert "isolation days per infection averted" in plain.finding


def test_a_cost_that_is_left_out_follows_from_the_other():
    costs = pw.Scenario(costs={"infection": 5000}).costs
    assert costs.prices == {"infection": 5000, "isolation_day": 100, "test": 0, "sample": 0}
    assert "50 days" in costs.assumed[0]


@pytest.mark.parametrize(
    ("key", "ends"),
    [
        ("disease.r0", (1.3, 1.9)),
        ("adherence", (0.5, 0.99)),
        ("result_days", (0, 2)),
        ("adherence", (0.7, 1)),
    ],
)
def test_draws_have_their_range(key, ends):
    draws = draws_of({key: ends, "disease.latent_days": (2, 3)}, 990)
    assert np.sort(draws[key])[[49, -50]] == pytest.approx(ends)
    assert abs(np.corrcoef(*draws.values())[0, 1]) < 0.03


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"disease.r0": 2}, "two ends"),
        ({"disease.r0": [2, 1]}, "Swap"),
        ({"adherence": [50, 90]}, "For 50%, write 0.5"),
        ({"disease": {"ro": [1, 2]}}, "disease.r0"),
        ({"result_days": [1, 2]}, "give it one in the scenario first"),
        ({"population.initial_latent": [1, 1e9]}, "more than size"),
    ],
)
def test_bad_ranges(ranges, message):
    with pytest.raises(pw.InputError, match=message):
        pw.compare(TWO.replace({"uncertain": ranges}))


@pytest.mark.slow
def test_ranges_are_honoured_by_each_strategy():
    ranges = {"disease.r0": [1.2, 2.4], "strategies.lean.adherence": [0.3, 0.9]}
    result = pw.compare(TWO.replace({"uncertain": ranges, "costs": COSTS}), draws=8, runs=64)
    draw = {key: values[5] for key, values in draws_of(result.scenario.uncertain, 8).items()}
    alone = pw.compare(TWO.replace(draw)).summary.infections
    assert result.draws.query("draw == 5").infections.tolist() == pytest.approx(
        alone.tolist(), 1e-4
    )
    costs = result.draws.pivot(index="draw", columns="strategy", values="cost")
    regret = costs.sub(costs.min(axis=1), axis=0).mean()
    assert result.summary.expected_regret.to_dict() == pytest.approx(regret.to_dict())
    assert result.unknowns.index[0] == "disease.r0"
    assert set(result.to_dict()["strategies"]["lean"]["chance"]) >= {
        "mean_attack_rate",
        "outbreak_chance",
    }
    assert len(result.plot().axes) == 6


def test_the_unknown_that_changes_the_pick_comes_first():
    """Knowing x is worth the mean of max(0.8 x - 0.6, 0) over 0 to 1, which is 0.025."""
    x, y = np.random.default_rng(0).random((2, 2000))
    losses = pd.DataFrame({"a": 0.8 * x + 3 * y, "b": 0.6 + 3 * y}).T
    table = value_of_information(pd.DataFrame({"y": y, "x": x}), losses, "a")
    assert table.value.to_dict() == pytest.approx({"x": 0.025, "y": 0}, abs=0.003)
    assert (table.rival["x"], table.when["x"][:9]) == ("b", "above 0.7")


def test_an_outbreak_that_is_still_small_but_grows_is_not_contained():
    days = np.arange(121.0)
    curves = np.stack([np.exp(0.03 * days), 2 * days, 30 * days, 0 * days], axis=1)
    assert is_contained(curves, 10_000, 0.1).tolist() == [False, True, False, True]


def test_a_prevalence_fills_the_stages_by_their_lengths():
    scenario = one_strategy(population={"size": 1e5, "initial_prevalence": 0.019}, protocol="none")
    first = pw.simulate(scenario).trajectory
    assert [first[stage][0] for stage in "SLPI"] == pytest.approx([98_100, 500, 600, 800])


def test_notes_on_small_numbers():
    def notes(**population):
        return " ".join(pw.compare(TWO.replace({"population": population})).notes)

    assert "initial_latent" in notes(size=2000)
    few, many = notes(size=2000, initial_latent=3), notes(size=1e8, initial_latent=1e6)
    assert "initial_latent" not in few
    assert "--runs" in few and "--runs" not in many


@pytest.mark.slow
def test_each_run_takes_the_next_draw_with_its_costs():
    ranges = {"population.initial_latent": [2000, 200_000], "costs.infection": [1, 100]}
    costs = {"infection": 10, "isolation_day": 0}
    scenario = one_strategy(20, protocol="none").replace({"uncertain": ranges, "costs": costs})
    result = pw.compare(scenario, draws=12, runs=30)
    runs, exact = result.runs, result.draws.iloc[np.arange(30) % 12].reset_index()
    assert runs.infections.to_numpy() == pytest.approx(exact.infections, rel=0.15)
    assert (runs.cost / runs.infections).to_numpy() == pytest.approx(exact.cost / exact.infections)
