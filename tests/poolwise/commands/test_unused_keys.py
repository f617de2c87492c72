"""Each command either uses or mentions every key that is set."""

import dataclasses
import inspect

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from poolwise.cli import packages
from poolwise.commands.fit.request import FitRequest
from poolwise.commands.fit.run import posterior_of
from poolwise.commands.optimize.request import OptimizeRequest
from poolwise.commands.plan.request import PlanRequest
from poolwise.scenario.assumptions import describe_scenario
from poolwise.scenario.key_use import KeyUse
from tests import key_evidence as evidence
from tests.key_evidence import Report

PEOPLE = {"groups": {"a": {"size": 600}, "b": {"size": 400}}, "initial_latent": 20}
STAGES = {
    "E": {"days": 2, "next": {"I": 0.7, "J": "rest"}},
    "I": {"days": 3, "infectiousness": 1, "symptomatic": True, "next": {"J": 0.5, "Away": "rest"}},
    "J": {"days": 2, "infectiousness": 0.5, "next": "R"},
    "Away": {"days": 2, "present": False, "next": "R"},
    "R": {},
}
ROUNDS = {"pool_size": 5, "rounds": {"every_days": 3}, "isolation_days": 4}
ROLLING = {"pool_size": 5, "tests_per_day": 30, "isolation_days": 4}
SHARES = {"shares": {"a": 0.5, "b": 0.5}}
LEVELS = [{"pool_size": 5}, {"from_positivity": 0.02, "pool_size": 3, "swabs_per_day": 40}]
ROTA = {"rota": {"cohorts": 2, "days": ["mon", "fri"]}, "levels": LEVELS, "tests_per_day": 30}
ASSAYS = {"x": {"dilution": True}, "y": {"sensitivity": 0.5}}
OBSERVED = {"observed_r": 1.4, "symptomatic_isolation": 0.5, "isolation_ends_infection": False}
CAPACITY = ("tests_per_day", "people_per_day", "max_people_per_day")


def scenario(strategy, leave=(), **tables):
    keys = {"days": 14, "population": PEOPLE, "strategies": {"s": strategy}} | tables
    return evidence.with_every_number(pw.Scenario(**keys), leave)


TESTING, OUTBREAK = ("strategies", "assay"), ("days", "population", "disease")
SETTINGS = {
    "rounds without a capacity": (scenario(ROUNDS | SHARES, CAPACITY), TESTING),
    "rounds with a capacity": (scenario(ROUNDS | SHARES | {"people_per_day": 30}), ("strat",)),
    "listed rounds": (scenario(ROUNDS | SHARES | {"rounds": {"days": [2, 8]}}), ("strat",)),
    "rolling": (scenario(ROLLING | SHARES, costs={"infection": 9}), (*OUTBREAK, "costs")),
    "a schedule": (scenario(ROLLING | {"tests_per_day": [9, 30], "period_days": 5}), ("strat",)),
    "adaptive arrays": (scenario({"protocol": "square-array", "tests_per_day": 30}), ("strat",)),
    "mixed arrays": (scenario(ROLLING | {"protocol": "mixed-array", "batch_size": 60}), ("strat",)),
    "three stages": (scenario(ROLLING | {"protocol": "hierarchical"}), ("strat",)),
    "pools of 1": (scenario(ROLLING | {"pool_size": 1}), ("strat",)),
    "individual": (scenario({"protocol": "individual", "people_per_day": 30}), ("strat",)),
    "a policy": (scenario({"policy": evidence.VALUES[-1]}), ("strat",)),
    "dilution": (scenario(ROLLING, assay={"dilution": True}), ("assay",)),
    "no dilution": (scenario(ROLLING, assay={"dilution": False}), ("assay",)),
    "no testing": (
        scenario({"protocol": "none"}, costs={"infection": 9}),
        (*TESTING, "costs", "disease.isolation"),
    ),
    "only symptoms": (
        scenario({"protocol": "none"}, disease={"symptomatic_isolation": 0.5}),
        ("strategies.s.isolation", "disease.isolation"),
    ),
    "one group": (
        scenario(ROLLING, population=PEOPLE | {"groups": {"a": {"size": 900}}}),
        ("population.groups", "population.contacts"),
    ),
    "a rota with levels": (scenario(ROTA), ("strat", "start_weekday")),
    "a programme for a group": (
        scenario(ROLLING | {"groups": {"a": {"assay": "x", "adherence": 0.5}}}, assays=ASSAYS),
        ("strategies.s.groups.a.a", "strategies.s.adherence", "assays.x"),
    ),
    "an assay that nobody chooses": (scenario(ROLLING, assays=ASSAYS), ("assays.x",)),
    "an observed R": (
        scenario(ROLLING, disease=OBSERVED),
        ("disease.observed", "disease.symptomatic"),
    ),
    "no groups, and a curve": (
        scenario(
            ROLLING,
            population={"size": 900, "initial_latent": 20},
            disease={"transmission_days": [2, 8], "transmission_factors": [1, 0.5]},
        ),
        ("population.size", "disease.transmission"),
    ),
    "measures and seasons": (
        scenario(
            ROLLING, disease={"measures": {"m": {"factor": 0.5, "end_day": 12}}, "seasonality": 0.3}
        ),
        ("disease.measures", "disease.season"),
    ),
    "a stated transmission rate": (
        scenario(ROLLING, disease={"transmission_rate": 0.3}),
        ("disease.transmission_rate",),
    ),
    "doses a day, and treatment": (
        scenario(
            ROLLING | {"treated_to": "R"},
            disease={"stages": STAGES},
            flows={"f": {"from": "J", "to": "R", "per_day": 3, "end_day": 12}},
        ),
        ("flows", "strategies.s.treated_to", "strategies.s.isolation", "disease.stages.R.susc"),
    ),
    "a flow at a rate": (
        scenario(ROLLING, flows={"f": {"from": "S", "to": "R", "rate": 0.1, "end_day": 12}}),
        ("flows.f.rate",),
    ),
    "stages": (
        scenario(ROLLING, disease={"stages": STAGES, "symptomatic_isolation": 0.3}),
        ("disease.stages.J.", "disease.stages.Away.d", "disease.stages.Away.present"),
    ),
}
"""Scenarios in which keys may leave each other idle, with the keys to try in each."""


def by_the_model(scenario):
    use = KeyUse(scenario)
    return Report(evidence.solved(scenario), use.notes(), describe_scenario(use))


def test_every_declared_key_can_be_tried():
    """A key that fails here needs a value in `VALUES`, or a setting in which it is allowed."""
    tried = set(evidence.NOT_INPUTS)
    goals = [EVERY_TABLE.replace({"optimize": goal}) for goal in GOALS.values()]
    for base, prefixes in [*SETTINGS.values(), *((base, COMMAND_TABLES) for base in goals)]:
        for path, key in evidence.declared_keys(base.to_dict()):
            if path.startswith(prefixes) and evidence.without_names(path) not in tried:
                variants = evidence.variants(base, path, key)
                if next(variants, None) and next(variants, None):
                    tried.add(evidence.without_names(path))
    assert set(evidence.every_declared_key()) == tried


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_key_that_never_reaches_the_model_is_mentioned(setting):
    base, prefixes = SETTINGS[setting]
    for path, key in evidence.declared_keys(base.to_dict()):
        if path.startswith(prefixes) and not path.startswith(("days", "costs")):
            variants = list(evidence.variants(base, path, key))
            if len(variants) > 1 and evidence.have_the_same_inputs(variants):
                assert evidence.is_mentioned(path, KeyUse(variants[-1]).notes()), path


@pytest.mark.slow
def test_the_numbers_of_rounds_without_a_capacity_act_or_are_mentioned():
    base, prefixes = SETTINGS["rounds without a capacity"]
    faults, tried = evidence.audit(base, by_the_model, prefixes, same_structure=True)
    assert faults == [] and "strategies.NAME.shares" in tried


@pytest.mark.validation
@pytest.mark.parametrize("setting", SETTINGS)
def test_every_key_acts_on_the_model_or_is_mentioned(setting):
    base, prefixes = SETTINGS[setting]
    # A key that changes the program's structure is compiled for each value, so only in a few.
    same_structure = setting not in ("pools of 1", "rolling", "stages")
    faults, tried = evidence.audit(base, by_the_model, prefixes, same_structure)
    assert faults == [] and tried


def test_shares_without_a_capacity_only_keep_groups_out():
    three = PEOPLE | {"groups": {name: {"size": 300} for name in "abc"}}

    def described(**shares):
        strategies = {"s": ROUNDS | {"shares": shares}}
        use = KeyUse(pw.Scenario(population=three, strategies=strategies))
        return evidence.is_mentioned("strategies.s.shares", use.notes()), describe_scenario(use)[
            "Strategy s"
        ]

    noted, words = described(a=0.8, b=0.2)
    assert noted and "only in a and b" in words and "80%" not in words
    noted, words = described(a=1)
    assert not noted and "100% to a" in words


def test_a_varied_key_can_be_idle_or_bring_another_into_play():
    strategies = {"s": ROUNDS | SHARES, "idle": {"protocol": "none", "isolation_days": 5}}
    base, key = (
        pw.Scenario(population=PEOPLE, strategies=strategies),
        "strategies.idle.isolation_days",
    )
    assert evidence.is_mentioned(key, KeyUse(base).notes())
    notes = KeyUse(
        base, varied={"disease.symptomatic_isolation": [0, 0.5], "shares.a": [0.2, 0.7]}
    ).notes()
    assert not evidence.is_mentioned(key, notes) and "varying shares.a" in notes[0]


@pytest.mark.parametrize("name", ["paper", "campus", "ages", "vaccine", "chlamydia"])
def test_the_examples_set_nothing_in_vain(name):
    example = pw.load_scenario(pw.example_path(name))
    assert KeyUse(example).notes() == []


COMMAND_TABLES = ("optimize", "plan", "uncertain")
GOALS = {
    "rule": {"starts": 2, "steps": 20},
    "schedule": {"starts": 2, "steps": 20, "total_tests": 300, "period_days": 7},
    "capacity": {"target_rc": 1.5},
    "attack rate": {"target_attack_rate": 0.6},
    "shares": {"starts": 2, "steps": 20, "policy": "shares"},
}
EVERY_TABLE = scenario(
    ROUNDS | SHARES,
    CAPACITY,
    costs={"infection": 9, "isolation_day": 0.1, "test": 0.1, "sample": 0.1},
    uncertain={"disease.r0": [1.5, 2]},
    plan={"tests_per_day": 30, "protocols": ["dorfman"], "max_pool_size": 4, "max_round_days": 3},
)


def report(result):
    """A sensitivity's `value` only repeats the key's."""
    numbers = (
        result.summary.drop(columns="value", errors="ignore")
        .select_dtypes("number")
        .to_numpy(float)
    )
    return Report(numbers, result.notes, result.assumptions)


def swept(scenario):
    result = pw.sweep(scenario, {"disease.r0": [2.0]}, check=0, trajectories=True, progress=False)
    numbers = np.concatenate([np.ravel(values) for values in result.dataset.data_vars.values()])
    return Report(numbers, result.notes, result.assumptions)


def optimized(scenario):
    result = pw.optimize(scenario, progress=False)
    numbers = [report(result).numbers, result.history, list(result.objective.values())]
    return Report(np.concatenate(list(map(np.ravel, numbers))), result.notes, result.assumptions)


def planned(scenario):
    """A limit that the pick does not reach still acts on how many sheets are weighed."""
    result = pw.plan(scenario, draws=2, runs=0, progress=False)
    sheets = float(result.assumptions["Search"].split()[0].replace(",", ""))
    return Report(np.append(report(result).numbers, sheets), result.notes, result.assumptions)


@eqx.filter_jit
def expected_counts(posterior):
    return posterior.predictor(np.zeros(posterior.size))


def fitted(scenario):
    """A scenario enters a fit through the counts that it leads the likelihood to expect."""
    cases = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=14), "cases": range(3, 17)})
    prepared = FitRequest(table=cases, scenario=scenario, strategy="s", cumulative=False).prepared()
    counts = expected_counts(dataclasses.replace(posterior_of(prepared), solver=pw.FixedStep(2)))
    if not np.isfinite(counts).all():
        raise pw.SolveError("NaNs would pass for an effect")
    return Report(counts, prepared.notes, {})


SEARCHED = EVERY_TABLE.replace({"tests_per_day": 30, "optimize": GOALS["rule"]})
COMMANDS = {
    "compare": (
        EVERY_TABLE,
        lambda scenario: report(pw.compare(scenario, draws=2, progress=False)),
    ),
    "sensitivity": (EVERY_TABLE, lambda scenario: report(pw.sensitivity(scenario, progress=False))),
    "sweep": (EVERY_TABLE, swept),
    # This kind needs no descent, which would be compiled anew for many of the values.
    "optimize": (SEARCHED.replace({"optimize": {"target_attack_rate": 1}}), optimized),
    "plan": (EVERY_TABLE, planned),
    "fit": (EVERY_TABLE, fitted),
}


def test_every_command_that_takes_a_scenario_is_tried():
    commands = {name: getattr(pw, name.replace("-", "_"), None) for name in packages()}
    assert set(COMMANDS) == {
        name
        for name, function in commands.items()
        if function and "scenario" in inspect.signature(function).parameters
    }


def test_searches_and_fits_name_what_they_set_aside():
    def mentioned(notes):
        keys = [path for path, _ in evidence.declared_keys(stated.to_dict())]
        return {path for path in keys if evidence.is_mentioned(path, notes)}

    changes = {"strategies.idle.protocol": "none", "max_pool_size": 9, "disease.r0": 2}
    stated = EVERY_TABLE.replace(changes | {"optimize": {"target_rc": 1, "steps": 30}})
    named = mentioned(OptimizeRequest(scenario=stated).prepared().notes)
    assert named >= {"optimize.steps", "strategies.idle.protocol", "uncertain", "plan.adherence"}
    assert "strategies.s.max_pool_size" in named and "strategies.s.shares" not in named
    named = mentioned(PlanRequest(scenario=stated).prepared().set_aside)
    assert {path.split(".")[0] for path in named} == {"strategies", "optimize"}
    table = pd.DataFrame({"day": range(14), "positives": range(3, 17), "screened": 100})
    options = {"cases": "positives", "screened": "screened", "cumulative": False}
    named = mentioned(FitRequest(table=table, scenario=stated, **options).prepared().notes)
    assert named >= {
        "disease.r0",
        "population.initial_prevalence",
        "strategies.s.rounds.every_days",
    }
    assert not named & {"strategies.s.shares", "strategies.s.pool_size", "assay.sensitivity"}


@pytest.mark.validation
@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_uses_or_mentions_every_key(command):
    faults, tried = evidence.audit(*COMMANDS[command], same_structure=True)
    assert faults == []
    assert {"strategies.NAME.shares", "costs.test", "uncertain", "plan.adherence"} < tried


@pytest.mark.validation
@pytest.mark.parametrize("goal", GOALS)
def test_each_kind_of_search_uses_or_mentions_every_key_of_its_goal(goal):
    base = SEARCHED.replace({"optimize": GOALS[goal]})
    faults, tried = evidence.audit(base, optimized, ("optimize",))
    assert faults == [] and "optimize.seed" in tried
