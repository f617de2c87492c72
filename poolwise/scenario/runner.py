"""Solve a scenario's strategies, as often as needed, through one compiled program."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from compartments.delay.derivatives import Diagnosis, raise_on_failure
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver
from compartments.delay.solve import as_solver
from compartments.inputs.keys import STEPS_PER_DAY
from compartments.inputs.parameters import is_pool_size
from compartments.model.alternatives import Alternatives
from compartments.model.checking import why_invalid
from compartments.model.experiment import Experiment, with_tables
from compartments.model.next_generation import tipping_prevalence
from compartments.model.outbreak import Outbreak
from compartments.outcomes import OUTCOMES
from compartments.people.population import Disease, Population
from compartments.solving.results import Solution
from compartments.solving.simulation import control_numbers
from compartments.solving.solve_model import solve
from compartments.status import FAILURES, SolveError, Status
from optimize.draws import Draws, solve_draws
from poolwise.report.formatting import percent
from poolwise.runtime import in_float64
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.variable_keys import FIXED_STEP_TOLERANCE, continuous_keys, owner_of
from testing_terms.arrays import as_floats
from testing_terms.programs import program
from testing_terms.ranges import Real


class Run(NamedTuple):
    """One strategy, solved."""

    solution: Solution
    tipping_prevalence: float
    draws: tuple[Solution, ...] = ()
    """Where `solution` is a mean, the solutions that it is the mean of."""

    def outcomes(self, paths: Collection[str] = OUTCOMES) -> dict[str, float]:
        """The outcomes with these paths, such as `attack_rate` or `stages.Dead.entries`."""
        outcome, tipping = self.solution.outcome, self.tipping_prevalence
        return {
            path: float(tipping if path == "tipping_prevalence" else outcome(path))
            for path in paths
        }


@program
def _run(
    option: Alternatives, days: int, solver: Solver, with_tipping: bool
) -> tuple[Solution, Any]:
    model = option.model()
    return solve(model, days, solver), tipping_prevalence(model) if with_tipping else np.nan


@program
def _r0_and_rate(population: Population, disease: Disease) -> tuple[Real, Real]:
    outbreak = Outbreak.of(population, disease)
    return outbreak.r0, outbreak.base_rate


@in_float64
def _spread_of(scenario: Scenario) -> list[float]:
    experiment = experiment_of(scenario, scenario.strategy_names()[0])
    return list(map(float, _r0_and_rate(experiment.population, experiment.disease)))


def transmission_rate_of(scenario: Scenario) -> float:
    """β, before any factor."""
    return _spread_of(scenario)[1]


def r0_of(scenario: Scenario) -> float:
    """R0 as it is stated, or as another key implies it."""
    is_stated = scenario.disease.reproduction_key == "disease.r0"
    return float(scenario.disease.r0) if is_stated else _spread_of(scenario)[0]


def _with_costly_tables(experiment: Experiment, changing: Collection[str] = ()) -> Experiment:
    """Tabulate the assay beforehand, where calling it at each step would be slow."""
    return with_tables(experiment, changing) if experiment.has_costly_assay else experiment


class Runner:
    """Solves the strategies of one scenario.

    Args:
        scenario: What to solve.
        solver: A solver or its name. Draws are always solved with error control.
        names: The strategies that share the compiled program; all of them if empty.
        draws: The values of the uncertain keys in each draw. Runs are then means over these.
        tolerance: The relative error that a fixed step may leave.
        with_tipping: Whether to find the tipping prevalence, which under a rota outlasts the solve.
    """

    def __init__(
        self,
        scenario: Scenario,
        solver: Any = None,
        names: Collection[str] = (),
        draws: Sequence[Mapping[str, float]] = (),
        tolerance: float = FIXED_STEP_TOLERANCE,
        with_tipping: bool = True,
    ) -> None:
        self._with_tipping = with_tipping
        self.days, self.solver, self.draws = scenario.days, as_solver(solver), draws
        self._scenario, self._tolerance = scenario, tolerance
        self._alternatives_by_keys: dict[tuple[str, ...], dict[str, Alternatives]] = {}
        self._stated = {
            name: experiment_of(scenario, name) for name in names or scenario.strategy_names()
        }

    @cached_property
    def experiments(self) -> dict[str, Experiment]:
        """By strategy, ready to solve."""
        return {name: _with_costly_tables(stated) for name, stated in self._stated.items()}

    def run(self, name: str, parameters: Mapping[str, Any] | None = None) -> Run:
        """Solve one strategy, with `parameters` that the caller has checked."""
        if not self.draws:
            return self._run(name, parameters or {})
        solutions, tipping = self.over_draws(name, parameters)
        if (status := Status(int(solutions.status.max()))) != Status.OK:
            reason = self.why_failed(name, int(solutions.status.argmax()), status, parameters)
            raise SolveError(f"Strategy {name!r}: {reason}")
        mean = jax.tree.map(lambda values: values.mean(axis=0), Run(solutions, tipping))
        by_draw = [jax.tree.map(itemgetter(index), solutions) for index in range(len(tipping))]
        return mean._replace(draws=tuple(by_draw))  # type: ignore[no-any-return]

    def why_failed(
        self, name: str, draw: int, status: Status, parameters: Mapping[str, Any] | None = None
    ) -> str:
        """What this status means for a strategy in the draw with this index."""
        if status != Status.INVALID_INPUT:
            return FAILURES[status]
        option, draws = self.case(name, parameters)
        return why_invalid(option.chosen, {key: values[draw] for key, values in draws.items()})

    def over_draws(self, name: str, parameters: Mapping[str, Any] | None = None) -> Any:
        """The solutions, and the tipping prevalences, along a first axis. Some may have failed."""
        return solve_draws(*self.case(name, parameters), self.days, self._with_tipping)

    def case(
        self, name: str, parameters: Mapping[str, Any] | None = None
    ) -> tuple[Alternatives, Draws]:
        """A strategy with its draws, as an array of shape (draws,) for each key.

        Every strategy gets the same keys, and so the same program. A key that is drawn only for
        another strategy repeats this one's stated value.
        """
        rows = [{**draw, **(parameters or {})} for draw in self.draws or [{}]]
        variable = continuous_keys(self._scenario, name)
        keys = [owner_of(self._scenario, path)[1] for path in rows[0]]
        stated = self._stated[name].open_to(dict.fromkeys(keys)).parameters()
        draws: dict[str, Any] = {}
        for path in rows[0]:
            owner, key = owner_of(self._scenario, path)
            is_scheduled = np.ndim(stated.get(key, 0.0)) > 0
            if path.startswith("costs.") or is_scheduled:
                continue
            if owner in (None, name) and key in variable:
                draws[key] = np.array([row[path] for row in rows])
            else:
                draws.setdefault(key, np.full(len(rows), stated.get(key, rows[0][path])))
        return self._open_to(tuple(draws))[name], draws

    def _open_to(self, keys: tuple[str, ...]) -> dict[str, Alternatives]:
        """Each strategy, in a structure that all share and in which these keys may change."""
        if keys not in self._alternatives_by_keys:
            experiments = [
                _with_costly_tables(stated.open_to(dict.fromkeys(keys)), keys)
                for stated in self._stated.values()
            ]
            self._alternatives_by_keys[keys] = dict(
                zip(self._stated, Alternatives.each(as_floats(experiments)), strict=True)
            )
        return self._alternatives_by_keys[keys]

    def for_search(self, name: str) -> Experiment:
        """A strategy's experiment with its assay tabulated, unless the draws change the assay."""
        return with_tables(self._stated[name], {key for draw in self.draws for key in draw})

    def control_number(self, name: str, prevalence: Any, tests_per_day: float) -> float:
        """Rc at another capacity, as a mean over any draws."""
        changes = [{**draw, "tests_per_day": tests_per_day} for draw in self.draws or [{}]]
        prevalence = as_floats(prevalence)
        numbers = [
            control_numbers(self._changed(name, change), prevalence)[0] for change in changes
        ]
        return float(np.mean(numbers))

    def _changed(self, name: str, parameters: Mapping[str, Any]) -> Experiment:
        values = as_floats(dict(parameters))
        stated = self._stated[name]
        has_stated_sizes = any(part.stated_sizes is not None for part in stated.strategies)
        resized = has_stated_sizes and any(map(is_pool_size, values))
        tables_are_stale = resized or stated.stales_tables(values)
        experiment = stated if tables_are_stale else self.experiments[name]
        if values:
            experiment = as_floats(experiment.open_to(dict.fromkeys(values)).replace(values))
        return _with_costly_tables(experiment) if tables_are_stale else experiment

    def _run(self, name: str, parameters: Mapping[str, Any]) -> Run:
        changed = self._changed(name, parameters)
        options = Alternatives.each(list({**self.experiments, name: changed}.values()))
        solution, tipping = self._within_tolerance(options[list(self.experiments).index(name)])
        diagnosis = Diagnosis(why_invalid, (changed,))
        raise_on_failure(solution, solution.status, FAILURES, f"Strategy {name!r}: ", diagnosis)
        return Run(solution, float(tipping))

    def _within_tolerance(self, option: Alternatives) -> Any:
        """Run, shortening a fixed step until its error estimate by step doubling is small."""
        if not isinstance(self.solver, FixedStep):
            return jax.device_get(
                _run(option, self.days, as_floats(self.solver), self._with_tipping)
            )
        while True:
            steps = self.solver.steps_per_day
            solution, tipping = jax.device_get(
                _run(option, self.days, FixedStep(steps, True), self._with_tipping)
            )
            if solution.error_estimate <= self._tolerance:
                return solution, tipping
            if not STEPS_PER_DAY.holds(8 * steps):
                if solution.status == Status.OK:
                    raise SolveError(FAILURES[Status.INACCURATE])
                return solution, tipping
            self.solver = FixedStep(4 * steps)

    def describe_solver(self) -> str:
        """The method and its accuracy, for a report's assumptions."""
        if isinstance(self.solver, FixedStep):
            steps, error = self.solver.steps_per_day, percent(self._tolerance)
            return f"RK4 with {steps} step(s) a day, error estimate under {error}"
        rtol = getattr(self.solver, "rtol", None) or 1e-8
        return f"Tsit5 by the method of steps, relative tolerance {rtol:g}"
