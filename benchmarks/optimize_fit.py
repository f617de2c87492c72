"""Time a step of `optimize --fit` beside its draws solved once with their gradients."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import poolwise as pw

STEPS, ROUNDS = 10, 25


def main() -> None:
    pw.setup()
    import jax

    from optimize.descent import descend
    from optimize.policies import schedules
    from poolwise.commands.optimize.task import Task
    from poolwise.scenario.assembly import experiment_of

    fit = pw.fit(pw.example_path("simulated-cases"), population=1e6, progress=False)
    scenario = fit.scenario("end").replace({"days": 182})
    goal, lengths = scenario.optimize, np.full(13, 14.0)
    task = Task(scenario, "adaptive", False, fit.draws("end")[: goal.draws].to_dict("records"))
    periods = {"tests_per_day": 1e4 + 0 * lengths, "pool_size": 8 + 0 * lengths}
    experiment = experiment_of(scenario, "adaptive").with_strategy(period_days=14.0, **periods)
    problem = task.policy_problem(experiment.open_to({}), scenario.days, 2e4, 1e4)
    loss = schedules._Loss(problem, schedules.Budget(1e6, 2e4, lengths, 2.0, 32.0))
    starts, settings = (
        schedules._starts(13, goal.starts, 0),
        schedules._Setting(*np.ones((3, goal.starts))),
    )

    def infections(schedule: dict[str, Any], draw: dict[str, Any]) -> Any:
        return problem.cost_of_draw(problem.loss, draw, **schedule)

    once = jax.jit(jax.vmap(jax.value_and_grad(infections)))
    runs = jax.tree.map(lambda x: np.tile(x, (goal.starts * goal.draws, 1)), periods)
    draws = jax.tree.map(lambda x: np.tile(x, goal.starts), problem.draws)

    def milliseconds(run: Any) -> float:
        started = time.perf_counter()
        run()
        return (time.perf_counter() - started) / STEPS * 1e3

    ways = (
        lambda: descend(loss, starts, STEPS, settings),
        lambda: [jax.block_until_ready(once(runs, draws)) for _ in range(STEPS)],
    )
    # The two take turns, as machines drift.
    step, solves = np.median([list(map(milliseconds, ways)) for _ in range(ROUNDS)], axis=0)
    print(f"A step of {goal.starts} starts and {goal.draws} draws: {step:.0f} ms, ", end="")
    print(f"or {step / solves:.2f} times those solves with gradients ({solves:.0f} ms).")


if __name__ == "__main__":
    main()
