"""Whether a policy only looks good because the horizon cuts the epidemic short.

An optimiser gains by delaying infections until they are no longer counted. So the policy that was
found and the starting policy are both solved on, with the same model, calendar and draws.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from compartments.inputs.stages import SUSCEPTIBLE
from compartments.solving.results import Solution
from optimize.draws import cumulative_infections
from poolwise.commands.cautions import still_going
from poolwise.commands.compare.result import Comparison
from poolwise.report.formatting import count, percent
from poolwise.scenario.document import Scenario
from poolwise.scenario.runner import Run, Runner
from .task import Task

EXTRA_DAYS = 4 * 365
"""How far past the horizon to solve. With imports or waning there is no final size to wait for."""

_NEGLIGIBLE = 0.01
"""Later infections in up to this share of the people are not worth a warning."""

_LOST_SHARE = 0.25
"""Later infections that take back more than this share of a policy's gain make it misleading."""

_WAVE = 2.0
"""Daily infections that rise to this multiple of those at the horizon make a wave."""


def _can_turn_upward(scenario: Scenario) -> bool:
    """Whether waning, the calendar or a user's policy could raise transmission later."""
    programmes, disease = scenario.programmes("after").values(), scenario.disease
    testing_stops = any(scenario.days - 1 < part.last_day < math.inf for part in programmes)
    has_policy = any(part.policy is not None for part in programmes)
    dates = [*(disease.transmission_days or [0])]
    for period in (*disease.measures.values(), *scenario.flows.values()):
        dates += [period.start_day, period.end_day or 0]
    transmission_changes = max(dates) > scenario.days - 1 or bool(disease.seasonality)
    # Protection that was given, and not caught, may wane too.
    moves = [move[:2] for move in (*disease.graph.moves, *scenario.other_moves)]
    wanes = any(to in (SUSCEPTIBLE, *disease.graph.susceptible) for _, to in moves)
    return wanes or scenario.reinfects or transmission_changes or testing_stops or has_policy


def _is_fading(solution: Solution, people: float) -> bool:
    """Whether daily infections are falling, and would not grow even without testing."""
    incidence = np.diff(solution.trajectory.cumulative_infections, prepend=0)
    rounding = 1e-9 * people
    return bool(
        solution.trajectory.untested_reproduction_number[-1] < 1
        and incidence[-1] <= incidence[-2] + rounding
    )


def _most_to_come(scenario: Scenario, run: Run) -> float:
    """A ceiling on the share of people infected in the extra days; infinite if there is none.

    An epidemic that is fading in every draw stays below its last day's infections.
    """
    people = float(scenario.population.size)
    fading = all(_is_fading(solution, people) for solution in run.draws or [run.solution])
    if not fading or _can_turn_upward(scenario):
        return math.inf
    last_day = np.diff(run.solution.trajectory.cumulative_infections)[-1]
    return float(EXTRA_DAYS * last_day / people)


def attack_rates_solved_on(scenario: Scenario, draws: list[dict[str, float]]) -> list[NDArray]:
    """The attack rates of `before` and `after` by day, to `EXTRA_DAYS` past the horizon.

    Each is the mean over the draws, of shape (days + EXTRA_DAYS + 1,), and NaN if a solve fails.
    """
    names, last_day = ("before", "after"), scenario.days + EXTRA_DAYS
    runner = Runner(scenario, names=names, draws=draws)
    infections = [cumulative_infections(*runner.case(name), last_day) for name in names]
    return [by_draw.mean(axis=0) / float(scenario.population.size) for by_draw in infections]


def about_later_infections(task: Task, comparison: Comparison, run: Run) -> Iterator[str]:
    """A warning if what follows the horizon undoes the result. `run` is that of `after`."""
    scenario, horizon = comparison.scenario, comparison.scenario.days
    shown_before, shown_after = comparison.summary.attack_rate[["before", "after"]]
    tolerated_loss = max(_LOST_SHARE * abs(shown_before - shown_after), _NEGLIGIBLE)
    # A longer horizon compiles another program, which is wasted where no warning can come of it.
    if _most_to_come(scenario, run) <= tolerated_loss:
        return

    before, after = attack_rates_solved_on(scenario, task.draws)
    remedy = "Raise follow_up_days." if task.goal.kind == "schedule" else "Raise days."
    if not np.isfinite([before[-1], after[-1]]).all():
        yield (
            f"Warning: the model could not be solved past day {horizon}, so it is not known "
            f"whether this policy only delays infections. {remedy}"
        )
        return
    later_before, later_after = before[-1] - before[horizon], after[-1] - after[horizon]
    if later_after <= _NEGLIGIBLE:
        return

    incidence = np.diff(after)
    has_wave = incidence[horizon:].max() > _WAVE * incidence[horizon - 1]
    # The comparison's notes already tell of waning, and of an epidemic that is visibly not over.
    trajectory = comparison.trajectories.query("strategy == 'after'")
    is_foreseen = scenario.reinfects or still_going(trajectory, scenario.population.size)
    if later_after - later_before > tolerated_loss:
        problem = "this policy moves infections past the horizon"
    elif has_wave and task.goal.target_attack_rate is not None:
        problem = "the target is met only because a wave comes past the horizon"
    elif has_wave and not is_foreseen:
        problem = "the epidemic looks over, but a wave comes past the horizon"
    else:
        return
    yield (
        f"Warning: {problem}. Another {percent(later_after)} of the population would be infected "
        f"from day {count(horizon)} to day {count(horizon + EXTRA_DAYS)}, against "
        f"{percent(later_before)} with the starting policy. The attack rate then goes from "
        f"{percent(before[-1])} to {percent(after[-1])}. {remedy}"
    )
