"""Plans, against exhaustive search and against `compare` on the scenario that they write."""

import itertools

import equinox as eqx
import jax
import numpy as np
import pytest

import poolwise as pw
from compartments.solving.solve_model import solve
from optimize.planning.candidates import NO_TESTING, Candidate
from optimize.planning.finalists import DelayEquationScorer
from optimize.planning.protocol_tables import PoolDesign
from optimize.planning.scoring import Scorer
from poolwise.commands.deciding import with_ranges
from poolwise.commands.plan.request import PlanRequest
from poolwise.commands.plan.translation import capacity_of, problem_of

BASE = pw.Scenario(
    days=120,
    population={"size": 50_000, "initial_prevalence": 0.004, "imports_per_day": 1},
    disease={"r0": 1.5, "isolation_ends_infection": False, "latent_detectability": 0.3},
    plan={
        "tests_per_day": 1500,
        "result_days": 0.5,
        "isolation_days": 10,
        "max_pool_size": 16,
        "protocols": ["individual", "dorfman", "regular"],
    },
    uncertain={},
)
VARIED = {
    "tests are short": {},
    "swabs are short": {"plan.max_people_per_day": 6000},
    "tests to spare": {"plan.tests_per_day": 60_000},
    "dear tests": {"costs": {"infection": 2000, "isolation_day": 100, "test": 40, "sample": 6}},
    "not worth it": {"costs": {"infection": 10, "isolation_day": 100, "test": 40, "sample": 6}},
    "a poor test": {"assay.specificity": 0.85, "plan.tests_per_day": 8000},
    "few may isolate": {"plan.max_isolated": 150, "disease.r0": 1.35},
    "a wave under way": {"population.initial_prevalence": 0.05, "plan.tests_per_day": 5000},
    "out of reach": {"disease.r0": 3, "plan.tests_per_day": 400},
    "slow results": {"plan.result_days": 2, "plan.tests_per_day": 4000},
    "rolling only": {"plan.max_round_days": 0, "plan.max_isolated": "0.8%"},
    "dilution": {"assay.dilution": True, "assay.specificity": 0.999},
}


def planned(changes, **options):
    changes = dict(changes)
    if isinstance(changes.get("plan.max_isolated"), str):
        options["max_isolated"] = changes.pop("plan.max_isolated")
    return pw.plan(BASE.replace(changes), progress=False, **{"runs": 0, **options})


@eqx.filter_jit
def solve_grid(experiment, days, values):
    """The delay equation's outcomes at a fixed step, for each entry of the `values` by key."""
    # Rolling tests can add a rate of 1 a day, which needs shorter steps.
    solver = pw.FixedStep(2 if experiment.strategy.rounds else 4)

    def outcomes(parameters):
        return solve(experiment.replace(parameters), days, solver).outcomes._asdict()

    return jax.vmap(outcomes)(values)


def tabulated_problem(scenario):
    uncertain = with_ranges(PlanRequest(scenario=scenario).prepared().scenario, None, None)
    problem = problem_of(uncertain, 0.1)
    problem.tables.tabulate()
    return problem


def exhaustive(scenario, capacity_levels=24):
    """The lowest cost over every size and cycle, on a grid of both capacities.

    Every rival is solved as a delay equation, so the plan's tau-leaping scorer has no part in it.
    """
    problem = tabulated_problem(scenario)
    limits = capacity_of(scenario.plan, scenario.population.size)
    levels = np.geomspace(1, 0.02, capacity_levels)
    swabs = min(limits.people, scenario.population.size)
    capacities = [(limits.tests * level, limits.people) for level in levels]
    capacities += [(limits.tests, swabs * level) for level in levels]
    cycles = [*range(1, min(limits.cycle_days, 7) + 1), *range(10, limits.cycle_days + 1, 4)]
    sizes = range(2, scenario.plan.max_pool_size + 1)
    designs = dict.fromkeys(
        PoolDesign(index, size, is_adaptive)
        if protocol.pool_stages
        else PoolDesign(index, 1, False)
        for index, protocol in enumerate(problem.tables.protocols)
        for size, is_adaptive in itertools.product(sizes, (False, True))
    )
    costs = {}
    for design, calendar in itertools.product(designs, [[0], cycles] if cycles else [[0]]):
        rivals = [Candidate(design, days, *caps) for days in calendar for caps in capacities]
        option, draws = problem.case(rivals[0], exact=True)
        experiment = option.chosen.replace({key: values[0] for key, values in draws.items()})
        values = {
            "tests_per_day": np.array([rival.tests for rival in rivals]),
            "max_people_per_day": np.array([rival.people for rival in rivals]),
        }
        if calendar != [0]:
            values["rounds.every_days"] = np.array([float(rival.every_days) for rival in rivals])
        outcomes = jax.device_get(solve_grid(experiment, problem.days, values))
        cost = sum(weight * outcomes[name] for name, weight in problem.weights.items())
        assert np.isfinite(cost).all()
        cost[outcomes["peak_isolated"] > limits.isolated] = np.inf
        costs |= dict(zip(rivals, cost, strict=True))
    exact = DelayEquationScorer(problem)
    leaders = sorted(costs, key=costs.get)[:12]
    assert costs[leaders[0]] == pytest.approx(exact.cost(leaders[0]), rel=0.01)
    return min(
        exact.cost(leader)
        for leader in [NO_TESTING, *leaders]
        if exact.peak_isolated(leader) <= limits.isolated
    )


def assert_keeps_limits(advice):
    limits, size = advice.scenario.plan, advice.scenario.population.size
    for finalist in advice.candidates:
        days = finalist.get("rounds", {}).get("every_days", 1)
        assert finalist["protocol"] in (*limits.protocols, "none")
        assert days <= max(limits.max_round_days, 1)
        assert finalist["most_tests_per_day"] <= days * limits.tests_per_day * 1.00001
        assert (
            finalist["most_people_per_day"] <= days * (limits.max_people_per_day or size) * 1.00001
        )
        assert finalist.get("max_pool_size", finalist.get("pool_size", 1)) <= limits.max_pool_size
        assert finalist["peak_isolated_upper"] <= limits.most_isolated(size)


@pytest.mark.validation
@pytest.mark.many_solves
@pytest.mark.parametrize("name", VARIED)
def test_plans_are_within_a_thousandth_of_exhaustive_search(name):
    advice = planned(VARIED[name])
    assert advice.best["cost"] <= 1.001 * exhaustive(advice.scenario)
    assert_keeps_limits(advice)


@pytest.mark.validation
@pytest.mark.many_solves
def test_a_small_plan_matches_exhaustive_search_unless_its_scorer_is_wrong(monkeypatch):
    small = VARIED["dear tests"] | {"plan.protocols": ["dorfman"], "plan.max_pool_size": 6}
    advice = planned(small)
    assert_keeps_limits(advice)

    # Rolling tests and rounds share a batch, and each is scored as the delay equation has it.
    problem = tabulated_problem(advice.scenario)
    rivals = [Candidate(PoolDesign(0, 6, False), days, 500.0, 1e4) for days in (0, 7)]
    exact = DelayEquationScorer(problem)
    infections = [exact.solutions(rival).outcomes.infections for rival in rivals]
    np.testing.assert_allclose(Scorer(problem)(rivals, [0])["infections"], infections, rtol=0.02)

    score = Scorer.__call__

    def overcounting_infections(*arguments):
        scores = score(*arguments)
        return scores | {"infections": 3 * scores["infections"]}

    monkeypatch.setattr(Scorer, "__call__", overcounting_infections)
    lowest = exhaustive(advice.scenario, capacity_levels=6)
    assert advice.best["cost"] <= 1.001 * lowest < planned(small).best["cost"]


@pytest.mark.validation
@pytest.mark.many_solves
def test_plans_follow_the_costs_and_the_assay():
    assert planned(VARIED["not worth it"]).best["protocol"] == "none"
    assert planned(VARIED["a poor test"]).best["confirmations"] > 0
    dear, free = (planned(VARIED[name]).best for name in ("dear tests", "tests are short"))
    assert dear["people_screened"] < free["people_screened"]


@pytest.mark.validation
@pytest.mark.many_solves
def test_the_least_capacity_that_would_contain_it_does_and_a_tenth_less_does_not():
    advice = planned(VARIED["out of reach"])
    tests = advice.remedies["capacity"]["tests_per_day"]
    assert "Nothing within these limits contains" in advice.finding
    for level, contains in ((1, True), (0.9, False)):
        assert planned(VARIED["out of reach"], tests_per_day=level * tests).contains == contains


@pytest.mark.slow
@pytest.mark.many_solves
def test_compare_agrees_with_the_plan_and_finds_nothing_cheaper(cli, tmp_path):
    ranges = {"disease.r0": [1.3, 1.7], "result_days": [0.25, 1], "assay.sensitivity": [0.8, 0.95]}
    changes = {
        "uncertain": ranges,
        "plan.protocols": ["dorfman"],
        "plan.max_people_per_day": 15_000,
    }
    BASE.replace(changes).save("given.toml")
    advice = cli("plan", "given.toml", "--draws", 4, "--out", "out", "--json").json
    written = pw.load_scenario(tmp_path / "out" / "scenario.toml")
    place = {
        "tests_per_day": 1500,
        "max_people_per_day": 15_000,
        "result_days": 0.5,
        "isolation_days": 10,
    }
    rivals = {
        f"strategies.{size}-{days}": {"pool_size": size, "rounds": {"every_days": days}, **place}
        for size, days in itertools.product((6, 10, 13, 16), (2, 3, 4, 7))
    }
    compared = pw.compare(written.replace(rivals), draws=4, progress=False)
    for finalist in advice["candidates"]:
        for key in ("cost", "attack_rate", "attack_rate_upper", "tests_used"):
            assert compared.summary[key][finalist["name"]] == pytest.approx(finalist[key], rel=1e-3)
    assert advice["best"]["name"] == "plan"
    assert advice["best"]["cost"] <= 1.002 * compared.summary.cost.min()


@pytest.mark.validation
@pytest.mark.many_solves
def test_tests_go_to_the_group_that_spreads():
    groups = {"calm": {"size": 35_000}, "busy": {"size": 15_000}}
    population = {"groups": groups, "contacts": [[1, 0.3], [0.7, 10]], "initial_latent": 200}
    changes = {"population": population, "disease.r0": 1.8, "plan.tests_per_day": 600, "days": 60}
    advice = planned(changes | {"plan.protocols": ["dorfman"]})
    assert advice.best["shares"]["busy"] > 0.9
    assert "busy about every" in advice.finding


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--population", 5000], "tests_per_day is not given"),
        (["--r0", "1.9:1.3"], "lower end first"),
        (["--prevalence", "2"], "For 2%, write 0.02"),
        (["--r0", "high"], "LOW:HIGH"),
        (["--protocols", "dorfmann"], "dorfman"),
        (["--cost", "test=30"], "Add infection"),
        (["--cost", "swab=3"], "unknown key"),
        (["--since", "start"], "Add the fit"),
    ],
)
def test_refusals(cli, arguments, message):
    run = cli("plan", *arguments)
    assert run.code == 2
    assert message in run.err


def test_options_add_to_the_world_and_are_shown():
    prepared = PlanRequest(
        population=1e5, tests_per_day=900, prevalence="1%", r0="1.2:2.7"
    ).prepared()
    scenario, shown = prepared.scenario, {key: rest for key, *rest in prepared.rests_on()}
    assert scenario.plan.max_people_per_day is None
    assert scenario.population.imports_per_day == 2.5
    assert scenario.disease.r0 == 1.8
    assert scenario.uncertain["population.initial_prevalence"] == (0.005, 0.02)
    assert shown["disease.r0"] == ["1.2 to 2.7", "yours"]
    assert shown["plan.adherence"][1].startswith("assumption")

    stated = PlanRequest(scenario=BASE, r0=2).prepared()
    assert (stated.scenario.uncertain, stated.rests_on(), stated.notes) == ({}, [], [])
    assert PlanRequest(scenario=pw.load_scenario()).prepared().limits.tests_per_day == 100_000
    with pytest.raises(pw.InputError, match="for plan to choose"):
        pw.plan(BASE.replace({"uncertain.tests_per_day": [1, 2]}))


@pytest.mark.slow
@pytest.mark.many_solves
def test_a_shorter_wait_that_would_contain_it_does():
    slow = {"disease.r0": 2.3, "plan.result_days": 3, "plan.tests_per_day": 2500}
    slow["plan.protocols"] = ["dorfman"]
    wait = planned(slow).remedies["wait"]["result_days"]
    assert 0 < wait < 3
    for level, contains in ((1, True), (1.25, False)):
        assert planned(slow, result_days=level * wait).contains == contains
