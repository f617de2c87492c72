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
from poolwise.scenario.variable_keys import continuous_keys
from testing_terms.ranges import is_traced


def _experiment_with(
    scenario: ScenarioLike, strategy: str | None, parameters: Mapping[str, Any] | None
) -> Experiment:
    scenario, parameters = as_scenario(scenario), parameters or {}
    name = scenario.one_strategy(strategy)
    known, owner = continuous_keys(scenario, name), f"strategy {name!r}"
    experiment = with_parameters(experiment_of(scenario, name), parameters, known, owner)
    if "pool_size" in parameters and not is_traced(parameters):
        # For its rules with the protocol's options.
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

    `parameters` replaces continuous keys, such as `disease.r0` or the strategy's own
    `tests_per_day`. `solver` is an object or a name: "error-controlled" or "fixed-step".
    With `throw=False` a failed solve gives NaN and a status instead of an error.
    The precision is JAX's: float32 until `setup()` is called.
    """
    scenario = as_scenario(scenario)
    experiment = _experiment_with(scenario, strategy, parameters)
    return simulation.run(experiment, scenario.days, parameters or {}, solver, throw)


def control_reproduction_number(
    scenario: ScenarioLike,
    strategy: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    prevalence: Any = 0.0,
) -> Array:
    """Rc while the programme runs, in a susceptible population, at one prevalence or many."""
    return simulation.control_number(_experiment_with(scenario, strategy, parameters), prevalence)


def tipping_prevalence(
    scenario: ScenarioLike, strategy: str | None = None, parameters: Mapping[str, Any] | None = None
) -> Array:
    """The prevalence at which Rc rises through 1, or NaN where it never does."""
    return simulation.tipping(_experiment_with(scenario, strategy, parameters))
