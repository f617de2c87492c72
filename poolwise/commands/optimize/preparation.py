"""The scenario, the strategy and the draws that a request for a better policy comes to."""

import math
from collections.abc import Iterator

from poolwise.errors import InputError
from poolwise.scenario.document import Scenario
from poolwise.scenario.goal import Goal
from .request import OptimizeRequest


def _about_unused_tables(scenario: Scenario) -> Iterator[str]:
    goal = scenario.optimize
    if scenario.costs and goal.kind != "capacity" and "objective" not in goal.model_fields_set:
        weights = scenario.costs.weights().items()
        flags = " ".join(f"--objective {name}={price:.12g}" for name, price in weights if price)
        yield f"This minimises infections, and not [costs]. Add {flags} to minimise those."
    if scenario.uncertain:
        yield (
            "The ranges under [uncertain] were not used. To see how the policy does over them, "
            "compare the scenario that is written."
        )


class Preparation:
    """A checked request: the `scenario`, the `name` of the strategy, a fit's `draws`, `notes`."""

    def __init__(self, request: OptimizeRequest) -> None:
        # None removes a key that the scenario states, as it does in `replace`.
        goal = dict.fromkeys(key for key in request._cleared if key != "strategy")
        goal |= {key: getattr(request, key) for key in request.model_fields_set}
        changes = {f"optimize.{key}": goal[key] for key in goal if key in Goal.model_fields}
        self.progress = request.progress
        self.draws: list[dict[str, float]] = []
        self.notes: list[str] = []
        if (fitted := request.outbreak()) is None:
            self.scenario = request.read().replace(changes)
        else:
            baseline = f"strategies.{next(iter(fitted.scenario.strategies))}"
            self.scenario = fitted.scenario.replace(changes | {baseline: None})
            stride = math.ceil(len(fitted.draws) / self.scenario.optimize.draws)
            self.draws = fitted.draws[::stride].to_dict("records")
            self.notes = [
                *fitted.notes,
                f"Outcomes are means over {len(self.draws)} of the fit's draws. The scenario that "
                "is written holds the best-fitting values; compare it with --fit to use all the "
                "draws.",
            ]
        self.notes += _about_unused_tables(self.scenario)
        self.name = self.scenario.one_strategy(self.scenario.optimize.strategy)
        if self.scenario.strategies[self.name].protocol == "none":
            raise InputError(f"Strategy {self.name!r} does no testing. Choose one that does.")
        strategy, kind = self.scenario.strategies[self.name], self.scenario.optimize.kind
        if strategy.policy is not None and kind != "shares":
            raise InputError(
                f"Strategy {self.name!r} has a policy, which sets its pools and tests. Train that "
                "through simulate, or remove it."
            )
        if strategy.rounds and strategy.rounds.days and kind != "rule":
            raise InputError(
                f"Strategy {self.name!r} has rounds on listed days, which use no daily capacity. "
                "Give it rounds.every_days."
            )
