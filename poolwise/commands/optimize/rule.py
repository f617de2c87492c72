"""A table of prevalence ranges and whole pool sizes."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartments.model.experiment import Experiment
from compartments.programmes.pool_rules import Adaptive, RuleTable
from optimize.policies import rules
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.report.progress import progress_bar
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.goal import FOUND_PER_TEST
from poolwise.scenario.strategy_table import MAX_RULE_ROWS
from testing_terms.curves import Curve
from testing_terms.programs import program
from .task import START_WAS_KEPT, FoundPolicy, Task, check_descent

_JUDGED = (rules.PREVALENCES >= 1e-4) & (rules.PREVALENCES <= 0.25)
"""The prevalences at which a rule's yield is compared with that of the best whole size."""


def _as_key(table: RuleTable) -> Any:
    """The table as a scenario's `pool_size`."""
    sizes = [int(size) if size % 1 == 0 else float(size) for size in table.sizes]
    return {"below": table.thresholds.tolist(), "sizes": sizes} if len(sizes) > 1 else sizes[0]


def _sizes(table: RuleTable) -> NDArray:
    """The table's pool size at each of `rules.PREVALENCES`."""
    return np.take(table.sizes, np.searchsorted(table.thresholds, rules.PREVALENCES, side="right"))


def _starting_table(task: Task, curve: Curve) -> RuleTable:
    if levels := task.strategy.levels:  # with positivity taken for prevalence
        thresholds = np.array([level.from_positivity for level in levels[1:]])
        return RuleTable(thresholds, np.array(task.strategy.stated_sizes))
    size = experiment_of(task.scenario, task.name).strategy.pool_size
    if isinstance(size, Adaptive):
        return rules.table_of(rules.best_sizes(curve, size.max_pool_size), MAX_RULE_ROWS)
    return size if isinstance(size, RuleTable) else RuleTable(np.array([]), np.array([size]))


def _yield_shortfall(curve: Curve, table: RuleTable, largest_pool: int) -> NDArray:
    """At each judged prevalence, the share fewer found per test than by the best whole size."""

    def found_per_test(sizes: NDArray) -> NDArray:
        return np.asarray(rules.found_per_test(curve, rules.PREVALENCES, sizes))[_JUDGED] + 1e-30

    best = found_per_test(rules.best_sizes(curve, largest_pool))
    return 1 - found_per_test(_sizes(table)) / best


def find_rule(task: Task) -> FoundPolicy:
    """Learn a smooth rule, round it to a table, and keep that if it beats the starting rule."""
    goal, strategy = task.goal, task.strategy
    if strategy.protocol == "individual" or "pool_size" in strategy.scheduled:
        raise InputError(
            f"Strategy {task.name!r} has no pool size for a rule to replace. Choose a pooled "
            "protocol with one pool_size, or give total_tests to find a schedule."
        )
    _, largest_pool = task.pool_limits
    by_yield = goal.objective == FOUND_PER_TEST
    open_rule = experiment_of(task.scenario, task.name).with_strategy(
        pool_size=Adaptive(largest_pool), levels=None
    )
    curve = program(Experiment.testing_curve)(open_rule)
    before = task.runner(before=task.strategy_keys()).run("before")
    problem = None
    if not by_yield:
        drawn = {key for draw in task.draws for key in draw}
        most_tests = np.max(strategy.tests_per_day or strategy.people_per_day or 0)
        prepared = dataclasses.replace(
            open_rule, curve=None if open_rule.stales_tables(drawn) else curve
        )
        problem = task.policy_problem(prepared, task.scenario.days, most_tests, task.cost(before))
    descents = 1 if by_yield else 2
    with progress_bar("Learning the rule", descents * goal.steps, task.progress) as advance:
        rule, descent = rules.learn_rule(
            curve, problem, task.pool_limits, goal.starts, goal.steps, goal.seed, advance
        )
    check_descent(descent)
    roundings = enumerate(rules.whole_sizes(rule, curve, by_yield))
    tables = {f"rule {i}": rules.table_of(sizes, MAX_RULE_ROWS) for i, sizes in roundings}
    strategies = {
        name: task.strategy_keys(pool_size=_as_key(table)) for name, table in tables.items()
    }
    runner = task.runner(None, **strategies)
    runs = {name: runner.run(name) for name in tables}
    chosen = min(runs, key=lambda name: 0 if by_yield else task.cost(runs[name]))
    table, keys, after = tables[chosen], strategies[chosen], runs[chosen]
    start = _starting_table(task, curve)
    notes = []
    if by_yield:
        shortfall_before = _yield_shortfall(curve, start, largest_pool)
        shortfall_after = _yield_shortfall(curve, table, largest_pool)
        costs = float(shortfall_before.mean()), float(shortfall_after.mean())
        notes.append(
            "From 0.01% to 25% prevalence, the learned rule finds at worst "
            f"{percent(shortfall_after.max())} fewer per test than the best whole size."
        )
    else:
        costs = task.cost(before), task.cost(after)
        reached = percent(float(after.solution.trajectory.prevalence.max()))
        notes.append(f"Prevalence stays under {reached}; rows above that find most per test.")
    if costs[1] > costs[0]:
        table, keys, after, costs = start, task.strategy_keys(), before, (costs[0], costs[0])
        notes.append(START_WAS_KEPT)
    edges = [0.0, *table.thresholds, 1.0]
    return FoundPolicy(
        task.with_strategies(before=task.strategy_keys(), after=keys),
        {"before": before, "after": after},
        pd.DataFrame(
            {"prevalence_from": edges[:-1], "prevalence_below": edges[1:], "pool_size": table.sizes}
        ),
        f"Use pools of {table.sizes[0]:g} at the lowest prevalence, and follow the table above it."
        if len(table.sizes) > 1
        else f"Use pools of {table.sizes[0]:g} at any prevalence.",
        notes,
        costs,
        descent,
        rule=rule,
    )
