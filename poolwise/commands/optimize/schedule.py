"""A calendar of tests and pool sizes within a stock of tests, beside what suppression takes."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartments.inputs.keys import HORIZON
from optimize.descent import FINALISTS
from optimize.designs.lab_designs import on_frontier
from optimize.policies import schedules
from optimize.policies.least_capacity import fewest_tests
from optimize.policies.schedules import Budget, Schedule
from poolwise.errors import InputError
from poolwise.report.formatting import count, percent
from poolwise.report.progress import progress_bar
from poolwise.runtime import in_float64
from poolwise.scenario.runner import Run, Runner
from poolwise.scenario.strategy_table import Strategy
from .capacity import MOST_TESTS_PER_PERSON
from .task import START_WAS_KEPT, FoundPolicy, Task, check_descent


def _periods(strategy: Strategy, end: float) -> pd.DataFrame:
    """A strategy's periods up to the day `end`, with their tests a day."""
    length = float(strategy.period_days or max(end - strategy.start_day, 1))
    first = np.arange(float(strategy.start_day), end - 1e-9, length)
    values = {key: getattr(strategy, key) for key in ("tests_per_day", "pool_size")}
    values |= {key: entries[: len(first)] for key, entries in strategy.scheduled.items()}
    if not isinstance(values["pool_size"], float | tuple):
        values["pool_size"] = 1.0 if strategy.protocol == "individual" else np.nan
    days = {"start_day": first, "end_day": np.minimum(first + length, end)}
    return pd.DataFrame({**days, **values})


def _planned(task: Task, end: float) -> tuple[float, float]:
    """The tests that a strategy plans in all and on its busiest day; infinite if it cannot say."""
    if task.strategy.tests_per_day is None:
        return math.inf, math.inf
    periods = _periods(task.strategy, end)
    lengths = task.working_days([*periods.start_day, periods.end_day.iloc[-1]])
    return periods.tests_per_day @ lengths, periods.tests_per_day.max()


def _budget(task: Task, end: float) -> Budget:
    goal, start = task.goal, float(task.strategy.start_day)
    if end - start < 1 or not task.working_days([start, end]).any():
        raise InputError(
            f"The programme runs from day {start:g} to day {end:g}, which leaves nothing to plan. "
            "Start it earlier, or raise end_day and days."
        )
    lengths: NDArray = task.working_days([*np.arange(start, end - 1e-9, goal.period_days), end])
    total = goal.total_tests or _planned(task, end)[0]
    if not 1 <= total < math.inf:
        raise InputError("A schedule needs a stock of tests. Add total_tests under [optimize].")
    cap = goal.max_tests_per_day or total / lengths[lengths > 0].min()
    if total > cap * lengths.sum() * (1 + 1e-12):
        raise InputError(
            f"total_tests = {count(total)} cannot be spent at max_tests_per_day = {count(cap)} in "
            f"{lengths.sum():g} days of testing. Lower it to {count(cap * lengths.sum())}, or "
            "raise the cap."
        )
    return Budget(*map(np.asarray, (total, cap, lengths, *map(float, task.pool_limits))))


def _horizon(task: Task, end: float) -> int:
    """Far enough past the programme's end for a delayed wave to show."""
    follow_up = task.goal.follow_up_days
    if follow_up is None:
        follow_up = 0 if task.scenario.days - end >= 365 else 730
    return int(min(max(task.scenario.days, math.ceil(end) + follow_up), HORIZON.high))


def _suppression(runner: Runner, people: float) -> int | None:
    """The fewest tests a day under which Rc stays below 1 at every prevalence reached."""

    def holds(tests: int) -> bool:
        if runner.control_number("suppression", 0.0, tests) >= 1:
            return False
        run = runner.run("suppression", {"tests_per_day": tests})
        highest_prevalence = run.solution.trajectory.prevalence.max()
        return runner.control_number("suppression", highest_prevalence, tests) < 1

    return fewest_tests(holds, MOST_TESTS_PER_PERSON * people, precision=0.002)


def _trade_off(runs: list[Run]) -> pd.DataFrame:
    """The runs on the Pareto frontier of infections and isolation."""
    names = ["infections", "isolation_person_days", "tests_used"]
    table = pd.DataFrame([run.outcomes(names) for run in runs])
    return table[on_frontier(table.infections, table.isolation_person_days)].reset_index(drop=True)


def find_schedule(task: Task) -> FoundPolicy:
    """Search for the best schedule within the budget, and for the capacity that suppresses."""
    goal, strategy, notes = task.goal, task.strategy, []
    end = min(strategy.last_day, task.scenario.days)
    budget, days = _budget(task, end), _horizon(task, end)
    if days > task.scenario.days:
        notes.append(
            f"Infections are counted to day {days}, well after testing ends on day {end:g}."
        )

    def keys_of(schedule: Schedule) -> dict[str, Any]:
        lists = {key: values.astype(int).tolist() for key, values in schedule._asdict().items()}
        return task.strategy_keys(**lists, period_days=goal.period_days, end_day=end)

    start = task.strategy_keys(end_day=end)
    total, busiest = _planned(task, end)
    if total > budget.total * (1 + 1e-12) or busiest > budget.daily_cap:
        start = task.strategy_keys(
            tests_per_day=float(budget.total // budget.lengths.sum()), end_day=end
        )
        notes.append("The strategy may pass the budget, so `before` spends the stock evenly.")
    blank = Schedule(0 * budget.lengths, 0 * budget.lengths + budget.min_pool_size)
    adaptive = None if strategy.protocol == "individual" else "adaptive"
    steady = task.strategy_keys(tests_per_day=1, pool_size=adaptive, end_day=None)
    runner = task.runner(days, before=start, after=keys_of(blank), suppression=steady)

    def score(schedule: Schedule) -> Run:
        return runner.run("after", schedule._asdict())

    def isolation_of(schedule: Schedule) -> float:
        return float(score(schedule).solution.outcomes.isolation_person_days)

    problem_at_scale = partial(
        task.policy_problem, runner.for_search("after"), days, float(budget.daily_cap)
    )
    with (
        progress_bar("Searching", schedules.steps_in_all(goal.steps), task.progress) as advance,
        ThreadPoolExecutor(1) as background,
    ):
        compiling = background.submit(
            in_float64(schedules.compile_search), problem_at_scale(1.0), budget, goal.starts
        )
        before = runner.run("before")
        problem = problem_at_scale(task.cost(before))
        tests = _suppression(runner, float(task.scenario.population.size))
        compiling.result()
        search = schedules.search_schedules(
            problem, budget, goal.starts, goal.steps, goal.seed, advance, isolation_of
        )
    check_descent(search.descent)
    scored = [(keys_of(schedule), score(schedule)) for schedule in search.schedules[:FINALISTS]]
    keys, after = min([(start, before), *scored], key=lambda pair: task.cost(pair[1]))
    if after is before:
        notes.append(START_WAS_KEPT)
    strategies, runs = {"before": start, "after": keys}, {"before": before, "after": after}
    if tests is None:
        about_suppression = "No number of tests suppresses this epidemic with this protocol."
    else:
        strategies["suppression"] = steady | {"tests_per_day": tests}
        runs["suppression"] = runner.run("suppression", {"tests_per_day": tests})
        outcomes: Any = runs["suppression"].solution.outcomes
        about_suppression = (
            f"Suppression takes {count(tests)} tests a day for as long as it is to last: "
            f"{count(outcomes.tests_used)} to day {days}, with {percent(outcomes.attack_rate)} "
            "infected."
        )
    scenario = task.with_strategies(days, **strategies)
    policy = _periods(scenario.strategies["after"], end)
    peak = policy.loc[policy.tests_per_day.idxmax()]
    return FoundPolicy(
        scenario,
        runs,
        policy,
        f"Follow the schedule, which peaks at {count(peak.tests_per_day)} tests a day from day "
        f"{peak.start_day:g}. {about_suppression}",
        notes,
        (task.cost(before), task.cost(after)),
        search.descent,
        _trade_off([scored[0][1], *map(score, search.trade_off)]),
    )
