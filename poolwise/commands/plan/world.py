"""From a plan's scenario to the optimiser's world, and from its candidates back to strategies."""

import dataclasses
from typing import Any

import numpy as np

from optimize.draws import split_draws
from optimize.planning.candidates import NO_LIMIT, Candidate, Capacity, World
from optimize.planning.labs import Labs
from poolwise.commands.deciding import Uncertain
from poolwise.scenario.assembly import experiment_of, protocol_of
from poolwise.scenario.lab_tables import OPTIONS, LabProtocol
from poolwise.scenario.plan_table import Limits
from testing_terms.arrays import as_floats
from testing_terms.assays import ConstantAssay
from .preparation import STAND_IN

_CONFIRMATIONS = (0, 1, 2)


def labs_of(limits: Limits) -> list[dict[str, Any]]:
    return [
        {"protocol": name, **({"confirmations": extra} if extra else {})}
        for name in limits.protocols
        for extra in (_CONFIRMATIONS if name in OPTIONS["confirmations"] else (0,))
    ]


def capacity_of(limits: Limits, people: float) -> Capacity:
    samples = NO_LIMIT if limits.max_people_per_day is None else limits.max_people_per_day
    return Capacity(
        limits.tests_per_day or 0.0, samples, limits.most_isolated(people), limits.max_round_days
    )


def world_of(given: Uncertain, outbreak_share: float) -> World:
    scenario, count = given.scenario, len(given.draws)
    assert scenario.plan is not None and scenario.costs is not None
    stated = experiment_of(scenario, STAND_IN)
    draws = {key: column.to_numpy() for key, column in given.draws.items()}

    def drawn(start: str) -> list[Any]:
        own = {key: values for key, values in draws.items() if key.startswith(start)}
        return [as_floats(stated.replace(draw)) for draw in split_draws(own)]

    waits = [own.strategy.result_days for own in drawn("result_days")]
    protocols = [protocol_of(LabProtocol(**keys)) for keys in labs_of(scenario.plan)]
    experiment = dataclasses.replace(stated, assay=ConstantAssay())
    others = {
        k: v for k, v in draws.items() if not k.startswith(("assay.", "result_days", "costs."))
    }
    return World(
        as_floats(
            experiment.open_to(dict.fromkeys(others)).with_strategy(
                result_days=None if waits[0] is None else 0.0
            )
        ),
        scenario.days,
        # Every program then sees as many draws, even if only the costs are uncertain.
        {"adherence": np.full(count, stated.strategy.adherence), **others},
        count,
        Labs(protocols, [own.assay for own in drawn("assay.")], scenario.plan.max_pool_size),
        None if waits[0] is None else waits * (count // len(waits)),
        scenario.costs.weights(draws),
        outbreak_share,
    )


def keys_of_candidate(world: World, limits: Limits, candidate: Candidate) -> dict[str, Any]:
    """As a scenario's strategy."""
    if not candidate.tests:
        return {"protocol": "none", "isolation_days": limits.isolation_days}
    lab, size, adapts = candidate.pooling
    keys = labs_of(limits)[lab]
    if size > 1:
        keys |= {"pool_size": "adaptive", "max_pool_size": size} if adapts else {"pool_size": size}
    if candidate.every_days:
        keys["rounds"] = {"every_days": candidate.every_days}
    keys["tests_per_day"] = candidate.tests
    if candidate.people < NO_LIMIT:
        keys["max_people_per_day"] = candidate.people
    if candidate.shares:
        keys["shares"] = world.shares(candidate)
    keys |= limits.of_the_place
    if candidate.hurry != 1:
        keys["result_days"] = (np.array(keys["result_days"]) * candidate.hurry).tolist()
    return keys


def names_of(strategies: list[dict[str, Any]]) -> list[str]:
    """Short, and each its own."""
    names: list[str] = []
    for keys in strategies:
        size = keys.get("max_pool_size", keys.get("pool_size"))
        parts = [keys["protocol"].replace("none", "no-testing")]
        parts += [f"{'up-to-' * ('max_pool_size' in keys)}{size}"] * bool(size)
        parts += ["confirmed"] * ("confirmations" in keys)
        if "tests_per_day" in keys:
            parts.append(f"every-{keys['rounds']['every_days']}" if "rounds" in keys else "rolling")
        name = "-".join(parts)
        names.append(f"{name}-({len(names) + 1})" if name in names else name)
    return names
