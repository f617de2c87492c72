"""One strategy of a scenario as a JAX function of its parameters."""

from collections.abc import Mapping
from typing import Any

from jax import Array

from compartments.delay.problem import Solver
from compartments.model.checking import with_parameters
from compartments.model.experiment import Experiment
from compartments.solving import simulation
from compartments.solving.results import Solution
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.document import ScenarioLike, as_scenario
from poolwise.scenario.schema import as_table
from poolwise.scenario.variable_keys import continuous_keys
from testing_terms.ranges import checked, is_traced


def _experiment_with(
    scenario: ScenarioLike, strategy: str | None, parameters: Mapping[str, Any] | None
) -> Experiment:
    scenario = as_scenario(scenario)
    name = scenario.one_strategy(strategy)
    parameters = {} if parameters is None else as_table("parameters", parameters)
    known, owner = continuous_keys(scenario, name), f"strategy {name!r}"
    experiment = with_parameters(experiment_of(scenario, name), parameters, known, owner)
    if "pool_size" in parameters and not is_traced(parameters):
        # Only the scenario checks a pool size against the protocol's options.
        scenario.replace({f"strategies.{name}.pool_size": experiment.strategy.pool_size.tolist()})
    return experiment


def simulate(
    scenario: ScenarioLike,
    strategy: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    solver: Solver | str | None = None,
    throw: bool = True,
) -> Solution:
    """Solve one strategy, under `jit`, `vmap`, `grad` or `jacfwd` if you like.

    The precision is JAX's: float32 until `setup()` is called.

    A derivative is the slope between jumps, and leaves the jumps out. With rounds, outcomes jump
    when a round crosses `start_day`, `end_day`, the edge of a period or the horizon, and when a
    release or a result moves past a later round. So a derivative by `rounds.every_days`,
    `rounds.days`, `start_day`, `end_day`, `period_days`, `isolation_days` or `result_days` can
    have the opposite sign to the trend. Outcomes also jump from a `pool_size` of 1 to one of 2.
    For these keys, compare runs at several values.

    Args:
        scenario: A `Scenario`, or the path of its file.
        strategy: The strategy's name. It may be left out where only one does any testing.
        parameters: New values for continuous keys, such as `disease.r0` or the strategy's
            `tests_per_day`. They may be traced.
        solver: A solver, or its name: "error-controlled" (the default) or "fixed-step".
        throw: If false, a failed solve gives NaN and a status instead of an error.
    """
    scenario = as_scenario(scenario)
    experiment = _experiment_with(scenario, strategy, parameters)
    changed = () if parameters is None else parameters.keys()
    return simulation.run(experiment, scenario.days, changed, solver, checked("throw", throw, bool))


def control_reproduction_number(
    scenario: ScenarioLike,
    strategy: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    prevalence: Any = 0.0,
) -> Array:
    """Rc while the programme runs, in a susceptible population.

    It is the spectral radius of the next-generation matrix, with testing as a way out of each
    stage.

    Args:
        scenario: A `Scenario`, or the path of its file.
        strategy: The strategy's name. It may be left out where only one does any testing.
        parameters: New values for continuous keys, as in `simulate`.
        prevalence: The share infected, which sets how many tests a pool takes. One number, or an
            array whose shape the result has.
    """
    return simulation.control_number(_experiment_with(scenario, strategy, parameters), prevalence)


def tipping_prevalence(
    scenario: ScenarioLike, strategy: str | None = None, parameters: Mapping[str, Any] | None = None
) -> Array:
    """The prevalence at which Rc rises through 1, or NaN where it never does.

    Args:
        scenario: A `Scenario`, or the path of its file.
        strategy: The strategy's name. It may be left out where only one does any testing.
        parameters: New values for continuous keys, as in `simulate`.
    """
    return simulation.tipping(_experiment_with(scenario, strategy, parameters))
