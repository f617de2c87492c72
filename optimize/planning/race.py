"""Sheets among whole people: runs over chance and the draws together, and a race for the pick.

The race is successive halving with common random numbers. Every sheet meets the same draws and the
same seeds, and after each stage the dearer ones drop out. Its seeds are fixed, so the pick does not
depend on the user's, and the forecast is made from runs that had no part in the pick.
"""

import math
from collections.abc import Sequence

import jax
import numpy as np

from compartments.model.alternatives import Alternatives
from optimize.planning.problem import PlanningProblem, Scores, upper_end
from optimize.planning.search import TIE, penalised
from optimize.planning.sheets import Sheet, complexity
from optimize.runs import RandomRuns, check_runs

HEAT_DRAWS = 32
"""A *heat* is a few runs under each of so many draws. Heats take the problem's draws in turn."""

_MOST_RUNS_A_DRAW = 16
_WORK_A_DRAW = 2e6
_WORK_OF_A_RACE = 2e8
"""Work is runs × leaps × strata × compartments. These keep a plan within about a minute."""

_STAGES = 3
_RACE_SEED = 2**32


def _joined(parts: Sequence[Scores]) -> Scores:
    return jax.tree.map(lambda *values: np.concatenate(values), *parts)  # type: ignore[no-any-return]


class WholePeople:
    """Runs of any sheet with up to `most_cohorts`, through one compiled program for each shape."""

    def __init__(self, problem: PlanningProblem, most_cohorts: int) -> None:
        self.problem, self.most_cohorts = problem, most_cohorts
        self._grid = problem.leap_grid
        compartments, strata = problem.experiment.shape
        groups = len(problem.participants)
        self._shape = compartments, strata + groups * (most_cohorts - 1)
        work = self._grid.last_leap * math.prod(self._shape)
        runs_a_draw = 2 ** math.floor(math.log2(max(_WORK_A_DRAW / work, 1)))
        self.heat_runs = HEAT_DRAWS * min(runs_a_draw, _MOST_RUNS_A_DRAW)
        self.race_heats = int(np.clip(_WORK_OF_A_RACE / (work * self.heat_runs), 12, 72))
        """How many heats a race can afford, over all its sheets."""

    @property
    def runs_for_pick(self) -> int:
        """Over all the draws."""
        return self.heat_runs * len(self.problem.worlds.variants) // HEAT_DRAWS

    @property
    def runs_for_rival(self) -> int:
        """Enough for a median: one heat, or more where they are cheap."""
        return self.heat_runs * max(self.race_heats // 16, 1)

    def heat(self, sheet: Sheet, number: int, seed: int) -> Scores:
        """The runs of one heat, which take its draws in turn."""
        problem, worlds = self.problem, self.problem.worlds
        draws = (number * HEAT_DRAWS + np.arange(HEAT_DRAWS)) % len(worlds.variants)
        values = {key: column[draws] for key, column in worlds.values.items()}
        values |= problem.values(sheet, worlds, draws.tolist())
        (option,) = Alternatives.each(
            [problem.template(problem.shape_of(sheet), self.most_cohorts)]
        )
        heat_seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
        runs = RandomRuns([(option, values)], problem.days, self.heat_runs, self._grid)
        ((tally, people),) = runs(heat_seed)
        return tally._asdict() | {"people": people, "draw": np.resize(draws, self.heat_runs)}

    def runs(self, sheet: Sheet, count: int, seed: int, for_tails: bool = True) -> Scores:
        """So many runs, spread evenly over the draws.

        Unless they are `for_tails`, they keep to the draws of as few heats as will hold them.
        """
        check_runs(count, self._grid, *self._shape)
        heats = math.ceil(count / self.heat_runs)
        if for_tails:
            heats = max(heats, min(count, len(self.problem.worlds.variants)) // HEAT_DRAWS)
        by_heat = [self.heat(sheet, number, seed) for number in range(heats)]
        # One pass over each heat's draws, and then the next, so that a cut leaves no draw out.
        order = np.argsort(np.tile(np.arange(self.heat_runs) // HEAT_DRAWS, heats), kind="stable")
        kept = np.sort(order[:count])
        return {name: values[kept] for name, values in _joined(by_heat).items()}


class Race:
    """`runs` has all that each sheet ran before it dropped out."""

    def __init__(self, people: WholePeople, most_isolated: float) -> None:
        self.people, self.problem, self.most_isolated = people, people.problem, most_isolated
        self._heats: dict[Sheet, list[Scores]] = {}

    def runs(self, sheet: Sheet, heats: int) -> Scores:
        done = self._heats.setdefault(sheet, [])
        done += [self.people.heat(sheet, n, _RACE_SEED) for n in range(len(done), heats)]
        return _joined(done[:heats])

    def peak_isolated(self, sheet: Sheet) -> float:
        """The upper end of its range, over all of the sheet's runs."""
        return upper_end(self.runs(sheet, len(self._heats[sheet]))["peak_isolated"])

    def __call__(self, sheets: Sequence[Sheet]) -> dict[Sheet, float]:
        """The penalised mean costs of those that stay to the end."""
        problem, heats = self.problem, 0
        alive = sorted(sheets, key=lambda sheet: complexity(sheet, problem.method(sheet)))
        for stage in range(_STAGES):
            heats += max(self.people.race_heats // (_STAGES * len(alive)), 1) if stage else 1
            runs = {sheet: self.runs(sheet, heats) for sheet in alive}
            by_run = {sheet: problem.costs(sheet, runs[sheet]) for sheet in alive}
            costs = {
                sheet: penalised(by_run[sheet], runs[sheet], self.most_isolated) for sheet in alive
            }
            best = min(costs, key=costs.__getitem__)
            errors = {s: _standard_error(by_run[s] - by_run[best], runs[s]["draw"]) for s in alive}
            alive = [s for s in alive if costs[s] - 2 * errors[s] <= (1 + TIE) * costs[best]]
            is_settled = max(errors[s] for s in alive) <= TIE / 4 * costs[best]
            if is_settled or stage == _STAGES - 1:
                break
            # A simpler sheet has a start of up to `TIE`, as it would win a tie.
            handicaps = dict(zip(alive, np.linspace(1, 1 + TIE, len(alive)), strict=True))
            ranked = sorted(alive, key=lambda sheet: costs[sheet] * handicaps[sheet])
            alive = [s for s in alive if s in ranked[: max(math.ceil(len(alive) * 0.6), 3)]]
        return {sheet: float(costs[sheet]) for sheet in alive}


def _standard_error(values: np.ndarray, draws: np.ndarray) -> float:
    """Of the mean, from the spread within each draw; from all the spread if no draw repeats."""
    counts = np.bincount(draws)
    if counts.max() == 1:
        return float(values.std() / math.sqrt(len(values)))
    within = values - (np.bincount(draws, values) / np.maximum(counts, 1))[draws]
    return math.sqrt((within**2).sum() / (len(values) - np.count_nonzero(counts)) / len(values))
