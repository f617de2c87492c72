"""What each parameter is worth: derivatives and elasticities of every outcome."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from compartments.delay.derivatives import raise_on_failure
from compartments.inputs.parameters import is_pool_size, without_group
from compartments.model.alternatives import Alternatives
from compartments.model.experiment import Experiment
from compartments.outcomes import OUTCOMES
from compartments.solving.results import Solution
from compartments.status import FAILURES
from optimize.policies.sensitivities import along
from poolwise.commands import cautions
from poolwise.commands.held_reproduction import about_held_reproduction
from poolwise.commands.request import command
from poolwise.report.formatting import in_words, number, percent
from poolwise.report.progress import progress_bar
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.assumptions import describe_scenario, diagram_of
from poolwise.scenario.document import Scenario, as_scenario
from poolwise.scenario.key_use import MODEL_TABLES, KeyUse, Path
from poolwise.scenario.runner import Run
from poolwise.scenario.strategy_table import PoolTable, Strategy
from poolwise.scenario.variable_keys import continuous_keys
from .request import SensitivityRequest
from .result import Sensitivities

_LEVERS = {
    "tests_per_day": ("1,000 more tests a day", 1000),
    "people_per_day": ("1,000 more people screened a day", 1000),
    "max_people_per_day": ("room for 1,000 more samples a day", 1000),
    "rounds.coverage": ("one point more coverage", 0.01),
    "rounds.every_days": ("rounds one day closer together", -1),
    "adherence": ("one point more adherence", 0.01),
    "participation": ("one point more participation", 0.01),
    "pool_size": ("one more sample per pool", 1),
    "isolation_days": ("one more day of isolation", 1),
    "result_days": ("results an hour sooner at each stage", -1 / 24),
    "start_day": ("starting one day later", 1),
    "end_day": ("ending one day later", 1),
    "assay.sensitivity": ("one point more sensitivity", 0.01),
    "assay.specificity": ("one point more specificity", 0.01),
    "disease.r0": ("R0 lower by 0.01", -0.01),
    "disease.observed_r": ("R lower by 0.01", -0.01),
}
_PROBE = 0.03
"""The relative change in R0 at which derivatives are checked against what really happens."""

_STRAIGHT = 0.5
"""The share of all infections past which a straight line overstates what a change averts."""


class _Point(NamedTuple):
    outcomes: dict[str, float]
    slopes: dict[str, float]
    solution: Solution


def _follows_a_rule(programme: Strategy) -> bool:
    pools = programme.protocol not in ("none", "individual") and programme.policy is None
    return pools and (programme.is_adaptive or isinstance(programme.pool_size, PoolTable))


class _Derivatives:
    """One strategy's outcomes, and their directional derivatives by forward differentiation."""

    def __init__(
        self, scenario: Scenario, name: str, sharing: dict[str, Experiment], paths: list[str]
    ) -> None:
        """`sharing` has the experiments that share a program with this; `paths` the outcomes."""
        self.scenario, self.name, self.sharing, self.paths = scenario, name, sharing, paths
        self.values = sharing[name].parameters()
        self.option = self._option({})

    def _option(self, changes: dict[str, Any]) -> Alternatives:
        changed = self.sharing | {self.name: self.sharing[self.name].replace(changes)}
        return Alternatives.each(list(changed.values()))[list(changed).index(self.name)]

    def smooth_keys(self) -> list[str]:
        """The keys to differentiate by."""
        keys = continuous_keys(self.scenario, self.name)
        # An end that never comes, a participation that nobody stated, and individual tests.
        return [
            key
            for key, value in keys.items()
            if value is not None
            and key in self.values
            and not (is_pool_size(key) and np.max(value) < 2)
        ]

    def along(self, key: str, step: Any, distance: float = 0.0) -> _Point:
        """With the key moved by `distance` times `step`, and slopes for one `step`."""
        # Through `replace`, as the other shares of a whole move with any one.
        direction = jax.tree.map(
            np.subtract, self._option({key: self.values[key] + step}), self.option
        )
        values, tangents = jax.device_get(
            along(self.option, direction, np.asarray(distance), self.scenario.days)
        )
        run = Run(*values)
        return _Point(run.outcomes(self.paths), Run(*tangents).outcomes(self.paths), run.solution)

    def rows(self, key: str, outcomes: dict[str, float]) -> Iterator[dict[str, Any]]:
        """For each outcome y, its derivative dy/dx by the key x, and its elasticity x/y dy/dx.

        A schedule's derivative moves every period alike, and its elasticity scales them.
        """
        value, slopes = self.values[key], self.along(key, 1.0).slopes
        if value.ndim:
            scaled = self.along(key, value).slopes
        else:
            scaled = {outcome: slope * value for outcome, slope in slopes.items()}
        for outcome in self.paths:
            elasticity = scaled[outcome] / outcomes[outcome] if outcomes[outcome] else np.nan
            # Adding 0.0 turns -0.0 into 0.0.
            yield {
                "strategy": self.name,
                "outcome": outcome,
                "key": key,
                "value": value.mean(),
                "derivative": float(slopes[outcome]) + 0.0,
                "elasticity": elasticity + 0.0,
            }

    def cautions(self, outcomes: dict[str, float], solution: Solution) -> Iterator[str]:
        """Notes on where the derivatives at this solution mislead."""
        key, rough = self.scenario.disease.reproduction_key, set()
        r0 = self.values[key]
        slopes = self.along(key, r0).slopes
        for change in (-_PROBE, _PROBE):
            for outcome, moved in self.along(key, r0, change).outcomes.items():
                actual, linear = moved - outcomes[outcome], change * slopes[outcome]
                if abs(actual - linear) > 0.3 * abs(linear) + 0.02 * abs(outcomes[outcome]):
                    rough.add(outcome)
        if rough:
            # Those of stages and groups mostly repeat the whole's, and can be hundreds.
            named = [outcome for outcome in OUTCOMES if outcome in rough]
            named = named or [path for path in self.paths if path in rough][:5]
            names = ", ".join(map(in_words, named))
            yield (
                f"{self.name}: not smooth here, as happens near a tipping point. A change of "
                f"{percent(_PROBE)} in R0 moves these far from what their derivatives say: {names}."
            )
        if any(map(_follows_a_rule, self.scenario.programmes(self.name).values())):
            yield (
                f"{self.name}: the pool size follows an integer rule, so it has no derivative. "
                "The others allow for its switches moving, and are good to about 1%."
            )
        if solution.capped_days > 0.01:
            yield f"{self.name}: on some days everyone is screened, and more capacity does nothing."


def _as_lever(path: str) -> tuple[str, str]:
    """The key among `_LEVERS` that a path would be, and the words that say where it applies."""
    table, *inside = path.split(".")
    if table == "groups":
        return without_group(path), f" in {inside[0]}"
    if table == "assays":
        return ".".join(["assay", *inside[1:]]), f" of {inside[0]}"
    return path, ""


def _worth(summary: pd.DataFrame) -> pd.DataFrame:
    """What each of `_LEVERS` does to infections and isolation, to first order."""
    slopes = summary.derivative.unstack("outcome", sort=False)
    rows = [
        (
            name,
            change + where,
            0.0 - size * row.infections,
            0.0 + size * row.isolation_person_days,
        )
        for name, by_key in slopes.groupby("strategy", sort=False)
        for lever, (change, size) in _LEVERS.items()
        for row in by_key.itertuples()
        for key, where in [_as_lever(row.Index[-1])]
        if key == lever and (row.infections or row.isolation_person_days)
    ]
    columns = ["strategy", "change", "infections_averted", "isolation_days_added"]
    return pd.DataFrame(rows, columns=columns)


def _too_far(worth: pd.DataFrame, infections: pd.Series) -> pd.Series:
    """The changes that are too large for a derivative to follow."""
    return worth.infections_averted.abs() > _STRAIGHT * worth.strategy.map(infections)


def _finding(worth: pd.DataFrame, too_far: pd.Series) -> str:
    capacity = worth[worth.change.str.startswith("1,000")]
    if capacity.empty:
        return "More capacity changes nothing here; the tables give what does."
    row = capacity.loc[capacity.infections_averted.idxmax()]
    verb = "avert" if row.infections_averted >= 0 else "add"
    change, effect = row.change, abs(row.infections_averted)
    if too_far[row.name]:
        change, effect = change.replace("1,000", "10"), effect / 100
    return (
        f"Extra capacity is worth most with {row.strategy}: {change} {verb} about "
        f"{number(effect)} infections."
    )


@command(SensitivityRequest)
def sensitivity(request: SensitivityRequest) -> Sensitivities:
    """Differentiate every outcome by every continuous key."""
    scenario, progress = as_scenario(request.scenario), request.progress
    names = scenario.strategy_names(request.strategy)
    paths = list(dict.fromkeys([*scenario.outcome_names(shown=True), request.outcome]))
    # On a lattice there would be no derivative by the wait or the isolation.
    experiments = {name: experiment_of(scenario, name).with_strategy(lattice=0) for name in names}
    # With a costly assay, sharing a program would rebuild every strategy's tables at each call.
    is_costly = any(experiment.has_costly_assay for experiment in experiments.values())
    strategies = [
        _Derivatives(scenario, name, {name: alone} if is_costly else experiments, paths)
        for name, alone in experiments.items()
    ]
    rows: list[dict[str, Any]] = []
    notes = [
        *cautions.about_contacts(scenario),
        *cautions.about_isolation(scenario, names, varied=True),
    ]
    values = {}
    total = sum(len(strategy.smooth_keys()) for strategy in strategies)
    with progress_bar("Differentiating", total, progress) as advance:
        for strategy in strategies:
            stated, _, solution = strategy.along(scenario.disease.reproduction_key, 0.0)
            raise_on_failure(solution, solution.status, FAILURES, f"Strategy {strategy.name!r}: ")
            values[strategy.name] = stated
            for key in strategy.smooth_keys():
                rows += strategy.rows(key, stated)
                advance()
            notes += strategy.cautions(stated, solution)
    summary = pd.DataFrame(rows).set_index(["strategy", "outcome", "key"]).astype(float)
    worth = _worth(summary)
    outcomes = pd.DataFrame.from_dict(values, orient="index").astype(float)
    too_far = _too_far(worth, outcomes.infections)
    notes += [
        f"{name}: these changes are too large for a derivative, so take their figures only as "
        f"rates, and try them with compare: {'; '.join(rows.change)}."
        for name, rows in worth[too_far].groupby("strategy", sort=False)
    ]
    keys = {strategy.name: strategy.smooth_keys() for strategy in strategies}
    # A derivative by how many isolate rests on these, even where it is taken at nobody.
    isolation: list[Path] = [("strategies", name, "isolation_days") for name in names]
    isolation.append(("disease", "isolation_ends_infection"))
    use = KeyUse(scenario, MODEL_TABLES, names, also_used=isolation)
    notes += about_held_reproduction(scenario, keys[names[0]])
    notes += [*cautions.about_jumps(scenario, keys), *use.notes()]
    return Sensitivities(
        summary=summary,
        finding=_finding(worth, too_far),
        notes=notes,
        assumptions=describe_scenario(use),
        _stage_diagram=diagram_of(scenario),
        outcome=request.outcome,
        outcomes=outcomes,
        worth=worth,
    )
