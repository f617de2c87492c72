"""Each group's share of the capacity."""

import math

import pandas as pd

from optimize.policies.group_shares import search_shares, sizes_of
from poolwise.report.formatting import percent
from poolwise.report.progress import progress_bar
from poolwise.scenario.assembly import experiment_of
from .task import KEPT, Found, Task, check_descent


def find_shares(task: Task) -> Found:
    goal, by_size = task.goal, sizes_of(experiment_of(task.scenario, task.name))
    runner = task.runner(before=task.keys(), after=task.keys(shares=by_size))
    before = runner.run("before")
    epidemic = task.epidemic(
        runner.for_search("after"), task.scenario.days, math.inf, task.cost(before)
    )
    with progress_bar("Searching", goal.steps, task.progress) as advance:
        found, descent = search_shares(epidemic, goal.starts, goal.steps, goal.seed, advance)
    check_descent(descent)
    start = dict.fromkeys(by_size, 0.0) | (task.strategy.shares or by_size)
    scored = [(s, runner.run("after", {f"shares.{name}": s[name] for name in s})) for s in found]
    shares, after = min([(start, before), *scored], key=lambda pair: task.cost(pair[1]))
    costs = task.cost(before), task.cost(after)
    parts = [
        f"{percent(shares[name])} to {name}"
        for name in sorted(shares, key=shares.__getitem__)[::-1]
        if shares[name]
    ]
    notes = [KEPT] * (after is before)
    if left_out := [name for name, share in shares.items() if not share]:
        notes.append(
            f"Nobody in {', '.join(left_out)} is screened. The shares rest on the contacts, and "
            "hold for the whole programme."
        )
    return Found(
        task.with_strategies(before=task.keys(), after=task.keys(shares=shares)),
        {"before": before, "after": after},
        pd.DataFrame(
            {"group": list(shares), "share_before": start.values(), "share": shares.values()}
        ),
        f"Of the capacity, give {', '.join(parts)}.",
        notes,
        costs,
        descent,
    )
