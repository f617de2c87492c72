"""The fewest tests a day that hold Rc, or the attack rate, below a target."""

from typing import Any

import pandas as pd

from optimize.policies.least_capacity import fewest_tests
from poolwise.errors import InputError
from poolwise.report.formatting import count, percent
from poolwise.scenario.runner import Runner
from .task import Found, Task

MOST_TESTS_PER_PERSON = 16
"""A capacity of this many tests a person screens everyone daily under any built-in protocol."""


def find_capacity(task: Task) -> Found:
    goal = task.goal
    scenario = task.with_strategies(before=task.keys(), after=task.keys(tests_per_day=1))
    runner = Runner(scenario, draws=task.draws)
    if goal.target_attack_rate is None:
        target, what = goal.target_rc or 1.0, f"Rc at a prevalence of {percent(goal.prevalence)}"
        written: Any = "{:.3g}".format

        def measure(tests: float) -> float:
            return runner.control_number("after", goal.prevalence, tests)
    else:
        target, what = goal.target_attack_rate, f"the attack rate over {scenario.days} days"
        written = percent

        def measure(tests: float) -> float:
            run = runner.run("after", {"tests_per_day": tests})
            return float(run.solution.outcomes.attack_rate)

    most = MOST_TESTS_PER_PERSON * float(scenario.population.size)
    tests = fewest_tests(lambda tests: measure(tests) < target, most)
    if tests is None:
        raise InputError(
            f"No number of tests holds {what} below {written(target)}: screening everyone daily, "
            f"or as many as the strategy's other limits allow, gives {written(measure(most))}. "
            "Raise the target, or try smaller pools, a more sensitive assay or a longer programme."
        )
    return Found(
        scenario.replace({"strategies.after.tests_per_day": tests}),
        {"before": runner.run("before"), "after": runner.run("after", {"tests_per_day": tests})},
        pd.DataFrame({"tests_per_day": [tests]}),
        f"{count(tests)} tests a day are the fewest that hold {what} below {written(target)}.",
        ["This capacity has no margin: any error in the inputs can put it on the wrong side."],
    )
