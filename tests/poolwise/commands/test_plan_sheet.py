"""A plan's sheet and forecast, against the day's limits and an individual-based simulator."""

import dataclasses
import json
import math

import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from optimize.planning.race import WholePeople
from optimize.planning.sheet_design import Recipe, SheetDesigner, even_weeks
from poolwise.commands.plan.forecast import as_known, chance_in_words, forecast_of
from poolwise.commands.plan.translation import capacity_of
from tests.plans import BASE, WEEKDAYS, performance, problem_for
from tests.support import reference, run_in

WORLDS = reference("real_labs")["worlds"]


def world_to_plan(name):
    scenario = pw.Scenario(**WORLDS[name]["scenario"])
    rival = scenario.strategies["x"]
    limits = {"max_people_per_day": rival.levels[0].swabs_per_day, "protocols": [rival.protocol]}
    return scenario.replace({f"plan.{key}": value for key, value in limits.items()}), rival


@pytest.mark.many_solves
@pytest.mark.parametrize("name", run_in(["school", "care-home", "town"], slow=["school"]))
def test_a_sheet_is_brief_printable_and_as_good_as_a_simple_one(name, cli, tmp_path):
    """The rival's figures are from the individual-based simulator of `real_labs.json`."""
    scenario, rival = world_to_plan(name)
    place = {key: getattr(rival, key) for key in ("tests_per_day", "result_days", "open_days")}
    place |= {"isolation_days": rival.isolation_days, "adherence": rival.adherence}
    keys = {f"plan.{key}": value for key, value in place.items()}
    scenario.replace(keys | {"strategies": None}).save("world.toml")
    shown = cli("plan", "world.toml", "--out", "out").out
    assert shown.startswith("Swab") and len(shown.split()) <= 250
    answer = cli("plan", "world.toml", "--json", "--seed", 1).json
    sheet, forecast = answer["sheet"], answer["forecast"]
    assert len(answer["finding"].split()) <= 70
    assert json.loads((tmp_path / "out/sheet.json").read_text()) == {"format_version": 1, **sheet}
    assert set(sheet["swab_days"]) <= set(rival.open_days) and len(sheet["levels"]) <= 3
    assert "first run any retests" in (tmp_path / "out/sheet.html").read_text(encoding="utf-8")
    mean = answer["best"]["chance"]["mean_attack_rate"]
    assert mean <= 1.1 * np.mean(WORLDS[name]["percentiles"][1:-1]) + 0.005
    runs = np.genfromtxt(tmp_path / "out/runs.csv", delimiter=",", names=True, dtype=None)
    other_seed = runs[runs["strategy"] == "plan"]
    assert other_seed["most_tests_per_day"].max() <= rival.tests_per_day + 1e-6
    gap = abs(np.mean(other_seed["attack_rate"] > 0.1) - forecast["outbreak_chance"])
    assert 0 < gap <= 1.5 * forecast["margins"]["outbreak_chance"]


@pytest.fixture(scope="module")
def tables():
    scenario = BASE.replace({"plan.protocols": None, "plan.max_pool_size": 32})
    return problem_for(scenario)[1]


@pytest.mark.parametrize("seed", range(6))
def test_every_sheet_fits_the_day_whatever_the_place(tables, seed):
    """The search scores nothing but what `SheetDesigner` makes, so this holds for any plan."""
    random, made = np.random.default_rng(seed), 0
    assay = pw.assay(sensitivity=BASE.assay.sensitivity, specificity=BASE.assay.specificity)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    for _ in range(40):
        people, prevalence = round(spread(50, 1e7)), spread(1e-4, 0.2)
        values = {"population.size": people, "population.initial_prevalence": prevalence}
        experiment = tables.experiment.replace(values | {"population.imports_per_day": 0.0})
        problem = dataclasses.replace(tables, experiment=experiment)
        limits = BASE.plan.model_copy(
            update={
                "tests_per_day": spread(2, 3 * people),
                "max_people_per_day": spread(5, 3 * people),
            }
        )
        designer = SheetDesigner(problem, capacity_of(limits, people))
        method = int(random.integers(len(problem.tables.methods)))
        recipe = Recipe(method, int(random.choice(designer.sizes(method))), tuple(WEEKDAYS))
        recipe = recipe._replace(cohorts=int(random.integers(1, 8)), headroom=1.0, step=1.7)
        if (sheet := designer.sheet(recipe._replace(levels_below=int(random.integers(3))))) is None:
            continue
        made, protocol = made + 1, problem.method(sheet).protocol
        thresholds = [level.from_positivity for level in sheet.levels]
        assert thresholds[0] == 0 and thresholds == sorted(set(thresholds)) and len(thresholds) <= 3
        assert thresholds[sheet.first_level] <= prevalence
        for index, (positivity, size, swabs) in enumerate(sheet.levels):
            assert (
                size <= swabs <= min(limits.max_people_per_day, math.ceil(people / sheet.cohorts))
            )
            at = max(positivity, prevalence * (index >= sheet.first_level))
            each = performance(protocol, assay, np.float64(at), np.float64(size))
            assert swabs * each.tests_per_person <= limits.tests_per_day * 1.002
            if type(protocol).__name__ == "SquareArray":
                assert 2 * size < size**2 <= swabs and not 0 < swabs % size**2 <= 2 * size
    assert made > 15


def test_swab_days_are_spread_over_the_week():
    weeks = even_weeks(tuple(WEEKDAYS))
    assert weeks[:3] == [("mon",), ("mon", "thu"), ("mon", "wed", "fri")]
    assert weeks[-1] == tuple(WEEKDAYS)


def test_a_forecast_gives_no_more_digits_than_its_runs_bear_out():
    def forecast(seed, runs):
        rates = np.random.default_rng(seed).lognormal(np.log(0.03), 0.8, runs)
        work = "tests_used", "people_screened", "isolation_person_days", "peak_isolated", "cost"
        return forecast_of(pd.DataFrame({"attack_rate": rates} | dict.fromkeys(work, 1)), 0.1, True)

    forecasts = [forecast(seed, 1000) for seed in range(200)]
    for name in ("median", "upper", "outbreak_chance"):
        margin = np.mean([each["margins"][name] for each in forecasts])
        assert margin == pytest.approx(2 * np.std([each[name] for each in forecasts]), rel=0.2)
    assert as_known({"median": 0.0437, "margins": {"median": 0.004}}, "median") == "4.5%"
    assert as_known({"median": 0.437, "margins": {"median": 0.03}}, "median") == "45%"
    assert chance_in_words(forecasts[0] | {"outbreak_chance": 0.0}) == "under 1%"
    assert chance_in_words(forecasts[0] | {"outbreak_chance": 1.0}) == "over 99%"


@pytest.mark.parametrize(("count", "draws"), [(20, 20), (100, 96), (300, 256), (5000, 256)])
def test_a_few_runs_are_spread_over_all_the_draws(tables, monkeypatch, count, draws):
    worlds = tables.worlds._replace(variants=np.zeros(256, int))
    people = WholePeople(dataclasses.replace(tables, worlds=worlds), 1)

    def heat(sheet, number, seed):
        return {"draw": np.resize((32 * number + np.arange(32)) % 256, people.heat_runs)}

    monkeypatch.setattr(people, "heat", heat)
    drawn = people.runs(None, count, 0)["draw"]
    assert (len(drawn), len(set(drawn))) == (count, draws)
