"""Each group's share of the capacity."""

import math

import pandas as pd

from optimize.policies.group_shares import search_shares, shares_by_size
from poolwise.report.formatting import percent
from poolwise.report.progress import progress_bar
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.runner import Run
from .task import START_WAS_KEPT, FoundPolicy, Task, check_descent


def find_shares(task: Task) -> FoundPolicy:
    """Search for the best shares, and keep them if they beat the starting shares."""
    goal, by_size = task.goal, shares_by_size(experiment_of(task.scenario, task.name))
    runner = task.runner(before=task.strategy_keys(), after=task.strategy_keys(shares=by_size))
    before = runner.run("before")
    problem = task.policy_problem(
        runner.for_search("after"), task.scenario.days, math.inf, task.cost(before)
    )
    with progress_bar("Searching", goal.steps, task.progress) as advance:
        finalists, descent = search_shares(problem, goal.starts, goal.steps, goal.seed, advance)
    check_descent(descent)
    start = {name: (task.strategy.shares or by_size).get(name, 0.0) for name in by_size}

    def score(shares: dict[str, float]) -> Run:
        return runner.run("after", {f"shares.{name}": share for name, share in shares.items()})

    scored = [(shares, score(shares)) for shares in finalists]
    shares, after = min([(start, before), *scored], key=lambda pair: task.cost(pair[1]))
    costs = task.cost(before), task.cost(after)
    parts = [
        f"{percent(shares[name])} to {name}"
        for name in sorted(shares, key=shares.__getitem__)[::-1]
        if shares[name]
    ]
    notes = [START_WAS_KEPT] if after is before else []
    if left_out := [name for name, share in shares.items() if not share]:
        notes.append(
            f"Nobody in {', '.join(left_out)} is screened. The shares rest on the contacts, and "
            "hold for the whole programme."
        )
    return FoundPolicy(
        task.with_strategies(before=task.strategy_keys(), after=task.strategy_keys(shares=shares)),
        {"before": before, "after": after},
        pd.DataFrame(
            {"group": list(shares), "share_before": start.values(), "share": shares.values()}
        ),
        f"Of the capacity, give {', '.join(parts)}.",
        notes,
        costs,
        descent,
    )
