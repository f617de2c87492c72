"""All that the sheets share, and how each becomes something to solve."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from compartments.chance.leap_grid import LeapGrid
from compartments.inputs.weekdays import WEEK, in_first_week
from compartments.model.alternatives import Alternatives
from compartments.model.experiment import Experiment
from compartments.model.outbreak import course_of
from compartments.programmes.any_protocol import AnyProtocol
from compartments.programmes.calendar import AnyRota, Rota, Rounds, Turns
from compartments.programmes.levels import Level
from optimize.draws import Draws
from optimize.planning.protocol_tables import ProtocolTables, curve_from
from optimize.planning.sheets import MOST_LEVELS, Method, Sheet, SheetLevel
from testing_terms.arrays import as_floats
from testing_terms.programs import program

Scores = dict[str, NDArray]
"""A sheet's outcomes by name, with a value for each draw or each run."""

_LEAPS_PER_DAY = 2
"""A sheet acts at instants, so the outcomes are within 1% of those at four leaps a day."""

_NEVER = 0.99
"""A positivity that pads a sheet's levels. It changes nothing, as the level repeats the last."""


class Worlds(NamedTuple):
    """Draws of all that is uncertain. Each array has a value for each draw."""

    values: Draws
    """Of the model's keys."""
    variants: NDArray
    """Which of the tables' variants holds."""
    weights: Mapping[bool, Mapping[str, NDArray]]
    """The price of each outcome, by whether the method is rapid."""


class Shape(NamedTuple):
    """Sheets that agree on these share a compiled program."""

    assay: str | None
    has_rounds: bool


@program
def _infected_at_first(experiment: Experiment) -> Any:
    """The shares on day 0 who are infected, and whom a test could find."""
    outbreak = experiment.outbreak()
    people, course = outbreak.initially_at_large, outbreak.course
    infected = people.only(course.layout.infected).total()
    detectable = (people * course.detectable_shares).total()
    return jnp.sum(infected), jnp.sum(detectable)


@program
def _detectable_per_infected(experiment: Experiment) -> Any:
    by_assay = experiment.chosen_assay.detectability
    course = course_of(experiment.population, experiment.disease, by_assay)
    return course.detectable_per_infected().mean()


def upper_end(values: Any) -> float:
    """Of the 90% range."""
    return float(np.quantile(values, 0.95))


@dataclasses.dataclass(frozen=True)
class PlanningProblem:
    experiment: Experiment
    """With every assay, and a strategy that has the keys which the place fixes."""
    days: int
    worlds: Worlds
    tables: ProtocolTables
    outbreak_share: float
    """The largest share of people infected at which an outbreak counts as contained."""

    def method(self, sheet: Sheet) -> Method:
        return self.tables.methods[sheet.method]

    @property
    def open_days(self) -> tuple[str, ...]:
        return tuple(self.experiment.strategy.open_days or WEEK)

    @functools.cached_property
    def participants(self) -> NDArray:
        """Those who take part, in each group."""
        population, share = self.experiment.population, self.experiment.strategy.participation
        sizes = [group.size for group in population.groups.values()] or [population.people]
        return np.array(sizes, float) * (1.0 if share is None else float(share))

    @functools.cached_property
    def first_prevalence(self) -> float:
        """On an ordinary day at the start: no less than that of a week's imports."""
        population = self.experiment.population
        imported = 7 * float(population.imports_per_day / population.people)
        return max(*map(float, _infected_at_first(self.experiment)), imported, 1e-5)

    @functools.cached_property
    def first_detectable(self) -> float:
        """The prevalence that the first day's pools see."""
        return float(_infected_at_first(self.experiment)[1])

    def share_infected(self, sheet: Sheet, detectable_prevalence: float) -> float:
        """The prevalence as a scenario states it, from the one that the sheet's pools see."""
        ratio = _detectable_per_infected(
            self.experiment.with_strategy(assay=self.method(sheet).assay)
        )
        return min(detectable_prevalence / max(float(ratio), 1e-9), 1.0)

    @property
    def has_wait(self) -> bool:
        return any(self._stated_waits.values())

    def open_days_in(self, round_days: int) -> float:
        """The days of capacity that one swab day or one round may use."""
        return round_days * len(self.open_days) / 7 if round_days else 1.0

    def costs(self, sheet: Sheet, scores: Scores) -> NDArray:
        """The weighted sum of the outcomes, for each entry of the scores' `draw`."""
        weights = self.worlds.weights[self.method(sheet).is_rapid]
        return np.sum([w[scores["draw"]] * scores[name] for name, w in weights.items()], axis=0)

    def shares(self, sheet: Sheet) -> dict[str, float]:
        """By the name of the group."""
        sizes = [float(group.size) for group in self.experiment.population.groups.values()]
        shares = sheet.shares or [size / sum(sizes) for size in sizes]
        return dict(zip(self.experiment.population.groups, shares, strict=True))

    def shape_of(self, sheet: Sheet) -> Shape:
        """An assay enters through the tables, unless it has a detectability of its own."""
        name = self.method(sheet).assay
        has_own = name is not None and self.experiment.assays[name].detectability
        return Shape(name if has_own else None, sheet.round_days > 0)

    @functools.cached_property
    def _protocols(self) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(method.protocol for method in self.tables.methods))

    def template(self, shape: Shape, cohorts: int) -> Experiment:
        """With room for so many cohorts, and a number in each place that `values` fills."""
        curve = curve_from(self.tables.coefficients(0, [1] * MOST_LEVELS)[0])
        any_rota = AnyRota(cohorts=cohorts, turns=Turns(1.0, np.ones(7)))
        experiment = dataclasses.replace(self.experiment, curve=curve).with_strategy(
            protocol=AnyProtocol(self._protocols, 0.0),
            pool_size=None,
            levels=(Level(from_positivity=0.0, pool_size=1.0, swabs_per_day=0.0),) * MOST_LEVELS,
            assay=shape.assay,
            rota=None if shape.has_rounds else any_rota,
            rounds=Rounds(every_days=1.0) if shape.has_rounds else None,
            shares=dict.fromkeys(self.experiment.population.groups, 1.0) or None,
        )
        return as_floats(experiment)

    @functools.cached_property
    def _curve_key(self) -> str:
        keys = self.template(Shape(None, False), 1).parameters()
        return next(key for key in keys if key.startswith("curve."))

    @functools.cached_property
    def _stated_waits(self) -> dict[str, Any]:
        stated = self.experiment.parameters()
        return {key: value for key, value in stated.items() if key.startswith("result_days")}

    def values(self, sheet: Sheet, worlds: Worlds, draws: Sequence[int]) -> dict[str, NDArray]:
        """What the sheet sets in a `template`, by key, with a first axis over these draws."""
        last, method = sheet.levels[-1], self.method(sheet)
        padding = [SheetLevel(_NEVER + i / 1e3, *last[1:]) for i in range(MOST_LEVELS)]
        levels = [*sheet.levels, *padding][:MOST_LEVELS]
        fixed: dict[str, Any] = {
            "tests_per_day": sheet.tests,
            "protocol.index": self._protocols.index(method.protocol),
            **{f"shares.{name}": share for name, share in self.shares(sheet).items()},
        }
        for index, (positivity, size, swabs) in enumerate(levels):
            fixed[f"levels.{index}.from_positivity"] = positivity
            fixed[f"levels.{index}.pool_size"] = size
            fixed[f"levels.{index}.swabs_per_day"] = swabs / self.open_days_in(sheet.round_days)
        if sheet.round_days:
            fixed["rounds.every_days"] = sheet.round_days
        else:
            swab_days = in_first_week(sheet.swab_days, self.experiment.start_weekday)
            fixed["rota.turns.cohorts"] = sheet.cohorts
            fixed["rota.turns.is_swab_day"] = np.isin(np.arange(7), swab_days)
        values = {
            key: np.broadcast_to(np.asarray(value, float), (len(draws), *np.shape(value)))
            for key, value in fixed.items()
        }
        series = self.tables.coefficients(sheet.method, [level.pool_size for level in levels])
        values[self._curve_key] = series[worlds.variants[list(draws)]]
        for key, stated in self._stated_waits.items():
            waits = worlds.values.get(key, np.full(len(worlds.variants), stated))[list(draws)]
            values[key] = waits * sheet.wait_factor * (not method.is_rapid)
        return values

    @functools.cached_property
    def leap_grid(self) -> LeapGrid:
        """One that is fine enough, with queues that are long enough, for any sheet and draw."""
        drawn = self.worlds.values
        ends = {0} | {
            int(end(values)) for values in drawn.values() for end in (np.argmin, np.argmax)
        }
        stated = self.experiment.with_strategy(rota=Rota())
        experiments = [
            stated.replace({key: values[draw] for key, values in drawn.items()}) for draw in ends
        ]
        slowest = stated.replace({key: values.max() for key, values in drawn.items()}).strategy
        experiments += [
            dataclasses.replace(experiments[0], strategy=slowest).with_strategy(protocol=protocol)
            for protocol in self._protocols
        ]
        return LeapGrid.of(as_floats(experiments), self.days, _LEAPS_PER_DAY)

    def for_equations(
        self, sheets: Sequence[Sheet], worlds: Worlds
    ) -> list[tuple[Alternatives, Draws]]:
        """The sheets with their draws, for the delay solver, which compiles each rota apart."""
        draws, experiments, cases = range(len(worlds.variants)), [], []
        # Testing nobody on another sheet's rota adds nothing to the compiled program.
        leader = next((sheet for sheet in sheets if sheet.tests), sheets[0])
        for sheet in sheets:
            if not sheet.tests:
                sheet = leader._replace(tests=0)
            values = self.values(sheet, worlds, draws)
            experiment = self.template(self.shape_of(sheet), 1)
            if not sheet.round_days:
                rota = Rota(cohorts=sheet.cohorts, days=sheet.swab_days or self.open_days[:1])
                experiment = experiment.with_strategy(rota=rota)
            experiment = experiment.replace({key: column[0] for key, column in values.items()})
            varying = [key for key in self._stated_waits if key in worlds.values]
            varying += [self._curve_key] if worlds.variants.any() else []
            experiments.append(experiment.open_to(dict.fromkeys(worlds.values)))
            cases.append({**worlds.values, **{key: values[key] for key in varying}})
        return list(zip(Alternatives.each(as_floats(experiments)), cases, strict=True))
