"""The scenario, the strategy and the draws that a request for a better policy comes to."""

import math
from collections.abc import Iterator

from compartments.inputs.group_keys import OWN_CAPACITY
from poolwise.errors import InputError
from poolwise.scenario.costs import RAPID
from poolwise.scenario.document import Scenario
from poolwise.scenario.goal import Goal
from poolwise.scenario.key_use import MODEL_TABLES, KeyUse, Path
from .request import OptimizeRequest


def _about_costs(scenario: Scenario, name: str) -> Iterator[str]:
    goal = scenario.optimize
    if scenario.costs and goal.kind != "capacity" and "objective" not in goal.model_fields_set:
        weights = scenario.costs.weights(None, scenario.strategies[name].assay == RAPID).items()
        flags = " ".join(f"--objective {key}={price:.12g}" for key, price in weights if price)
        yield f"This minimises infections, and not [costs]. Add {flags} to minimise those."


def _about_groups(scenario: Scenario, name: str) -> Iterator[str]:
    """The search changes a strategy's own keys, and so leaves alone a group that has its own."""
    strategy, kind = scenario.strategies[name], scenario.optimize.kind
    searched = "pool size" if kind == "rule" else "capacity"
    keys = ("pool_size", "levels", "policy", "protocol") if kind == "rule" else OWN_CAPACITY
    apart = [group for group in scenario.population.groups if strategy.group_has(group, keys)]
    if not strategy.screens or (apart and len(apart) == len(scenario.population.groups)):
        raise InputError(
            f"optimize changes the {searched} of strategy {name!r} itself, which no group follows. "
            "Move one group's protocol, pool size and capacity up from groups to the strategy."
        )
    if apart:
        yield f"The {searched} in {' and '.join(apart)} is that group's own, and is left as it is."


def _key_use(request: OptimizeRequest, scenario: Scenario, name: str) -> KeyUse:
    """What the search for a better policy than the strategy `name` makes of each key."""
    kind, pools = scenario.optimize.kind, scenario.strategies[name].protocol != "individual"
    also_used: list[Path] = []
    set_aside: dict[Path, str] = {
        ("strategies", rival): f"optimize improves only {name}."
        for rival in scenario.strategies
        if rival != name
    }
    if kind in ("rule", "schedule") and pools:
        also_used.append(("strategies", name, "max_pool_size"))
    if kind in ("capacity", "schedule"):  # the policy that is found has a capacity to share
        also_used.append(("strategies", name, "shares"))
    if not pools:
        set_aside["optimize", "min_pool_size"] = "individual tests have no pool size."
    if request.fit is None:
        set_aside["optimize", "draws"] = "there is no fit to draw from."
    return KeyUse(
        scenario,
        (*MODEL_TABLES, "costs", "optimize"),
        [name],
        also_used=also_used,
        set_aside=set_aside,
        stated=request.stated_keys() | {"optimize": scenario.to_dict().get("optimize", {})},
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
        self.name = self.scenario.one_strategy(self.scenario.optimize.strategy)
        self.notes += _about_costs(self.scenario, self.name)
        strategy, kind = self.scenario.strategies[self.name], self.scenario.optimize.kind
        if not strategy.tests:
            raise InputError(f"Strategy {self.name!r} does no testing. Choose one that does.")
        self.notes += _about_groups(self.scenario, self.name)
        if strategy.levels and kind in ("rule", "schedule"):
            self.notes.append(f"The {kind} replaces the levels, and their limits on swabs too.")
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
        self.notes += _key_use(request, self.scenario, self.name).notes()
