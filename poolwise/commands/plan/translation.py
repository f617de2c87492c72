"""From a plan's scenario to the optimiser's problem, and from its candidates back to strategies."""

import dataclasses
from typing import Any

import numpy as np

from optimize.draws import split_draws
from optimize.planning.candidates import NO_LIMIT, Candidate, Capacity, PlanningProblem
from optimize.planning.protocol_tables import ProtocolTables
from poolwise.commands.deciding import Uncertain
from poolwise.scenario.assembly import experiment_of, protocol_of
from poolwise.scenario.lab_tables import OPTIONS, LabProtocol
from poolwise.scenario.plan_table import Limits
from testing_terms.arrays import as_floats
from testing_terms.assays import ConstantAssay
from .preparation import STAND_IN

_CONFIRMATIONS = (0, 1, 2)


def protocol_choices(limits: Limits) -> list[dict[str, Any]]:
    """The keys of each protocol that the lab can run, with each number of confirmations."""
    return [
        {"protocol": name, **({"confirmations": extra} if extra else {})}
        for name in limits.protocols
        for extra in (_CONFIRMATIONS if name in OPTIONS["confirmations"] else (0,))
    ]


def capacity_of(limits: Limits, people: float) -> Capacity:
    """The limits as numbers, for a population of so many `people`."""
    samples = NO_LIMIT if limits.max_people_per_day is None else limits.max_people_per_day
    return Capacity(
        limits.tests_per_day or 0.0, samples, limits.most_isolated(people), limits.max_round_days
    )


def problem_of(uncertain: Uncertain, outbreak_share: float) -> PlanningProblem:
    """For a prepared scenario with its draws. Its protocol tables are yet to be tabulated."""
    scenario, draw_count = uncertain.scenario, len(uncertain.draws)
    assert scenario.plan is not None and scenario.costs is not None
    stated = experiment_of(scenario, STAND_IN)
    draws = {key: column.to_numpy() for key, column in uncertain.draws.items()}

    def experiments_by_draw(prefix: str) -> list[Any]:
        """With only the keys that start so; a single experiment if none of them is drawn."""
        matching = {key: values for key, values in draws.items() if key.startswith(prefix)}
        return [as_floats(stated.replace(draw)) for draw in split_draws(matching)]

    # The assay, the wait and the costs reach the solvers by other ways than as drawn keys.
    assays = [experiment.assay for experiment in experiments_by_draw("assay.")]
    waits = [experiment.strategy.result_days for experiment in experiments_by_draw("result_days")]
    model_draws = {
        key: values
        for key, values in draws.items()
        if not key.startswith(("assay.", "result_days", "costs."))
    }
    has_wait = waits[0] is not None
    protocols = [protocol_of(LabProtocol(**keys)) for keys in protocol_choices(scenario.plan)]
    experiment = dataclasses.replace(stated, assay=ConstantAssay())
    experiment = experiment.open_to(dict.fromkeys(model_draws))
    return PlanningProblem(
        experiment=as_floats(experiment.with_strategy(result_days=0.0 if has_wait else None)),
        days=scenario.days,
        # Every program then sees as many draws, even if only the costs are uncertain.
        draws={"adherence": np.full(draw_count, stated.strategy.adherence), **model_draws},
        draw_count=draw_count,
        tables=ProtocolTables(protocols, assays, scenario.plan.max_pool_size),
        result_days=waits * (draw_count // len(waits)) if has_wait else None,
        weights=scenario.costs.weights(draws),
        outbreak_share=outbreak_share,
    )


def keys_of_candidate(
    problem: PlanningProblem, limits: Limits, candidate: Candidate
) -> dict[str, Any]:
    """The candidate as a scenario's strategy."""
    if not candidate.tests:
        return {"protocol": "none", "isolation_days": limits.isolation_days}
    protocol_index, size, is_adaptive = candidate.design
    keys = protocol_choices(limits)[protocol_index]
    if size > 1 and is_adaptive:
        keys |= {"pool_size": "adaptive", "max_pool_size": size}
    elif size > 1:
        keys["pool_size"] = size
    if candidate.every_days:
        keys["rounds"] = {"every_days": candidate.every_days}
    keys["tests_per_day"] = candidate.tests
    if candidate.people < NO_LIMIT:
        keys["max_people_per_day"] = candidate.people
    if candidate.shares:
        keys["shares"] = problem.shares(candidate)
    keys |= limits.of_the_place
    if candidate.turnaround_factor != 1:
        keys["result_days"] = (np.array(keys["result_days"]) * candidate.turnaround_factor).tolist()
    return keys


def names_of(strategies: list[dict[str, Any]]) -> list[str]:
    """Short, distinct names for strategies, such as `dorfman-up-to-16-every-7`."""
    names: list[str] = []
    for keys in strategies:
        parts = [keys["protocol"].replace("none", "no-testing")]
        if "max_pool_size" in keys:
            parts.append(f"up-to-{keys['max_pool_size']}")
        elif "pool_size" in keys:
            parts.append(str(keys["pool_size"]))
        if "confirmations" in keys:
            parts.append("confirmed")
        if "tests_per_day" in keys:
            parts.append(f"every-{keys['rounds']['every_days']}" if "rounds" in keys else "rolling")
        name = "-".join(parts)
        names.append(f"{name}-({len(names) + 1})" if name in names else name)
    return names
