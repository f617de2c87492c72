"""The programmes to choose from, and how each becomes something to solve."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from compartments.model.experiment import Alternatives, Experiment
from compartments.programmes.programme import Rounds
from optimize.draws import Draws
from optimize.planning.labs import Labs, Polyline, Pooling
from testing_terms.arrays import as_floats
from testing_terms.curves import Curve

NO_LIMIT = 1e12


class Candidate(NamedTuple):
    pooling: Pooling
    every_days: int
    """Between rounds; 0 for rolling tests."""
    tests: float
    """This and the next are the most that it may use in a day."""
    people: float
    shares: tuple[float, ...] | None = None
    hurry: float = 1.0
    """What multiplies the wait for results."""

    @property
    def kind(self) -> Any:
        """All but its capacity."""
        return self._replace(tests=0, people=0)


NOTHING = Candidate(Pooling(0, 1, False), 0, 0.0, 0.0)


class Capacity(NamedTuple):
    tests: float
    people: float
    isolated: float
    cycle_days: int
    """The longest time between rounds."""


def rolling_and_rounds(
    experiment: Experiment, curve: Curve, every_days: Any, **keys: Any
) -> list[Experiment]:
    rolling = dataclasses.replace(experiment, curve=curve).with_strategy(**keys)
    return [rolling, rolling.with_strategy(rounds=Rounds(every_days=every_days))]


@dataclasses.dataclass(frozen=True)
class World:
    experiment: Experiment
    """It tests one by one, so that its `result_days` can stand for any protocol's whole wait."""
    days: int
    draws: Draws
    count: int
    labs: Labs
    result_days: list[Any] | None
    """In each draw."""
    weights: dict[str, Any]
    """The cost of each outcome: a number, or one for each draw."""
    outbreak_share: float

    def waits(self, candidate: Candidate) -> NDArray:
        if self.result_days is None:
            return np.zeros(self.count)
        waits = [self.labs.wait(candidate.pooling, own) for own in self.result_days]
        return candidate.hurry * np.array(waits, float)

    def shares(self, candidate: Candidate) -> dict[str, float] | None:
        groups = self.experiment.population.groups
        by_size = [float(g.size / self.experiment.population.people) for g in groups.values()]
        return dict(zip(groups, candidate.shares or by_size, strict=True)) or None

    def case(self, candidate: Candidate, exact: bool) -> tuple[Alternatives, Draws]:
        """With its own rule and series if `exact`, and else with the polyline of the search."""
        pooling, labs = candidate.pooling, self.labs
        by_assay: list[dict[str, Any]] = []
        for index in range(len(labs.assays)):
            table, line = labs.idle()
            if candidate.tests:
                table, line = labs.tables[pooling.lab][index], Polyline(labs.values(pooling)[index])
            own = {"curve": table, "pool_size": labs.rule(pooling, index)}
            by_assay.append(own if exact else {"curve": line})
        draws = dict(self.draws)
        if by_assay[1:]:
            stacked = jax.tree.map(lambda *each: np.stack(each), *by_assay)
            paths = jax.tree.leaves_with_path(stacked)
            draws |= {jax.tree_util.keystr(p, simple=True, separator="."): v for p, v in paths}
        if self.result_days is not None:
            draws["result_days"] = self.waits(candidate)
        both = rolling_and_rounds(
            self.experiment,
            every_days=max(candidate.every_days, 1),
            tests_per_day=candidate.tests,
            max_people_per_day=candidate.people,
            shares=self.shares(candidate),
            **by_assay[0],
        )
        return Alternatives.each(as_floats(both))[candidate.every_days > 0], draws
