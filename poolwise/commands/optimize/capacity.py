"""The fewest tests a day that hold Rc, or the attack rate, below a target."""

from typing import Any

import pandas as pd

from optimize.policies.least_capacity import fewest_tests
from poolwise.errors import InputError
from poolwise.report.formatting import count, percent
from poolwise.scenario.runner import Runner
from .task import FoundPolicy, Task

MOST_TESTS_PER_PERSON = 16
"""A capacity of this many tests a person screens everyone daily under any built-in protocol."""


def find_capacity(task: Task) -> FoundPolicy:
    """Bisect on the capacity for the goal's target; without a target, for Rc below 1."""
    goal = task.goal
    scenario = task.with_strategies(
        before=task.strategy_keys(), after=task.strategy_keys(tests_per_day=1)
    )
    runner = Runner(scenario, draws=task.draws)
    if goal.target_attack_rate is None:
        target, quantity = (
            goal.target_rc or 1.0,
            f"Rc at a prevalence of {percent(goal.prevalence)}",
        )
        formatted: Any = "{:.3g}".format

        def measure(tests: float) -> float:
            return runner.control_number("after", goal.prevalence, tests)
    else:
        target, quantity = goal.target_attack_rate, f"the attack rate over {scenario.days} days"
        formatted = percent

        def measure(tests: float) -> float:
            run = runner.run("after", {"tests_per_day": tests})
            return float(run.solution.outcomes.attack_rate)

    aim = f"{quantity} below {formatted(target)}"
    most = MOST_TESTS_PER_PERSON * float(scenario.population.size)
    tests = fewest_tests(lambda tests: measure(tests) < target, most)
    if tests is None:
        raise InputError(
            f"No number of tests holds {aim}: screening everyone daily, "
            f"or as many as the strategy's other limits allow, gives {formatted(measure(most))}. "
            "Raise the target, or try smaller pools, a more sensitive assay or a longer programme."
        )
    return FoundPolicy(
        scenario.replace({"strategies.after.tests_per_day": tests}),
        {"before": runner.run("before"), "after": runner.run("after", {"tests_per_day": tests})},
        pd.DataFrame({"tests_per_day": [tests]}),
        f"{count(tests)} tests a day are the fewest that hold {aim}.",
        ["This capacity has no margin: any error in the inputs can put it on the wrong side."],
    )
