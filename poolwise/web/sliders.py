"""A plan with five of its numbers set by hand, solved as `compare` would."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from poolwise.commands.compare.request import CompareRequest
from poolwise.commands.compare.result import PANELS, infected_in
from poolwise.commands.flags import command_line, request_from
from poolwise.report.formatting import count
from poolwise.report.result import Table
from poolwise.report.writing import toml_text
from poolwise.scenario.document import Scenario
from .field_names import Wording
from .jobs import Event

if TYPE_CHECKING:
    from poolwise.commands.plan.result import Advice

_NONE, _YOURS, _FILE = "No testing", "Your settings", "sliders.toml"
_SOLVER = {"solver": "fixed-step", "steps_per_day": 4, "tolerance": 0.02}
"""Several times quicker than the default with rounds. A shorter step would first have to compile,
so the tolerance is one that this step nearly always meets."""

_CURVES = ("infected", "Q", "cumulative_infections")
_SHOWN = ["attack_rate", "peak_isolated", "isolation_person_days", "tests_used", "people_screened"]


def starting_point(advice: "Advice") -> Scenario:
    """The best finalist that tests. Its pools keep one size, as each rule would compile anew."""
    scenario, limits = advice.scenario, advice.scenario.plan
    assert limits is not None
    stated = scenario.to_dict()["strategies"]
    finalists = (
        stated[name] for name in advice.summary.index if stated[name]["protocol"] != "none"
    )
    keys = next(finalists, {"protocol": "individual", "tests_per_day": 0, **limits.of_the_place})
    size = keys.pop("max_pool_size", keys.get("pool_size", 1))
    if len(advice.rule):
        size = int(advice.rule.pool_size.iloc[0])
    protocol = "dorfman" if keys["protocol"] == "individual" else keys["protocol"]
    strategies = {
        _NONE: {"protocol": "none", "isolation_days": limits.isolation_days},
        _YOURS: keys | {"protocol": protocol, "pool_size": size},
    }
    return scenario.replace(
        {"strategies": strategies, "uncertain": None, "plan": None, "costs": None}
    )


def sliders_for(scenario: Scenario, capacity: float) -> dict[str, dict[str, Any]]:
    own = scenario.to_dict()["strategies"][_YOURS]
    tests = 10 ** max(math.floor(math.log10(max(capacity, 1))) - 1, 0)
    spans = {
        "tests_per_day": (0, max(4 * capacity, 10), tests),
        "pool_size": (1, 32, 1),
        "result_days": (0, 4, 0.25),
        "isolation_days": (0, 21, 1),
        "disease.r0": (0.5, 4, 0.05),
    }
    values = own | {"disease.r0": scenario.disease.r0}
    sliders: dict[str, dict[str, Any]] = {
        key: {
            "min": min(low, values[key]),
            "max": max(high, values[key]),
            "step": step,
            "value": values[key],
        }
        for key, (low, high, step) in spans.items()
    }
    if swabs := own.get("max_people_per_day"):
        sliders["tests_per_day"]["hint"] = (
            f"Swabs stay at up to {count(swabs)} a day, so more tests may go unused."
        )
    if scenario.disease.isolation_cures:
        sliders["isolation_days"]["hint"] = (
            "A fitted outbreak takes isolation to cure, so a short one looks as good as a long one."
        )
    return sliders


def moved(scenario: Scenario, words: Wording) -> Iterator[Event]:
    """The `charts` as soon as they are solved, and then the rest of the `result`."""
    from poolwise.commands.compare.single import comparison_of
    from poolwise.scenario.runner import Runner

    request = request_from(CompareRequest, _SOLVER | {"scenario": scenario})
    # Apart, or no testing would be solved on the grid of the rounds, at ten times the cost.
    runners = {
        name: Runner(scenario, request.solver, [name], tolerance=request.tolerance)
        for name in (_YOURS, _NONE)
    }
    runs = {name: runner.run(name) for name, runner in runners.items()}
    days = {name: run.solution.trajectory._asdict() for name, run in runs.items()}
    days = {name: own | {"infected": infected_in(scenario, own)} for name, own in days.items()}
    lines = {
        key: [{"name": name, "values": own[key].round(2).tolist()} for name, own in days.items()]
        for key in _CURVES
    }
    yield {"charts": [{"title": PANELS[key][0], "lines": own} for key, own in lines.items()]}
    result = comparison_of(scenario, runs, runners[_YOURS].describe_solver(), picks=False)
    shown = {
        "tables": [Table.of(result.summary[_SHOWN].reset_index())._asdict()],
        "notes": list(map(words, result.notes)),
        "assumptions": {
            "Testing" if name.endswith(_YOURS) else name: text
            for name, text in result.assumptions.items()
            if not name.endswith(_NONE)
        },
        "command": command_line("compare", CompareRequest, _SOLVER | {"scenario": _FILE}),
        "downloads": {_FILE: toml_text(scenario.to_dict())},
    }
    yield {"result": shown}
