"""Each command either uses or mentions every key that is set."""

import numpy as np
import pytest

import poolwise as pw
from poolwise.scenario.assumptions import describe_use
from poolwise.scenario.key_use import KeyUse
from tests import key_evidence as evidence
from tests.key_evidence import Report

PEOPLE = {"groups": {"a": {"size": 600}, "b": {"size": 400}}, "initial_latent": 20}
STAGES = {
    "E": {"days": 2, "next": "I"},
    "I": {"days": 3, "infectiousness": 1, "symptomatic": True, "next": {"J": 0.5, "Away": "rest"}},
    "J": {"days": 2, "infectiousness": 0.5, "next": "R"},
    "Away": {"days": 2, "present": False, "next": "R"},
    "R": {},
}
ROUNDS = {"pool_size": 5, "rounds": {"every_days": 3}, "isolation_days": 4}
ROLLING = {"pool_size": 5, "tests_per_day": 30, "isolation_days": 4}
SHARES = {"shares": {"a": 0.5, "b": 0.5}}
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
    "no groups, and a curve": (
        scenario(
            ROLLING,
            population={"size": 900, "initial_latent": 20},
            disease={"transmission_days": [2, 8], "transmission_factors": [1, 0.5]},
        ),
        ("population.size", "disease.transmission"),
    ),
    "stages": (
        scenario(ROLLING, disease={"stages": STAGES, "symptomatic_isolation": 0.3}),
        ("disease.stages.J.", "disease.stages.Away.d", "disease.stages.Away.present"),
    ),
}
"""Scenarios in which keys may leave each other idle, with the keys to try in each."""


def by_the_model(scenario):
    use = KeyUse(scenario)
    return Report(evidence.solved(scenario), use.notes(), describe_use(use))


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
    faults, tried = evidence.audit(base, by_the_model, prefixes)
    assert faults == [] and tried


def test_shares_without_a_capacity_only_keep_groups_out():
    three = PEOPLE | {"groups": {name: {"size": 300} for name in "abc"}}

    def described(**shares):
        strategies = {"s": ROUNDS | {"shares": shares}}
        use = KeyUse(pw.Scenario(population=three, strategies=strategies))
        return evidence.is_mentioned("strategies.s.shares", use.notes()), describe_use(use)[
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


@pytest.mark.parametrize("name", ["paper", "campus", "ages"])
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
    numbers = result.summary.select_dtypes("number").to_numpy(float)
    return Report(numbers, result.notes, result.assumptions)


def swept(scenario):
    result = pw.sweep(scenario, {"disease.r0": [2.0]}, check=0, trajectories=True, progress=False)
    numbers = np.concatenate([np.ravel(values) for values in result.dataset.data_vars.values()])
    return Report(numbers, result.notes, result.assumptions)


COMMANDS = {
    "compare": lambda scenario: report(pw.compare(scenario, draws=2, progress=False)),
    "sensitivity": lambda scenario: report(pw.sensitivity(scenario, progress=False)),
    "sweep": swept,
}


@pytest.mark.validation
@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_uses_or_mentions_every_key(command):
    faults, tried = evidence.audit(EVERY_TABLE, COMMANDS[command], same_structure=True)
    assert faults == []
    assert {"strategies.NAME.shares", "costs.test", "uncertain", "plan.adherence"} < tried
