"""The programmes to choose from, and how each becomes something to solve."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from compartments.model.alternatives import Alternatives
from compartments.model.experiment import Experiment
from compartments.programmes.calendar import Rounds
from optimize.draws import Draws
from optimize.planning.protocol_tables import PiecewiseLinearCurve, PoolDesign, ProtocolTables
from testing_terms.arrays import as_floats
from testing_terms.curves import Curve

NO_LIMIT = 1e12
"""A daily cap that never binds."""


class Candidate(NamedTuple):
    """A testing programme that the search may choose."""

    design: PoolDesign
    every_days: int
    """Between rounds; 0 for rolling tests."""
    tests: float
    """The most tests that it may use in a day."""
    people: float
    """The most people that it may sample in a day."""
    shares: tuple[float, ...] | None = None
    """Each group's share of the capacity; None for shares by size."""
    turnaround_factor: float = 1.0
    """What multiplies the wait for results."""

    @property
    def kind(self) -> Any:
        """The candidate without its two caps, which the local search tunes within each kind."""
        return self._replace(tests=0, people=0)


NO_TESTING = Candidate(PoolDesign(0, 1, False), 0, 0.0, 0.0)


class Capacity(NamedTuple):
    """The limits that every candidate must keep."""

    tests: float
    """The most tests in a day."""
    people: float
    """The most people sampled in a day."""
    isolated: float
    """The most people isolated at once."""
    cycle_days: int
    """The longest time between rounds."""


def rolling_and_rounds(
    experiment: Experiment, curve: Curve, every_days: Any, **keys: Any
) -> list[Experiment]:
    """The experiment with this curve and these strategy keys: rolling, and then in rounds."""
    rolling = dataclasses.replace(experiment, curve=curve).with_strategy(**keys)
    return [rolling, rolling.with_strategy(rounds=Rounds(every_days=every_days))]


@dataclasses.dataclass(frozen=True)
class PlanningProblem:
    """All that the candidates share: the outbreak and its draws, the protocols, and the costs."""

    experiment: Experiment
    """It tests individually, so that its `result_days` can stand for any protocol's whole wait."""
    days: int
    draws: Draws
    draw_count: int
    tables: ProtocolTables
    result_days: list[Any] | None
    """The days that a stage of testing takes, in each draw; None if results are instant."""
    weights: dict[str, Any]
    """The cost of each outcome: a number, or an array of shape (draws,)."""
    outbreak_share: float
    """The largest share of people infected at which an outbreak counts as contained."""

    def waits(self, candidate: Candidate) -> NDArray:
        """The days from a sample to its last result: shape (draws,)."""
        if self.result_days is None:
            return np.zeros(self.draw_count)
        waits = [self.tables.wait(candidate.design, days) for days in self.result_days]
        return candidate.turnaround_factor * np.array(waits, float)

    def shares(self, candidate: Candidate) -> dict[str, float] | None:
        """The candidate's shares by group name; None without groups."""
        population = self.experiment.population
        by_size = [float(group.size / population.people) for group in population.groups.values()]
        return dict(zip(population.groups, candidate.shares or by_size, strict=True)) or None

    def _lab_keys(self, candidate: Candidate, assay_index: int, exact: bool) -> dict[str, Any]:
        design, tables = candidate.design, self.tables
        series, interpolated = tables.idle_curves()
        if candidate.tests:
            series = tables.series[design.protocol_index][assay_index]
            interpolated = PiecewiseLinearCurve(tables.node_values(design)[assay_index])
        if exact:
            return {"curve": series, "pool_size": tables.rule(design, assay_index)}
        return {"curve": interpolated}

    def case(self, candidate: Candidate, exact: bool) -> tuple[Alternatives, Draws]:
        """The candidate as a strategy to solve, with its draws.

        If `exact` it has its pool-size rule and Chebyshev series, and otherwise the piecewise
        linear curve that the search uses.
        """
        by_assay = [
            self._lab_keys(candidate, index, exact) for index in range(len(self.tables.assays))
        ]
        draws = dict(self.draws)
        if len(by_assay) > 1:
            # An uncertain assay enters as draws of the tables themselves.
            stacked = jax.tree.map(lambda *tables: np.stack(tables), *by_assay)
            for path, values in jax.tree.leaves_with_path(stacked):
                draws[jax.tree_util.keystr(path, simple=True, separator=".")] = values
        if self.result_days is not None:
            draws["result_days"] = self.waits(candidate)
        experiments = rolling_and_rounds(
            self.experiment,
            every_days=max(candidate.every_days, 1),
            tests_per_day=candidate.tests,
            max_people_per_day=candidate.people,
            shares=self.shares(candidate),
            **by_assay[0],
        )
        rolling, in_rounds = Alternatives.each(as_floats(experiments))
        return (in_rounds if candidate.every_days else rolling), draws
