"""A plan with five of its numbers set by hand, solved as `compare` would."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from compartments.inputs.keys import REPRODUCTION_KEYS
from poolwise.commands.compare.request import CompareRequest
from poolwise.commands.compare.result import PANELS, infected_in
from poolwise.commands.flags import command_line, request_from
from poolwise.report.formatting import count
from poolwise.report.result import Table
from poolwise.report.writing import toml_text
from poolwise.scenario.costs import RAPID
from poolwise.scenario.document import Scenario
from .field_names import Wording
from .jobs import Event

if TYPE_CHECKING:
    from poolwise.commands.plan.result import Advice

_NO_TESTING = "No testing"
_YOURS = "Your settings"
_FILE = "sliders.toml"
_SOLVER = {"solver": "fixed-step", "steps_per_day": 4, "tolerance": 0.02}
"""Several times quicker than the default with rounds. A shorter step would first have to compile,
so the tolerance is loose enough that this step nearly always meets it."""

_CURVES = ("infected", "Q", "cumulative_infections")
_OUTCOMES = [
    "attack_rate",
    "peak_isolated",
    "isolation_person_days",
    "tests_used",
    "people_screened",
]


def starting_point(advice: "Advice") -> Scenario:
    """A scenario with no testing, and with the plan's best finalist that tests.

    Its pools keep the size of the first level, so that one slider sets them.
    """
    from poolwise.scenario.runner import r0_of

    scenario, limits = advice.scenario, advice.scenario.plan
    assert limits is not None
    finalists = scenario.to_dict()["strategies"]
    best_first = (finalists[name] for name in advice.summary.index)
    with_testing = (keys for keys in best_first if keys["protocol"] != "none")
    keys = next(with_testing, {"protocol": "individual", "tests_per_day": 0, **limits.of_the_place})
    size = keys.pop("levels", [keys])[0].get("pool_size", 1)
    # The sheet's swabs are those that its tests allow, and so would hide what more tests can do.
    keys.pop("max_people_per_day", None)
    if limits.max_people_per_day is not None:
        keys["max_people_per_day"] = limits.max_people_per_day
    keys["result_days"] = float(np.mean(keys.get("result_days", 0)))  # one slider for all stages
    # Individual tests are pools of 1, which the slider can then enlarge.
    protocol = "dorfman" if keys["protocol"] == "individual" else keys["protocol"]
    strategies = {
        _NO_TESTING: {"protocol": "none", "isolation_days": limits.isolation_days},
        _YOURS: keys | {"protocol": protocol, "pool_size": size},
    }
    # The slider is of R0, in whichever way the plan was told of transmission.
    spread: dict[str, Any] = {f"disease.{key}": None for key in REPRODUCTION_KEYS}
    spread |= {"disease.r0": r0_of(scenario), "disease.observed_isolation_days": None}
    return scenario.replace(
        spread | {"strategies": strategies, "uncertain": None, "plan": None, "costs": None}
    )


def sliders_for(scenario: Scenario, capacity: float) -> dict[str, dict[str, Any]]:
    """Each slider's range, step, value and hint. `capacity` is the plan's tests a day."""
    strategy = scenario.to_dict()["strategies"][_YOURS]
    capacity = max(capacity, strategy["tests_per_day"])
    # A power of ten that gives the capacity 10 to 100 steps.
    tests_step = 10 ** max(math.floor(math.log10(max(capacity, 1))) - 1, 0)
    spans = {
        "tests_per_day": (0, max(4 * capacity, 10), tests_step),
        "pool_size": (1, 1 if strategy.get("assay") == RAPID else 32, 1),
        "result_days": (0, 4, 0.25),
        "isolation_days": (0, 21, 1),
        "disease.r0": (0.5, 4, 0.05),
    }
    values = strategy | {"disease.r0": scenario.disease.r0}
    sliders: dict[str, dict[str, Any]] = {
        key: {
            "min": min(low, values[key]),
            "max": max(high, values[key]),
            "step": step,
            "value": values[key],
        }
        for key, (low, high, step) in spans.items()
    }
    if swabs := strategy.get("max_people_per_day"):
        sliders["tests_per_day"]["hint"] = (
            f"Swabs stay at up to {count(swabs)} a day, so more tests may go unused."
        )
    if scenario.disease.isolation_cures:
        sliders["isolation_days"]["hint"] = (
            "A fitted outbreak takes isolation to cure, so a short one looks as good as a long one."
        )
    return sliders


def _charts(scenario: Scenario, trajectories: dict[str, Any]) -> list[dict[str, Any]]:
    """A chart for each of `_CURVES`, with a line for each strategy's trajectory."""
    curves = {}
    for name, trajectory in trajectories.items():
        columns = trajectory._asdict()
        curves[name] = columns | {"infected": infected_in(scenario, columns)}
    return [
        {
            "title": PANELS[key][0],
            "lines": [
                {"name": name, "values": columns[key].round(2).tolist()}
                for name, columns in curves.items()
            ],
        }
        for key in _CURVES
    ]


def solve(scenario: Scenario, wording: Wording) -> Iterator[Event]:
    """Solve the sliders' scenario. The `charts` come as soon as they can, and then the `result`."""
    from poolwise.commands.compare.single import comparison_of
    from poolwise.scenario.runner import Runner

    request = request_from(CompareRequest, _SOLVER | {"scenario": scenario})
    # Apart, or no testing would be solved on the grid of the rounds, at ten times the cost.
    runners = {
        name: Runner(
            scenario, request.solver, [name], tolerance=request.tolerance, with_tipping=False
        )
        for name in (_YOURS, _NO_TESTING)
    }
    runs = {name: runner.run(name) for name, runner in runners.items()}
    trajectories = {name: run.solution.trajectory for name, run in runs.items()}
    yield {"charts": _charts(scenario, trajectories)}
    result = comparison_of(scenario, runs, runners[_YOURS].describe_solver(), picks=False)
    shown = {
        "tables": [Table.of(result.summary[_OUTCOMES].reset_index())._asdict()],
        "notes": list(map(wording, result.notes)),
        "assumptions": {
            "Testing" if name.endswith(_YOURS) else name: text
            for name, text in result.assumptions.items()
            if not name.endswith((_NO_TESTING, "Solver"))
        },
        "command": command_line("compare", CompareRequest, _SOLVER | {"scenario": _FILE}),
        "downloads": {_FILE: toml_text(scenario.to_dict())},
    }
    yield {"result": shown}
